r"""Cluster mean-field theory: each small cluster takes its ground state in the others' field.

In a product state the mean of a Pauli string is the product of its means on the clusters. So the
energy is linear in each cluster's density matrix, and an eigenvector minimises it.

References:
    - Jiménez-Hoyos and Scuseria, Cluster-based mean-field and perturbative description of strongly
      correlated fermion systems, Phys. Rev. B 92, 085101 (2015).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from qpe_toolkit.gates._paulis import Terms, apply_strings, label_rows, pack
from qpe_toolkit.gates.states._factors import Factor, as_bits, look_up

#: A start need not be converged. Its weight hardly moves after so many sweeps over the clusters.
_SWEEPS = 6
#: So many levels of each charge are looked at for mixing in.
_LEVELS = 2
#: The field that a cluster feels fluctuates, which can reorder its levels. A level is mixed in with
#: the Boltzmann weight of a temperature that is this share of the fluctuation. The value was tuned
#: on some 500 magnets, frustrated and in fields.
_TEMPERATURE = 0.28
#: A level with a lower Boltzmann weight is not mixed in. This was tuned on the same magnets.
_LEAST_SHARE = 0.05


class Level(NamedTuple):
    """An eigenstate of a cluster in the field of the others."""

    energy: float
    charge: int
    vector: np.ndarray


class Cluster:
    """Some qubits, and the distinct strings that the terms have on them.

    Args:
        terms: The Hamiltonian.
        qubits: The cluster's qubits, in rising order.
        states: The basis states of those qubits that the cluster may be in, sorted.
        charges: The value of a conserved charge in each.

    Attributes:
        rows: The places of the terms that act on the cluster.
    """

    def __init__(
        self, terms: Terms, qubits: np.ndarray, states: np.ndarray, charges: Sequence[int]
    ) -> None:
        self.qubits = qubits
        self.states = states
        self.rows = np.flatnonzero((terms.x[:, qubits] | terms.z[:, qubits]).any(axis=1))
        x = pack(terms.x[np.ix_(self.rows, qubits)])
        z = pack(terms.z[np.ix_(self.rows, qubits)])
        first, self._string_of_row = label_rows(np.hstack([x, z]))
        targets, phases = apply_strings(x[first, 0], z[first, 0], states)
        self._targets, is_inside = look_up(states, targets)
        self._phases = phases * is_inside
        state_charges = np.array(charges)
        self._sectors = {charge: np.flatnonzero(state_charges == charge) for charge in set(charges)}

    @classmethod
    def on_all_states(cls, terms: Terms, qubits: np.ndarray, charges: np.ndarray) -> Self:
        """Return a cluster, given what each qubit of the system adds to the charge when it is 1."""
        states = np.arange(2 ** len(qubits), dtype=np.uint64)
        state_charges = as_bits(states, len(qubits)) @ charges[qubits]
        return cls(terms, qubits, states, state_charges.tolist())

    def compute_means(self, vector: np.ndarray) -> np.ndarray:
        """Return the mean of each term's part on the cluster, for the terms in `rows`."""
        means = np.einsum("sb,sb,b->s", vector.conj()[self._targets], self._phases, vector)
        return means.real[self._string_of_row]

    def find_levels(self, coefficients: np.ndarray, charge: int | None, count: int) -> list[Level]:
        """Return the lowest states of one charge, or of each, for these coefficients of `rows`."""
        matrix = self._build_matrix(coefficients)
        charges = list(self._sectors) if charge is None else [charge]
        levels = []
        for sector_charge in charges:
            states = self._sectors[sector_charge]
            block = matrix[np.ix_(states, states)]
            lowest = 0, min(count, len(states)) - 1
            energies, vectors = scipy.linalg.eigh(block, subset_by_index=lowest, check_finite=False)
            for energy, amplitudes in zip(energies, vectors.T, strict=True):
                # The largest amplitude is made positive, since the solver may return any phase.
                largest = amplitudes[np.abs(amplitudes).round(9).argmax()]
                vector = np.zeros(len(matrix), amplitudes.dtype)
                vector[states] = amplitudes * abs(largest) / largest
                levels.append(Level(float(energy), sector_charge, vector))
        return sorted(levels, key=lambda level: level.energy)

    def _build_matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the sum of the terms' parts on the cluster, as a real matrix if it is one."""
        size = self._targets.shape[1]
        string_coefficients = np.bincount(self._string_of_row, coefficients)
        entries = (string_coefficients[:, None] * self._phases).ravel()
        places = (self._targets * size + np.arange(size)).ravel()
        matrix: np.ndarray = np.bincount(places, entries.real, size**2).astype(float)
        if np.abs(entries.imag).max(initial=0) > 1e-12 * np.abs(entries).max(initial=0):
            matrix = matrix + 1j * np.bincount(places, entries.imag, size**2)
        return matrix.reshape(size, size)


class ClusterProduct:
    """A self-consistent product state on some clusters.

    Args:
        terms: The Hamiltonian.
        clusters: The clusters, which hold every qubit once.
        first: The amplitudes of each cluster whose field the search begins with, or None for no
            field.
        total: The sum of the clusters' charges, or None for the one of lowest energy.
        fits: Tells whether some clusters can have a charge, and the whole still that total.

    Attributes:
        charges: Each cluster's charge.
        vectors: Each cluster's amplitudes.
        energy: The mean of the terms.
    """

    def __init__(
        self,
        terms: Terms,
        clusters: list[Cluster],
        first: list[np.ndarray] | None,
        total: int | None,
        fits: Callable[[int], bool] = lambda _: True,
    ) -> None:
        self.clusters = clusters
        self._coeffs = terms.coeffs
        # This is the mean of each term's part on each cluster. Without a part there, it is 1.
        self._means = np.ones((len(terms), len(clusters)))
        for place, cluster in enumerate(clusters):
            if first is None:
                self._means[cluster.rows, place] = 0
            else:
                self._means[cluster.rows, place] = cluster.compute_means(first[place])
        self.vectors = [np.zeros(0)] * len(clusters)
        self.charges = [0] * len(clusters)
        if total is not None:
            spectra = [self._find_levels(place) for place in range(len(clusters))]
            self.charges = _choose_charges(spectra, total, fits)
        self.energy = np.inf
        for _ in range(_SWEEPS):
            before = self.energy
            self._sweep(keep_charges=total is not None)
            self.energy = self._compute_energy()
            if before - self.energy < 1e-4 * terms.one_norm:
                break

    def mix_in_low_levels(self, *, keep_charges: bool) -> None:
        """Mix each cluster's low levels into its state.

        A product of ground states has a symmetry, such as a total spin or a magnetisation. Where
        another level lies close, the true ground state may have another, and would get no weight.
        """
        clusters_touched = np.zeros(len(self._coeffs))
        for cluster in self.clusters:
            clusters_touched[cluster.rows] += 1
        # Only the terms between clusters make a field, and so only they make it fluctuate.
        variances = self._coeffs**2 * (1 - self._means.prod(axis=1) ** 2) * (clusters_touched > 1)
        spectra = [
            self._find_levels(place, charge if keep_charges else None, count=_LEVELS)
            for place, charge in enumerate(self.charges)
        ]
        for place, cluster in enumerate(self.clusters):
            fluctuation = np.sqrt(abs(variances[cluster.rows].sum()))
            self._mix_levels(place, spectra[place], _TEMPERATURE * fluctuation)

    def compute_weight_on(self, spinors: np.ndarray) -> float:
        """Return the squared overlap with a product state."""
        overlaps = [
            np.vdot(multiply_spinors(spinors[cluster.qubits]), vector)
            for cluster, vector in zip(self.clusters, self.vectors, strict=True)
        ]
        return abs(math.prod(overlaps)) ** 2

    def to_factors(self) -> list[Factor]:
        """Return the state."""
        pairs = zip(self.clusters, self.vectors, strict=True)
        factors = [Factor(cluster.qubits, cluster.states, vector) for cluster, vector in pairs]
        return [factor.drop_negligible() for factor in factors]

    def _sweep(self, *, keep_charges: bool) -> None:
        """Put each cluster in turn into its ground state."""
        for place in range(len(self.clusters)):
            charge = self.charges[place] if keep_charges else None
            lowest = self._find_levels(place, charge)[0]
            self.charges[place] = lowest.charge
            self._set_state(place, lowest.vector)

    def _mix_levels(self, place: int, levels: list[Level], temperature: float) -> None:
        """Add a cluster's excited levels to its lowest, with their Boltzmann weights."""
        lowest = levels[0]
        largest_gap = -temperature * np.log(_LEAST_SHARE)
        vector = lowest.vector
        for level in levels[1:]:
            gap = level.energy - lowest.energy
            if gap >= largest_gap:
                break
            amplitude = np.exp(-gap / temperature / 2) * np.vdot(lowest.vector, vector)
            admixture = amplitude * level.vector
            if level.charge == lowest.charge:
                # A quarter turn keeps the two from cancelling in their overlap with a real state.
                admixture = 1j * admixture
            # The sign of lower energy agrees with the signs that the neighbours have taken.
            self._set_state(place, vector - admixture)
            energy_with_minus = self._compute_energy()
            self._set_state(place, vector + admixture)
            if energy_with_minus < self._compute_energy():
                self._set_state(place, vector - admixture)
            vector = self.vectors[place]

    def _find_levels(self, place: int, charge: int | None = None, count: int = 1) -> list[Level]:
        """Return a cluster's lowest levels in the field of the others."""
        cluster = self.clusters[place]
        field = np.delete(self._means[cluster.rows], place, axis=1).prod(axis=1)
        return cluster.find_levels(self._coeffs[cluster.rows] * field, charge, count)

    def _set_state(self, place: int, vector: np.ndarray) -> None:
        cluster = self.clusters[place]
        self.vectors[place] = vector / np.linalg.norm(vector)
        self._means[cluster.rows, place] = cluster.compute_means(self.vectors[place])

    def _compute_energy(self) -> float:
        return float(self._coeffs @ self._means.prod(axis=1))


def multiply_spinors(spinors: np.ndarray) -> np.ndarray:
    """Return all amplitudes of a product state, whose first qubit is the lowest."""
    vector = np.ones(1)
    for spinor in spinors:
        vector = np.outer(spinor, vector).ravel()
    return vector


def _choose_charges(
    spectra: list[list[Level]], total: int, fits: Callable[[int], bool]
) -> list[int]:
    """Choose the charges with this total and the least energy, by dynamic programming."""
    # For each total charge of the clusters so far, this has the least energy and its charges.
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for levels in spectra:
        extended: dict[int, tuple[float, list[int]]] = {}
        for subtotal, (energy, charges) in best.items():
            for level in levels:
                reached = subtotal + level.charge
                if not fits(reached):
                    continue
                choice = energy + level.energy, [*charges, level.charge]
                if reached not in extended or choice <= extended[reached]:
                    extended[reached] = choice
        best = extended
    _, charges = best[total]
    return charges

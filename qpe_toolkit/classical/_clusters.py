r"""Cluster mean-field theory: each small cluster takes its ground state in the others' field.

In a product state the mean of a Pauli string is the product of its means on the clusters. So the
energy is linear in each cluster's density matrix, and an eigenvector minimises it.

References:
    - Jiménez-Hoyos and Scuseria, Cluster-based mean-field and perturbative description of strongly
      correlated fermion systems, Phys. Rev. B 92, 085101 (2015).
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qpe_toolkit.gates._paulis import Terms, label_rows, pack, string_images
from qpe_toolkit.gates.states._factors import Factor, as_bits

#: A start need not be converged. Its weight hardly moves after so many sweeps over the clusters.
_SWEEPS = 6
#: So many levels of each charge are looked at for mixing in.
_LEVELS = 2
#: The field that a cluster feels fluctuates, which can reorder its levels. A level is mixed in with
#: the Boltzmann weight of a temperature that is this share of the fluctuation, if that weight is at
#: least the second number. Both were tuned on some 500 magnets, frustrated and in fields.
_TEMPERATURE, _LEAST_SHARE = 0.28, 0.05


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
        charges: What each qubit of the system adds to a conserved charge when it is 1.
    """

    def __init__(self, terms: Terms, qubits: np.ndarray, charges: np.ndarray) -> None:
        self.qubits, states = qubits, np.arange(2 ** len(qubits), dtype=np.uint64)
        self.rows = np.flatnonzero((terms.x[:, qubits] | terms.z[:, qubits]).any(axis=1))
        x, z = (pack(bits[np.ix_(self.rows, qubits)]) for bits in (terms.x, terms.z))
        first, self._strings = label_rows(np.hstack([x, z]))
        targets, self._values = string_images(x[first, 0], z[first, 0], states)
        self._targets = targets.astype(int)
        own = as_bits(states, len(qubits)) @ charges[qubits]
        self._sectors = {charge: np.flatnonzero(own == charge) for charge in set(own.tolist())}

    def means(self, vector: np.ndarray) -> np.ndarray:
        """Return the mean of each term's part on the cluster, for the terms in `rows`."""
        means = np.einsum("sb,sb,b->s", vector.conj()[self._targets], self._values, vector)
        return means.real[self._strings]

    def levels(self, coefficients: np.ndarray, only: int | None, count: int) -> list[Level]:
        """Return the lowest states of each charge, or of one, for these coefficients of `rows`."""
        size = self._targets.shape[1]
        values = (np.bincount(self._strings, coefficients)[:, None] * self._values).ravel()
        places = (self._targets * size + np.arange(size)).ravel()
        matrix: np.ndarray = np.bincount(places, values.real, size**2).astype(float)
        if np.abs(values.imag).max(initial=0) > 1e-12 * np.abs(values).max(initial=0):
            matrix = matrix + 1j * np.bincount(places, values.imag, size**2)
        levels = []
        for charge in self._sectors if only is None else [only]:
            states = self._sectors[charge]
            block = matrix.reshape(size, size)[np.ix_(states, states)]
            lowest = 0, min(count, len(states)) - 1
            energies, vectors = scipy.linalg.eigh(block, subset_by_index=lowest, check_finite=False)
            for energy, own in zip(energies, vectors.T, strict=True):
                vector, largest = np.zeros(size, own.dtype), own[np.abs(own).round(9).argmax()]
                vector[states] = own * abs(largest) / largest
                levels.append(Level(float(energy), charge, vector))
        return sorted(levels, key=lambda level: level.energy)


class ClusterProduct:
    """A self-consistent product state on some clusters.

    Args:
        terms: The Hamiltonian.
        clusters: The clusters, which hold every qubit once.
        spinors: The product state whose field the search begins with, or None for no field.
        total: The sum of the clusters' charges, or None for the one of lowest energy.

    Attributes:
        charges: Each cluster's charge.
        vectors: Each cluster's amplitudes.
        energy: The mean of the terms.
    """

    def __init__(
        self, terms: Terms, clusters: list[Cluster], spinors: np.ndarray | None, total: int | None
    ) -> None:
        self.clusters, self._coeffs = clusters, terms.coeffs
        self._means = np.ones((len(terms), len(clusters)))
        for place, cluster in enumerate(clusters):
            given = None if spinors is None else _product_vector(spinors[cluster.qubits])
            self._means[cluster.rows, place] = 0 if given is None else cluster.means(given)
        places = range(len(clusters))
        self.vectors, self.energy = [np.zeros(0)] * len(clusters), np.inf
        self.charges = [0] * len(clusters)
        if total is not None:
            self.charges = _cheapest([self._levels(place) for place in places], total)
        for _ in range(_SWEEPS):
            for place in places:
                lowest = self._levels(place, None if total is None else self.charges[place])[0]
                self.charges[place] = lowest.charge
                self._set(place, lowest.vector)
            before, self.energy = self.energy, self._mean()
            if before - self.energy < 1e-4 * terms.one_norm:
                break

    def hedge(self, *, keep_charges: bool) -> None:
        """Mix each cluster's low levels into its state.

        A product of ground states has a symmetry, such as a total spin or a magnetisation. Where
        another level lies close, the true ground state may have another, and would get no weight.
        """
        touched = np.zeros(len(self._coeffs))
        for cluster in self.clusters:
            touched[cluster.rows] += 1
        variances = self._coeffs**2 * (1 - self._means.prod(axis=1) ** 2) * (touched > 1)
        spectra = [
            self._levels(place, charge if keep_charges else None, count=_LEVELS)
            for place, charge in enumerate(self.charges)
        ]
        for place, (lowest, *others) in enumerate(spectra):
            temperature = _TEMPERATURE * np.sqrt(abs(variances[self.clusters[place].rows].sum()))
            for level in others:
                if (gap := level.energy - lowest.energy) >= -temperature * np.log(_LEAST_SHARE):
                    break
                vector = lowest.vector if level is others[0] else self.vectors[place]
                step = (
                    np.exp(-gap / temperature / 2) * np.vdot(lowest.vector, vector) * level.vector
                )
                if level.charge == lowest.charge:
                    # A quarter turn keeps the two from cancelling in their overlap with a real
                    # state.
                    step = 1j * step
                # The sign is the one that agrees with those which the neighbours have taken.
                self._set(place, min(vector + step, vector - step, key=partial(self._set, place)))

    def weight_on(self, spinors: np.ndarray) -> float:
        """Return the squared overlap with a product state."""
        own = (_product_vector(spinors[cluster.qubits]) for cluster in self.clusters)
        return abs(math.prod(map(np.vdot, own, self.vectors))) ** 2

    def factors(self) -> list[Factor]:
        """Return the state."""
        pairs = zip(self.clusters, self.vectors, strict=True)
        return [Factor.of(cluster.qubits, vector) for cluster, vector in pairs]

    def _levels(self, place: int, only: int | None = None, count: int = 1) -> list[Level]:
        cluster = self.clusters[place]
        others = np.delete(self._means[cluster.rows], place, axis=1).prod(axis=1)
        return cluster.levels(self._coeffs[cluster.rows] * others, only, count)

    def _set(self, place: int, vector: np.ndarray) -> float:
        """Give a cluster a state, and return the energy."""
        cluster, self.vectors[place] = self.clusters[place], vector / np.linalg.norm(vector)
        self._means[cluster.rows, place] = cluster.means(self.vectors[place])
        return self._mean()

    def _mean(self) -> float:
        return float(self._coeffs @ self._means.prod(axis=1))


def _product_vector(spinors: np.ndarray) -> np.ndarray:
    """Return all amplitudes of a product state, whose first qubit is the lowest."""
    vector = np.ones(1)
    for spinor in spinors:
        vector = np.outer(spinor, vector).ravel()
    return vector


def _cheapest(levels: list[list[Level]], total: int) -> list[int]:
    """Choose the charges with this total and the least energy, by dynamic programming."""
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for own in levels:
        before, best = best, {}
        for (reached, (energy, charges)), level in itertools.product(before.items(), own):
            found = energy + level.energy, [*charges, level.charge]
            best[reached + level.charge] = min(found, best.get(reached + level.charge, found))
    return best[total][1]

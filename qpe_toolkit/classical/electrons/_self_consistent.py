r"""The self-consistent field of electrons in any orbitals, such as the sites of a lattice.

A determinant with the density matrices $D_\alpha$ and $D_\beta$ has the Fock matrices
$F = h + G(D)$ and the energy $E_0 + \tfrac12 \operatorname{tr} (h + F) D$.

The determinant of lowest energy is not the one of most weight on the ground state. At a strong
interaction it freezes each electron on one site with one spin, where the ground state has all
such patterns. So the field of the spin density $D_\alpha - D_\beta$ is screened. The field of the
charge is kept whole, since a molecule's orbitals depend on it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._machine import require_memory
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: The factor on the field of the spin density, with one electron for each orbital. It and the next
#: were tuned on 484 Hubbard models of up to 8 sites.
_HALF_FILLED = 0.7
#: The same with holes or extra electrons, whose motion weakens the order.
_DOPED = 0.45
#: The searches that run side by side, to get past local minima.
_STARTS = 12
#: Fewer run where one step of all would take more operations than this.
_MAX_WORK = 10**6
#: A search that has not converged by then still gives a determinant, which is all a start needs.
_ITERATIONS = 150
#: A search ends once no element of its density moves by more. The weight is then good to 1%.
_CONVERGED = 1e-4
#: The double excitations of so many orbitals take half a gigabyte.
_MAX_DEVIATION_ORBITALS = 100
#: Beyond so many distinct integrals, about 38 orbitals' worth, the interaction is a dense matrix.
#: Building the sparse one takes ten times the memory of that.
_MAX_SPARSE_INTEGRALS = 500_000


class Determinant(NamedTuple):
    """A solution of the mean field.

    Attributes:
        orbitals: For each spin, the orbitals as columns, with the occupied ones first.
        electrons: The numbers of α and β electrons.
        energy: The mean of H.
    """

    orbitals: np.ndarray
    electrons: tuple[int, int]
    energy: float

    @property
    def occupied(self) -> list[np.ndarray]:
        """The occupied orbitals of each spin."""
        return [self.orbitals[spin, :, : self.electrons[spin]] for spin in (0, 1)]

    @property
    def empty(self) -> list[np.ndarray]:
        """The other orbitals of each spin."""
        return [self.orbitals[spin, :, self.electrons[spin] :] for spin in (0, 1)]

    @property
    def densities(self) -> np.ndarray:
        """The density matrix of each spin."""
        return np.array([orbitals @ orbitals.T for orbitals in self.occupied])


class _Searches(NamedTuple):
    """Where several searches stand. Each array has a search on its first axis."""

    orbitals: np.ndarray
    densities: np.ndarray
    fock: np.ndarray
    energies: np.ndarray


class SelfConsistentField:
    """The mean field of some integrals. Densities have the shape (…, 2, orbitals, orbitals)."""

    def __init__(self, integrals: Integrals) -> None:
        self._integrals = integrals
        is_large = len(integrals.opposite_spin.values) > _MAX_SPARSE_INTEGRALS
        build = _build_dense_interaction if is_large else _build_sparse_interaction
        #: G as a matrix. It takes both spins' densities, as one vector, to their fields.
        self._interaction = build(integrals)

    def build_fock(self, densities: np.ndarray, screening: float = 1.0) -> np.ndarray:
        """Return the Fock matrices, in which the spin density counts with a factor."""
        mean = densities.mean(axis=-3, keepdims=True)
        screened = mean + screening * (densities - mean)
        vectors = screened.reshape(-1, self._interaction.shape[0])
        fields = (self._interaction @ vectors.T).T
        return self._integrals.one_body + fields.reshape(densities.shape)

    def solve_screened(self, occupation: np.ndarray) -> Determinant:
        """Return the determinant meant to have most weight, with the electrons of an occupation."""
        alpha, beta = occupation.sum(axis=1).tolist()
        if not self._integrals.restricted:
            screening = 1.0
        elif alpha + beta == self._integrals.num_orbitals:
            screening = _HALF_FILLED
        else:
            screening = _DOPED
        return self.solve((alpha, beta), screening, occupation)

    def solve_restricted(self) -> Determinant:
        """Return a low determinant whose spins share their orbitals, with the stated electrons."""
        electrons = self._integrals.electrons
        solved = self.solve(electrons, screening=0.0)
        # The natural orbitals, the fullest first, serve both spins even in a degenerate shell.
        shared = np.linalg.eigh(-solved.densities.sum(axis=0)).eigenvectors
        restricted = Determinant(np.array([shared, shared]), electrons, 0.0)
        densities = restricted.densities
        energy = self._find_energies(densities, self.build_fock(densities))
        return restricted._replace(energy=float(energy))

    def solve(
        self, electrons: tuple[int, int], screening: float = 1.0, first: np.ndarray | None = None
    ) -> Determinant:
        """Return the lowest determinant that searches from several fixed starts reach.

        Each step fills the lowest orbitals of F − bD. A large enough level shift b makes the energy
        fall (Saunders and Hillier, Int. J. Quantum Chem. 7, 699 (1973)). So b is raised after a
        step that fails, and lowered after one that succeeds.

        Args:
            electrons: The numbers of α and β electrons.
            screening: The factor on the field of the spin density.
            first: An occupation of the given orbitals. It is a further start, which wins a tie.
        """
        size = self._integrals.num_orbitals
        filled = np.arange(size) < np.array(electrons)[:, None, None]
        guesses, scale = self._guess_fields(filled)
        if first is not None:
            # In this field the occupied orbitals are the lowest.
            favouring = -first[None, :, :, None].astype(float) * np.eye(size)
            guesses = np.concatenate([favouring, guesses])

        searches = self._fill_lowest(guesses, filled, screening)
        shifts = np.full(len(guesses), scale / 10)
        running = np.arange(len(guesses))
        for _ in range(_ITERATIONS):
            densities = searches.densities[running]
            shifted = searches.fock[running] - shifts[running, None, None, None] * densities
            trial = self._fill_lowest(shifted, filled, screening)
            moves = np.abs(trial.densities - densities).max(axis=(1, 2, 3))
            is_lower = trial.energies <= searches.energies[running]
            for current, new in zip(searches, trial, strict=True):
                current[running[is_lower]] = new[is_lower]
            shifts[running] *= np.where(is_lower, 0.8, 3)
            running = running[moves > _CONVERGED]
            if not len(running):
                break

        best = np.argmax(searches.energies <= searches.energies.min() + 1e-5 * scale)
        densities = searches.densities[best]
        energy = self._find_energies(densities, self.build_fock(densities))
        return Determinant(searches.orbitals[best], electrons, float(energy))

    def find_shared_orbitals(self, determinant: Determinant) -> np.ndarray:
        """Return the eigenvectors of the Fock matrix that both spins of a determinant share."""
        fock = self.build_fock(determinant.densities, screening=0.0)
        return np.linalg.eigh(fock[0]).eigenvectors

    def find_deviation(self, determinant: Determinant) -> float | None:
        """Return the standard deviation of H, or None if too many pairs of orbitals interact.

        H takes a determinant to its single excitations with the amplitudes F_ia, and to its doubles
        with (ia|jb), less the exchange (ib|ja) between equal spins.
        """
        size = self._integrals.num_orbitals
        occupied = determinant.occupied
        empty = determinant.empty
        fock = self.build_fock(determinant.densities)
        variance = 0.0
        for spin in (0, 1):
            singles = occupied[spin].T @ fock[spin] @ empty[spin]
            variance += np.square(singles).sum()
        places = [slice(spin * size**2, (spin + 1) * size**2) for spin in (0, 1)]
        # Between equal spins, each double excitation is listed in four orders.
        for left, right, share in (0, 0, 0.25), (1, 1, 0.25), (0, 1, 1.0):
            block = self._interaction[places[left], places[right]]
            # On a lattice nearly all rows and columns are zero.
            rows = np.flatnonzero((block != 0).sum(axis=1))
            columns = np.flatnonzero((block != 0).sum(axis=0))
            if max(len(rows), len(columns)) * size**2 > _MAX_DEVIATION_ORBITALS**4:
                return None
            first = _list_excitations(occupied[left], empty[left], rows)
            second = _list_excitations(occupied[right], empty[right], columns)
            doubles = first.T @ (block[rows][:, columns] @ second)
            variance += share * np.square(doubles).sum()
        return float(np.sqrt(variance))

    def _fill_lowest(self, fields: np.ndarray, filled: np.ndarray, screening: float) -> _Searches:
        """Put the electrons into the lowest orbitals of some fields."""
        orbitals = np.linalg.eigh(fields).eigenvectors
        densities = (orbitals * filled) @ orbitals.swapaxes(-1, -2)
        fock = self.build_fock(densities, screening)
        return _Searches(orbitals, densities, fock, self._find_energies(densities, fock))

    def _find_energies(self, densities: np.ndarray, fock: np.ndarray) -> np.ndarray:
        electronic = ((self._integrals.one_body + fock) * densities).sum(axis=(-3, -2, -1)) / 2
        return self._integrals.core + electronic

    def _guess_fields(self, filled: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the field of an even density, disturbed ever more, and the size of its levels."""
        size = self._integrals.num_orbitals
        even_field = self.build_fock(filled.mean(axis=-1, keepdims=True) * np.eye(size))
        levels, orbitals = np.linalg.eigh(even_field)
        scale = float(levels[: self._integrals.num_spins].std()) or 1.0
        # The size of a sparse matrix is the number of its entries.
        work_of_step = size**3 + self._interaction.size
        count = int(np.clip(_MAX_WORK // work_of_step, 2, _STARTS))
        noise = np.random.default_rng(0).normal(size=(count, 2, size, size)) / np.sqrt(size)
        # The first guess pushes the two spins apart as the hopping alternates: a Néel pattern.
        pattern = np.sign((orbitals[0, :, 0] * orbitals[0, :, -1]).round(12))
        noise[0] = noise[0] / 100 + np.array([np.diag(pattern), -np.diag(pattern)])
        strengths = scale * np.geomspace(0.1, 1, count)[:, None, None, None]
        return even_field + strengths * (noise + noise.swapaxes(-1, -2)), scale


def _build_sparse_interaction(integrals: Integrals) -> scipy.sparse.csr_array:
    """Return (pq|rs), less the exchange (ps|rq) between equal spins, at [(σ, p, q), (τ, r, s)]."""
    size = integrals.num_orbitals
    same_spin = []
    for block in integrals.same_spin:
        coulomb = block.add_exchanged_pairs().list_every_order()
        exchange = TwoBody(coulomb.indices[:, [0, 3, 2, 1]], coulomb.values)
        same_spin.append(coulomb.to_matrix(size) - exchange.to_matrix(size))
    mixed = integrals.opposite_spin.list_every_order().to_matrix(size)
    return scipy.sparse.block_array([[same_spin[0], mixed], [mixed.T, same_spin[1]]], format="csr")


def _build_dense_interaction(integrals: Integrals) -> np.ndarray:
    """Return the same matrix as `_build_sparse_interaction`, with all its entries."""
    size = integrals.num_orbitals
    # It has four blocks of doubles, and two more are held while it is filled.
    require_memory(6 * 8 * size**4, f"the mean field of {size} orbitals")
    interaction = np.empty((2, size, size, 2, size, size))
    for spin, block in enumerate(integrals.same_spin):
        coulomb = _fill_tensor(block.add_exchanged_pairs(), size)
        np.subtract(coulomb, coulomb.transpose(0, 3, 2, 1), out=interaction[spin, :, :, spin])
    mixed = _fill_tensor(integrals.opposite_spin, size)
    interaction[0, :, :, 1] = mixed
    interaction[1, :, :, 0] = mixed.transpose(2, 3, 0, 1)
    return interaction.reshape(2 * size**2, 2 * size**2)


def _fill_tensor(block: TwoBody, size: int) -> np.ndarray:
    """Return (pq|rs) for every order of p and q, and of r and s."""
    p, q, r, s = block.indices.T
    odd = 0.0 if block.odd is None else block.odd
    tensor = np.zeros((size,) * 4)
    tensor[q, p, r, s] = tensor[p, q, s, r] = block.values - odd
    tensor[p, q, r, s] = tensor[q, p, s, r] = block.values + odd
    return tensor


def _list_excitations(occupied: np.ndarray, empty: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the amplitudes of the single excitations that some pairs of orbitals make.

    Only the products of its rows matter, so more excitations than pairs are rotated into as many.
    """
    first, second = np.divmod(pairs, len(occupied))
    amplitudes = occupied[first, :, None] * empty[second, None, :]
    amplitudes = amplitudes.reshape(len(pairs), occupied.shape[1] * empty.shape[1])
    if 0 < len(pairs) < amplitudes.shape[1]:
        return np.transpose(np.linalg.qr(amplitudes.T, mode="r"))
    return amplitudes

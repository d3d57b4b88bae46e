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

from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: The factors on the field of the spin density: with one electron an orbital, and with holes or
#: extra electrons, whose motion weakens the order. Tuned on 484 Hubbard models of up to 8 sites.
_HALF_FILLED, _DOPED = 0.7, 0.45
#: The searches that run side by side, and the most operations that one step of all may take.
_STARTS, _MAX_WORK = 12, 10**6
#: A search that has not converged by then still gives a determinant, which is all a start needs.
_ITERATIONS = 150
#: A search ends once no element of its density moves by more. The weight is then good to 1%.
_CONVERGED = 1e-4
#: The double excitations of so many orbitals take half a gigabyte.
_MAX_DEVIATION_ORBITALS = 100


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
        return [own[:, :count] for own, count in zip(self.orbitals, self.electrons, strict=True)]


class SelfConsistentField:
    """The mean field of some integrals. Densities have the shape (…, 2, orbitals, orbitals)."""

    def __init__(self, integrals: Integrals) -> None:
        self._integrals, size = integrals, integrals.num_orbitals
        same = []
        for block in integrals.same_spin:
            full = block.both_ways().every_order()
            exchanged = TwoBody(full.indices[:, [0, 3, 2, 1]], full.values)
            same.append(full.matrix(size) - exchanged.matrix(size))
        mixed = integrals.opposite_spin.every_order().matrix(size)
        self._interaction = scipy.sparse.block_array(
            [[same[0], mixed], [mixed.T, same[1]]], format="csr"
        )

    def fock(self, densities: np.ndarray, screening: float = 1.0) -> np.ndarray:
        """Return the Fock matrices, in which the spin density counts with a factor."""
        mean = densities.mean(axis=-3, keepdims=True)
        felt = (mean + screening * (densities - mean)).reshape(-1, self._interaction.shape[0])
        return self._integrals.one_body + (self._interaction @ felt.T).T.reshape(densities.shape)

    def screened(self, first: np.ndarray) -> Determinant:
        """Return the determinant meant to have most weight, with the electrons of an occupation."""
        alpha, beta = first.sum(axis=1).tolist()
        screening = _HALF_FILLED if alpha + beta == self._integrals.num_orbitals else _DOPED
        return self.solve((alpha, beta), screening if self._integrals.restricted else 1.0, first)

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
        filled = np.arange(self._integrals.num_orbitals) < np.array(electrons)[:, None, None]

        def occupy(matrices: np.ndarray) -> tuple[np.ndarray, ...]:
            orbitals = np.linalg.eigh(matrices)[1]
            densities = (orbitals * filled) @ orbitals.swapaxes(-1, -2)
            fock = self.fock(densities, screening)
            return orbitals, densities, fock, self._energies(densities, fock)

        guesses, scale = self._guesses(filled)
        if first is not None:
            guesses = np.concatenate(
                [-first[None, :, :, None].astype(float) * np.eye(len(first.T)), guesses]
            )
        orbitals, densities, fock, energies = found = occupy(guesses)
        shifts, running = np.full(len(guesses), scale / 10), np.arange(len(guesses))
        for _ in range(_ITERATIONS):
            trial = occupy(fock[running] - shifts[running, None, None, None] * densities[running])
            moves = np.abs(trial[1] - densities[running]).max(axis=(1, 2, 3))
            lower = trial[3] <= energies[running]
            for own, new in zip(found, trial, strict=True):
                own[running[lower]] = new[lower]
            shifts[running] *= np.where(lower, 0.8, 3)
            if not len(running := running[moves > _CONVERGED]):
                break
        best = np.argmax(energies <= energies.min() + 1e-5 * scale)
        energy = self._energies(densities[best], self.fock(densities[best]))
        return Determinant(orbitals[best], electrons, float(energy))

    def shared_orbitals(self, determinant: Determinant) -> np.ndarray:
        """Return the eigenvectors of the Fock matrix that both spins of a determinant share."""
        densities = np.array([own @ own.T for own in determinant.occupied])
        return np.linalg.eigh(self.fock(densities, 0.0)[0])[1]

    def deviation(self, determinant: Determinant) -> float | None:
        """Return the standard deviation of H, or None for too many orbitals.

        H takes a determinant to its single excitations with the amplitudes F_ia, and to its doubles
        with (ia|jb), less the exchange (ib|ja) between equal spins.
        """
        if (size := self._integrals.num_orbitals) > _MAX_DEVIATION_ORBITALS:
            return None
        occupied = determinant.occupied
        empty = [
            own[:, n:] for own, n in zip(determinant.orbitals, determinant.electrons, strict=True)
        ]
        fock = self.fock(np.array([own @ own.T for own in occupied]))
        variance = sum(np.square(occupied[s].T @ fock[s] @ empty[s]).sum() for s in (0, 1))
        pairs = [np.kron(occupied[s], empty[s]) for s in (0, 1)]
        blocks = [slice(spin * size**2, (spin + 1) * size**2) for spin in (0, 1)]
        for left, right, share in (0, 0, 0.25), (1, 1, 0.25), (0, 1, 1.0):
            block = self._interaction[blocks[left], blocks[right]]
            used = np.flatnonzero(np.diff(block.indptr))
            variance += share * np.square(pairs[left][used].T @ (block[used] @ pairs[right])).sum()
        return float(np.sqrt(variance))

    def _energies(self, densities: np.ndarray, fock: np.ndarray) -> np.ndarray:
        electronic = ((self._integrals.one_body + fock) * densities).sum(axis=(-3, -2, -1)) / 2
        return self._integrals.core + electronic

    def _guesses(self, filled: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the field of an even density, disturbed ever more, and the size of its levels."""
        size = self._integrals.num_orbitals
        even = self.fock(filled.mean(axis=-1, keepdims=True) * np.eye(size))
        levels, orbitals = np.linalg.eigh(even)
        scale = float(levels[: self._integrals.num_spins].std()) or 1.0
        count = int(np.clip(_MAX_WORK // (size**3 + self._interaction.nnz), 2, _STARTS))
        noise = np.random.default_rng(0).normal(size=(count, 2, size, size)) / np.sqrt(size)
        # The first guess pushes the two spins apart as the hopping alternates: a Néel pattern.
        pattern = np.sign((orbitals[0, :, 0] * orbitals[0, :, -1]).round(12))
        noise[0] = noise[0] / 100 + np.array([np.diag(pattern), -np.diag(pattern)])
        strengths = scale * np.geomspace(0.1, 1, count)[:, None, None, None]
        return even + strengths * (noise + noise.swapaxes(-1, -2)), scale

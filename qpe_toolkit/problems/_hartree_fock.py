"""Find which orbitals the Hartree-Fock determinant occupies, from the integrals alone.

It need not be the first orbitals (they may be sorted by symmetry), nor the determinant of lowest
energy (in a stretched molecule that one can be almost orthogonal to the ground state). What marks
it is that the orbitals were made for it: its Fock matrix is diagonal.
"""

import itertools
import math

import numpy as np

from qpe_toolkit.problems._integrals import Integrals, TwoBody

#: Off-diagonal Fock elements below this, relative to the one-electron integrals, count as zero.
_CONVERGED = 1e-4
#: Up to this many Fock matrix entries, every determinant is tried.
_MAX_ENTRIES = 4 * 10**6


def hartree_fock_occupation(integrals: Integrals) -> np.ndarray:
    """Return the occupation as a Boolean array of shape (2, orbitals): α, then β."""
    fock = _Fock(integrals)
    orbitals = np.arange(integrals.num_orbitals)
    in_file_order = fock.fill(np.array([orbitals, orbitals]))
    guesses = np.array(
        [fock.refill(in_file_order), fock.refill(fock.fill(fock.core.diagonal(axis1=1, axis2=2)))]
    )
    if _count_determinants(integrals) * len(orbitals) ** 2 <= _MAX_ENTRIES:
        others = _all_determinants(integrals)
    else:
        others = np.array([fock.descend(guess) for guess in guesses])
    candidates = np.concatenate([guesses[:1], in_file_order[None], guesses[1:], others])
    tolerance = _CONVERGED * fock.scale
    residuals = fock.off_diagonal(candidates)
    if residuals.min() > tolerance:
        # Orbitals rotated among the occupied or the empty ones leave only the gradient zero.
        # Symmetry does that for many determinants, so the file's own order is asked first.
        residuals = fock.gradient(candidates)
        if residuals[0] <= tolerance or residuals.min() > tolerance:
            return guesses[0]
    # Symmetry can make several Fock matrices diagonal; the lowest of those is Hartree-Fock.
    converged = residuals <= min(tolerance, 100 * residuals.min() + tolerance / 100)
    energies = np.where(converged, fock.energies(candidates), np.inf)
    return candidates[np.flatnonzero(energies <= energies.min() + 1e-9 * fock.scale)[0]]


class _Fock:
    """Fock matrices of determinants. Occupations have shape (…, 2, orbitals)."""

    def __init__(self, integrals: Integrals) -> None:
        self.integrals, self.core = integrals, integrals.one_body
        size = integrals.num_orbitals
        # The field on spin t from an electron of spin s in orbital i, at [s, i, t].
        field = np.zeros((2, size, 2, size, size))
        for spin, block in enumerate(integrals.same_spin):
            full = block.both_ways().every_order()
            exchanged = TwoBody(full.indices[:, [0, 3, 2, 1]], full.values)
            field[spin, :, spin] = _contract(full, size) - _contract(exchanged, size)
        mixed = integrals.opposite_spin.every_order()
        field[1, :, 0], field[0, :, 1] = _contract(mixed, size), _contract(mixed.transposed(), size)
        self._field = field
        self.scale = np.abs(self.core).max()

    def matrices(self, occupations: np.ndarray) -> np.ndarray:
        """Return the α and β Fock matrices."""
        return self.core + np.tensordot(occupations.astype(float), self._field, axes=2)

    def energies(self, occupations: np.ndarray) -> np.ndarray:
        """Return the determinants' electronic energies."""
        diagonal = (self.core + self.matrices(occupations)).diagonal(axis1=-2, axis2=-1)
        return (diagonal * occupations).sum(axis=(-2, -1)) / 2

    def gradient(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements between occupied and empty orbitals."""
        filled = occupations.astype(float)
        return self._size(occupations, filled[..., :, None] - filled[..., None, :])

    def off_diagonal(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements that canonical orbitals make zero."""
        moved = occupations[..., :, None] != occupations[..., None, :]
        # Between a shared open shell and another shell, only the spin that can move counts.
        counted = moved | ~moved.any(axis=-3, keepdims=True) | (not self.integrals.restricted)
        return self._size(occupations, counted & ~np.eye(occupations.shape[-1], dtype=bool))

    def _size(self, occupations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        elements = self.matrices(occupations) * weights
        if self.integrals.restricted:  # Both spins' orbitals rotate together.
            elements = elements.sum(axis=-3, keepdims=True)
        return np.sqrt((elements**2).sum(axis=(-3, -2, -1)))

    def fill(self, levels: np.ndarray) -> np.ndarray:
        """Occupy the lowest ``levels`` of each spin."""
        if self.integrals.restricted:
            levels = np.array([levels.mean(axis=0)] * 2)
        ranks = np.argsort(np.argsort(levels, axis=1, kind="stable"), axis=1)
        return ranks < np.array(self.integrals.electrons)[:, None]

    def refill(self, occupation: np.ndarray) -> np.ndarray:
        """Refill by the Fock diagonal until nothing moves; in a cycle, take its lowest member."""
        seen = [occupation]
        while True:
            occupation = self.fill(self.matrices(occupation).diagonal(axis1=1, axis2=2))
            for place, earlier in enumerate(seen):
                if (earlier == occupation).all():
                    cycle = np.array(seen[place:])
                    return cycle[self.energies(cycle).argmin()]
            seen.append(occupation)

    def descend(self, occupation: np.ndarray) -> np.ndarray:
        """Exchange two orbitals' occupations while that brings the Fock matrix nearer diagonal."""
        spins = [[0, 1]] if self.integrals.restricted else [[0], [1], [0, 1]]
        while (residual := self.off_diagonal(occupation)) > 1e-6 * self.scale:
            best = occupation
            for spin, i in itertools.product(spins, np.flatnonzero(occupation.any(axis=0))):
                moves = np.repeat(occupation[None], occupation.shape[1], axis=0)
                for s in spin:
                    moves[:, s, i] = occupation[s]
                    np.fill_diagonal(moves[:, s], occupation[s, i])
                residuals = self.off_diagonal(moves)
                if residuals.min() < residual * (1 - 1e-9):
                    best, residual = moves[residuals.argmin()], residuals.min()
            if best is occupation:
                break
            occupation = best
        return occupation


def _contract(block: TwoBody, size: int) -> np.ndarray:
    """Return (pq|ii) at [i, p, q]."""
    p, q, r, s = block.indices.T
    result = np.zeros((size, size, size))
    result[r[r == s], p[r == s], q[r == s]] = block.values[r == s]
    return result


def _count_determinants(integrals: Integrals) -> int:
    more, fewer = sorted(integrals.electrons, reverse=True)
    within = more if integrals.restricted else integrals.num_orbitals
    return math.comb(integrals.num_orbitals, more) * math.comb(within, fewer)


def _all_determinants(integrals: Integrals) -> np.ndarray:
    """List the determinants; in shared orbitals, those whose unpaired spins are parallel."""
    orbitals = range(integrals.num_orbitals)
    major = int(integrals.electrons[1] > integrals.electrons[0])
    result = np.zeros((_count_determinants(integrals), 2, len(orbitals)), dtype=bool)
    row = 0
    for more in itertools.combinations(orbitals, integrals.electrons[major]):
        within = more if integrals.restricted else orbitals
        for fewer in itertools.combinations(within, integrals.electrons[1 - major]):
            result[row, major, list(more)] = result[row, 1 - major, list(fewer)] = True
            row += 1
    return result

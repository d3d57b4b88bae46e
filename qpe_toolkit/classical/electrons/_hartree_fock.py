"""Fock matrices, and the orbitals that the Hartree-Fock determinant occupies.

It need not be the first orbitals (they may be sorted by symmetry), nor the determinant of lowest
energy (in a stretched molecule that one can be almost orthogonal to the ground state). What marks
it is that the orbitals were made for it: its Fock matrix is diagonal.

Occupations are Boolean, of shape (…, 2, orbitals): α, then β.
"""

import itertools
import math

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import warn
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: Off-diagonal Fock elements below this, relative to the one-electron integrals, count as zero.
_CONVERGED = 1e-4
#: Nor may the orbital gradient exceed so many hartree, however deep the core levels lie. That of
#: Kohn-Sham orbitals is ten times as large, and four printed decimals leave a tenth of it.
_MAX_GRADIENT = 3e-3
#: A Fock matrix is clearly the more diagonal one by this factor.
_CLEARLY = 5
#: A determinant so many hartree above another has a hole in a deep orbital.
_FAR = 0.5
#: So many Fock matrix entries are worked out at a time. Within them, all determinants are tried.
_MAX_ENTRIES = 4 * 10**6


class Fock:
    """The mean field of a molecule's electrons.

    Attributes:
        field: At [(s, i), (t, p, q)], what an electron of spin s in orbital i adds to the Fock
            matrix of spin t.
        scale: The largest one-electron integral.
    """

    def __init__(self, integrals: Integrals) -> None:
        self.integrals, self.core = integrals, integrals.one_body
        size = integrals.num_orbitals
        same = []
        for block in integrals.same_spin:
            full = block.with_a_repeat().both_ways().every_order()
            exchanged = TwoBody(full.indices[:, [0, 3, 2, 1]], full.values)
            same.append(_contract(full, size) - _contract(exchanged, size))
        mixed = integrals.opposite_spin.with_a_repeat().every_order()
        self.field = scipy.sparse.block_array(
            [[same[0], _contract(mixed.transposed(), size)], [_contract(mixed, size), same[1]]],
            format="csr",
        )
        self.scale = np.abs(self.core).max()

    def matrices(self, occupations: np.ndarray) -> np.ndarray:
        """Return the α and β Fock matrices."""
        added = occupations.reshape(-1, self.field.shape[0]).astype(float) @ self.field
        return self.core + added.reshape(*occupations.shape, -1)

    def levels(self, occupations: np.ndarray) -> np.ndarray:
        """Return the orbital energies. Orbitals that both spins share get the mean."""
        levels = self.matrices(occupations).diagonal(axis1=-2, axis2=-1)
        return (levels + levels[..., ::-1, :]) / 2 if self.integrals.restricted else levels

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


def _contract(block: TwoBody, size: int) -> scipy.sparse.coo_array:
    """Return (pq|ii) at [i, (p, q)]."""
    rows = block.indices[:, 2] == block.indices[:, 3]
    p, q, i, _ = block.indices[rows].T.astype(np.int64)
    return scipy.sparse.coo_array((block.values[rows], (i, p * size + q)), shape=(size, size**2))


def hartree_fock_occupation(fock: Fock, *, warn_of_doubt: bool = False) -> np.ndarray:
    """Return the occupation as a Boolean array of shape (2, orbitals): α, then β."""
    integrals = fock.integrals
    orbitals = np.arange(integrals.num_orbitals)
    in_file_order = _fill(integrals, np.array([orbitals, orbitals]))
    lowest = _fill(integrals, fock.core.diagonal(axis1=1, axis2=2))
    guesses = np.array([_refill(fock, in_file_order), _refill(fock, lowest)])
    if _count_determinants(integrals) * len(orbitals) ** 2 <= _MAX_ENTRIES:
        others = _all_determinants(integrals)
    else:
        others = _Search(fock).near(guesses)
    candidates = np.concatenate([guesses[:1], in_file_order[None], guesses[1:], others])
    tolerance, energies = _CONVERGED * fock.scale, fock.energies(candidates)
    residuals = fock.off_diagonal(candidates)
    low = energies < energies.min() + _FAR
    # Loosely converged or roughly printed orbitals miss the tolerance, but still stand out.
    stands_out = low[residuals.argmin()] and residuals.min() < residuals[0] / _CLEARLY
    if residuals.min() <= tolerance or stands_out:
        # Symmetry can make several Fock matrices diagonal; the lowest of those is Hartree-Fock.
        least = residuals.min()
        converged = residuals <= max(2 * least, min(tolerance, 100 * least + tolerance / 100))
        return candidates[_first_lowest(energies, converged, fock.scale)]
    # These are not the canonical orbitals. Localised ones still have no gradient, but symmetry
    # does that for many high determinants too, so the file's own order is trusted first.
    if low[0] and (guesses[0] == in_file_order).all():
        return in_file_order
    plausible = low & ((fock.gradient(candidates) <= tolerance) | (np.arange(len(low)) < 3))
    best = _first_lowest(energies, plausible if plausible.any() else low, fock.scale)
    doubtful = residuals[best] > 10 * tolerance and (candidates[best] != in_file_order).any()
    if doubtful and warn_of_doubt:
        warn("these are no canonical Hartree-Fock orbitals; check the occupation that is reported")
    return candidates[best]


def is_hartree_fock(fock: Fock, occupation: np.ndarray) -> bool:
    """Tell whether no rotation of the orbitals changes a determinant's energy, to first order."""
    return bool(fock.gradient(occupation) <= min(10 * _CONVERGED * fock.scale, _MAX_GRADIENT))


def _first_lowest(energies: np.ndarray, allowed: np.ndarray, scale: float) -> int:
    """Return the place of the lowest allowed energy. The earlier one wins a tie."""
    return int(np.argmax(allowed & (energies <= energies[allowed].min() + 1e-9 * scale)))


def _fill(integrals: Integrals, levels: np.ndarray) -> np.ndarray:
    """Occupy the lowest ``levels`` of each spin."""
    ranks = np.argsort(np.argsort(levels, axis=1, kind="stable"), axis=1)
    return ranks < np.array(integrals.electrons)[:, None]


def _refill(fock: Fock, occupation: np.ndarray) -> np.ndarray:
    """Refill by the Fock diagonal until nothing moves; in a cycle, take its lowest member."""
    seen = [occupation]
    for _ in range(100):
        occupation = _fill(fock.integrals, fock.levels(occupation))
        for place, earlier in enumerate(seen):
            if (earlier == occupation).all():
                cycle = np.array(seen[place:])
                return cycle[fock.energies(cycle).argmin()]
        seen.append(occupation)
    return occupation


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


class _Search:
    """Looks for a diagonal Fock matrix where the determinants are too many to try.

    The off-diagonal elements are linear in the occupation n, so the sum of their squares is
    n·A·n + 2 b·n and a constant. With a shared open shell that holds only nearly.
    """

    def __init__(self, fock: Fock) -> None:
        self._fock, size = fock, fock.integrals.num_orbitals
        upper = np.flatnonzero(np.triu(np.ones((size, size)), k=1))
        fields = [fock.field[:, upper], fock.field[:, upper + size**2]]
        cores = fock.core.reshape(2, -1)[:, upper]
        if fock.integrals.restricted:
            field, core = fields[0] + fields[1], cores.sum(axis=0)
        else:
            field, core = scipy.sparse.hstack(fields), cores.ravel()
        self._a = (field @ field.T).toarray().reshape(2, size, 2, size)
        self._b = (field @ core).reshape(2, size)

    def near(self, guesses: np.ndarray) -> np.ndarray:
        """Descend from each guess, and from the occupation that least squares give."""
        count = self._b.size
        fitted = np.linalg.lstsq(self._a.reshape(count, count), -self._b.ravel())[0].reshape(2, -1)
        if self._fock.integrals.restricted:
            fitted[:] = fitted.mean(axis=0)
        starts = [*guesses, _fill(self._fock.integrals, -fitted)]
        return np.array([self._descend(start) for start in starts])

    def _descend(self, occupation: np.ndarray) -> np.ndarray:
        """Exchange two orbitals' occupations while that brings the Fock matrix nearer diagonal."""
        residual = self._fock.off_diagonal(occupation)
        for _ in range(min(50, occupation.size)):
            if residual <= 1e-6 * self._fock.scale:
                break
            moves = self._best_moves(occupation)
            residuals = self._fock.off_diagonal(moves)
            if not len(moves) or residuals.min() >= residual * (1 - 1e-9):
                break
            occupation, residual = moves[residuals.argmin()], residuals.min()
        return occupation

    def _best_moves(self, occupation: np.ndarray) -> np.ndarray:
        filled, size = occupation.astype(float), occupation.shape[1]
        spins = np.array([[1, 1]] if self._fock.integrals.restricted else [[1, 1], [1, 0], [0, 1]])
        # Exchanging orbitals i and j adds gains[…, s, i, j] to n[s, i], and takes it from n[s, j].
        gains = spins[:, :, None, None] * (filled[:, None, :] - filled[:, :, None])
        slope = self._b + np.tensordot(self._a, filled, axes=2)
        a = self._a.transpose(0, 2, 1, 3)
        own = a.diagonal(axis1=2, axis2=3)
        curvature = own[..., :, None] + own[..., None, :] - a - a.swapaxes(2, 3)
        changes = 2 * (gains * (slope[:, :, None] - slope[:, None, :])).sum(axis=1)
        changes += np.einsum("ksij,stij,ktij->kij", gains, curvature, gains)
        kinds, rows, columns = np.nonzero(np.triu(gains.any(axis=1)))
        best = np.argsort(changes[kinds, rows, columns])[: min(200, _MAX_ENTRIES // size**2 // 4)]
        moves = np.repeat(occupation[None], len(best), axis=0)
        for move, kind, i, j in zip(moves, kinds[best], rows[best], columns[best], strict=True):
            for spin in np.flatnonzero(spins[kind]):
                move[spin, [i, j]] = move[spin, [j, i]]
        return moves

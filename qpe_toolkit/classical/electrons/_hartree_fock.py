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
#: The candidates for the occupation begin with so many guesses, which are always plausible.
_NUM_GUESSES = 3


class Fock:
    """The mean field of a molecule's electrons.

    Attributes:
        field: At [(s, i), (t, p, q)], what an electron of spin s in orbital i adds to the Fock
            matrix of spin t.
        scale: The largest one-electron integral.
    """

    def __init__(self, integrals: Integrals) -> None:
        self.integrals = integrals
        self.scale = np.abs(integrals.one_body).max()
        size = integrals.num_orbitals
        same_spin = []
        for block in integrals.same_spin:
            coulomb = block.keep_repeated_orbitals().add_exchanged_pairs().list_every_order()
            exchange = TwoBody(coulomb.indices[:, [0, 3, 2, 1]], coulomb.values)
            same_spin.append(_contract(coulomb, size) - _contract(exchange, size))
        mixed = integrals.opposite_spin.keep_repeated_orbitals().list_every_order()
        alpha_on_beta = _contract(mixed.exchange_electrons(), size)
        beta_on_alpha = _contract(mixed, size)
        self.field = scipy.sparse.block_array(
            [[same_spin[0], alpha_on_beta], [beta_on_alpha, same_spin[1]]], format="csr"
        )

    def build_matrices(self, occupations: np.ndarray) -> np.ndarray:
        """Return the α and β Fock matrices."""
        added = occupations.reshape(-1, self.field.shape[0]).astype(float) @ self.field
        return self.integrals.one_body + added.reshape(*occupations.shape, -1)

    def compute_levels(self, occupations: np.ndarray) -> np.ndarray:
        """Return the orbital energies. Orbitals that both spins share get the mean."""
        levels = self.build_matrices(occupations).diagonal(axis1=-2, axis2=-1)
        if self.integrals.restricted:
            return (levels + levels[..., ::-1, :]) / 2
        return levels

    def compute_energies(self, occupations: np.ndarray) -> np.ndarray:
        """Return the determinants' electronic energies."""
        one_body_plus_fock = self.integrals.one_body + self.build_matrices(occupations)
        diagonal = one_body_plus_fock.diagonal(axis1=-2, axis2=-1)
        return (diagonal * occupations).sum(axis=(-2, -1)) / 2

    def measure_gradient(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements between occupied and empty orbitals."""
        filled = occupations.astype(float)
        return self._measure_elements(occupations, filled[..., :, None] - filled[..., None, :])

    def measure_off_diagonal(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements that canonical orbitals make zero."""
        counted = ~np.eye(occupations.shape[-1], dtype=bool)
        if self.integrals.restricted:
            # Between a shared open shell and another shell, only the spin that can move counts.
            can_move = occupations[..., :, None] != occupations[..., None, :]
            same_shell = ~can_move.any(axis=-3, keepdims=True)
            counted = counted & (can_move | same_shell)
        return self._measure_elements(occupations, counted)

    def _measure_elements(self, occupations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        elements = self.build_matrices(occupations) * weights
        if self.integrals.restricted:  # Both spins' orbitals rotate together.
            elements = elements.sum(axis=-3, keepdims=True)
        return np.sqrt((elements**2).sum(axis=(-3, -2, -1)))


def _contract(block: TwoBody, size: int) -> scipy.sparse.coo_array:
    """Return (pq|ii) at [i, (p, q)]."""
    rows = block.indices[:, 2] == block.indices[:, 3]
    p, q, i, _ = block.indices[rows].T.astype(np.int64)
    return scipy.sparse.coo_array((block.values[rows], (i, p * size + q)), shape=(size, size**2))


def find_hartree_fock_occupation(fock: Fock, *, warn_of_doubt: bool = False) -> np.ndarray:
    """Return the occupation as a Boolean array of shape (2, orbitals): α, then β."""
    integrals = fock.integrals
    orbitals = np.arange(integrals.num_orbitals)
    in_file_order = _fill(integrals, np.array([orbitals, orbitals]))
    candidates = _list_candidates(fock, in_file_order)
    tolerance = _CONVERGED * fock.scale
    energies = fock.compute_energies(candidates)
    residuals = fock.measure_off_diagonal(candidates)
    is_low = energies < energies.min() + _FAR
    least = residuals.min()
    # Loosely converged or roughly printed orbitals miss the tolerance, but still stand out.
    stands_out = is_low[residuals.argmin()] and least < residuals[0] / _CLEARLY
    if least <= tolerance or stands_out:
        # Symmetry can make several Fock matrices diagonal; the lowest of those is Hartree-Fock.
        as_diagonal = max(2 * least, min(tolerance, 100 * least + tolerance / 100))
        return candidates[_find_first_lowest(energies, residuals <= as_diagonal, fock.scale)]

    # These are not the canonical orbitals. Localised ones still have no gradient, but symmetry
    # does that for many high determinants too, so the file's own order is trusted first.
    if is_low[0] and (candidates[0] == in_file_order).all():
        return in_file_order
    is_guess = np.arange(len(candidates)) < _NUM_GUESSES
    is_stationary = fock.measure_gradient(candidates) <= tolerance
    plausible = is_low & (is_stationary | is_guess)
    if not plausible.any():
        plausible = is_low
    best = _find_first_lowest(energies, plausible, fock.scale)
    is_doubtful = residuals[best] > 10 * tolerance and (candidates[best] != in_file_order).any()
    if is_doubtful and warn_of_doubt:
        warn("these are no canonical Hartree-Fock orbitals; check the occupation that is reported")
    return candidates[best]


def _list_candidates(fock: Fock, in_file_order: np.ndarray) -> np.ndarray:
    """Return three guesses, the likeliest first, and then all determinants or those of a search."""
    integrals = fock.integrals
    from_file_order = _refill(fock, in_file_order)
    one_body_levels = integrals.one_body.diagonal(axis1=1, axis2=2)
    from_one_body = _refill(fock, _fill(integrals, one_body_levels))
    if _count_determinants(integrals) * integrals.num_orbitals**2 <= _MAX_ENTRIES:
        further = _list_determinants(integrals)
    else:
        further = _Search(fock).descend_from([from_file_order, from_one_body])
    guesses = np.array([from_file_order, in_file_order, from_one_body])
    return np.concatenate([guesses, further])


def is_hartree_fock(fock: Fock, occupation: np.ndarray) -> bool:
    """Tell whether no rotation of the orbitals changes a determinant's energy, to first order."""
    tolerance = min(10 * _CONVERGED * fock.scale, _MAX_GRADIENT)
    return bool(fock.measure_gradient(occupation) <= tolerance)


def _find_first_lowest(energies: np.ndarray, allowed: np.ndarray, scale: float) -> int:
    """Return the place of the lowest allowed energy. The earlier one wins a tie."""
    is_lowest = energies <= energies[allowed].min() + 1e-9 * scale
    return int(np.argmax(allowed & is_lowest))


def _fill(integrals: Integrals, levels: np.ndarray) -> np.ndarray:
    """Occupy the lowest ``levels`` of each spin."""
    ranks = np.argsort(np.argsort(levels, axis=1, kind="stable"), axis=1)
    return ranks < np.array(integrals.electrons)[:, None]


def _refill(fock: Fock, occupation: np.ndarray) -> np.ndarray:
    """Refill by the Fock diagonal until nothing moves; in a cycle, take its lowest member."""
    seen = [occupation]
    for _ in range(100):
        occupation = _fill(fock.integrals, fock.compute_levels(occupation))
        for place, earlier in enumerate(seen):
            if (earlier == occupation).all():
                cycle = np.array(seen[place:])
                return cycle[fock.compute_energies(cycle).argmin()]
        seen.append(occupation)
    return occupation


def _count_determinants(integrals: Integrals) -> int:
    more, fewer = sorted(integrals.electrons, reverse=True)
    within = more if integrals.restricted else integrals.num_orbitals
    return math.comb(integrals.num_orbitals, more) * math.comb(within, fewer)


def _list_determinants(integrals: Integrals) -> np.ndarray:
    """List the determinants; in shared orbitals, those whose unpaired spins are parallel."""
    orbitals = range(integrals.num_orbitals)
    num_alpha, num_beta = integrals.electrons
    majority = 1 if num_beta > num_alpha else 0
    minority = 1 - majority
    occupations = np.zeros((_count_determinants(integrals), 2, len(orbitals)), dtype=bool)
    row = 0
    for more in itertools.combinations(orbitals, integrals.electrons[majority]):
        within = more if integrals.restricted else orbitals
        for fewer in itertools.combinations(within, integrals.electrons[minority]):
            occupations[row, majority, list(more)] = True
            occupations[row, minority, list(fewer)] = True
            row += 1
    return occupations


class _Search:
    """Looks for a diagonal Fock matrix where the determinants are too many to try.

    The off-diagonal elements are linear in the occupation n, so the sum of their squares is
    n·A·n + 2 b·n and a constant. With a shared open shell that holds only nearly.
    """

    def __init__(self, fock: Fock) -> None:
        self._fock = fock
        size = fock.integrals.num_orbitals
        above_diagonal = np.flatnonzero(np.triu(np.ones((size, size)), k=1))
        on_alpha = fock.field[:, above_diagonal]
        on_beta = fock.field[:, above_diagonal + size**2]
        one_body = fock.integrals.one_body.reshape(2, -1)[:, above_diagonal]
        if fock.integrals.restricted:
            field = on_alpha + on_beta
            constant = one_body.sum(axis=0)
        else:
            field = scipy.sparse.hstack([on_alpha, on_beta])
            constant = one_body.ravel()
        self._quadratic = (field @ field.T).toarray().reshape(2, size, 2, size)  # This is A.
        self._linear = (field @ constant).reshape(2, size)  # This is b.

    def descend_from(self, guesses: list[np.ndarray]) -> np.ndarray:
        """Descend from each guess, and from the occupation that least squares give."""
        count = self._linear.size
        matrix = self._quadratic.reshape(count, count)
        fitted = np.linalg.lstsq(matrix, -self._linear.ravel())[0].reshape(2, -1)
        if self._fock.integrals.restricted:
            fitted[:] = fitted.mean(axis=0)
        starts = [*guesses, _fill(self._fock.integrals, -fitted)]
        return np.array([self._descend(start) for start in starts])

    def _descend(self, occupation: np.ndarray) -> np.ndarray:
        """Exchange two orbitals' occupations while that brings the Fock matrix nearer diagonal."""
        residual = self._fock.measure_off_diagonal(occupation)
        for _ in range(min(50, occupation.size)):
            if residual <= 1e-6 * self._fock.scale:
                break
            moves = self._list_best_moves(occupation)
            residuals = self._fock.measure_off_diagonal(moves)
            if not len(moves) or residuals.min() >= residual * (1 - 1e-9):
                break
            occupation = moves[residuals.argmin()]
            residual = residuals.min()
        return occupation

    def _list_best_moves(self, occupation: np.ndarray) -> np.ndarray:
        """Return the occupations after those exchanges that lower the quadratic form most."""
        filled = occupation.astype(float)
        size = occupation.shape[1]
        # Each kind of exchange moves the electrons of both spins, or of one.
        spins = np.array([[1, 1]] if self._fock.integrals.restricted else [[1, 1], [1, 0], [0, 1]])
        # Exchanging orbitals i and j adds gains[…, s, i, j] to n[s, i], and takes it from n[s, j].
        gains = spins[:, :, None, None] * (filled[:, None, :] - filled[:, :, None])
        changes = self._predict_changes(filled, gains)
        kinds, rows, columns = np.nonzero(np.triu(gains.any(axis=1)))
        num_moves = min(200, _MAX_ENTRIES // size**2 // 4)
        best = np.argsort(changes[kinds, rows, columns])[:num_moves]
        moves = np.repeat(occupation[None], len(best), axis=0)
        for move, kind, i, j in zip(moves, kinds[best], rows[best], columns[best], strict=True):
            for spin in np.flatnonzero(spins[kind]):
                move[spin, [i, j]] = move[spin, [j, i]]
        return moves

    def _predict_changes(self, filled: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return how each kind of exchange of each two orbitals changes the quadratic form."""
        slope = self._linear + np.tensordot(self._quadratic, filled, axes=2)
        by_spins = self._quadratic.transpose(0, 2, 1, 3)
        diagonal = by_spins.diagonal(axis1=2, axis2=3)
        diagonal_sums = diagonal[..., :, None] + diagonal[..., None, :]
        curvature = diagonal_sums - by_spins - by_spins.swapaxes(2, 3)
        first_order = 2 * (gains * (slope[:, :, None] - slope[:, None, :])).sum(axis=1)
        second_order = np.einsum("ksij,stij,ktij->kij", gains, curvature, gains)
        return first_order + second_order

"""Freeze a molecule's low orbitals and leave out its high ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit.classical.electrons._hartree_fock import Fock
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: Orbital energies within so many hartree are one level.
_DEGENERATE = 1e-5


class OrbitalChoice:
    """The occupation and the active space that a user asks for, with orbitals counted from 1.

    The arguments are those of `load`. The constructor checks them as far as that is possible
    without the molecule, so that a mistake is found before a large file is read.

    Attributes:
        reduces: Whether any orbital may be frozen or left out.
    """

    def __init__(
        self, occupation: Any = None, frozen_core: Any = 0, space: Any = None, orbitals: Any = None
    ) -> None:
        self.occupation = None if occupation is None else _require_occupation(occupation)
        if space is not None and orbitals is not None:
            raise ValueError("give active_space or active_orbitals, not both")
        self.active_space = None if space is None else _require_active_space(space)
        self.active_orbitals = None if orbitals is None else _require_active_orbitals(orbitals)
        self.frozen_core = require_integer("frozen_core", frozen_core, least=0)
        self.reduces = self.frozen_core > 0 or space is not None or orbitals is not None

    def count_active(self, size: int) -> int:
        """Return how many of so many orbitals get qubits, if the choice can be met."""
        if self.active_space is not None:
            return min(size, self.active_space[1])
        if self.active_orbitals is not None:
            return min(size, len(self.active_orbitals))
        return size - self.frozen_core

    def mark_occupied(self, size: int, *, general: bool = False) -> np.ndarray:
        """Return the chosen occupation as Booleans of shape (2, orbitals)."""
        assert self.occupation is not None
        alpha, beta = (_mark_orbitals("occupation", orbitals, size) for orbitals in self.occupation)
        if general:
            # General spin orbitals have no spin, so it does not matter which list names one.
            return np.array([alpha | beta, np.zeros(size, bool)])
        return np.array([alpha, beta])

    def mark_active(
        self, levels: np.ndarray, filled: np.ndarray, *, restricted: bool, general: bool = False
    ) -> np.ndarray:
        """Return the active orbitals, given their energies, as Booleans of shape (2, orbitals)."""
        size = filled.shape[1]
        num_electrons = int(filled.sum())
        # An orbital of frozen_core or active_space stands for two general spin orbitals.
        unit = 2 if general else 1
        if general:
            filled = filled[[0, 0]]
            levels = levels[[0, 0]]
        # A shell has 2, 1 or 0 electrons. Where the spins have their own orbitals, none is open.
        shells = np.tile(filled.sum(axis=0), (2, 1)) if restricted else 2 * filled
        # The fullest shells come first, and those that are equally full are sorted by energy.
        order = np.lexsort([levels, -shells])
        ranks = np.argsort(order) // unit
        num_closed = int((shells == 2).sum(axis=1).min()) // unit
        num_occupied = math.ceil((shells > 0).sum(axis=1).max() / unit)
        num_orbitals = math.ceil(size / unit)
        most_frozen = min(num_closed, num_orbitals - 1)
        if self.frozen_core > most_frozen:
            raise ValueError(
                f"frozen_core must be at most {most_frozen} here: {num_closed} of the "
                f"{num_orbitals} orbitals are doubly occupied; got {self.frozen_core}"
            )
        if self.active_orbitals is not None:
            active = _mark_listed_orbitals(self.active_orbitals, filled)
        else:
            low, high = self._find_window(num_electrons, num_closed, num_occupied, num_orbitals)
            active = (low <= ranks) & (ranks < high)
            cuts = [unit * cut for cut in (low, high) if 0 < cut < num_orbitals]
            _warn_of_split(levels, order, cuts)
        also_frozen = (active & (ranks < self.frozen_core)).any(axis=0)
        if also_frozen.any():
            orbital = also_frozen.argmax() + 1
            raise ValueError(f"orbital {orbital} is both active and in the frozen core")
        return active

    def _find_window(
        self, total: int, num_closed: int, num_occupied: int, num_orbitals: int
    ) -> tuple[int, int]:
        """Return the ranks, by energy, from which and below which orbitals are active."""
        if self.active_space is None:
            return self.frozen_core, num_orbitals
        electrons, num_active = self.active_space
        fewest = total - 2 * num_closed
        if electrons not in range(fewest, total + 1, 2):
            raise ValueError(
                f"the active electrons must be {total}, or fewer by pairs down to {fewest}; got "
                f"{electrons}"
            )
        low = (total - electrons) // 2
        if not num_occupied <= low + num_active <= num_orbitals:
            raise ValueError(
                f"{electrons} active electrons need from {num_occupied - low} to "
                f"{num_orbitals - low} orbitals here, got {num_active}"
            )
        return low, low + num_active


def reduce_to_active_space(fock: Fock, filled: np.ndarray, active: np.ndarray) -> Integrals:
    """Return the integrals of the active orbitals, in the mean field of the other electrons."""
    whole = fock.integrals
    frozen = filled & ~active
    matrices = fock.build_matrices(frozen)
    one_body = [matrix[np.ix_(kept, kept)] for matrix, kept in zip(matrices, active, strict=True)]
    # The active orbitals are numbered anew, and all others get −1.
    places = np.where(active, np.cumsum(active, axis=1) - 1, -1).astype(np.int16)

    def keep_active(block: TwoBody, left_spin: int, right_spin: int) -> TwoBody:
        indices = places[[left_spin, left_spin, right_spin, right_spin], block.indices]
        all_active = np.asarray((indices >= 0).all(axis=1))
        return replace(block, indices=indices)[all_active]

    symmetry = whole.orbital_symmetry
    if symmetry is not None:
        symmetry = symmetry.restrict_to_active(active, frozen)
    num_alpha, num_beta = (filled & active).sum(axis=1).tolist()
    return Integrals(
        core=whole.core + float(fock.compute_energies(frozen)),
        one_body=np.array(one_body),
        same_spin=(keep_active(whole.same_spin[0], 0, 0), keep_active(whole.same_spin[1], 1, 1)),
        opposite_spin=keep_active(whole.opposite_spin, 0, 1),
        electrons=(num_alpha, num_beta),
        restricted=whole.restricted,
        general=whole.general,
        orbital_symmetry=symmetry,
        dipole=None if whole.dipole is None else whole.dipole.restrict_to_active(active, frozen),
    )


def _mark_listed_orbitals(orbitals: tuple[int, ...], filled: np.ndarray) -> np.ndarray:
    """Return a user's active orbitals for both spins. They must include every open shell."""
    listed = _mark_orbitals("active_orbitals", orbitals, filled.shape[1])
    left_out = (filled[0] != filled[1]) & ~listed
    if left_out.any():
        raise ValueError(f"orbital {left_out.argmax() + 1} has one electron, so it must be active")
    return np.array([listed, listed])


def _warn_of_split(levels: np.ndarray, order: np.ndarray, cuts: list[int]) -> None:
    """Warn if a cut in the order of the orbitals parts two of one energy."""
    for cut in cuts:
        neighbours = order[:, cut - 1 : cut + 1]
        below, above = np.take_along_axis(levels, neighbours, axis=1).T
        is_degenerate = np.abs(above - below) < _DEGENERATE
        if is_degenerate.any():
            spin = is_degenerate.argmax()
            first, second = sorted(neighbours[spin] + 1)
            warn(f"orbitals {first} and {second} have the same energy, but only one is active")


def _require_occupation(occupation: Any) -> tuple[tuple[int, ...], ...]:
    if not _is_list(occupation) or len(occupation) != 2:
        raise ValueError(f"occupation must be (α orbitals, β orbitals), got {occupation!r}")
    return tuple(_require_orbital_list("occupation", orbitals) for orbitals in occupation)


def _require_active_space(space: Any) -> tuple[int, int]:
    if not _is_list(space) or len(space) != 2:
        raise ValueError(f"active_space must be (electrons, orbitals), got {space!r}")
    electrons = require_integer("the number of active electrons", space[0], least=0)
    orbitals = require_integer("the number of active orbitals", space[1])
    return electrons, orbitals


def _require_active_orbitals(given: Any) -> tuple[int, ...]:
    orbitals = _require_orbital_list("active_orbitals", given)
    if not orbitals:
        raise ValueError("active_orbitals must list at least one orbital")
    return orbitals


def _is_list(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Sequence) and not isinstance(given, str)


def _require_orbital_list(name: str, given: Any) -> tuple[int, ...]:
    if not _is_list(given):
        raise ValueError(f"{name} must have its orbitals in a list, got {given!r}")
    orbitals = tuple(require_integer(f"an orbital of {name}", orbital) for orbital in given)
    if len(set(orbitals)) < len(orbitals):
        raise ValueError(f"an orbital is listed twice in {name}: {list(orbitals)}")
    return orbitals


def _mark_orbitals(name: str, orbitals: tuple[int, ...], size: int) -> np.ndarray:
    require_integer(f"an orbital of {name}", max(orbitals, default=1), most=size)
    return np.isin(np.arange(1, size + 1), orbitals)

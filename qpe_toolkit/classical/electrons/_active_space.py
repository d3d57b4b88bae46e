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
        if occupation is not None:
            if not _is_list(occupation) or len(occupation) != 2:
                raise ValueError(f"occupation must be (α orbitals, β orbitals), got {occupation!r}")
            occupation = tuple(_orbital_list("occupation", own) for own in occupation)
        if space is not None:
            if orbitals is not None:
                raise ValueError("give active_space or active_orbitals, not both")
            if not _is_list(space) or len(space) != 2:
                raise ValueError(f"active_space must be (electrons, orbitals), got {space!r}")
            space = (
                require_integer("the number of active electrons", space[0], least=0),
                require_integer("the number of active orbitals", space[1]),
            )
        if orbitals is not None and not (orbitals := _orbital_list("active_orbitals", orbitals)):
            raise ValueError("active_orbitals must list at least one orbital")
        self.occupation, self.active_space, self.active_orbitals = occupation, space, orbitals
        self.frozen_core = require_integer("frozen_core", frozen_core, least=0)
        self.reduces = bool(frozen_core or space or orbitals)

    def count_active(self, size: int) -> int:
        """Return how many of so many orbitals get qubits, if the choice can be met."""
        if self.active_space is not None:
            return min(size, self.active_space[1])
        if self.active_orbitals is not None:
            return min(size, len(self.active_orbitals))
        return size - self.frozen_core

    def filled(self, size: int, *, general: bool = False) -> np.ndarray:
        """Return the chosen occupation as Booleans of shape (2, orbitals)."""
        filled = np.array([_mask("occupation", own, size) for own in self.occupation])
        # General spin orbitals have no spin, so it does not matter which list names one.
        return np.array([filled.any(axis=0), np.zeros(size, bool)]) if general else filled

    def active(
        self, levels: np.ndarray, filled: np.ndarray, *, restricted: bool, general: bool = False
    ) -> np.ndarray:
        """Return the active orbitals, given their energies, as Booleans of shape (2, orbitals)."""
        size = filled.shape[1]
        # An orbital of frozen_core or active_space stands for two general spin orbitals.
        unit, spins = (2, [0, 0]) if general else (1, [0, 1])
        total, filled, energies = int(filled.sum()), filled[spins], levels[spins]
        shells = filled.sum(axis=0) * np.ones((2, 1)) if restricted else 2 * filled
        order = np.lexsort([energies, -shells])
        ranks, pairs = np.argsort(order) // unit, int((shells == 2).sum(axis=1).min()) // unit
        occupied, available = (math.ceil(n / unit) for n in ((shells > 0).sum(axis=1).max(), size))
        if self.frozen_core > (most := min(pairs, available - 1)):
            raise ValueError(
                f"frozen_core must be at most {most} here: {pairs} of the {available} "
                f"orbitals are doubly occupied; got {self.frozen_core}"
            )
        if self.active_orbitals is not None:
            active = np.array([_mask("active_orbitals", self.active_orbitals, size)] * 2)
            if (unpaired := (filled[0] != filled[1]) & ~active[0]).any():
                raise ValueError(
                    f"orbital {unpaired.argmax() + 1} has one electron, so it must be active"
                )
        else:
            low, high = self._window(total, pairs, occupied, available)
            active = (low <= ranks) & (ranks < high)
            cuts = [unit * cut for cut in (low, high) if 0 < cut < available]
            _warn_of_split(energies, order, cuts)
        if (clash := (active & (ranks < self.frozen_core)).any(axis=0)).any():
            raise ValueError(f"orbital {clash.argmax() + 1} is both active and in the frozen core")
        return active

    def _window(self, total: int, pairs: int, occupied: int, size: int) -> tuple[int, int]:
        """Return the ranks, by energy, from which and below which orbitals are active."""
        if self.active_space is None:
            return self.frozen_core, size
        electrons, count = self.active_space
        if electrons not in range(total - 2 * pairs, total + 1, 2):
            raise ValueError(
                f"the active electrons must be {total}, or fewer by pairs down to "
                f"{total - 2 * pairs}; got {electrons}"
            )
        low = (total - electrons) // 2
        if not occupied <= low + count <= size:
            raise ValueError(
                f"{electrons} active electrons need from {occupied - low} to {size - low} "
                f"orbitals here, got {count}"
            )
        return low, low + count


def reduced(fock: Fock, filled: np.ndarray, active: np.ndarray) -> Integrals:
    """Return the integrals of the active orbitals, in the mean field of the other electrons."""
    whole, frozen = fock.integrals, filled & ~active
    one_body = [own[np.ix_(a, a)] for own, a in zip(fock.matrices(frozen), active, strict=True)]
    places = np.where(active, np.cumsum(active, axis=1) - 1, -1).astype(np.int16)

    def among(block: TwoBody, left: int, right: int) -> TwoBody:
        indices = places[[left, left, right, right], block.indices]
        return replace(block, indices=indices)[np.asarray((indices >= 0).all(axis=1))]

    alpha, beta = (filled & active).sum(axis=1).tolist()
    return Integrals(
        whole.core + float(fock.energies(frozen)),
        np.array(one_body),
        (among(whole.same_spin[0], 0, 0), among(whole.same_spin[1], 1, 1)),
        among(whole.opposite_spin, 0, 1),
        (alpha, beta),
        whole.restricted,
        whole.general,
        dipole=whole.dipole and whole.dipole.among(active, frozen),
    )


def _warn_of_split(levels: np.ndarray, order: np.ndarray, cuts: list[int]) -> None:
    for cut in cuts:
        below, above = np.take_along_axis(levels, order[:, cut - 1 : cut + 1], axis=1).T
        if (close := np.abs(above - below) < _DEGENERATE).any():
            first, second = sorted(order[close.argmax(), cut - 1 : cut + 1] + 1)
            warn(f"orbitals {first} and {second} have the same energy, but only one is active")


def _is_list(value: Any) -> bool:
    sequence = isinstance(value, Sequence) and not isinstance(value, str)
    return sequence or (isinstance(value, np.ndarray) and value.ndim > 0)


def _orbital_list(name: str, value: Any) -> tuple[int, ...]:
    if not _is_list(value):
        raise ValueError(f"{name} must have its orbitals in a list, got {value!r}")
    orbitals = tuple(require_integer(f"an orbital of {name}", orbital) for orbital in value)
    if len(set(orbitals)) < len(orbitals):
        raise ValueError(f"an orbital is listed twice in {name}: {list(orbitals)}")
    return orbitals


def _mask(name: str, orbitals: tuple[int, ...], size: int) -> np.ndarray:
    require_integer(f"an orbital of {name}", max(orbitals, default=1), most=size)
    return np.isin(np.arange(1, size + 1), orbitals)

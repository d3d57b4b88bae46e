"""The quantum numbers by which a user names a sector."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qpe_toolkit._checks import require_integer
from qpe_toolkit.hamiltonians._mapping import FermionMapping

PauliSigns: TypeAlias = Mapping[Any, int] | Iterable[tuple[Any, int]]

#: By 2S.
_MULTIPLETS = "singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet"
#: No lattice or spin is so large. The limit only lets a number be negative.
_HUGE = 10**9
_STATED_BY_SOURCES = "spin", "magnetization", "irrep"


@dataclass(frozen=True)
class QuantumNumbers:
    """What `Problem.in_sector` has fixed, apart from the electrons, which the Hamiltonian holds.

    Attributes:
        spin: Twice the total spin.
        magnetization: Twice S_z.
        irrep: The label of an irreducible representation, or its number in an FCIDUMP.
        momentum: The momentum along each side of the lattice, or None for a side that has none.
        shape: The sides of that lattice, if they are known. A ring of all sites needs none.
        symmetries: Pauli strings with their eigenvalues.
        stated: The names of those fields that only a file or a PySCF object has set.
    """

    spin: int | None = None
    magnetization: int | None = None
    irrep: str | None = None
    momentum: tuple[int | None, ...] | None = None
    shape: tuple[int, ...] | None = None
    symmetries: tuple[tuple[str, int], ...] = ()
    stated: tuple[str, ...] = ()

    @classmethod
    def from_arguments(
        cls,
        *,
        spin: Any,
        magnetization: Any,
        irrep: Any,
        momentum: Any,
        symmetries: Any,
        shape: Any,
    ) -> Self:
        """Check the form of a user's arguments."""
        if spin is not None:
            spin = _require_doubled("spin", spin, least=0)
        if magnetization is not None:
            magnetization = _require_doubled("magnetization", magnetization, least=-_HUGE)
        if irrep is not None and not isinstance(irrep, str):
            irrep = str(require_integer("irrep", irrep, least=0))
        if momentum is not None:
            momentum = _require_momentum(momentum)
        if shape is not None:
            shape = tuple(require_integer("shape", side) for side in _as_tuple(shape))
        strings = () if symmetries is None else _require_pauli_signs(symmetries)
        return cls(spin, magnetization, irrep, momentum, shape if momentum else None, strings)

    def fill_from(self, earlier: "QuantumNumbers") -> "QuantumNumbers":
        """Add what an earlier choice has fixed, unless this one fixes it anew."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given["symmetries"] = tuple((dict(earlier.symmetries) | dict(self.symmetries)).items())
        given["stated"] = tuple(name for name in earlier.stated if given[name] is None)
        return replace(earlier, **{name: given[name] for name in given if given[name] is not None})

    def map_strings(self, mapping: FermionMapping) -> "QuantumNumbers":
        """Return the same numbers, with the Pauli strings on the qubits of another mapping."""
        symmetries = []
        for label, sign in self.symmetries:
            ((mapped, coeff),) = mapping.map_terms(SparsePauliOp(label, sign)).to_list()
            symmetries.append((mapped, round(coeff.real)))
        return replace(self, symmetries=tuple(symmetries))

    def drop_spin(self) -> "QuantumNumbers":
        """Return the numbers that still hold when the electrons change."""
        return replace(self, spin=None, magnetization=None)

    def mark_as_stated(self) -> "QuantumNumbers":
        """Return the numbers as those of a source, which give way to a user's other choices."""
        names = [name for name in _STATED_BY_SOURCES if getattr(self, name) is not None]
        return replace(self, stated=tuple(names))

    def drop_stated(self, keep: tuple[str, ...] = ()) -> "QuantumNumbers | None":
        """Return the numbers that the user chose and those to ``keep``, or else None."""
        if not self.stated:
            return self
        dropped: dict[str, Any] = {name: None for name in self.stated if name not in keep}
        kept = tuple(name for name in self.stated if name in keep)
        chosen = replace(self, stated=kept, **dropped)
        return None if chosen == QuantumNumbers() else chosen

    def list_names(self) -> list[str]:
        """Name each number, for reports and errors."""
        names = []
        if self.spin is not None:
            names.append(f"spin {self.spin} ({name_multiplet(self.spin)})")
        if self.magnetization is not None:
            names.append(f"magnetization {self.magnetization}")
        if self.irrep is not None:
            names.append(f"irrep {self.irrep}")
        if self.momentum is not None:
            is_ring = len(self.momentum) == 1
            names.append(f"momentum {self.momentum[0] if is_ring else self.momentum}")
        return names + [f"{label} = {sign:+d}" for label, sign in self.symmetries]


def name_multiplet(spin: int) -> str:
    """Name the total spin 2S, as a chemist does."""
    return _MULTIPLETS[spin] if spin < len(_MULTIPLETS) else f"{spin + 1}-fold multiplet"


def _require_doubled(name: str, given: Any, *, least: int) -> int:
    if isinstance(given, numbers.Real) and given % 1 == 0.5:
        raise ValueError(f"{name} is twice the physical value, so give {2 * given:g} for {given}")
    return require_integer(name, given, least=least)


def _as_tuple(given: Any) -> tuple[Any, ...]:
    is_list = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    return tuple(given) if is_list else (given,)


def _require_momentum(given: Any) -> tuple[int | None, ...]:
    parts = _as_tuple(given)
    if all(part is None for part in parts):
        raise ValueError(f"momentum must have an integer for some side, got {given!r}")
    if any(isinstance(part, float) and not part.is_integer() for part in parts):
        raise ValueError(
            f"momentum is the integer k of the wave number 2πk/L, and no angle; got {given!r}"
        )
    return tuple(
        None if part is None else require_integer("momentum", part, least=-_HUGE) for part in parts
    )


def _require_pauli_signs(given: Any) -> tuple[tuple[str, int], ...]:
    form = f"symmetries must pair Pauli strings with 1 or -1, as {{'XX': -1}} does, got {given!r}"
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(form)
    signs: dict[str, int] = {}
    for pair in given.items() if isinstance(given, Mapping) else given:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(form)
        string, eigenvalue = pair
        if isinstance(eigenvalue, bool) or eigenvalue not in (1, -1):
            raise ValueError(f"the eigenvalue of {string} must be 1 or -1, got {eigenvalue!r}")
        label, factor = _require_string(string)
        sign = factor if eigenvalue == 1 else -factor
        if signs.setdefault(label, sign) != sign:
            raise ValueError(f"the sector is empty: {label} is given both eigenvalues")
    return tuple(signs.items())


def _require_string(string: Any) -> tuple[str, int]:
    """Return a Pauli string's letters, and the sign that stands before them."""
    if isinstance(string, SparsePauliOp) and len(string) == 1 and string.coeffs[0] in (1, -1):
        string = string.paulis[0] if string.coeffs[0] == 1 else -string.paulis[0]
    label = string.to_label() if isinstance(string, Pauli) else string
    letters = label.removeprefix("-").removeprefix("+") if isinstance(label, str) else ""
    if not letters or set(letters) - set("IXYZ"):
        raise ValueError(f"a symmetry is one string of I, X, Y and Z, got {string!r}")
    return letters, -1 if label.startswith("-") else 1

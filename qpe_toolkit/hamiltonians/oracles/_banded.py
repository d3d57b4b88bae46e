"""Banded matrices whose bands are constant, with oracles that are made of adders."""

import cmath
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_flag, require_integer
from qpe_toolkit.gates._adders import append_phases, table_adder
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.oracles._entries import Entries, slot_qubits
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import MAX_ROW_QUBITS, OracleMatrix

#: Up to so many qubits the adders take no work qubits, so that a state vector can hold them.
NARROW = 20
#: The plane wave's momentum is first sought among 2 to this power, and then bit by bit.
_SCANNED_BITS = 14


@dataclass(frozen=True, eq=False)
class Banded(OracleMatrix):
    """H[j, j + k] += v and H[j + k, j] += v*, for each offset k > 0 with its value v.

    Attributes:
        row_qubits: The qubits that number the rows.
        bands: Those offsets and values, by rising offset.
        constant: The value on the diagonal.
        periodic: Whether j + k wraps around the last row, or has no entry beyond it.
    """

    row_qubits: int
    bands: tuple[tuple[int, complex], ...]
    constant: float
    periodic: bool

    def __post_init__(self) -> None:
        require_integer("num_qubits", self.row_qubits, most=MAX_ROW_QUBITS)
        _checked_bands({0: self.constant, **dict(self.bands)})

    @classmethod
    def from_bands(cls, num_qubits: int, bands: Mapping[int, complex], periodic: bool) -> Self:
        """Check a user's bands, and leave out those that give no entry."""
        num_qubits = require_integer("num_qubits", num_qubits, most=MAX_ROW_QUBITS)
        periodic = require_flag("periodic", periodic)
        checked = _checked_bands(bands)
        constant = checked.pop(0, 0j).real
        beyond = math.inf if periodic else 2**num_qubits
        kept = [(k, value) for k, value in sorted(checked.items()) if value and k < beyond]
        return cls(num_qubits, tuple(kept), constant, periodic)

    @property
    def num_qubits(self) -> int:
        """The qubits that number the rows."""
        return self.row_qubits

    @cached_property
    def scales(self) -> np.ndarray:
        """The size of each slot's entry."""
        return np.abs([value for _, value in self.slots])

    def check_rows(self) -> int:
        """Return the number of rows. Bands are Hermitian as they are built."""
        return 2**self.num_qubits

    @property
    def slots(self) -> list[tuple[int, complex]]:
        """Each entry of a row, as its column less the row, and its value. They come in pairs."""
        pairs = (((k, value), (-k, value.conjugate())) for k, value in self.bands)
        return [slot for pair in pairs for slot in pair] or [(0, 0j)] * 2

    @cached_property
    def oracles(self) -> tuple[QuantumCircuit, QuantumCircuit]:
        """The two oracles. The block encoding has a shorter way, and does not use them.

        The flag is the carry of the sum: it is added with the flag on top, and taken off without.
        """
        n, width = self.num_qubits, slot_qubits(len(self.slots))
        offsets, entries = zip(*self.slots, *[(0, 0j)] * (2**width - len(self.slots)), strict=True)
        work, slot = n + width >= NARROW, list(range(n, n + width))
        positions, carried = (table_adder(own, offsets, work=work) for own in (n, n + 1))
        values = QuantumCircuit(n + width + 1 if self.periodic else carried.num_qubits)
        if not self.periodic:
            spare = list(range(n + width + 1, values.num_qubits))
            values.compose(carried, [*range(n), n + width, *slot, *spare], inplace=True)
            wires = [*range(n + width), *spare][: positions.num_qubits]
            values.compose(positions.inverse(), wires, inplace=True)
        append_phases(values, np.angle(entries), slot)
        return positions, lower(values)

    def without_constant(self, sign: int = 1) -> tuple[float, Self]:
        """Return the diagonal's value, and the other bands."""
        bands = {offset: sign * value for offset, value in self.bands}
        return self.constant, self.from_bands(self.num_qubits, bands, self.periodic)

    def suggest_state(self) -> State:
        """Return the plane wave exp(2πi·q·j/M) of lowest energy, which is a product state.

        Between walls, it holds 8/π² of the standing wave at the bottom of a band. There M is four
        times the rows, since the wave need not close.
        """
        size, bits = 2**self.num_qubits, self.num_qubits + 2 * (not self.periodic)
        shares = {k: v * (1 if self.periodic else 1 - k / size) for k, v in self.bands}

        def energies(momenta: np.ndarray, period: int) -> np.ndarray:
            turns = {k: (k % period * momenta % period / period).astype(float) for k in shares}
            parts = ((v * np.exp(2j * np.pi * turns[k])).real for k, v in shares.items())
            return sum(parts, np.zeros(len(momenta)))

        scanned = min(bits, _SCANNED_BITS)
        momentum = int(energies(np.arange(2**scanned), 2**scanned).argmin()) << bits - scanned
        for bit in reversed(range(bits - scanned)):
            tried = np.array([momentum, momentum + 2**bit, momentum - 2**bit], dtype=object)
            momentum = tried[energies(tried, 2**bits).argmin()] % 2**bits
        turns = [(momentum << qubit) % 2**bits / 2**bits for qubit in range(self.num_qubits)]
        spinors = np.exp(2j * np.pi * np.outer(turns, [0, 1])) / 2**0.5
        description = f"the plane wave with {math.tau * turns[0]:.4g} radians from row to row"
        return State(self.num_qubits, description, spinors)

    def _entries(self, rows: np.ndarray, dense_qubits: int) -> Entries:
        """The adders are exact, so the entries are those of the bands."""
        size, (offsets, values) = 2**self.num_qubits, zip(*self.slots, strict=True)
        reduced = np.array([k % size if self.periodic else k for k in offsets])
        columns = rows.astype(np.int64) + reduced[:, None]
        entries = np.array(values)[:, None] * (self.periodic | (columns >= 0) & (columns < size))
        wrapped = (columns % size).astype(np.uint64)
        return Entries(np.tile(rows, len(offsets)), wrapped.ravel(), entries.ravel())


def _checked_bands(bands: Mapping[int, complex]) -> dict[int, complex]:
    if not isinstance(bands, Mapping):
        raise TypeError(f"bands must be a dict of offsets and values, got {type(bands).__name__}")
    checked: dict[int, complex] = {}
    for offset, value in bands.items():
        if isinstance(offset, numbers.Real) and offset < 0:
            raise ValueError(
                f"an offset must not be negative, got {offset}; the bands below the diagonal are "
                "the conjugates of those above it"
            )
        if isinstance(value, bool) or not isinstance(value, numbers.Complex):
            raise TypeError(f"the value at offset {offset} must be one number, got {value!r}")
        if not cmath.isfinite(value):
            raise ValueError(f"the value at offset {offset} is not finite")
        checked[require_integer("an offset", offset, least=0)] = complex(value)
    if abs((diagonal := checked.get(0, 0j)).imag) > 1e-14 * abs(diagonal):
        raise ValueError(f"the matrix is not Hermitian: its diagonal is {diagonal}")
    return checked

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
from qpe_toolkit.gates._adders import append_phases, build_table_adder
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.oracles._entries import Entries, count_slot_qubits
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
        _require_bands({0: self.constant, **dict(self.bands)})

    @classmethod
    def from_bands(cls, num_qubits: int, bands: Mapping[int, complex], periodic: bool) -> Self:
        """Check a user's bands, and leave out those that give no entry."""
        num_qubits = require_integer("num_qubits", num_qubits, most=MAX_ROW_QUBITS)
        periodic = require_flag("periodic", periodic)
        checked = _require_bands(bands)
        constant = checked.pop(0, 0j).real
        kept = []
        for offset, entry in sorted(checked.items()):
            if entry != 0 and (periodic or offset < 2**num_qubits):
                kept.append((offset, entry))
        return cls(num_qubits, tuple(kept), constant, periodic)

    @property
    def num_qubits(self) -> int:
        """The qubits that number the rows."""
        return self.row_qubits

    @cached_property
    def scales(self) -> np.ndarray:
        """The size of each slot's entry."""
        return np.abs([entry for _, entry in self.slots])

    def check_rows(self) -> int:
        """Return the number of rows. Bands are Hermitian as they are built."""
        return 2**self.num_qubits

    @property
    def slots(self) -> list[tuple[int, complex]]:
        """Each entry of a row, as its column less the row, and its value. They come in pairs."""
        if not self.bands:
            return [(0, 0j), (0, 0j)]
        slots = []
        for offset, entry in self.bands:
            slots.append((offset, entry))
            slots.append((-offset, entry.conjugate()))
        return slots

    @cached_property
    def oracles(self) -> tuple[QuantumCircuit, QuantumCircuit]:
        """The two oracles. The block encoding has a shorter way, and does not use them.

        The flag is the carry of the sum: it is added with the flag on top, and taken off without.
        """
        num_qubits = self.num_qubits
        slot_width = count_slot_qubits(len(self.slots))
        padded_slots = self.slots + [(0, 0j)] * (2**slot_width - len(self.slots))
        offsets, entries = zip(*padded_slots, strict=True)
        row = list(range(num_qubits))
        slot = list(range(num_qubits, num_qubits + slot_width))
        flag = num_qubits + slot_width
        may_use_work = num_qubits + slot_width >= NARROW
        positions = build_table_adder(num_qubits, offsets, work=may_use_work)
        if self.periodic:
            values = QuantumCircuit(flag + 1)
        else:
            adder_with_carry = build_table_adder(num_qubits + 1, offsets, work=may_use_work)
            values = QuantumCircuit(adder_with_carry.num_qubits)
            work = list(range(flag + 1, values.num_qubits))
            values.compose(adder_with_carry, [*row, flag, *slot, *work], inplace=True)
            wires = (row + slot + work)[: positions.num_qubits]
            values.compose(positions.inverse(), wires, inplace=True)
        append_phases(values, np.angle(entries), slot)
        return positions, lower(values)

    def without_constant(self, sign: int = 1) -> tuple[float, Self]:
        """Return the diagonal's value, and the other bands."""
        bands = {offset: sign * entry for offset, entry in self.bands}
        return self.constant, self.from_bands(self.num_qubits, bands, self.periodic)

    def suggest_state(self) -> State:
        """Return the plane wave exp(2πi·q·j/M) of lowest energy, which is a product state.

        Between walls, it holds 8/π² of the standing wave at the bottom of a band. There M is four
        times the rows, since the wave need not close.
        """
        momentum_bits = self.num_qubits if self.periodic else self.num_qubits + 2
        momentum = self._find_lowest_momentum(momentum_bits)
        period = 2**momentum_bits
        turns = [(momentum << qubit) % period / period for qubit in range(self.num_qubits)]
        spinors = np.exp(2j * np.pi * np.outer(turns, [0, 1])) / 2**0.5
        description = f"the plane wave with {math.tau * turns[0]:.4g} radians from row to row"
        return State(self.num_qubits, description, spinors)

    def _find_lowest_momentum(self, num_bits: int) -> int:
        """Return the q of lowest energy for M = 2^``num_bits``, from a scan and then bit by bit."""
        scanned_bits = min(num_bits, _SCANNED_BITS)
        refined_bits = num_bits - scanned_bits
        energies = self._compute_wave_energies(np.arange(2**scanned_bits), 2**scanned_bits)
        momentum = int(energies.argmin()) << refined_bits
        for bit in reversed(range(refined_bits)):
            # These are Python's integers, since they may have hundreds of bits.
            tried = np.array([momentum, momentum + 2**bit, momentum - 2**bit], dtype=object)
            energies = self._compute_wave_energies(tried, 2**num_bits)
            momentum = tried[energies.argmin()] % 2**num_bits
        return momentum

    def _compute_wave_energies(self, momenta: np.ndarray, period: int) -> np.ndarray:
        """Return half the energy of each plane wave, without the constant."""
        energies = np.zeros(len(momenta))
        for offset, entry in self.bands:
            # Between walls, the last rows have no entry in this band.
            share_of_rows = 1 if self.periodic else 1 - offset / 2**self.num_qubits
            steps = (offset % period) * momenta % period
            turns = (steps / period).astype(float)
            energies += (entry * share_of_rows * np.exp(2j * np.pi * turns)).real
        return energies

    def _read_entries(self, rows: np.ndarray, dense_qubits: int) -> Entries:
        """Return the entries of the bands. The adders are exact, and need not be simulated."""
        size = 2**self.num_qubits
        offsets = [offset for offset, _ in self.slots]
        if self.periodic:
            offsets = [offset % size for offset in offsets]
        columns = rows.astype(np.int64) + np.array(offsets)[:, None]
        has_entry = self.periodic | ((columns >= 0) & (columns < size))
        slot_entries = np.array([entry for _, entry in self.slots])
        entries = slot_entries[:, None] * has_entry
        wrapped = (columns % size).astype(np.uint64)
        return Entries(np.tile(rows, len(offsets)), wrapped.ravel(), entries.ravel())


def _require_bands(bands: Mapping[int, complex]) -> dict[int, complex]:
    """Check a user's bands, and return them as integers and complex numbers."""
    if not isinstance(bands, Mapping):
        raise TypeError(f"bands must be a dict of offsets and values, got {type(bands).__name__}")
    checked: dict[int, complex] = {}
    for offset, entry in bands.items():
        if isinstance(offset, numbers.Real) and offset < 0:
            raise ValueError(
                f"an offset must not be negative, got {offset}; the bands below the diagonal are "
                "the conjugates of those above it"
            )
        if isinstance(entry, bool) or not isinstance(entry, numbers.Complex):
            raise TypeError(f"the value at offset {offset} must be one number, got {entry!r}")
        if not cmath.isfinite(entry):
            raise ValueError(f"the value at offset {offset} is not finite")
        checked[require_integer("an offset", offset, least=0)] = complex(entry)
    diagonal = checked.get(0, 0j)
    if abs(diagonal.imag) > 1e-14 * abs(diagonal):
        raise ValueError(f"the matrix is not Hermitian: its diagonal is {diagonal}")
    return checked

"""A Hamiltonian given by two circuits: one for where its entries are, and one for their values."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

from qpe_toolkit._checks import require_integer, require_real, require_reals
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._lowering import as_plain_gates
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, MAX_SIMULATED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Symmetries
from qpe_toolkit.hamiltonians.oracles._entries import (
    Entries,
    count_slot_qubits,
    read_entries,
    require_hermitian,
)

#: Up to so many entries all are checked, which takes about a millisecond for each gate.
_CHECKED_ENTRIES = 2**13
#: Beyond that, so many rows are drawn. As many again are taken from the two ends, and the middle.
_SAMPLED_ROWS = 48
#: The check simulates up to so many qubits on all their basis states.
_CHECKED_QUBITS = 16
#: An engine holds so many entries, in about a GiB.
_MAX_ENTRIES = 2**24
#: No grid in any unit is finer than so many qubits make it.
MAX_ROW_QUBITS = 512


class OracleMatrix(Hamiltonian):
    """H[j, c(j, l)] += scales[l]·v(j, l) for each slot l, and a constant on the diagonal.

    `SparseHamiltonian` describes the two oracles. Such a matrix has no Pauli terms.
    """

    #: The multiple of the identity.
    constant: float

    @property
    @abstractmethod
    def oracles(self) -> tuple[QuantumCircuit, QuantumCircuit]:
        """The circuits for the positions and for the values. A caller must not change them."""

    @property
    @abstractmethod
    def scales(self) -> np.ndarray:
        """The factor of each slot."""

    @property
    def one_norm(self) -> float:
        """The sum of the slots' factors."""
        return float(self.scales.sum())

    @cached_property
    def symmetries(self) -> Symmetries:
        """The qubits number the rows, and count nothing."""
        return Symmetries()

    def bounds(self) -> tuple[float, float]:
        """Return the range of the block encoding."""
        return self.constant - self.one_norm, self.constant + self.one_norm

    def moments(self, state: State) -> None:
        """Return nothing, since they would need the matrix."""

    def suggest_state(self) -> State:
        """Return the even sum of all rows, which suits negative entries off the diagonal."""
        spinors = np.full((self.num_qubits, 2), 0.5**0.5, dtype=complex)
        return State(self.num_qubits, "all rows with equal amplitudes", spinors)

    def read_small_matrix(self) -> scipy.sparse.csr_array | None:
        """Return the matrix, if it is small enough for all its entries to be checked."""
        if not self._is_small:
            return None
        entries = self._read_entries(self._list_all_rows(), _CHECKED_QUBITS)
        return None if entries is None else self._assemble_matrix(entries)

    def check_rows(self) -> int:
        """Refuse oracles that make no Hermitian matrix, and return how many rows were checked."""
        if self.num_qubits > MAX_INDEXED_QUBITS:
            return 0
        rows = self._list_all_rows() if self._is_small else self._sample_rows()
        entries = self._read_entries(rows, _CHECKED_QUBITS)
        if entries is not None and not self._is_small:
            # The mirror image of an entry is in the row of its column.
            entries = self._read_entries(np.union1d(rows, entries.columns), _CHECKED_QUBITS)
        if entries is None:
            return 0
        require_hermitian(entries, self.one_norm)
        return len(rows)

    def read_matrix(self) -> scipy.sparse.csr_array:
        """Return the matrix that the oracles' gates hold, for an engine. No circuit needs it."""
        if self._num_entries > _MAX_ENTRIES or self.num_qubits > MAX_SIMULATED_QUBITS:
            raise TooLargeError(
                f"the engines hold a sparse matrix of up to 2^{MAX_SIMULATED_QUBITS} rows and "
                f"{_MAX_ENTRIES:,} entries, got 2^{self.num_qubits} rows of {len(self.scales)}"
            )
        entries = self._read_entries(self._list_all_rows(), MAX_SIMULATED_QUBITS)
        if entries is None:
            raise TooLargeError("the oracles have too many qubits for their entries to be read")
        require_hermitian(entries, self.one_norm)
        return self._assemble_matrix(entries)

    @property
    def _num_entries(self) -> int:
        return len(self.scales) * 2**self.num_qubits

    @property
    def _is_small(self) -> bool:
        return self._num_entries <= _CHECKED_ENTRIES

    def _list_all_rows(self) -> np.ndarray:
        return np.arange(2**self.num_qubits, dtype=np.uint64)

    def _sample_rows(self) -> np.ndarray:
        """Return some random rows, and those around the ends and the middle, where carries run."""
        num_rows = 2**self.num_qubits
        drawn = np.random.default_rng(0).integers(num_rows, size=_SAMPLED_ROWS, dtype=np.uint64)
        offsets = range(-_SAMPLED_ROWS // 4, _SAMPLED_ROWS // 4)
        ends = [offset % num_rows for offset in offsets]
        middle = [(num_rows // 2 + offset) % num_rows for offset in offsets]
        return np.union1d(drawn, np.array(ends + middle, dtype=np.uint64))

    def _read_entries(self, rows: np.ndarray, dense_qubits: int) -> Entries | None:
        positions, values = self.oracles
        return read_entries(self.num_qubits, positions, values, self.scales, rows, dense_qubits)

    def _assemble_matrix(self, entries: Entries) -> scipy.sparse.csr_array:
        """Return the entries' Hermitian part, which is what the block encoding holds."""
        size = 2**self.num_qubits
        values = entries.values
        if np.abs(values.imag).max() <= 1e-14 * self.one_norm:
            values = values.real
        places = np.array([entries.rows, entries.columns], dtype=np.int32)
        half = scipy.sparse.csr_array((values / 2, places), (size, size))
        return half + half.conj().T + self.constant * scipy.sparse.eye_array(size)


@dataclass(frozen=True, eq=False)
class CircuitOracles(OracleMatrix):
    """A sparse matrix whose oracles are a user's circuits.

    Attributes:
        row_qubits: The qubits that number the rows.
        positions: The oracle for the columns, in plain gates.
        values: The oracle for the entries, in plain gates.
        slot_scales: The factor of each slot.
        constant: The multiple of the identity.
    """

    row_qubits: int
    positions: QuantumCircuit
    values: QuantumCircuit
    slot_scales: tuple[float, ...]
    constant: float

    def __post_init__(self) -> None:
        require_integer("num_qubits", self.row_qubits, most=MAX_ROW_QUBITS)
        require_real("constant", self.constant)
        least = require_reals("scale", self.slot_scales).min()
        if least < 0:
            raise ValueError(f"scale must not be negative, got {least}")
        width = self.row_qubits + count_slot_qubits(len(self.slot_scales))
        _require_oracle(self.positions, "positions", width, "the row and the slot")
        _require_oracle(self.values, "values", width + 1, "the row, the slot and the flag")

    @classmethod
    def from_circuits(
        cls,
        num_qubits: int,
        positions: QuantumCircuit,
        values: QuantumCircuit,
        scales: Sequence[float],
        constant: float,
    ) -> Self:
        """Check a user's oracles, and lower them to plain gates."""
        given = cls(num_qubits, positions, values, tuple(scales), constant)
        return replace(
            given,
            row_qubits=int(num_qubits),
            positions=as_plain_gates(positions, "positions oracle"),
            values=as_plain_gates(values, "values oracle"),
            constant=float(constant),
        )

    @property
    def num_qubits(self) -> int:
        """The qubits that number the rows."""
        return self.row_qubits

    @property
    def oracles(self) -> tuple[QuantumCircuit, QuantumCircuit]:
        """The circuits for the positions and for the values."""
        return self.positions, self.values

    @cached_property
    def scales(self) -> np.ndarray:
        """The factor of each slot."""
        return np.array(self.slot_scales, dtype=float)

    def without_constant(self, sign: int = 1) -> tuple[float, Self]:
        """Return the constant, and ``sign`` times the matrix without it."""
        values = self.values.copy()
        if sign < 0:
            values.global_phase += np.pi
        return self.constant, replace(self, values=values, constant=0.0)


def _require_oracle(circuit: QuantumCircuit, name: str, width: int, holds: str) -> None:
    if not isinstance(circuit, QuantumCircuit | Instruction):
        raise TypeError(f"{name} must be a circuit, got {type(circuit).__name__}")
    if circuit.num_qubits < width:
        raise ValueError(f"{name} needs {width} qubits for {holds}, but has {circuit.num_qubits}")

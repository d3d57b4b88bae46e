r"""The block encoding of a sparse matrix whose entries are looked up in tables.

Each row $j$ has a *slot* $l$ for each of its entries off the diagonal. $T$ puts the amplitude
$\sqrt{|H_{jk}| / \lambda}$ on that slot, and $R$ exchanges it with the slot of $H_{kj}$ in row $k$:

$$\mathrm{SELECT} = T^\dagger R\, T, \qquad
\langle k, 0|\mathrm{SELECT}|j, 0\rangle = H_{kj} / \lambda$$

The phase of an entry goes with its slot in the earlier of the two rows. A row's first two slots
are exchanged with each other, and hold its diagonal entry and what it lacks of $\lambda$. So
$\lambda$ need only be the largest sum of a row's sizes, and PREPARE does nothing.

References:
    - Berry and Childs, Black-box Hamiltonian simulation and unitary implementation,
      arXiv:0910.4157.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import require_memory
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings._oracles import SELECT, Oracles, find_spare_norm
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.gates._block import Block, BlockSequence, CircuitBlock, LazyBlock, Part
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._multiplexer import Multiplexer
from qpe_toolkit.gates._paulis import Terms, unpack
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix

#: The slots that hold the diagonal.
_OWN_SLOTS = 2
#: While they are made, the tables take so many bytes for each slot of each row.
_BYTES_PER_ADDRESS = 150
#: The gates for so many slots in all take minutes to write. They can be counted at any size.
_MAX_WRITTEN = 2**18


class RowOracles(Oracles):
    """The index is the slot. With the row below it, it is the *address* of the tables.

    R looks up which bits of the address change, into as many work qubits.

    Attributes:
        matrix: What is encoded.
    """

    def __init__(self, matrix: SparseMatrix, normalization: float | None) -> None:
        self.matrix = matrix
        one_norm = matrix.one_norm
        has_diagonal = matrix.entries.diagonal() != 0
        self._sparsity = int((np.diff(matrix.entries.indptr) - has_diagonal).max())
        index_qubits = (_OWN_SLOTS + self._sparsity - 1).bit_length()
        normalization = one_norm + find_spare_norm(normalization, one_norm)
        super().__init__(matrix.num_qubits, normalization, index_qubits, work=True)
        self._address_qubits = self.num_qubits + index_qubits

    def describe(self) -> str:
        """Say how sparse the matrix is."""
        return f"a matrix with up to {self._sparsity} entries beside its diagonal in a row"

    def count_ancillas(self, *, controlled: bool) -> int:
        """Return the index, the bits that change, and the work qubits of the look-up."""
        return self.index_qubits + 2 * self._address_qubits - 1

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """No gates, since the amplitudes depend on the row."""
        return QuantumCircuit(self.index_qubits)

    @track_progress("writing gates")
    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return T†·R·T, in which only the exchange itself needs the control."""
        if 2**self._address_qubits > _MAX_WRITTEN:
            raise TooLargeError(
                f"a sparse matrix's gates are written for up to {_MAX_WRITTEN:,} rows times slots, "
                f"got {2**self._address_qubits:,}; resources() counts them"
            )
        return lower(self._join_parts(controlled).circuit())

    def _make_select_block(self, *, controlled: bool) -> Block:
        return LazyBlock(
            controlled + self.num_qubits + self.count_ancillas(controlled=controlled),
            count=lambda: self._join_parts(controlled).counts(),
            write=lambda: self.write_select(controlled=controlled),
        )

    def _join_parts(self, controlled: bool) -> Block:
        size = self._address_qubits
        width = controlled + 3 * size - 1
        wires = list(range(controlled, width))
        address, changes, work = wires[:size], wires[size : 2 * size], wires[2 * size :]
        exchange = QuantumCircuit(width)
        for change, bit in zip(changes, address, strict=True):
            if controlled:
                exchange.ccx(0, change, bit)
            else:
                exchange.cx(change, bit)
        # Two slots that are exchanged differ in the same bits, so the second look-up clears them.
        look_up = Part(self._look_up, [*changes, *address, *work])
        forward = [Part(block, address[: block.num_qubits]) for block in self._rotations]
        backward = [Part(block.invert(), address[: block.num_qubits]) for block in self._rotations]
        parts = [*forward, look_up, Part(CircuitBlock(exchange)), look_up, *backward[::-1]]
        return BlockSequence(width, parts, "SELECT")

    @cached_property
    def _look_up(self) -> Block:
        """The SELECT of one string of X for each address."""
        _, partners = self._tables
        size = self._address_qubits
        changes = (partners ^ np.arange(len(partners))).astype(np.uint64)
        x = unpack(changes[:, None], size)
        strings = PauliOracles(Terms(x, np.zeros_like(x), np.ones(len(x))), work=True)
        return strings.make_sequence([SELECT], range(3 * size - 1))

    @cached_property
    def _rotations(self) -> list[Multiplexer]:
        """T sets each bit of the slot in turn. Real amplitudes get their signs from the last."""
        amplitudes, _ = self._tables
        phases = None if self.matrix.is_real else np.angle(amplitudes)
        sizes = amplitudes if phases is None else np.abs(amplitudes)
        rotations: list[Multiplexer] = []
        for _ in range(self.index_qubits):
            low, high = sizes.reshape(2, -1)
            rotations.insert(0, Multiplexer("y", 2 * np.arctan2(high, low)))
            sizes = np.hypot(low, high)
        if phases is None:
            return rotations
        # A phase that is the same for every address would cancel against that of T†.
        while len(phases) > 1:
            low, high = phases.reshape(2, -1)
            rotations.append(Multiplexer("z", high - low))
            phases = (low + high) / 2
        return rotations

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """For each address, the amplitude that T gives it, and the address that R takes it to."""
        num_rows = 2**self.num_qubits
        num_addresses = 2**self._address_qubits
        require_memory(_BYTES_PER_ADDRESS * num_addresses, "the tables of the sparse matrix")
        entries = self.matrix.entries
        upper = scipy.sparse.triu(entries, 1, format="coo")
        # Each entry above the diagonal has one address in its row, and one in that of its column.
        rows = np.append(upper.row, upper.col).astype(int)
        order = np.argsort(rows, kind="stable")
        slots = np.empty(len(rows), dtype=int)
        slots[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        earlier, later = np.split((_OWN_SLOTS + slots) * num_rows + rows, 2)
        partners = np.arange(num_addresses)
        partners[earlier] = later
        partners[later] = earlier
        partners[: _OWN_SLOTS * num_rows] ^= num_rows
        roots = np.sqrt(np.abs(upper.data) / self.normalization)
        amplitudes = np.zeros(num_addresses, dtype=entries.dtype)
        amplitudes[earlier] = roots * np.sign(upper.data).conj()
        amplitudes[later] = roots
        # The first two slots have a² + b² = what the row lacks, and 2ab = its diagonal entry.
        lacking = 1 - np.bincount(rows, np.tile(roots**2, 2), num_rows)
        diagonal = np.zeros(num_rows)
        diagonal[: self.matrix.matrix_size] = entries.diagonal().real / self.normalization
        sums = np.sqrt((lacking + diagonal).clip(min=0))
        differences = np.sqrt((lacking - diagonal).clip(min=0))
        amplitudes[: _OWN_SLOTS * num_rows] = np.append(sums + differences, sums - differences) / 2
        return amplitudes, partners

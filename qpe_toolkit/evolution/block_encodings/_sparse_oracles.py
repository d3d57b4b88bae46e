"""PREPARE and SELECT for sparse matrices.

A walk needs a SELECT that is its own inverse. So the lowest qubit of the index is a *direction*,
which starts in |+⟩. SELECT applies some U where it is 0 and U† where it is 1, and then flips it.
The block is then the Hermitian part of U's.

A multiple c of the identity, and what a larger λ has to spare, share one more U. That is the
phase exp(iφ) with the weight w = |c| + spare, and w·cos φ = c.
"""

import math
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution._unitaries import CircuitUnitary
from qpe_toolkit.evolution.block_encodings._oracles import Oracles, find_spare_norm
from qpe_toolkit.gates._adders import append_phases, build_table_adder, count_adder_work_qubits
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._preparation import prepare_vector
from qpe_toolkit.hamiltonians.oracles._banded import NARROW, Banded
from qpe_toolkit.hamiltonians.oracles._entries import count_slot_qubits
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix


class SparseOracles(Oracles):
    """U undoes the positions, and then applies the values.

    The index is the direction, the slot, the flag and, if there is a multiple of the identity, a
    qubit that chooses it. The first work qubit then says whether an oracle acts.

    Attributes:
        matrix: What is encoded.
    """

    def __init__(
        self, matrix: OracleMatrix, normalization: float | None, work: bool | None
    ) -> None:
        self.matrix = matrix
        spare = find_spare_norm(normalization, matrix.one_norm + abs(matrix.constant))
        weight = abs(matrix.constant) + spare
        self._identity_weight = weight
        self._identity_angle = math.acos(matrix.constant / weight) if weight else 0.0
        index_qubits = self._count_index_qubits()
        if work is None:
            work = matrix.num_qubits + index_qubits > NARROW
        super().__init__(matrix.num_qubits, matrix.one_norm + weight, index_qubits, work)

    def describe(self) -> str:
        """Say how sparse the matrix is."""
        return f"a matrix with sparsity {len(self.matrix.scales)}"

    def count_ancillas(self, *, controlled: bool) -> int:
        """Return the index, and the work qubits of SELECT or of the reflection."""
        return max(self.index_qubits + self._count_work_qubits(controlled), self._reflected_qubits)

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """The direction in |+⟩, and the root of each slot's share of λ."""
        circuit = QuantumCircuit(self.index_qubits)
        circuit.h(0)
        _append_shares(circuit, self.matrix.scales, 1)
        if self._identity_weight:
            _append_shares(circuit, np.array([self.matrix.one_norm, self._identity_weight]), -1)
        return lower(circuit)

    @track_progress("writing gates")
    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return SELECT, in which each oracle is controlled, once forward and once backward."""
        circuit, system, index, work = self._start_select(controlled)
        direction, *slot_and_flag = index
        control = [0] if controlled else []
        chooser = [slot_and_flag.pop()] if self._identity_weight else []
        # This qubit is 1 where an oracle is to act.
        active = work.pop(0) if control or chooser else direction
        positions, values = (CircuitUnitary(oracle).controlled() for oracle in self.matrix.oracles)
        forward = circuit.copy_empty_like()
        for oracle, held in ((positions.inverse(), slot_and_flag[:-1]), (values, slot_and_flag)):
            wires = [active, *system, *held, *work]
            forward.compose(oracle, wires[: oracle.num_qubits], inplace=True)

        def apply_where(gates: QuantumCircuit, *, ones: list[int], zeros: list[int]) -> None:
            marking = circuit.copy_empty_like()
            for qubit in zeros:
                marking.x(qubit)
            if active != direction:
                marking.mcx([*ones, *zeros], active)
            for part in (marking, gates, marking.inverse()):
                circuit.compose(part, inplace=True)

        apply_where(forward, ones=control, zeros=[*chooser, direction])
        apply_where(forward.inverse(), ones=[*control, direction], zeros=chooser)
        if chooser:
            phase = circuit.copy_empty_like()
            phase.crz(-2 * self._identity_angle, active, direction)
            apply_where(phase, ones=[*control, *chooser], zeros=[])
        return _finish_select(circuit, direction, controlled)

    def _count_index_qubits(self) -> int:
        return 2 + count_slot_qubits(len(self.matrix.scales)) + bool(self._identity_weight)

    def _count_work_qubits(self, controlled: bool) -> int:
        positions, values = self.matrix.oracles
        held = self.num_qubits + count_slot_qubits(len(self.matrix.scales))
        oracle_work = max(positions.num_qubits - held, values.num_qubits - held - 1)
        needs_active_qubit = controlled or self._identity_weight != 0
        return oracle_work + 1 if needs_active_qubit else oracle_work

    def _start_select(
        self, controlled: bool
    ) -> tuple[QuantumCircuit, list[int], list[int], list[int]]:
        """Return an empty SELECT, and its qubits of the system, of the index and for work."""
        first = controlled + self.num_qubits
        last = first + self.index_qubits
        circuit = QuantumCircuit(first + self.count_ancillas(controlled=controlled), name="SELECT")
        wires = list(range(circuit.num_qubits))
        return circuit, wires[controlled:first], wires[first:last], wires[last:]


class BandedOracles(SparseOracles):
    """U takes a band's offset off the row, and gives it the band's phase.

    One adder serves all bands and both directions. The index is the direction, the band and,
    between walls, the adder's carry, which is 1 for a row that has left the matrix.
    """

    matrix: Banded

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """The direction in |+⟩, and the root of each band's share of λ."""
        circuit = QuantumCircuit(self.index_qubits)
        circuit.h(0)
        _append_shares(circuit, np.array([weight for _, _, weight in self._bands]), 1)
        return lower(circuit)

    @track_progress("writing gates")
    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return SELECT. A control joins the adder's address, and its 0 adds nothing."""
        circuit, system, index, work = self._start_select(controlled)
        address, carry = index[: self._address_width], index[self._address_width :]
        # The table has each band forward and then backward, since the direction is its lowest bit.
        offsets = []
        angles = []
        for offset, angle, _ in self._bands:
            offsets += [-offset, offset]
            angles += [angle, -angle]
        size = 2**self._address_width
        before = size if controlled else 0
        after = size - len(offsets)
        offsets = [0] * before + offsets + [0] * after
        angles = [0.0] * before + angles + [0.0] * after
        if controlled:
            address.append(0)
        adder = build_table_adder(len(system) + len(carry), offsets, work=self.work)
        wires = [*system, *carry, *address, *work]
        circuit.compose(adder, wires[: adder.num_qubits], inplace=True)
        append_phases(circuit, np.array(angles), address)
        return _finish_select(circuit, index[0], controlled)

    @cached_property
    def _bands(self) -> list[tuple[int, float, float]]:
        """Each band's offset, phase and weight."""
        bands = [
            (offset, float(np.angle(entry)), 2 * abs(entry)) for offset, entry in self.matrix.bands
        ]
        if self._identity_weight:
            bands.append((0, self._identity_angle, self._identity_weight))
        return bands

    @property
    def _carry_qubits(self) -> int:
        return 0 if self.matrix.periodic else 1

    @property
    def _address_width(self) -> int:
        return 1 + count_slot_qubits(len(self._bands))

    def _count_index_qubits(self) -> int:
        return self._address_width + self._carry_qubits

    def _count_work_qubits(self, controlled: bool) -> int:
        if not self.work:
            return 0
        return count_adder_work_qubits(
            self.num_qubits + self._carry_qubits, self._address_width + controlled
        )


def _append_shares(circuit: QuantumCircuit, weights: np.ndarray, first: int) -> None:
    """Prepare the roots of the weights' shares, on the qubits from ``first`` on."""
    width = count_slot_qubits(len(weights))
    if width and weights.any():
        amplitudes = np.sqrt(np.pad(weights, (0, 2**width - len(weights))) / weights.sum())
        circuit.compose(prepare_vector(amplitudes), circuit.qubits[first:][:width], inplace=True)


def _finish_select(circuit: QuantumCircuit, direction: int, controlled: bool) -> QuantumCircuit:
    """Flip the direction, and return the circuit in plain gates."""
    if controlled:
        circuit.cx(0, direction)
    else:
        circuit.x(direction)
    return lower(circuit)

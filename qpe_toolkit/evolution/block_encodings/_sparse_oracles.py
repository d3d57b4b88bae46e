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

from qpe_toolkit._progress import progress
from qpe_toolkit.evolution._unitaries import CircuitUnitary
from qpe_toolkit.evolution.block_encodings._oracles import Oracles, spare_norm
from qpe_toolkit.gates._adders import adder_work, append_phases, table_adder
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._preparation import prepare_vector
from qpe_toolkit.hamiltonians.oracles._banded import NARROW, Banded
from qpe_toolkit.hamiltonians.oracles._entries import slot_qubits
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
        self.matrix, least = matrix, matrix.one_norm + abs(matrix.constant)
        self._weight = abs(matrix.constant) + spare_norm(normalization, least)
        self._angle = math.acos(matrix.constant / self._weight) if self._weight else 0.0
        index = self._index_width()
        work = matrix.num_qubits + index > NARROW if work is None else work
        super().__init__(matrix.num_qubits, matrix.one_norm + self._weight, index, work)

    def describe(self) -> str:
        """Say how sparse the matrix is."""
        return f"a matrix with sparsity {len(self.matrix.scales)}"

    def ancillas(self, *, controlled: bool) -> int:
        """Return the index, and the work qubits of SELECT or of the reflection."""
        work = max(self._work_width(controlled), self.work * (self.index_qubits - 1))
        return self.index_qubits + work

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """The direction in |+⟩, and the root of each slot's share of λ."""
        circuit = QuantumCircuit(self.index_qubits)
        circuit.h(0)
        _append_shares(circuit, self.matrix.scales, 1)
        if self._weight:
            _append_shares(circuit, np.array([self.matrix.one_norm, self._weight]), -1)
        return lower(circuit)

    @progress("writing gates")
    def select(self, *, controlled: bool) -> QuantumCircuit:
        """Return SELECT, in which each oracle is controlled, once forward and once backward."""
        circuit, system, index, work = self._blank(controlled)
        (direction, *own), control = index, [0] * controlled
        chooser = [own.pop()] if self._weight else []
        active = work.pop(0) if control or chooser else direction
        positions, values = (CircuitUnitary(own).controlled() for own in self.matrix.oracles)
        forward = circuit.copy_empty_like()
        for block, held in ((positions.inverse(), own[:-1]), (values, own)):
            forward.compose(
                block, [active, *system, *held, *work][: block.num_qubits], inplace=True
            )

        def where(block: QuantumCircuit, ones: list[int], zeros: list[int]) -> None:
            marking = circuit.copy_empty_like()
            for qubit in zeros:
                marking.x(qubit)
            if active != direction:
                marking.mcx([*ones, *zeros], active)
            for part in (marking, block, marking.inverse()):
                circuit.compose(part, inplace=True)

        where(forward, control, [*chooser, direction])
        where(forward.inverse(), [*control, direction], chooser)
        if chooser:
            (phase := circuit.copy_empty_like()).crz(-2 * self._angle, active, direction)
            where(phase, [*control, *chooser], [])
        return _with_flip(circuit, direction, controlled)

    def _index_width(self) -> int:
        return 2 + slot_qubits(len(self.matrix.scales)) + bool(self._weight)

    def _work_width(self, controlled: bool) -> int:
        positions, values = self.matrix.oracles
        held = self.num_qubits + slot_qubits(len(self.matrix.scales))
        own = max(positions.num_qubits - held, values.num_qubits - held - 1)
        return own + (controlled or bool(self._weight))

    def _blank(self, controlled: bool) -> tuple[QuantumCircuit, list[int], list[int], list[int]]:
        """Return an empty SELECT, and its qubits of the system, of the index and for work."""
        first, last = controlled + self.num_qubits, controlled + self.num_qubits + self.index_qubits
        circuit = QuantumCircuit(first + self.ancillas(controlled=controlled), name="SELECT")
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

    @progress("writing gates")
    def select(self, *, controlled: bool) -> QuantumCircuit:
        """Return SELECT. A control joins the adder's address, and its 0 adds nothing."""
        circuit, system, index, work = self._blank(controlled)
        width = self._address_width
        address, carry = [*index[:width], *[0] * controlled], index[width:]
        slots = [(-sign * k, sign * angle) for k, angle, _ in self._bands for sign in (1, -1)]
        slots = [(0, 0.0)] * (2**width * controlled) + slots + [(0, 0.0)] * (2**width - len(slots))
        offsets, angles = zip(*slots, strict=True)
        adder = table_adder(len(system) + len(carry), offsets, work=self.work)
        circuit.compose(adder, [*system, *carry, *address, *work][: adder.num_qubits], inplace=True)
        append_phases(circuit, np.array(angles), address)
        return _with_flip(circuit, index[0], controlled)

    @cached_property
    def _bands(self) -> list[tuple[int, float, float]]:
        """Each band's offset, phase and weight."""
        bands = [(k, float(np.angle(v)), 2 * abs(v)) for k, v in self.matrix.bands]
        return bands + [(0, self._angle, self._weight)] * bool(self._weight)

    @property
    def _address_width(self) -> int:
        return 1 + slot_qubits(len(self._bands))

    def _index_width(self) -> int:
        return self._address_width + (not self.matrix.periodic)

    def _work_width(self, controlled: bool) -> int:
        width = self.num_qubits + (not self.matrix.periodic)
        return self.work * adder_work(width, self._address_width + controlled)


def _append_shares(circuit: QuantumCircuit, weights: np.ndarray, first: int) -> None:
    """Prepare the roots of the weights' shares, on the qubits from ``first`` on."""
    if (width := slot_qubits(len(weights))) and weights.any():
        amplitudes = np.sqrt(np.pad(weights, (0, 2**width - len(weights))) / weights.sum())
        circuit.compose(prepare_vector(amplitudes), circuit.qubits[first:][:width], inplace=True)


def _with_flip(circuit: QuantumCircuit, direction: int, controlled: bool) -> QuantumCircuit:
    if controlled:
        circuit.cx(0, direction)
    else:
        circuit.x(direction)
    return lower(circuit)

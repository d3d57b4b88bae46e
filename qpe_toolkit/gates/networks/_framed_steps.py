"""Trotter steps whose layers are each made of commuting Pauli terms in a frame of their own.

A layer's exponential is V·exp(−it Σ cP)·V†. Only the rotations in the middle depend on the time, so
only they need a control. The change from one layer's orbitals to the next's is one rotation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import TdgGate, TGate

from qpe_toolkit.gates._block import (
    Block,
    BlockSequence,
    CircuitBlock,
    GateCount,
    LazyBlock,
    Part,
    Repetition,
)
from qpe_toolkit.gates._givens import rotate_orbitals
from qpe_toolkit.gates._paulis import Terms, group_rows_by_label, label_rows
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import RealLike
from qpe_toolkit.gates.networks._ladders import Ladders, append_layer, append_rotation, count_layer
from qpe_toolkit.gates.networks._step_network import Mode
from qpe_toolkit.gates.tables._hamming import WeightPhasing, count_work_qubits, group_equal_angles

#: A layer's index, and the fraction of a step for which it acts.
_Stage = tuple[int, float]
#: A Givens rotation is written with so many gates.
_GATES_PER_GIVENS = 6


@dataclass(frozen=True, eq=False)
class FramedLayer:
    """Commuting terms, and the V of their frame. With neither of its two forms, V is 1.

    Attributes:
        terms: The terms.
        orbitals: V as a rotation, which takes the fermion on qubit k to the orbital in column k.
        turns: V as exp(−i Σ cP), for commuting terms with c = ±π/8. Each takes one T gate.
    """

    terms: Terms
    orbitals: np.ndarray | None = None
    turns: Terms | None = None

    def estimate_size(self) -> int:
        """Return about how many gates it takes, with those that lead into its frame."""
        size = 3 * int(self.terms.weights.sum())
        if self.orbitals is not None:
            size += _GATES_PER_GIVENS * int(np.count_nonzero(np.tril(self.orbitals, -1)))
        if self.turns is not None:
            size += 2 * 3 * int(self.turns.weights.sum())
        return size


@dataclass(frozen=True, eq=False)
class FramedLayers:
    """The layers of a Hamiltonian, with the gates between their frames.

    Attributes:
        width: The number of the system's qubits.
        layers: The layers, in the order of a step's first sweep.
        conserved: Terms whose sum commutes with every layer. They act once in a run of steps.
        by_weight: Whether equal angles get Hamming-weight phasing.
        static: Whether that clears its carries by gates, and not by measurements.
    """

    width: int
    layers: Sequence[FramedLayer]
    conserved: Terms | None = None
    by_weight: bool = False
    static: bool = False
    _changes: dict[tuple[int | None, int | None], Block] = field(default_factory=dict, init=False)

    @property
    def num_ancillas(self) -> int:
        """The work qubits of the largest group of equal angles."""
        return count_work_qubits(self._largest_group)

    def make_steps(self, scheme: Scheme, time: RealLike) -> "FramedSteps":
        """Return what writes steps of one scheme and length."""
        return FramedSteps(self, scheme, time)

    def make_change(self, old: int | None, new: int | None) -> Block:
        """Return the gates from one layer's frame into another's. None is that of the qubits."""
        if (old, new) not in self._changes:
            self._changes[old, new] = self._make_change(old, new)
        return self._changes[old, new]

    def make_rotations(self, terms: Terms, time: RealLike, mode: Mode) -> Block:
        """Return exp(−i·terms·time) on any control, the system and the work qubits."""
        has_control = mode is not Mode.UNCONTROLLED
        groups, rest = group_equal_angles(terms, most=self._largest_group)
        parts = []
        for group in groups:
            # Half the time forward and half under a directional control make a plain control.
            duration = time / 2 if mode is Mode.CONTROLLED else time
            if mode is not Mode.DIRECTIONAL:
                plain = WeightPhasing(group, duration, directional=False, static=self.static)
                parts.append(Part(plain, range(has_control, has_control + plain.num_qubits)))
            if has_control:
                steered = WeightPhasing(group, duration, directional=True, static=self.static)
                parts.append(Part(steered, range(steered.num_qubits)))
        ladders: Block = Ladders(rest, time, has_control)
        if mode is Mode.DIRECTIONAL:
            ladders = _make_directional_ladders(rest, time)
        parts.append(Part(ladders, range(ladders.num_qubits)))
        return BlockSequence(has_control + self.width + self.num_ancillas, parts)

    @cached_property
    def _largest_group(self) -> int:
        """The most terms that are phased at once. The conserved ones are not worth more qubits."""
        sizes = [0]
        if self.by_weight:
            for layer in self.layers:
                groups, _ = group_equal_angles(layer.terms, most=len(layer.terms))
                sizes += map(len, groups)
        return max(sizes)

    def _make_change(self, old: int | None, new: int | None) -> Block:
        parts = []
        rotation = np.eye(self.width)
        if old is not None and old != new:
            layer = self.layers[old]
            if layer.turns is not None:
                parts.append(Part(_make_turns(layer.turns, sign=1)))
            if layer.orbitals is not None:
                rotation = layer.orbitals
        entering = []
        if new is not None and old != new:
            layer = self.layers[new]
            if layer.orbitals is not None:
                rotation = layer.orbitals.conj().T @ rotation
            if layer.turns is not None:
                entering.append(Part(_make_turns(layer.turns, sign=-1)))
        if not np.array_equal(rotation, np.eye(self.width)):
            parts.append(Part(CircuitBlock(rotate_orbitals(rotation))))
        return BlockSequence(self.width, parts + entering)


@dataclass(frozen=True, eq=False)
class FramedSteps:
    """Trotter steps of one scheme and length, without the identity term."""

    frames: FramedLayers
    scheme: Scheme
    time: RealLike
    _stages: dict[tuple[_Stage, Mode], Block] = field(default_factory=dict, init=False)

    def make_run(self, mode: Mode, steps: int) -> Block:
        """Return ``steps`` steps in a row. If the mode has a control, that is qubit 0."""
        frames = self.frames
        parts = []
        if frames.conserved is not None:
            parts.append(Part(frames.make_rotations(frames.conserved, steps * self.time, mode)))
        schedule = self.scheme.schedule(len(frames.layers))
        if schedule:
            first, *rest = schedule
            # A symmetric step ends with the layer that begins the next, which then acts once.
            looped = [*rest, first]
            if rest and self.scheme.order > 1:
                looped = [*rest[:-1], (0, 2 * first[1])]
            parts.append(Part(self._make_path(None, [first], 0, mode)))
            if steps > 1:
                parts.append(Part(Repetition(self._make_path(0, looped, 0, mode), steps - 1)))
            # As a repetition, the last step is written once in a file that has many runs.
            parts.append(Part(Repetition(self._make_path(0, rest, None, mode), 1)))
        return BlockSequence(self._count_qubits(mode), parts)

    def _count_qubits(self, mode: Mode) -> int:
        return (mode is not Mode.UNCONTROLLED) + self.frames.width + self.frames.num_ancillas

    def _make_path(
        self, start: int | None, stages: list[_Stage], end: int | None, mode: Mode
    ) -> Block:
        """Return some stages, from one frame to another."""
        frames = self.frames
        first_qubit = int(mode is not Mode.UNCONTROLLED)
        system = range(first_qubit, first_qubit + frames.width)
        parts = []
        frame = start
        for stage in stages:
            index, fraction = stage
            if (stage, mode) not in self._stages:
                terms = frames.layers[index].terms
                self._stages[stage, mode] = frames.make_rotations(terms, fraction * self.time, mode)
            parts.append(Part(frames.make_change(frame, index), system))
            parts.append(Part(self._stages[stage, mode]))
            frame = index
        parts.append(Part(frames.make_change(frame, end), system))
        return BlockSequence(self._count_qubits(mode), parts)


def _make_turns(turns: Terms, *, sign: int) -> Block:
    """Return V or V† in Clifford and T gates. Their global phases cancel between the two."""

    def count() -> GateCount:
        return count_layer(turns, controlled=False) + GateCount(t=len(turns))

    def write() -> QuantumCircuit:
        circuit = QuantumCircuit(turns.num_qubits)
        append_layer(circuit, turns, sign, controlled=False)
        for index, instruction in enumerate(circuit.data):
            if instruction.name == "rz":
                gate = TGate() if instruction.params[0] > 0 else TdgGate()
                circuit.data[index] = instruction.replace(operation=gate)
        return circuit

    return LazyBlock(turns.num_qubits, count=count, write=write)


def _make_directional_ladders(terms: Terms, time: RealLike) -> Block:
    """Return a ladder for each term, which runs backward where qubit 0 is 0.

    A controlled Pauli turns the signs of all terms that end with the same letter on one qubit.
    """
    _, last_qubits = terms.ends
    ends_with_x = ~terms.z[np.arange(len(terms)), last_qubits]
    groups = group_rows_by_label(label_rows(np.column_stack([last_qubits, ends_with_x]))[1])

    def count() -> GateCount:
        return count_layer(terms, controlled=False) + GateCount(two_qubit=2 * len(groups))

    def write() -> QuantumCircuit:
        circuit = QuantumCircuit(1 + terms.num_qubits)
        x, z = np.pad([terms.x, terms.z], ((0, 0), (0, 0), (1, 0)))
        for rows in groups:
            turn_signs = circuit.cz if ends_with_x[rows[0]] else circuit.cx
            qubit = 1 + int(last_qubits[rows[0]])
            turn_signs(0, qubit)
            for row in rows:
                angle = -2 * float(terms.coeffs[row]) * time
                append_rotation(circuit, x[row], z[row], angle, controlled=False)
            turn_signs(0, qubit)
        return circuit

    return LazyBlock(1 + terms.num_qubits, count=count, write=write)

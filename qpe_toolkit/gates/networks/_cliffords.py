"""The operations of a Pauli network, the Clifford frame that they build up, and their gates.

An *axis* is a single-qubit Pauli, numbered x + 2z: X is 1, Z is 2 and Y is 3. Up to a phase, the
product of two axes is then their XOR.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from qiskit import QuantumCircuit

X = 1
Z = 2
Y = 3
AXES = (X, Z, Y)

#: For each change of basis: the sign and the axis to which it maps every axis.
_BASES = {
    "": {X: (1, X), Y: (1, Y), Z: (1, Z)},
    "h": {X: (1, Z), Y: (-1, Y), Z: (1, X)},
    "sx": {X: (1, X), Y: (1, Z), Z: (-1, Y)},
    "sdg": {X: (-1, Y), Y: (1, X), Z: (1, Z)},
}
_INVERSES = {"h": "h", "sx": "sxdg", "sdg": "s"}
_ROTATIONS = {X: "rx", Y: "ry", Z: "rz"}
#: For each power of i, the gate that takes that phase off a qubit's state |1⟩.
_PHASE_CORRECTIONS = {1: "sdg", 2: "z", 3: "s"}


class GeneralisedCX(NamedTuple):
    """The Clifford gate that applies ``axis_b`` to ``b`` where ``axis_a`` of ``a`` is −1.

    It is a CX between changes of basis, and is symmetric in its two qubits.
    """

    a: int
    axis_a: int
    b: int
    axis_b: int


class SqrtPauli(NamedTuple):
    """An S or S† gate about an axis: it multiplies by i^sign where ``axis`` of ``qubit`` is −1."""

    qubit: int
    axis: int
    sign: int


class Rotation(NamedTuple):
    """The evolution under one term, which the Clifford frame maps to ±``axis`` of ``qubit``."""

    qubit: int
    axis: int
    term: int


class ControlledPauli(NamedTuple):
    """The gate that applies ``axis`` to ``qubit`` where the control qubit is 1."""

    qubit: int
    axis: int


Operation: TypeAlias = GeneralisedCX | SqrtPauli | Rotation | ControlledPauli


class PauliString(NamedTuple):
    """The Pauli string i^i_power · X^x · Z^z, with a bit of x and of z for each qubit."""

    x: int
    z: int
    i_power: int = 0

    def multiply(self, other: "PauliString", i_power: int = 0) -> "PauliString":
        """Return i^i_power · self · other."""
        i_power += self.i_power + other.i_power + 2 * (self.z & other.x).bit_count()
        return PauliString(self.x ^ other.x, self.z ^ other.z, i_power % 4)

    def anticommutes(self, other: "PauliString") -> int:
        """Return 1 if the two anticommute, and else 0."""
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1

    @property
    def sign(self) -> int:
        """The sign of a Hermitian string, when it is written in I, X, Y = iXZ and Z."""
        return 1 - (self.i_power - (self.x & self.z).bit_count()) % 4


class CliffordFrame:
    """The tableau of a Clifford operation C: the string C†·σ·C for each axis σ of each qubit."""

    def __init__(self) -> None:
        self._rows: dict[int, list[PauliString]] = {}

    def pull_back(self, qubit: int, axis: int) -> PauliString:
        """Return C†·σ·C for one axis σ."""
        return self._get_row(qubit)[axis - 1]

    def apply(self, ops: Iterable[Operation]) -> None:
        """Append the Clifford operations on the system to C. Other operations leave it as it is."""
        for op in ops:
            if isinstance(op, SqrtPauli):
                axis_string = self.pull_back(op.qubit, op.axis)
                self._multiply_row(op.qubit, op.axis, axis_string, -op.sign)
            elif isinstance(op, GeneralisedCX):
                on_a = self.pull_back(op.a, op.axis_a)
                on_b = self.pull_back(op.b, op.axis_b)
                self._multiply_row(op.a, op.axis_a, on_b, 0)
                self._multiply_row(op.b, op.axis_b, on_a, 0)

    def decompose(self, string: PauliString, qubits: list[int]) -> list[ControlledPauli]:
        """Return the single-qubit factors of C·string·C†, which must lie on ``qubits``."""
        factors = []
        for qubit in qubits:
            has_x = string.anticommutes(self.pull_back(qubit, Z))
            has_z = string.anticommutes(self.pull_back(qubit, X))
            if has_x or has_z:
                factors.append(ControlledPauli(qubit, has_x + 2 * has_z))
        return factors

    def _get_row(self, qubit: int) -> list[PauliString]:
        if qubit not in self._rows:
            bit = 1 << qubit
            self._rows[qubit] = [PauliString(bit, 0), PauliString(0, bit), PauliString(bit, bit, 1)]
        return self._rows[qubit]

    def _multiply_row(self, qubit: int, kept: int, factor: PauliString, i_power: int) -> None:
        """Multiply the strings of a qubit's two axes other than ``kept`` by ``factor``."""
        row = self._get_row(qubit)
        for axis in AXES:
            if axis != kept:
                row[axis - 1] = row[axis - 1].multiply(factor, i_power)


def choose_anticommuting_axis(axis: int) -> int:
    """Return an axis that anticommutes with ``axis``."""
    return Z if axis == X else X


def uncompute(ops: list[Operation]) -> list[Operation]:
    """Return the operations that undo the generalised CX gates among ``ops``."""
    return [op for op in reversed(ops) if isinstance(op, GeneralisedCX)]


def count_cx(ops: list[Operation]) -> int:
    """Count the two-qubit gates."""
    return sum(isinstance(op, GeneralisedCX | ControlledPauli) for op in ops)


class CircuitWriter:
    """Writes operations as standard gates, with every phase exact.

    The Clifford operations must multiply to the identity in the end. A qubit stays in its basis
    until a gate needs another.

    Args:
        num_qubits: The number of qubits of the system.
        controlled: Whether a control goes in front, as qubit 0.
    """

    def __init__(self, num_qubits: int, *, controlled: bool) -> None:
        self._circuit = QuantumCircuit(num_qubits + controlled)
        self._wires = self._circuit.qubits[controlled:]
        self._bases = [""] * num_qubits
        self._frame = CliffordFrame()
        self._controlled_string = PauliString(0, 0)

    def write(
        self, ops: Iterable[Operation], angles: Sequence[float] = (), *, controlled: bool = False
    ) -> None:
        """Append gates. Term k rotates by ``angles[k]``, under the control if ``controlled``."""
        for op in ops:
            self.track([op])
            if isinstance(op, Rotation):
                self._write_rotation(op, angles[op.term], controlled)
            elif isinstance(op, ControlledPauli):
                self._circuit.cx(0, self._align(op.qubit, op.axis, X))
            else:
                self._write_clifford(op)

    def track(self, ops: Iterable[Operation]) -> None:
        """Update the frame without writing gates, which the previous or the next circuit holds."""
        for op in ops:
            if isinstance(op, ControlledPauli):
                factor = self._frame.pull_back(op.qubit, op.axis)
                self._controlled_string = factor.multiply(self._controlled_string)
            self._frame.apply([op])

    def finish(self) -> QuantumCircuit:
        """Bring every qubit back to the computational basis, and return the circuit."""
        for qubit in range(len(self._bases)):
            self._change_basis(qubit, "")
        # The controlled Paulis cancel only up to a phase, which is taken off the control.
        if self._controlled_string.i_power:
            getattr(self._circuit, _PHASE_CORRECTIONS[self._controlled_string.i_power])(0)
        return self._circuit

    def _write_clifford(self, op: GeneralisedCX | SqrtPauli) -> None:
        if isinstance(op, SqrtPauli):
            wire = self._align(op.qubit, op.axis, Z)
            if op.sign > 0:
                self._circuit.s(wire)
            else:
                self._circuit.sdg(wire)
            return
        # Either qubit may be the control. Choose the one that needs fewer changes of basis.
        a, axis_a, b, axis_b = op
        aligned_as_given = self._is_aligned(a, axis_a, Z) + self._is_aligned(b, axis_b, X)
        aligned_if_swapped = self._is_aligned(b, axis_b, Z) + self._is_aligned(a, axis_a, X)
        if aligned_as_given >= aligned_if_swapped:
            self._circuit.cx(self._align(a, axis_a, Z), self._align(b, axis_b, X))
        else:
            self._circuit.cx(self._align(b, axis_b, Z), self._align(a, axis_a, X))

    def _write_rotation(self, op: Rotation, angle: float, controlled: bool) -> None:
        sign, axis = _BASES[self._bases[op.qubit]][op.axis]
        angle *= sign * self._frame.pull_back(op.qubit, op.axis).sign
        if controlled:
            getattr(self._circuit, "c" + _ROTATIONS[axis])(angle, 0, self._wires[op.qubit])
        else:
            getattr(self._circuit, _ROTATIONS[axis])(angle, self._wires[op.qubit])

    def _is_aligned(self, qubit: int, axis: int, goal: int) -> bool:
        return _BASES[self._bases[qubit]][axis] == (1, goal)

    def _align(self, qubit: int, axis: int, goal: int) -> object:
        """Return a qubit's wire, after a change of basis that maps ``axis`` to ``goal``."""
        if not self._is_aligned(qubit, axis, goal):
            basis = next(name for name in _BASES if _BASES[name][axis] == (1, goal))
            self._change_basis(qubit, basis)
        return self._wires[qubit]

    def _change_basis(self, qubit: int, basis: str) -> None:
        for gate in (_INVERSES.get(self._bases[qubit]), basis):
            if gate:
                getattr(self._circuit, gate)(self._wires[qubit])
        self._bases[qubit] = basis

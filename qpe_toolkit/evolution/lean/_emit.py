"""From moves to gates."""

from collections.abc import Iterable, Sequence

from qiskit import QuantumCircuit

from qpe_toolkit.evolution.lean._moves import (
    Entangle,
    Frame,
    Move,
    Quarter,
    Rotate,
    Steer,
    String,
    X,
    Y,
    Z,
)

#: A qubit stays in a basis until a gate needs another. For each: what it makes of every axis.
_BASES = {
    "": {X: (1, X), Y: (1, Y), Z: (1, Z)},
    "h": {X: (1, Z), Y: (-1, Y), Z: (1, X)},
    "sx": {X: (1, X), Y: (1, Z), Z: (-1, Y)},
    "sdg": {X: (-1, Y), Y: (1, X), Z: (1, Z)},
}
_INVERSES = {"h": "h", "sx": "sxdg", "sdg": "s"}
_ROTATIONS = {X: "rx", Y: "ry", Z: "rz"}


class Writer:
    """Writes moves that leave no Clifford behind into a circuit, with every phase exact.

    Args:
        num_qubits: The system's.
        controlled: Whether qubit 0 is a control.
    """

    def __init__(self, num_qubits: int, *, controlled: bool) -> None:
        self._circuit = QuantumCircuit(num_qubits + controlled)
        self._wires = self._circuit.qubits[controlled:]
        self._bases, self._frame, self._string = [""] * num_qubits, Frame(), String(0, 0)

    def write(
        self, moves: Iterable[Move], angles: Sequence[float] = (), *, controlled: bool = False
    ) -> None:
        """Append moves. Term k rotates by ``angles[k]``; with ``controlled``, under the control."""
        for move in moves:
            self.assume([move])
            if isinstance(move, Rotate):
                self._rotate(move, angles[move.term], controlled)
            elif isinstance(move, Steer):
                self._circuit.cx(0, self._facing(move.qubit, move.axis, X))
            else:
                self._clifford(move)

    def assume(self, moves: Iterable[Move]) -> None:
        """Follow moves that the circuit before this one, or after it, makes."""
        for move in moves:
            if isinstance(move, Steer):
                self._string = self._frame.string(*move).times(self._string)
            elif not isinstance(move, Rotate):
                self._frame.apply(move)

    def finish(self) -> QuantumCircuit:
        """Return the circuit."""
        for qubit in range(len(self._bases)):
            self._enter(qubit, "")
        # The controlled letters cancel only up to a phase, which the control has to lose.
        if self._string.turns:
            getattr(self._circuit, ("sdg", "z", "s")[self._string.turns - 1])(0)
        return self._circuit

    def _clifford(self, move: Entangle | Quarter) -> None:
        if isinstance(move, Quarter):
            wire = self._facing(move.qubit, move.axis, Z)
            (self._circuit.s if move.sign > 0 else self._circuit.sdg)(wire)
            return
        # Either qubit may be the control. Take the way that needs fewer changes of basis.
        a, axis_a, b, axis_b = move
        ready = self._faces(a, axis_a, Z) + self._faces(b, axis_b, X)
        if ready < self._faces(b, axis_b, Z) + self._faces(a, axis_a, X):
            b, axis_b, a, axis_a = move
        self._circuit.cx(self._facing(a, axis_a, Z), self._facing(b, axis_b, X))

    def _rotate(self, move: Rotate, angle: float, controlled: bool) -> None:
        sign, axis = _BASES[self._bases[move.qubit]][move.axis]
        angle *= sign * self._frame.string(move.qubit, move.axis).sign
        if controlled:
            getattr(self._circuit, "c" + _ROTATIONS[axis])(angle, 0, self._wires[move.qubit])
        else:
            getattr(self._circuit, _ROTATIONS[axis])(angle, self._wires[move.qubit])

    def _faces(self, qubit: int, axis: int, goal: int) -> bool:
        return _BASES[self._bases[qubit]][axis] == (1, goal)

    def _facing(self, qubit: int, axis: int, goal: int) -> object:
        """Return a qubit's wire, in a basis where its ``axis`` is the gates' ``goal``."""
        if not self._faces(qubit, axis, goal):
            self._enter(qubit, next(name for name in _BASES if _BASES[name][axis] == (1, goal)))
        return self._wires[qubit]

    def _enter(self, qubit: int, basis: str) -> None:
        for gate in (_INVERSES.get(self._bases[qubit]), basis):
            if gate:
                getattr(self._circuit, gate)(self._wires[qubit])
        self._bases[qubit] = basis

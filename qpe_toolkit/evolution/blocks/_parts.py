"""A block encoding's oracles as boxes, each written and counted once, however often it is used."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from qpe_toolkit.evolution._boxes import Box
from qpe_toolkit.evolution._cost import GateCount, count_gates
from qpe_toolkit.evolution.blocks._oracles import Oracles

_LABELS = {
    "prepare": "PREPARE",
    "unprepare": "PREPARE†",
    "select": "SELECT",
    "reflect": "R",
    "c_select": "c-SELECT",
    "c_reflect": "c-R",
}


class Parts:
    """The boxes by name. ``c_`` acts where a control is 1, and ``not_c_`` where it is 0."""

    def __init__(self, oracles: Oracles) -> None:
        self.oracles = oracles
        self._boxes: dict[str, Box] = {}
        self._counts: dict[str, GateCount] = {}

    @property
    def num_qubits(self) -> int:
        """The system, and the ancillas that the controlled parts take."""
        return self.oracles.terms.num_qubits + self.oracles.ancillas(controlled=True)

    def append(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[Qubit],
        *names: str,
        control: Qubit | None = None,
    ) -> None:
        """Append parts in turn. ``qubits`` are the system and then the ancillas."""
        for name in names:
            box = self._box(name)
            wires = qubits if name.endswith("select") else qubits[self.oracles.terms.num_qubits :]
            wires = [control] * ("c_" in name) + list(wires)
            if opposite := name.startswith("not_"):
                circuit.x(control)
            circuit.append(box, wires[: box.num_qubits])
            if opposite:
                circuit.x(control)

    def size(self, *names: str) -> int:
        """Return about how many gates some parts have."""
        return sum(self._box(name).size for name in names)

    def count(self, *names: str) -> GateCount:
        """Count the gates of some parts."""
        for name in set(names) - set(self._counts):
            self._counts[name] = count_gates(self._box(name).definition)
        return sum((self._counts[name] for name in names), GateCount())

    def _box(self, name: str) -> Box:
        name, oracles = name.removeprefix("not_"), self.oracles
        if name not in self._boxes:
            if name.endswith("prepare"):
                block = oracles.prepare if name == "prepare" else oracles.prepare.inverse()
            else:
                write = oracles.select if name.endswith("select") else oracles.reflection
                block = write(controlled=name.startswith("c_"))
            self._boxes[name] = Box(block, name, _LABELS[name])
        return self._boxes[name]

"""Runs of Trotter steps in the textbook's form, with a ladder of CX gates for each term."""

from dataclasses import dataclass

from qiskit import QuantumCircuit

from qpe_toolkit.evolution._boxes import repeat
from qpe_toolkit.evolution._cost import GateCount
from qpe_toolkit.evolution._layers import Splitting, append_layer
from qpe_toolkit.evolution._suzuki import schedule
from qpe_toolkit.evolution.lean._route import Mode


@dataclass(frozen=True, eq=False)
class LadderSteps:
    """Steps of one order and length, without the identity term. They are never steered."""

    splitting: Splitting
    order: int
    time: float

    def count(self, mode: Mode, steps: int) -> GateCount:
        """Count the gates of `circuit`, without writing them."""
        layers, controlled = self.splitting.layers, mode is Mode.CONTROLLED
        counts = [
            GateCount(
                2 * (int(layer.weights.sum()) - len(layer) * (not controlled)),
                len(layer) * (1 + controlled),
            )
            for layer in layers
        ]
        stages = schedule(len(layers), self.order)
        return sum((counts[layer] for layer, _ in stages), GateCount()) * steps

    def circuit(self, mode: Mode, steps: int) -> QuantumCircuit:
        """Return ``steps`` steps in a row. Unless they are plain, qubit 0 is the control."""
        layers, controlled = self.splitting.layers, mode is Mode.CONTROLLED
        step = QuantumCircuit(self.splitting.terms.num_qubits + controlled)
        for layer, fraction in schedule(len(layers), self.order):
            append_layer(step, layers[layer], fraction * self.time, controlled)
        return repeat(step, steps)

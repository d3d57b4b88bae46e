"""Runs of Trotter steps, as circuits and as counts."""

from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import progress
from qpe_toolkit.evolution._boxes import repeat
from qpe_toolkit.evolution._cost import GateCount
from qpe_toolkit.evolution.lean._emit import Writer
from qpe_toolkit.evolution.lean._route import Mode, Route, count_run, run_of, step_passes
from qpe_toolkit.evolution.lean._routes import Routes


@dataclass(frozen=True, eq=False)
class LeanSteps:
    """Steps of one order and length, without the identity term. Each kind is written once."""

    routes: Routes
    order: int
    time: float
    _written: dict[object, QuantumCircuit] = field(default_factory=dict, init=False)

    def count(self, mode: Mode, steps: int) -> GateCount:
        """Count the gates of `circuit`, without writing them."""
        return count_run(self.routes.leanest(self.order, mode, steps), self.order, mode, steps)

    @progress("writing gates")
    def circuit(self, mode: Mode, steps: int) -> QuantumCircuit:
        """Return ``steps`` steps in a row. Unless they are plain, qubit 0 is the control."""
        route = self.routes.leanest(self.order, mode, steps)
        circuit = QuantumCircuit(self.routes.terms.num_qubits + (mode is not Mode.PLAIN))
        for opens, closes, times in run_of(mode, steps):
            key = route, mode, opens, closes
            if key not in self._written:
                self._written[key] = self._step(*key)
            circuit.compose(repeat(self._written[key], times), inplace=True, copy=False)
        return circuit

    def _step(self, route: Route, mode: Mode, opens: bool, closes: bool) -> QuantumCircuit:
        terms = self.routes.terms
        writer = Writer(terms.num_qubits, controlled=mode is not Mode.PLAIN)
        passes = step_passes(self.order, mode, opens=opens, closes=closes)
        start, end = (
            [*route.lead_in, *route.entry * (way.mode is Mode.STEERED)]
            for way in (passes[0], passes[-1])
        )
        (writer.write if opens else writer.assume)(start)
        for before, way in zip([passes[0], *passes], passes, strict=False):
            if way.mode is not before.mode:
                writer.write(route.turn)
            # Steering reverses time where the control is 1, and there it is to run forward.
            time = -self.time if way.mode is Mode.STEERED else self.time
            angles = 2 * time * terms.coeffs * np.array(way.fractions)[route.places]
            writer.write(route.moves(way), angles.tolist(), controlled=way.mode is Mode.CONTROLLED)
        (writer.write if closes else writer.assume)(end[::-1])
        return writer.finish()

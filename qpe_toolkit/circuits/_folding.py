"""Write a circuit out in standard gates, but each repeated step only once."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from qpe_toolkit.circuits._flatten import flatten_circuit, require_writable
from qpe_toolkit.gates._lazy import LazyGate, RepeatedGate


class Run(NamedTuple):
    """The number of a step, and how often it acts in a row."""

    step: int
    times: int


@dataclass
class Folding:
    """The distinct steps of a circuit. In the circuit itself, a barrier stands for each run.

    Attributes:
        steps: The gates of each step, with no global phase.
    """

    steps: list[QuantumCircuit] = field(default_factory=list)
    _runs: dict[str, Run] = field(default_factory=dict)
    _numbers: dict[tuple[object, ...], int] = field(default_factory=dict)

    def fold(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Open the lazy gates as far as their runs, and note those. Others stay as they are."""
        folded = circuit.copy_empty_like()
        for instruction in circuit.data:
            gate = None if instruction.is_standard_gate() else instruction.operation
            if isinstance(gate, RepeatedGate):
                unit = flatten_circuit(gate.bind_unit(), is_fresh=False)
                folded.global_phase += unit.global_phase * gate.times
                # No label of a user's has a null character.
                label = f"\0{len(self._runs)}"
                self._runs[label] = Run(self._find_number(unit), gate.times)
                folded.append(Barrier(gate.num_qubits, label), instruction.qubits)
            elif isinstance(gate, LazyGate) and gate.folds:
                contents = self.fold(gate.open_to_repeats())
                folded.compose(contents, instruction.qubits, inplace=True)
            else:
                folded._append(instruction)
        return folded

    def lower_steps(self, circuit: QuantumCircuit, basis: Collection[str]) -> None:
        """Write the steps in some gates. The folded circuit takes the phase that this gives."""
        require_writable([circuit, *self.steps])
        self.steps = [flatten_circuit(step, basis, is_fresh=False) for step in self.steps]
        for step, times in self._runs.values():
            phase = self.steps[step].global_phase
            circuit.global_phase += phase * times if phase else 0
        for lowered in self.steps:
            lowered.global_phase = 0

    def find_run(self, instruction: CircuitInstruction) -> Run | None:
        """Return the run that an instruction of the folded circuit stands for, if any."""
        return self._runs.get(instruction.label) if instruction.name == "barrier" else None

    def count_doublings(self, step: int) -> int:
        """Count how often a step must be doubled to reach half of its longest run."""
        longest = max(run.times for run in self._runs.values() if run.step == step)
        return longest.bit_length() - 1

    def _find_number(self, unit: QuantumCircuit) -> int:
        places = {qubit: place for place, qubit in enumerate(unit.qubits)}
        key = (
            unit.num_qubits,
            *((item.name, *item.params, *map(places.get, item.qubits)) for item in unit.data),
        )
        if key not in self._numbers:
            self._numbers[key] = len(self.steps)
            self.steps.append(unit.copy())
            self.steps[-1].global_phase = 0
        return self._numbers[key]

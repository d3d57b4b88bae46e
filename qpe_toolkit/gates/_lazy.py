"""Lazy gates, whose contents are written out only when they are opened."""

from abc import abstractmethod
from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import DiagonalGate, UnitaryGate

from qpe_toolkit.gates._lowering import open_operation

#: Past this many gates a repeated circuit is a lazy gate, so that a circuit's memory stays small.
_MAX_FLAT_GATES = 500_000
#: Gates under a condition are copied far more slowly, so with those the limit is lower.
_MAX_FLAT_MEASURED = 100_000
#: While this is set, `repeat` writes nothing out, so that a file can hold each step once.
_KEEPS_REPEATS = ContextVar("keeps_repeats", default=False)


class LazyGate(Gate):
    """A gate whose definition is written when first asked for. What it holds never changes.

    If that has ``symbols``, they are the gate's parameters, and can be bound before it is written.
    """

    def __init__(
        self, name: str, num_qubits: int, label: str, symbols: Iterable[Parameter] = ()
    ) -> None:
        self._symbols = list(symbols)
        # Spaces keep the label clear of the numbers that a drawing puts on a box's inputs.
        label = f"  {label} " if num_qubits > 1 else label
        Gate.__init__(self, name, num_qubits, self._symbols, label=label)

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many standard gates it holds."""

    @property
    def folds(self) -> bool:
        """Whether its long contents are known to come from `repeat`, and so open at any length."""
        return False

    @abstractmethod
    def _contents(self) -> QuantumCircuit:
        """Write the gates, with the symbols unbound."""

    def open_to_repeats(self) -> QuantumCircuit:
        """Return the definition, with a `RepeatedGate` for every repetition, however short."""
        token = _KEEPS_REPEATS.set(True)
        try:
            return self._bind(self._contents())
        finally:
            _KEEPS_REPEATS.reset(token)

    def _define(self) -> None:
        self.definition = self._bind(self._contents())

    def _bind(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self._symbols == self.params:
            return circuit
        values = dict(zip(self._symbols, self.params, strict=True))
        return circuit.assign_parameters(values, strict=False)

    def __deepcopy__(self, memo: Any = None) -> "LazyGate":
        """Share what the gate holds. Only the parameters and the definition can differ."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__)
        copy._definition = None
        copy._params = list(self.params)
        return copy


class CircuitGate(LazyGate):
    """A labelled gate around a circuit of standard gates, which all its copies share."""

    def __init__(self, circuit: QuantumCircuit, name: str, label: str) -> None:
        super().__init__(name, circuit.num_qubits, label, circuit.parameters)
        self._circuit = circuit

    @property
    def size(self) -> int:
        """How many standard gates it holds."""
        return len(self._circuit.data)

    def _contents(self) -> QuantumCircuit:
        return self._circuit.copy()


class RepeatedGate(LazyGate):
    """A circuit that is applied too many times to be written out at once."""

    def __init__(self, unit: QuantumCircuit, times: int) -> None:
        super().__init__(f"steps_{times}", unit.num_qubits, f"{times:,} steps", unit.parameters)
        self._unit = unit
        self.times = times

    @property
    def size(self) -> int:
        """About how many standard gates it holds."""
        return self.times * estimate_circuit_size(self._unit)

    def bind_unit(self) -> QuantumCircuit:
        """Return the circuit that is repeated, with the gate's own parameters."""
        return self._bind(self._unit)

    def _contents(self) -> QuantumCircuit:
        return repeat(self._unit, self.times)


def estimate_circuit_size(circuit: QuantumCircuit) -> int:
    """Return about how many gates a circuit has, with those in lazy gates."""
    size = len(circuit.data)
    for item in circuit.data:
        if item.name == "for_loop":
            size += estimate_circuit_size(item.operation.blocks[0])
        elif not item.is_standard_gate() and not item.is_control_flow():
            size += item.operation.size if isinstance(item.operation, LazyGate) else 0
    return size


def estimate_opened_size(circuit: QuantumCircuit) -> int:
    """Return about how many gates a user's circuit has, once their own gates are opened."""
    size = 0
    for item in circuit.data:
        if item.is_standard_gate():
            size += 1
            continue
        gate = item.operation
        if isinstance(gate, LazyGate):
            size += gate.size
        elif isinstance(gate, UnitaryGate | DiagonalGate):
            # Aer applies a matrix in about the time of one small gate for each of its rows.
            size += 2**gate.num_qubits
        else:
            size += estimate_opened_size(open_operation(gate))
    return size


def repeat(unit: QuantumCircuit, times: int) -> QuantumCircuit:
    """Return ``unit`` applied ``times`` times: written out, or if that is huge, as lazy gates.

    A gate can hold no measurement, so a unit that has any goes into a loop instead.
    """
    circuit = unit.copy_empty_like()
    circuit.global_phase = 0
    if not unit.data:
        circuit.global_phase = unit.global_phase * times
    elif _KEEPS_REPEATS.get() and times and not unit.num_clbits:
        circuit.append(RepeatedGate(unit, times), circuit.qubits)
    elif unit.num_clbits and times > 1 and times * len(unit.data) > _MAX_FLAT_MEASURED:
        circuit.for_loop(range(times), None, unit, circuit.qubits, circuit.clbits)
    elif times == 1 or times * len(unit.data) <= _MAX_FLAT_GATES:
        for _ in range(times):
            circuit.compose(unit, inplace=True, copy=False)
    else:
        for half in (times // 2, times - times // 2):
            circuit.append(RepeatedGate(unit, half), circuit.qubits)
    return circuit

"""A piece of circuit that is given as a function of a `Writer`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpe_toolkit._machine import require_memory
from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates._block import SCRATCH
from qpe_toolkit.gates.tables._writer import CircuitWriter, Tally, Writer

#: A gate takes so many bytes in a circuit, and in the one copy that composing makes.
_BYTES_PER_GATE = 200


@dataclass(frozen=True, eq=False)
class Routine:
    """Gates on some inputs, and on as many work qubits above those as they need.

    Attributes:
        num_inputs: The qubits that are given.
        write: Writes the gates. It is also handed what ``earlier`` has returned.
        static: Whether it has no measurements.
        earlier: Gates that are no part of it, and have left work qubits in use.
    """

    num_inputs: int
    write: Callable[[Writer, Any], object]
    static: bool
    earlier: Callable[[Writer], object] = lambda writer: None

    @cached_property
    def tally(self) -> Tally:
        """The counts."""
        tally = Tally(self.num_inputs, static=self.static)
        self._run(tally)
        return tally

    @track_progress("writing gates")
    def build_circuit(
        self, registers: Sequence[QuantumRegister], num_clbits: int, name: str
    ) -> QuantumCircuit:
        """Write the gates on some registers, which have as many qubits as the `tally` at least."""
        require_memory(_BYTES_PER_GATE * self.tally.size, f"{self.tally.size:,} gates")
        circuit = QuantumCircuit(*registers, name=name)
        if num_clbits:
            circuit.add_register(ClassicalRegister(num_clbits, SCRATCH))
        self._run(CircuitWriter(circuit, self.num_inputs, static=self.static))
        return circuit

    def _run(self, writer: Writer) -> None:
        before = Tally(self.num_inputs, static=self.static)
        left = self.earlier(before)
        writer.take_over(before)
        self.write(writer, left)

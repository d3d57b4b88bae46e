"""PREPARE, SELECT and the reflection of some `Tables`.

Above the system lie the index, the phase gradient and the work qubits. PREPARE leaves an item in
work qubits, where SELECT finds it. So each oracle is written on from where PREPARE has ended.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, QuantumRegister

from qpe_toolkit.evolution.block_encodings._oracles import (
    PREPARE,
    REFLECT_IF_1,
    RETURN,
    SELECT,
    SELECT_IF_1,
    SUPPLY,
    UNPREPARE,
    Call,
    Oracles,
)
from qpe_toolkit.evolution.block_encodings.tables._base import Tables, Wires
from qpe_toolkit.gates._block import Block, LazyBlock
from qpe_toolkit.gates._paulis import Terms, merge_terms
from qpe_toolkit.gates._resources import Section, add_sections
from qpe_toolkit.gates.tables._alias import Sample, sample, undo_sample
from qpe_toolkit.gates.tables._arithmetic import prepare_gradient
from qpe_toolkit.gates.tables._logic import add_controlled, reflect
from qpe_toolkit.gates.tables._routine import Routine
from qpe_toolkit.gates.tables._writer import Writer

#: No other call needs more work qubits or bits than these.
_WIDEST_CALLS = (PREPARE, UNPREPARE, SELECT_IF_1, REFLECT_IF_1)


class _Layout(NamedTuple):
    """The qubits of one call. The index is that of the sampling, and then the further one."""

    control: int | None
    system: range
    sampling: range
    further: range
    gradient: range


class TableOracles(Oracles):
    """The block is the tables' own, times a ``sign``.

    Attributes:
        tables: The tables.
        static: Whether work qubits are cleared by gates alone, and never by a measurement.
    """

    def __init__(self, tables: Tables, *, sign: int = 1, static: bool = False) -> None:
        index_qubits = tables.sampler.index_qubits + tables.further_index_qubits
        super().__init__(tables.num_qubits, tables.normalization, index_qubits, work=True)
        self.tables = tables
        self.static = static
        self._sign = sign
        self._routines: dict[tuple[str, bool], Routine] = {}

    @cached_property
    def terms(self) -> Terms:
        """λ times the block, as the engines simulate it. The identity may be among the strings."""
        operator = merge_terms(self.tables.build_operator().pauli_sum)
        return Terms(operator.paulis.x, operator.paulis.z, self._sign * operator.coeffs.real)

    @cached_property
    def static_form(self) -> Oracles:
        """The same oracles, with no measurements."""
        return self if self.static else TableOracles(self.tables, sign=self._sign, static=True)

    @property
    def has_resource_state(self) -> bool:
        """Whether there is a phase gradient."""
        return self.tables.gradient_bits > 0

    @cached_property
    def num_clbits(self) -> int:
        """The most measured bits that a call needs."""
        return max(self._get_routine(call).tally.num_clbits for call in _WIDEST_CALLS)

    def count_ancillas(self, *, controlled: bool) -> int:
        """Every call has the same ancillas."""
        return max(
            self._get_routine(call).tally.num_qubits - self._lay_out(call).system.stop
            for call in _WIDEST_CALLS
        )

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """The sampling of an item, on all ancillas."""
        return self._get_box(PREPARE).circuit()

    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return SELECT, which here also prepares the phase gradient and returns it."""
        calls = (SUPPLY, SELECT_IF_1 if controlled else SELECT, RETURN)
        qubits = range(
            controlled, controlled + self.num_qubits + self.count_ancillas(controlled=True)
        )
        control = 0 if controlled else None
        return self.make_sequence(calls, qubits, control=control, name="SELECT").circuit()

    def describe(self) -> str:
        """Say what the tables hold."""
        shift = ", with a symmetry shift," if self.tables.shifted else ""
        return f"{self.tables.describe()}{shift}"

    def measure_size(self, calls: Sequence[Call]) -> int:
        """Return the instructions of some calls, without writing them."""
        return sum(self._get_routine(call).tally.size for call in calls)

    def count_sections(self, calls: Sequence[Call]) -> dict[str, Section]:
        """Return the gates of some calls by their blocks. The qubits leave out any control."""
        parts = []
        for call in calls:
            tally = self._get_routine(call).tally
            absent = 0 if call.oracle == "select" else self.num_qubits
            extra = absent - call.is_controlled
            sections = {
                name: Section(gates, tally.qubits_by_section[name] + extra)
                for name, gates in tally.count_sections().items()
            }
            parts.append((sections, 1))
        return add_sections(parts)

    def list_parameters(self) -> dict[str, float]:
        """Return those of the tables."""
        return self.tables.list_parameters()

    def _make_contents(self, call: Call) -> Block:
        routine = self._get_routine(call)
        system = self.num_qubits if call.oracle == "select" else 0
        width = call.is_controlled + system + self.count_ancillas(controlled=True)
        registers = [QuantumRegister(width, "q")]
        write = partial(routine.build_circuit, registers, self.num_clbits, call.oracle)
        return LazyBlock(width, count=lambda: routine.tally.count_gates(), write=write)

    def _get_routine(self, call: Call) -> Routine:
        key = call.oracle, call.is_controlled
        if key not in self._routines:
            layout = self._lay_out(call)
            write = partial(self._write_call, call, layout)
            routine = Routine(layout.gradient.stop, write, self.static)
            if call.oracle in (SELECT.oracle, UNPREPARE.oracle):
                routine = replace(routine, earlier=partial(self._sample_item, layout))
            self._routines[key] = routine
        return self._routines[key]

    def _lay_out(self, call: Call) -> _Layout:
        """Only SELECT has the system among its qubits."""
        tables = self.tables
        system = self.num_qubits if call.oracle == "select" else 0
        sizes = (
            system,
            tables.sampler.index_qubits,
            tables.further_index_qubits,
            tables.gradient_bits,
        )
        ends = itertools.accumulate(sizes, initial=int(call.is_controlled))
        registers = itertools.starmap(range, itertools.pairwise(ends))
        return _Layout(0 if call.is_controlled else None, *registers)

    def _sample_item(self, layout: _Layout, writer: Writer) -> Sample:
        with writer.section("PREPARE"):
            return sample(writer, self.tables.sampler, layout.sampling)

    def _write_call(self, call: Call, layout: _Layout, writer: Writer, sampled: Any) -> None:
        if call == PREPARE:
            self._sample_item(layout, writer)
        elif call == UNPREPARE:
            with writer.section("PREPARE undone"):
                undo_sample(writer, sampled)
        elif call in (SUPPLY, RETURN):
            with writer.section("phase gradient"):
                prepare_gradient(writer, layout.gradient, undo=call == RETURN)
        elif call.oracle == "reflect":
            with writer.section("reflections"):
                reflect(writer, [*layout.sampling, *layout.further], layout.control)
        else:
            *item, (is_negative,) = sampled.fields
            add_controlled(writer, "z", layout.control, is_negative)
            if self._sign < 0:
                writer.turn_phase(2, layout.control, is_negative)
            wires = Wires(layout.control, layout.system, item, layout.further, layout.gradient)
            self.tables.write_select(writer, wires)

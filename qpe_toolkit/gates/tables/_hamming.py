r"""Hamming-weight phasing: many rotations by one angle, for the price of a few.

Of $m$ commuting Pauli strings, let $w$ have the value $-1$. Then

$$e^{-i\theta \sum_j P_j} = e^{-i\theta m}\, e^{2i\theta w}$$

Adders count $w$ with fewer than $m$ Toffoli gates, and each of its bits takes one rotation.

References:
    - Gidney, Halving the cost of quantum addition, arXiv:1709.06648.
    - Kivlichan et al., Improved fault-tolerant quantum simulation of condensed-phase correlated
      electrons via Trotterization, arXiv:1902.10673.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister

from qpe_toolkit.gates._block import Block, GateCount
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._symbolic import RealLike
from qpe_toolkit.gates.tables._logic import clear_and, compute_and
from qpe_toolkit.gates.tables._routine import Routine
from qpe_toolkit.gates.tables._writer import Writer

#: The weight of two strings has two bits, so a rotation is saved only from three on.
_FEWEST_TERMS = 3
#: Coefficients are equal if they differ by this share of the largest, as an eigensolver's may.
_ROUNDING = 1e-13


def group_equal_angles(terms: Terms, *, most: int) -> tuple[list[Terms], Terms]:
    """Return groups of up to ``most`` terms with one size of coefficient, and the other terms."""
    if most < _FEWEST_TERMS:
        return [], terms
    sizes = np.abs(terms.coeffs)
    order = np.argsort(sizes, kind="stable")
    edges = 1 + np.flatnonzero(np.diff(sizes[order]) > _ROUNDING * sizes.max(initial=0))
    is_left = np.ones(len(terms), dtype=bool)
    groups = []
    for equal in np.split(order, edges):
        for rows in np.split(np.sort(equal), range(most, len(equal), most)):
            if len(rows) >= _FEWEST_TERMS:
                groups.append(terms[rows])
                is_left[rows] = False
    return groups, terms[is_left]


def count_work_qubits(num_terms: int) -> int:
    """Count a group's work qubits: one for each string, and one for each carry."""
    return 2 * num_terms - num_terms.bit_count()


@dataclass(frozen=True, eq=False)
class WeightPhasing(Block):
    """The exponential of commuting terms whose coefficients have one size.

    Attributes:
        terms: The terms. The work qubits lie above theirs.
        time: How long they act.
        directional: Whether qubit 0 is a control, under whose 0 the time runs backward.
        static: Whether the carries are cleared by Toffoli gates, and not by measurements.
    """

    terms: Terms
    time: RealLike
    directional: bool
    static: bool

    @property
    def num_qubits(self) -> int:
        return self._routine.num_inputs + count_work_qubits(len(self.terms))

    def counts(self) -> GateCount:
        return self._routine.tally.count_gates()

    def circuit(self) -> QuantumCircuit:
        return self._circuit

    @cached_property
    def _circuit(self) -> QuantumCircuit:
        register = QuantumRegister(self.num_qubits, "q")
        circuit = self._routine.build_circuit([register], self._routine.tally.num_clbits, "layer")
        circuit.global_phase = -len(self.terms) * self._angle
        return circuit

    @cached_property
    def _routine(self) -> Routine:
        num_inputs = self.terms.num_qubits + self.directional
        return Routine(num_inputs, lambda writer, _: self._write(writer), self.static)

    @property
    def _angle(self) -> RealLike:
        """The θ of the equation. A control that is 1 turns every sign, so θ is then turned too."""
        size = float(np.abs(self.terms.coeffs).mean())
        return (-size if self.directional else size) * self.time

    def _write(self, writer: Writer) -> None:
        flags = writer.allocate(len(self.terms))
        self._add_values(writer, flags)
        with _hold_weight(writer, flags) as weight:
            for place, qubit in enumerate(weight):
                writer.add_phase(2 ** (place + 1) * self._angle, qubit)
        self._add_values(writer, flags)
        writer.release(flags)

    def _add_values(self, writer: Writer, flags: Sequence[int]) -> None:
        """Flip each flag where its term is negative, by a Hadamard test of its string."""
        system = self.directional + np.arange(self.terms.num_qubits)
        for flag, letters, coeff in zip(flags, self.terms.letters, self.terms.coeffs, strict=True):
            writer.add("h", flag)
            for letter, name in enumerate(("cx", "cz", "cy"), start=1):
                writer.add_each(name, [flag], system[letters == letter])
            writer.add("h", flag)
            if coeff < 0:
                writer.add("x", flag)
            if self.directional:
                writer.add("cx", 0, flag)


@contextlib.contextmanager
def _hold_weight(writer: Writer, flags: Sequence[int]) -> Iterator[list[int]]:
    """Give the bits of the number of flags that are 1, lowest first."""
    weight = []
    adders = []
    column = list(flags)
    while column:
        total, *addends = column
        column = []
        for start in range(0, len(addends), 2):
            pair = addends[start : start + 2]
            column.append(_add_bits(writer, total, *pair))
            adders.append((column[-1], total, *pair))
        weight.append(total)
    yield weight
    for adder in reversed(adders):
        _undo_adding(writer, *adder)


def _add_bits(writer: Writer, total: int, first: int, second: int | None = None) -> int:
    """Add one or two bits to ``total``, and return a work qubit with the carry."""
    if second is not None:
        writer.add("cx", second, first)
        writer.add("cx", second, total)
    carry = compute_and(writer, first, total)
    writer.add("cx", first, total)
    if second is not None:
        writer.add("cx", second, carry)
        writer.add("cx", second, total)
    return carry


def _undo_adding(
    writer: Writer, carry: int, total: int, first: int, second: int | None = None
) -> None:
    if second is not None:
        writer.add("cx", second, total)
        writer.add("cx", second, carry)
    writer.add("cx", first, total)
    clear_and(writer, first, total, carry)
    if second is not None:
        writer.add("cx", second, total)
        writer.add("cx", second, first)

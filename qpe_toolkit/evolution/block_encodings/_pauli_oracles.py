"""PREPARE and SELECT for a linear combination of Pauli strings."""

import math
from functools import cached_property, partial
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UCRZGate
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings._oracles import Oracles, find_spare_norm
from qpe_toolkit.gates._block import Block, GateCount, LazyBlock
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._preparation import prepare_vector

#: The gates for so many terms take minutes to write.
_MAX_TERMS = 2**18
#: A system and an index that are no wider together get no work qubits, and stay quick to simulate.
_NARROW = 10


class PauliOracles(Oracles):
    """The index numbers the terms.

    Attributes:
        terms: The strings and their coefficients. Here the identity may be among them.
    """

    def __init__(self, terms: Terms, work: bool | None) -> None:
        self.terms = terms
        index_qubits = max(1, (len(terms) - 1).bit_length())
        if work is None:
            work = terms.num_qubits + index_qubits > _NARROW
        super().__init__(terms.num_qubits, terms.one_norm, index_qubits, work)

    @classmethod
    def from_operator(
        cls, operator: SparsePauliOp, normalization: float | None, work: bool | None
    ) -> Self:
        """Encode a sum. Two multiples of the identity, which cancel, make up a larger λ."""
        terms = Terms(operator.paulis.x, operator.paulis.z, operator.coeffs.real)
        terms = terms[terms.coeffs != 0]
        spare = find_spare_norm(normalization, terms.one_norm)
        if spare:
            blank = np.zeros((2, terms.num_qubits), dtype=bool)
            coeffs = np.append(terms.coeffs, [spare / 2, -spare / 2])
            terms = Terms(np.vstack([terms.x, blank]), np.vstack([terms.z, blank]), coeffs)
        return cls(terms, work)

    def count_ancillas(self, *, controlled: bool) -> int:
        """Return how many qubits SELECT takes above the system."""
        if not self.work:
            return self.index_qubits
        # Each level of the unary iteration takes a work qubit, but the top one only with a control.
        return 2 * self.index_qubits if controlled else 2 * self.index_qubits - 1

    def describe(self) -> str:
        """Count the terms."""
        return f"{len(self.terms)} terms"

    @cached_property
    def prepare(self) -> QuantumCircuit:
        """The root of each term's share of the 1-norm, as amplitudes of the index alone."""
        self._require_writable()
        shares = np.zeros(2**self.index_qubits)
        shares[: len(self.terms)] = np.abs(self.terms.coeffs) / self.terms.one_norm
        return lower(prepare_vector(np.sqrt(shares)))

    @track_progress("writing gates")
    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return the circuit that applies the string that the index names, with its sign."""
        self._require_writable()
        circuit = QuantumCircuit(self._count_select_qubits(controlled), name="SELECT")
        wires = list(range(controlled, circuit.num_qubits))
        system, ancillas = wires[: self.num_qubits], wires[self.num_qubits :]
        index, work = ancillas[: self.index_qubits], ancillas[self.index_qubits :]
        if not self.work:
            self._multiplex(circuit, system, [*index, 0] if controlled else index)
        elif controlled:
            self._iterate(circuit, system, 0, index, work, 0)
        else:
            *rest, top = index
            circuit.x(top)
            self._iterate(circuit, system, top, rest, work, 0)
            circuit.x(top)
            self._iterate(circuit, system, top, rest, work, 2 ** len(rest))
        return lower(circuit)

    def _count_select_qubits(self, controlled: bool) -> int:
        return controlled + self.num_qubits + self.count_ancillas(controlled=controlled)

    def _make_select_block(self, *, controlled: bool) -> Block:
        if not self.work:
            return super()._make_select_block(controlled=controlled)
        return LazyBlock(
            self._count_select_qubits(controlled),
            count=partial(self._count_iteration, controlled),
            write=partial(self.write_select, controlled=controlled),
        )

    def _count_iteration(self, controlled: bool) -> GateCount:
        """Count the gates of `_iterate`, without writing them.

        Each letter of a string takes a CX. Each fork of the tree over the terms takes one too, and
        two Toffoli gates of three CX and four T gates. With no control the first fork is free.
        """
        forks = len(self.terms) - 1 if controlled else max(0, len(self.terms) - 2)
        return GateCount(int(self.terms.weights.sum()) + 7 * forks, 8 * forks, 8 * forks)

    def _iterate(
        self,
        circuit: QuantumCircuit,
        system: list[int],
        flag: int,
        index: list[int],
        work: list[int],
        first: int,
    ) -> None:
        """Unary iteration (Babbush et al., arXiv:1805.03662) over the terms from ``first`` on.

        Where ``flag`` is 1, the higher bits of the index are those of ``first``.
        """
        if first >= len(self.terms):
            return
        if not index:
            self._apply_term(circuit, system, flag, first)
            return
        *rest, bit = index
        middle = first + 2 ** len(rest)
        if middle >= len(self.terms):
            # PREPARE never names the upper half, so this bit need not be read.
            self._iterate(circuit, system, flag, rest, work, first)
            return
        inner_flag, *inner_work = work
        # On a clean qubit this Toffoli gate errs only by a phase i, which S undoes.
        circuit.x(bit)
        circuit.rccx(flag, bit, inner_flag)
        circuit.x(bit)
        circuit.sdg(inner_flag)
        self._iterate(circuit, system, inner_flag, rest, inner_work, first)
        circuit.cx(flag, inner_flag)
        self._iterate(circuit, system, inner_flag, rest, inner_work, middle)
        circuit.s(inner_flag)
        circuit.rccx(flag, bit, inner_flag)

    def _apply_term(self, circuit: QuantumCircuit, system: list[int], flag: int, term: int) -> None:
        """Apply a term's string, with its sign, where ``flag`` is 1."""
        x, z = self.terms.x[term], self.terms.z[term]
        for qubit in np.flatnonzero(x | z):
            if x[qubit] and z[qubit]:
                circuit.cy(flag, system[qubit])
            elif x[qubit]:
                circuit.cx(flag, system[qubit])
            else:
                circuit.cz(flag, system[qubit])
        if self.terms.coeffs[term] < 0:
            circuit.z(flag)

    def _multiplex(self, circuit: QuantumCircuit, system: list[int], index: list[int]) -> None:
        """Write each letter as i^(xz)·X^x·Z^z, and each power as a rotation by π or by nothing."""
        size = 2 ** len(index)
        # With a control on top of the index, the lower half of the table does nothing.
        start = size - 2**self.index_qubits
        rows = slice(start, start + len(self.terms))
        x, z = np.zeros((2, size, len(system)))
        x[rows] = self.terms.x
        z[rows] = self.terms.z
        for qubit, flips, signs in zip(system, x.T, z.T, strict=True):
            if signs.any():
                circuit.append(UCRZGate((math.pi * signs).tolist()), [qubit, *index])
            if flips.any():
                circuit.h(qubit)
                circuit.append(UCRZGate((math.pi * flips).tolist()), [qubit, *index])
                circuit.h(qubit)
        # Each RZ(π) is −iZ, and each Y has its i. A diagonal gate gives those quarter turns back.
        quarters = (x + z + x * z).sum(axis=1).astype(int)
        quarters[rows] += 2 * (self.terms.coeffs < 0)
        if (quarters % 4).any():
            circuit.append(DiagonalGate(np.array([1, 1j, -1, -1j])[quarters % 4].tolist()), index)

    def _require_writable(self) -> None:
        if len(self.terms) > _MAX_TERMS:
            raise TooLargeError(
                f"a block encoding's gates are written for up to {_MAX_TERMS:,} terms, "
                f"got {len(self.terms):,}"
            )

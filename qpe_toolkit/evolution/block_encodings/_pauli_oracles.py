"""PREPARE and SELECT for a linear combination of Pauli strings."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UCRZGate
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress
from qpe_toolkit.evolution.block_encodings._oracles import Oracles, spare_norm
from qpe_toolkit.gates._block import GateCount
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
        self.terms, index_qubits = terms, max(1, (len(terms) - 1).bit_length())
        work = terms.num_qubits + index_qubits > _NARROW if work is None else work
        super().__init__(terms.num_qubits, terms.one_norm, index_qubits, work)

    @classmethod
    def of(cls, operator: SparsePauliOp, normalization: float | None, work: bool | None) -> Self:
        """Encode a sum. Two multiples of the identity, which cancel, make up a larger λ."""
        terms = Terms(operator.paulis.x, operator.paulis.z, operator.coeffs.real)
        terms = terms[terms.coeffs != 0]
        if spare := spare_norm(normalization, terms.one_norm):
            blank = np.zeros((2, terms.num_qubits), dtype=bool)
            coeffs = np.append(terms.coeffs, [spare / 2, -spare / 2])
            terms = Terms(np.vstack([terms.x, blank]), np.vstack([terms.z, blank]), coeffs)
        return cls(terms, work)

    def ancillas(self, *, controlled: bool) -> int:
        """Return how many qubits SELECT takes above the system."""
        return self.index_qubits + self.work * (self.index_qubits - (not controlled))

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

    @progress("writing gates")
    def select(self, *, controlled: bool) -> QuantumCircuit:
        """Return the circuit that applies the string that the index names, with its sign."""
        self._require_writable()
        n, width = self.terms.num_qubits, self.ancillas(controlled=controlled)
        circuit = QuantumCircuit(controlled + n + width, name="SELECT")
        wires = list(range(controlled, circuit.num_qubits))
        end = n + self.index_qubits
        system, index, work = wires[:n], wires[n:end], wires[end:]
        if not self.work:
            self._multiplex(circuit, system, index + [0] * controlled)
        elif controlled:
            self._iterate(circuit, system, 0, index, work, 0)
        else:
            *rest, top = index
            circuit.x(top)
            self._iterate(circuit, system, top, rest, work, 0)
            circuit.x(top)
            self._iterate(circuit, system, top, rest, work, 2 ** len(rest))
        return lower(circuit)

    def _select_count(self, name: str) -> GateCount:
        """Count the gates of `_iterate`, without writing them.

        Each letter of a string takes a CX. Each fork of the tree over the terms takes one too, and
        two Toffoli gates of three CX and four T gates. With no control the first fork is free.
        """
        if not self.work:
            return super()._select_count(name)
        forks = max(0, len(self.terms) - 2 + (name != "select"))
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
            x, z = self.terms.x[first], self.terms.z[first]
            for qubit in np.flatnonzero(x | z):
                gate = circuit.cz if not x[qubit] else circuit.cy if z[qubit] else circuit.cx
                gate(flag, system[qubit])
            if self.terms.coeffs[first] < 0:
                circuit.z(flag)
            return
        *rest, bit = index
        if (middle := first + 2 ** len(rest)) >= len(self.terms):
            # PREPARE never names the upper half, so this bit need not be read.
            self._iterate(circuit, system, flag, rest, work, first)
            return
        own, *others = work
        # On a clean qubit this Toffoli gate errs only by a phase i, which S undoes.
        circuit.x(bit)
        circuit.rccx(flag, bit, own)
        circuit.x(bit)
        circuit.sdg(own)
        self._iterate(circuit, system, own, rest, others, first)
        circuit.cx(flag, own)
        self._iterate(circuit, system, own, rest, others, middle)
        circuit.s(own)
        circuit.rccx(flag, bit, own)

    def _multiplex(self, circuit: QuantumCircuit, system: list[int], index: list[int]) -> None:
        """Write each letter as i^(xz)·X^x·Z^z, and each power as a rotation by π or by nothing."""
        size, terms = 2 ** len(index), self.terms
        # With a control on top of the index, the lower half of the table does nothing.
        start = size - 2**self.index_qubits
        x, z = np.zeros((2, size, len(system)))
        x[start:][: len(terms)], z[start:][: len(terms)] = terms.x, terms.z
        for qubit, flips, signs in zip(system, x.T, z.T, strict=True):
            if signs.any():
                circuit.append(UCRZGate((math.pi * signs).tolist()), [qubit, *index])
            if flips.any():
                circuit.h(qubit)
                circuit.append(UCRZGate((math.pi * flips).tolist()), [qubit, *index])
                circuit.h(qubit)
        quarters = (x + z + x * z).sum(axis=1).astype(int)
        quarters[start:][: len(terms)] += 2 * (terms.coeffs < 0)
        if (quarters % 4).any():
            circuit.append(DiagonalGate(np.array([1, 1j, -1, -1j])[quarters % 4].tolist()), index)

    def _require_writable(self) -> None:
        if len(self.terms) > _MAX_TERMS:
            raise TooLargeError(
                f"a block encoding's gates are written for up to {_MAX_TERMS:,} terms, "
                f"got {len(self.terms):,}"
            )

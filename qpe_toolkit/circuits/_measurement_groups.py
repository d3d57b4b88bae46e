"""Groups of commuting terms, and the change of basis in which each is measured."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp

from qpe_toolkit._checks import require_choice
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.gates._paulis import Terms, merge_terms, pack, split_constant
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum
from qpe_toolkit.problems._state_input import StateLike, as_state

_GROUPINGS = ("commuting", "qubitwise")


@dataclass(frozen=True, eq=False)
class MeasurementGroup:
    """Terms that one circuit measures together.

    Attributes:
        terms: The terms, which commute.
        rotation: The Clifford gates C that make them diagonal.
        diagonal: C·terms·C†, in strings of I and Z. Its value on the measured bits is one sample.
    """

    terms: SparsePauliOp
    rotation: QuantumCircuit
    diagonal: SparsePauliOp

    def circuit(self, state: StateLike) -> QuantumCircuit:
        """Return the circuit that measures the group in a state.

        Args:
            state: The state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector of
                amplitudes or a file.

        Returns:
            A circuit that prepares the state, applies `rotation`, and measures every qubit.
        """
        return Measurement(as_state(state, self.terms.num_qubits), self.rotation).circuit()


def measurement_groups(
    observable: HamiltonianLike, *, grouping: str = "commuting"
) -> list[MeasurementGroup]:
    """Split an observable into groups of terms that can be measured together.

    This is sorted insertion: the terms are taken from the largest down, and each joins the first
    group that it fits.

    Args:
        observable: A `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. With
            ``"qubitwise"`` a group's terms agree on each qubit, and need none.

    Returns:
        The groups. The identity term is in none.

    References:
        - Crawford et al., Efficient quantum measurement of Pauli operators in the presence of
          finite sampling error, arXiv:1908.06942.

    >>> groups = measurement_groups(SparsePauliOp(["XX", "ZZ", "ZI"], [3, 2, 1]))
    >>> [group.terms.paulis.to_labels() for group in groups]
    [['XX', 'ZZ'], ['ZI']]
    """
    qubitwise = require_choice("grouping", grouping, _GROUPINGS) == "qubitwise"
    terms = split_constant(merge_terms(as_pauli_sum(observable)))[1]
    terms = terms[np.argsort(-np.abs(terms.coeffs), kind="stable")]
    x, z, left, groups = pack(terms.x), pack(terms.z), np.arange(len(terms)), []
    while len(fitting := left):
        rows = []
        while len(fitting):
            rows.append(row := fitting[0])
            fitting = fitting[1:]
            clashes = (x[fitting] & z[row]) ^ (z[fitting] & x[row])
            count = np.bitwise_count(clashes).sum(axis=1)
            fitting = fitting[(count if qubitwise else count % 2) == 0]
        groups.append(_diagonalised(terms[np.array(rows)]))
        left = np.setdiff1d(left, rows, assume_unique=True)
    return groups


def _diagonalised(terms: Terms) -> MeasurementGroup:
    """Gather each term's flips on one qubit, and turn that to Z.

    A term that is diagonal already commutes with that flip, and so stays diagonal.
    """
    circuit = QuantumCircuit(terms.num_qubits, name="measurement")
    x, z = terms.x.copy(), terms.z.copy()

    def turn(row: int, qubit: int) -> None:
        if z[row, qubit]:
            circuit.sdg(qubit)
            z[:, qubit] ^= x[:, qubit]
        circuit.h(qubit)
        x[:, qubit], z[:, qubit] = z[:, qubit].copy(), x[:, qubit].copy()

    for qubit, letters in enumerate(terms.letters.T):
        if len(set(letters.tolist()) - {0}) == 1 and x[:, qubit].any():
            turn(int(x[:, qubit].argmax()), qubit)
    while (flips := x.sum(axis=1)).any():
        row = int(np.where(flips, flips, terms.num_qubits + 1).argmin())
        pivot, *others = np.flatnonzero(x[row]).tolist()
        for other in others:
            circuit.cx(pivot, other)
            x[:, other] ^= x[:, pivot]
            z[:, pivot] ^= z[:, other]
        turn(row, pivot)
    operator = terms.operator()
    images = operator.paulis.evolve(Clifford(circuit), frame="s")
    return MeasurementGroup(operator, circuit, SparsePauliOp(images, operator.coeffs))

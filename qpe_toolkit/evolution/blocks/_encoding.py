"""A Hamiltonian as a block of a unitary."""

from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_flag, require_positive
from qpe_toolkit.evolution.blocks._oracles import Oracles
from qpe_toolkit.evolution.blocks._parts import Parts
from qpe_toolkit.evolution.blocks._walk import Walk
from qpe_toolkit.problems._paulis import Terms, merge_terms
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, as_pauli_sum, matrix_size

#: A system and an index that are no wider together get no work qubits, and stay quick to simulate.
_NARROW = 10


class BlockEncoding:
    r"""A linear combination of unitaries for :math:`H = \sum_l c_l P_l`, identity term included.

    .. math:: B = \mathrm{PREPARE}^\dagger \cdot \mathrm{SELECT} \cdot \mathrm{PREPARE}, \qquad
        \langle 0|B|0\rangle = H / \lambda, \qquad \lambda = \sum_l |c_l|

    The ancillas are the highest qubits, so that block is the top left of the circuit's matrix.

    Args:
        hamiltonian: Any Hamiltonian. It is kept as a Pauli sum, with repeated strings added up.
        normalization: A larger :math:`\lambda`. It takes two more terms, which cancel.
        work_qubits: Whether SELECT may take as many ancillas again as the index has, which saves
            most of its rotations. By default it does, unless system and index fit in ten qubits.

    >>> from qiskit.quantum_info import Operator
    >>> block = BlockEncoding(SparsePauliOp(["X", "Z"], [0.6, 0.8]))
    >>> (Operator(block.circuit()).data[:2, :2] * block.normalization).real.round(9)
    array([[ 0.8,  0.6],
           [ 0.6, -0.8]])
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        *,
        normalization: float | None = None,
        work_qubits: bool | None = None,
    ) -> None:
        self._size = matrix_size(given := as_hamiltonian(hamiltonian))
        self._operator = merge_terms(as_pauli_sum(given))
        terms = _padded(self._operator, normalization)
        if work_qubits is None:
            work_qubits = terms.num_qubits + Oracles(terms, False).index_qubits > _NARROW
        self._oracles = Oracles(terms, require_flag("work_qubits", work_qubits))

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The terms, in the order in which the index numbers them."""
        return self._operator.copy()

    @property
    def normalization(self) -> float:
        """The λ that the block is to be multiplied by."""
        return self._oracles.terms.one_norm

    @property
    def num_ancillas(self) -> int:
        """The qubits of `circuit` above the system: the index, then any work qubits."""
        return self._oracles.ancillas(controlled=False)

    def prepare(self) -> QuantumCircuit:
        r"""Return PREPARE, which makes the index :math:`\sum_l \sqrt{|c_l|/\lambda}|l\rangle`."""
        return self._oracles.prepare.copy("PREPARE")

    def select(self) -> QuantumCircuit:
        """Return SELECT, which applies string l, with its sign, where the index is l."""
        return self._oracles.select(controlled=False)

    def circuit(self) -> QuantumCircuit:
        """Return B, whose top-left block is H / `normalization`."""
        system = self._oracles.terms.num_qubits
        circuit = QuantumCircuit(system + self.num_ancillas, name="B")
        self._parts.append(circuit, circuit.qubits, "prepare", "select", "unprepare")
        return circuit

    def walk(self) -> Walk:
        """Return the qubitization walk, which is a unitary for phase estimation."""
        return Walk(self._parts, self._size)

    def __repr__(self) -> str:
        operator = self._operator
        return (
            f"<BlockEncoding of {len(operator)} terms on {operator.num_qubits} qubits, with "
            f"{self.num_ancillas} ancillas and normalization {self.normalization:.6g}>"
        )

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self._oracles)


def _padded(operator: SparsePauliOp, normalization: float | None) -> Terms:
    """Return the terms, and two multiples of the identity that make up the 1-norm."""
    terms = Terms(operator.paulis.x, operator.paulis.z, operator.coeffs.real)
    terms = terms[terms.coeffs != 0]
    if normalization is None:
        normalization = terms.one_norm or 1.0
    spare = require_positive("normalization", normalization) - terms.one_norm
    if abs(spare) <= 1e-14 * normalization:
        return terms
    if spare < 0:
        raise ValueError(
            f"normalization must be at least the 1-norm, {terms.one_norm!r}, got {normalization}"
        )
    blank = np.zeros((2, terms.num_qubits), dtype=bool)
    coeffs = np.append(terms.coeffs, [spare / 2, -spare / 2])
    return Terms(np.vstack([terms.x, blank]), np.vstack([terms.z, blank]), coeffs)

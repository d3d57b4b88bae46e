"""A Hamiltonian as a block of a unitary, and that unitary's qubitization walk."""

from fractions import Fraction

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_flag, require_integer
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._oracles import (
    PREPARE,
    REFLECT,
    REFLECT_IF_0,
    REFLECT_IF_1,
    SELECT,
    SELECT_IF_1,
    UNPREPARE,
    Call,
    Oracles,
)
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.evolution.block_encodings._sparse_oracles import BandedOracles, SparseOracles
from qpe_toolkit.gates._block import Block, BlockSequence, GateCount, Part, Repetition
from qpe_toolkit.gates._paulis import merge_terms
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian

_ENCODING = (PREPARE, SELECT, UNPREPARE)
_STEP = (*_ENCODING, REFLECT)
_CONTROLLED_STEP = (PREPARE, SELECT_IF_1, UNPREPARE, REFLECT_IF_1)


class Walk(Evolution):
    r"""The qubitization walk of a block encoding $B$. `BlockEncoding.walk` makes one.

    $$W = (2|0\rangle\langle 0| - 1)\,B$$

    With its ancillas in $|0\rangle$, an eigenstate of energy $E$ is an equal superposition of two
    eigenstates of $W$, with the eigenvalues $e^{\pm i \arccos(E/\lambda)}$. The top-left block of
    $W^k$ is the Chebyshev polynomial $T_k(H/\lambda)$.

    Wherever the walk is given as a unitary, the state is that of the system alone.

    References:
        - Low and Chuang, Hamiltonian simulation by qubitization, arXiv:1610.06546.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qpe_toolkit import BlockEncoding, phase_distribution
    >>> walk = BlockEncoding(SparsePauliOp("Z"), normalization=2**0.5).walk()
    >>> phase_distribution(walk, 3, "0").round(9)  # arccos(1/√2) is an eighth of a turn
    array([0. , 0.5, 0. , 0. , 0. , 0. , 0. , 0.5])
    """

    repeats_itself = True

    def __init__(self, oracles: Oracles, size: int | None = None) -> None:
        self._oracles = oracles
        self.matrix_size = size
        self._sequences: dict[tuple[Call, ...], Block] = {}

    @property
    def num_qubits(self) -> int:
        """The number of qubits that W acts on: the system, then its ancillas."""
        return self._oracles.num_qubits + self.num_ancillas

    @property
    def num_ancillas(self) -> int:
        """How many of them are ancillas."""
        return self._oracles.count_ancillas(controlled=True)

    def circuit(self) -> QuantumCircuit:
        """Return W."""
        return self._oracles.make_sequence(_STEP, range(self.num_qubits), name="W").circuit()

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return $W^k$, under a control.

        Args:
            power: The power $k$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        power = require_integer("power", power)
        return Repetition(self._get_sequence(_CONTROLLED_STEP), power).circuit()

    def __repr__(self) -> str:
        return f"<Walk on {self.num_qubits} qubits, of which {self.num_ancillas} are ancillas>"

    @property
    def omits_swaps(self) -> bool:
        return True

    def phase_kickback(self, power: int) -> QuantumCircuit:
        return self._make_kickback(power).circuit()

    def backward_power(self, power: int) -> Fraction:
        return Fraction(power // 2)

    def phase_kickback_count(self, power: int) -> GateCount:
        return self._make_kickback(power).counts()

    def phase_kickback_size(self, power: int) -> int:
        return sum(self._oracles.measure_size(calls) * times for calls, times in _list_runs(power))

    def _make_kickback(self, power: int) -> Block:
        runs = [Repetition(self._get_sequence(calls), times) for calls, times in _list_runs(power)]
        return BlockSequence(1 + self.num_qubits, [Part(run) for run in runs], "c-W")

    def _get_sequence(self, calls: tuple[Call, ...]) -> Block:
        """Return some calls with a control on qubit 0. All powers share these few blocks."""
        if calls not in self._sequences:
            qubits = range(1, 1 + self.num_qubits)
            sequence = self._oracles.make_sequence(calls, qubits, control=0, name="c-W")
            self._sequences[calls] = sequence
        return self._sequences[calls]


def _list_runs(power: int) -> list[tuple[tuple[Call, ...], int]]:
    """Say which calls make a controlled power, and how often each run of them is repeated.

    Between two reflections the walk runs backward. So k plain steps, reflected where the control
    is 0, give the phase of 2k controlled ones. The last reflection merges with the last step's.
    """
    half, odd = divmod(power, 2)
    runs: list[tuple[tuple[Call, ...], int]] = [(_CONTROLLED_STEP, odd)]
    if half:
        runs += [((REFLECT_IF_0,), 1), (_STEP, half - 1), ((*_ENCODING, REFLECT_IF_1), 1)]
    return [(calls, times) for calls, times in runs if times]


def get_oracles(walk: Walk) -> Oracles:
    """Return the block encoding that a walk's circuit holds."""
    return walk._oracles


class BlockEncoding:
    r"""A linear combination of unitaries for $H = \sum_l c_l P_l$, identity term included.

    $$B = \mathrm{PREPARE}^\dagger \cdot \mathrm{SELECT} \cdot \mathrm{PREPARE}, \qquad
    \langle 0|B|0\rangle = H / \lambda, \qquad \lambda = \sum_l |c_l|$$

    The ancillas are the highest qubits, so that block is the top left of the circuit's matrix.

    For a `SparseHamiltonian` the index numbers a row's slots, SELECT calls its oracles, and
    $\lambda$ is the sum of its scales and the size of its constant.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp``, a Hermitian matrix or a
            `SparseHamiltonian`.
        normalization: A larger $\lambda$. It takes two more terms, which cancel.
        work_qubits: Whether SELECT may take as many ancillas again as the index has, which saves
            most of its rotations. By default it does, unless system and index fit in ten qubits. A
            banded matrix's adder takes as many as the system has, from twenty qubits on.

    References:
        - Low and Chuang, Hamiltonian simulation by qubitization, arXiv:1610.06546.
        - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
          arXiv:1805.03662.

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
        work = None if work_qubits is None else require_flag("work_qubits", work_qubits)
        self._operator = as_hamiltonian(hamiltonian)
        self._oracles = _choose_oracles(self._operator, normalization, work)

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The terms, in the order in which the index numbers them. A sparse matrix has none."""
        return merge_terms(self._operator.pauli_sum)

    @property
    def normalization(self) -> float:
        """The λ that the block is to be multiplied by."""
        return self._oracles.normalization

    @property
    def num_ancillas(self) -> int:
        """The qubits of `circuit` above the system: the index, then any work qubits."""
        return self._oracles.count_ancillas(controlled=False)

    def prepare(self) -> QuantumCircuit:
        r"""Return PREPARE, which makes the index $\sum_l \sqrt{|c_l|/\lambda}|l\rangle$."""
        return self._oracles.prepare.copy("PREPARE")

    def select(self) -> QuantumCircuit:
        """Return SELECT, which applies string l, with its sign, where the index is l."""
        return self._oracles.write_select(controlled=False)

    def circuit(self) -> QuantumCircuit:
        """Return B, whose top-left block is H / `normalization`."""
        qubits = range(self._oracles.num_qubits + self.num_ancillas)
        return self._oracles.make_sequence(_ENCODING, qubits, name="B").circuit()

    def walk(self) -> Walk:
        """Return the qubitization walk, which is a unitary for phase estimation."""
        return Walk(self._oracles, self._operator.matrix_size)

    def __repr__(self) -> str:
        oracles = self._oracles
        return (
            f"<BlockEncoding of {oracles.describe()} on {oracles.num_qubits} qubits, with "
            f"{self.num_ancillas} ancillas and normalization {self.normalization:.6g}>"
        )


def _choose_oracles(
    operator: Hamiltonian, normalization: float | None, work: bool | None
) -> Oracles:
    if isinstance(operator, OracleMatrix):
        kind = BandedOracles if isinstance(operator, Banded) else SparseOracles
        return kind(operator, normalization, work)
    return PauliOracles.from_operator(merge_terms(operator.pauli_sum), normalization, work)

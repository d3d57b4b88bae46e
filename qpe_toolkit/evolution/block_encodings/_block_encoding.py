"""A Hamiltonian as a block of a unitary, and that unitary's qubitization walk."""

from fractions import Fraction
from functools import cached_property

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_flag, require_integer
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._oracles import (
    PREPARE,
    REFLECT,
    REFLECT_IF_0,
    REFLECT_IF_1,
    RETURN,
    SELECT,
    SELECT_IF_1,
    SUPPLY,
    UNPREPARE,
    Call,
    Oracles,
)
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.evolution.block_encodings._row_oracles import RowOracles
from qpe_toolkit.evolution.block_encodings._sparse_oracles import BandedOracles, SparseOracles
from qpe_toolkit.evolution.block_encodings.tables._base import Tables
from qpe_toolkit.evolution.block_encodings.tables._choice import BitsLike, TableRequest
from qpe_toolkit.evolution.block_encodings.tables._oracles import TableOracles
from qpe_toolkit.gates._block import Block, BlockSequence, GateCount, Part, Repetition
from qpe_toolkit.gates._paulis import merge_terms
from qpe_toolkit.gates._resources import (
    Resources,
    Section,
    add_sections,
    sum_up_resources,
    widen_sections,
)
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian

_ENCODING = (PREPARE, SELECT, UNPREPARE)
_WHOLE_ENCODING = (SUPPLY, *_ENCODING, RETURN)
_STEP = (*_ENCODING, REFLECT)
_CONTROLLED_STEP = (PREPARE, SELECT_IF_1, UNPREPARE, REFLECT_IF_1)

#: Some calls, and how often they are repeated.
_Run = tuple[tuple[Call, ...], int]


class Walk(Evolution):
    r"""The qubitization walk of a block encoding $B$. `BlockEncoding.walk` makes one.

    $$W = (2|0\rangle\langle 0| - 1)\,B$$

    With its ancillas in $|0\rangle$, an eigenstate of energy $E$ is an equal superposition of two
    eigenstates of $W$, with the eigenvalues $e^{\pm i \arccos(E/\lambda)}$. The top-left block of
    $W^k$ is the Chebyshev polynomial $T_k(H/\lambda)$.

    Wherever the walk is given as a unitary, the state is that of the system alone. A walk of
    look-up tables is then taken in its `static_form`.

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

    @cached_property
    def static_form(self) -> "Walk":
        """The same walk in gates alone. A walk of look-up tables otherwise has measurements."""
        oracles = self._oracles.static_form
        return self if oracles is self._oracles else Walk(oracles, self.matrix_size)

    def circuit(self) -> QuantumCircuit:
        """Return W."""
        calls = (SUPPLY, *_STEP, RETURN)
        return self._oracles.make_sequence(calls, range(self.num_qubits), name="W").circuit()

    def resources(self) -> Resources:
        """Count the gates of one controlled step, without building it.

        Returns:
            The `Resources` of `controlled`. Its control is among the qubits.
        """
        calls = (SUPPLY, *_CONTROLLED_STEP, RETURN)
        return _count_calls(self._oracles, calls, self._get_sequence(calls))

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return $W^k$, under a control.

        Args:
            power: The power $k$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        steps = _CONTROLLED_STEP, require_integer("power", power)
        return self._join_runs(_add_resource_state([steps])).circuit()

    def __repr__(self) -> str:
        return f"<Walk on {self.num_qubits} qubits, of which {self.num_ancillas} are ancillas>"

    @property
    def omits_swaps(self) -> bool:
        return True

    def phase_kickback(self, power: int) -> QuantumCircuit:
        return self._join_runs(_list_runs(power)).circuit()

    def backward_power(self, power: int) -> Fraction:
        return Fraction(power // 2)

    def phase_kickback_count(self, power: int) -> GateCount:
        return self._join_runs(_list_runs(power)).counts()

    def phase_kickback_size(self, power: int) -> int:
        return sum(self._oracles.measure_size(calls) * times for calls, times in _list_runs(power))

    def _join_runs(self, runs: list[_Run]) -> Block:
        parts = [Part(Repetition(self._get_sequence(calls), times)) for calls, times in runs]
        return BlockSequence(1 + self.num_qubits, parts, "c-W")

    def _get_sequence(self, calls: tuple[Call, ...]) -> Block:
        """Return some calls with a control on qubit 0. All powers share these few blocks."""
        if calls not in self._sequences:
            qubits = range(1, 1 + self.num_qubits)
            sequence = self._oracles.make_sequence(calls, qubits, control=0, name="c-W")
            self._sequences[calls] = sequence
        return self._sequences[calls]


def _list_runs(power: int) -> list[_Run]:
    """Say which calls make a controlled power, and how often each run of them is repeated.

    Between two reflections the walk runs backward. So k plain steps, reflected where the control
    is 0, give the phase of 2k controlled ones. The last reflection merges with the last step's.
    """
    half, odd = divmod(power, 2)
    runs: list[_Run] = [(_CONTROLLED_STEP, odd)]
    if half:
        runs += [((REFLECT_IF_0,), 1), (_STEP, half - 1), ((*_ENCODING, REFLECT_IF_1), 1)]
    return _add_resource_state([(calls, times) for calls, times in runs if times])


def _add_resource_state(runs: list[_Run]) -> list[_Run]:
    return [((SUPPLY,), 1), *runs, ((RETURN,), 1)]


def _count_calls(oracles: Oracles, calls: tuple[Call, ...], block: Block) -> Resources:
    controls = any(call.is_controlled for call in calls)
    sections = widen_sections(oracles.count_sections(calls), controls)
    return sum_up_resources(
        block.num_qubits, [block.counts()], 1, sections, oracles.list_parameters()
    )


def count_kickback_sections(walk: Walk, power: int) -> dict[str, Section]:
    """Return the gates of `Walk.phase_kickback` by their blocks, if there is such a breakdown."""
    runs = _list_runs(power)
    return add_sections([(walk._oracles.count_sections(calls), times) for calls, times in runs])


def get_oracles(walk: Walk) -> Oracles:
    """Return the block encoding that a walk's circuit holds."""
    return walk._oracles


class BlockEncoding:
    r"""A linear combination of unitaries for $H = \sum_l c_l P_l$, identity term included.

    $$B = \mathrm{PREPARE}^\dagger \cdot \mathrm{SELECT} \cdot \mathrm{PREPARE}, \qquad
    \langle 0|B|0\rangle = H / \lambda, \qquad \lambda = \sum_l |c_l|$$

    The ancillas are the highest qubits, so that block is the top left of the circuit's matrix.

    For a `SparseHamiltonian` the index numbers a row's slots, SELECT calls its oracles, and
    $\lambda$ is the sum of its scales and the size of its constant. For a sparse matrix of over
    4,096 rows, SELECT looks the entries up, and $\lambda$ is the largest sum of a row's sizes.

    With a ``factorization``, the circuit is the one for an error-corrected machine. Its
    coefficients are rounded into look-up tables, and it holds only Toffoli gates, Clifford gates
    and measurements, beside the few rotations that prepare a phase gradient. Its block is exactly

    $$\langle 0|B|0\rangle = (\texttt{encoded} - \texttt{offset}) / \lambda$$

    and `error_bound` says how far `encoded` is from $H$.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp``, a Hermitian matrix or a
            `SparseHamiltonian`.
        normalization: A larger $\lambda$. It takes two more terms, which cancel.
        work_qubits: Whether SELECT may take as many ancillas again as the index has, which saves
            most of its rotations. By default it does, unless system and index fit in ten qubits. A
            banded matrix's adder takes as many as the system has, from twenty qubits on.
        factorization: ``"sparse"`` tabulates the distinct integrals of a molecule, or else the
            Pauli terms. ``"double"`` tabulates the eigenvectors of the integrals' double
            factorisation, and never makes Pauli terms.
        bits: The bits of the tables, from 2 to 32, and by default 20. It is one number, or that of
            the coefficients and that of the angles.
        threshold: Integrals or terms up to this size are dropped. For ``"double"``, so is an
            eigenvalue $f$ of a factor if $|f| \sum |f|$ is no larger. By default it is 0.
        symmetry_shift: Whether the tables may lower $\lambda$ by terms that vanish for the
            problem's electrons. They then stand for $H$ only in that sector. By default they do.

    References:
        - Low and Chuang, Hamiltonian simulation by qubitization, arXiv:1610.06546.
        - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
          arXiv:1805.03662.
        - Lee et al., Even more efficient quantum computations of chemistry through tensor
          hypercontraction, arXiv:2011.03494.

    >>> from qiskit.quantum_info import Operator
    >>> block = BlockEncoding(SparsePauliOp(["X", "Z"], [0.6, 0.8]))
    >>> (Operator(block.circuit()).data[:2, :2] * block.normalization).real.round(9)
    array([[ 0.8,  0.6],
           [ 0.6, -0.8]])
    >>> from qpe_toolkit import example
    >>> water = BlockEncoding(example("h2o"), factorization="sparse", bits=14)
    >>> water.walk().resources().toffoli_gates < 350, water.error_bound() < 1e-3
    (True, True)
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        *,
        normalization: float | None = None,
        work_qubits: bool | None = None,
        factorization: str | None = None,
        bits: BitsLike | None = None,
        threshold: float | None = None,
        symmetry_shift: bool | None = None,
    ) -> None:
        work = None if work_qubits is None else require_flag("work_qubits", work_qubits)
        self._operator = as_hamiltonian(hamiltonian)
        request = TableRequest.check(factorization, bits, threshold, symmetry_shift, work)
        self._tables: Tables | None = None
        self._oracles: Oracles
        if request is None:
            self._oracles = _choose_oracles(self._operator, normalization, work)
        else:
            self._tables = request.build_tables(hamiltonian, normalization=normalization)
            self._oracles = TableOracles(self._tables)

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The terms of H. With no factorization, the index numbers them in this order."""
        return merge_terms(self._operator.pauli_sum)

    @property
    def encoded(self) -> SparsePauliOp:
        """The Hamiltonian that the circuit stands for: with tables, the rounded and shifted one."""
        if self._tables is None:
            return self.hamiltonian
        identity = SparsePauliOp("I" * self._tables.num_qubits, self.offset)
        return merge_terms(identity + self._tables.build_operator().pauli_sum)

    @property
    def offset(self) -> float:
        """The constant that the block leaves out of `encoded`."""
        return 0.0 if self._tables is None else self._tables.offset

    @property
    def normalization(self) -> float:
        """The λ that the block is to be multiplied by."""
        return self._oracles.normalization

    @property
    def num_ancillas(self) -> int:
        """The qubits of `circuit` above the system: the index, any gradient, and work qubits."""
        return self._oracles.count_ancillas(controlled=False)

    def error_bound(self) -> float:
        """Return a proven bound on the norm of `encoded` − H, within the sector of any shift.

        A molecule's H is that of its integrals, before any cutoff on its Pauli terms.
        """
        return 0.0 if self._tables is None else self._tables.error

    def prepare(self) -> QuantumCircuit:
        r"""Return PREPARE, which makes the index $\sum_l \sqrt{|c_l|/\lambda}|l\rangle$.

        With tables it acts on all ancillas, and leaves each item in work qubits, with junk.
        """
        return self._oracles.prepare.copy("PREPARE")

    def select(self) -> QuantumCircuit:
        """Return SELECT, which applies string l, with its sign, where the index is l."""
        return self._oracles.write_select(controlled=False)

    def circuit(self, *, static: bool = False) -> QuantumCircuit:
        """Return B. It prepares any resource state that it needs, and returns that to 0.

        Args:
            static: Whether tables are to be cleared by gates, and not by measurements. That gives a
                unitary circuit, with about twice the Toffoli gates.

        Returns:
            The circuit, whose top-left block is (`encoded` − `offset`) / `normalization`.
        """
        return _make_encoding(self._choose_form(static)).circuit()

    def resources(self, *, static: bool = False) -> Resources:
        """Count the gates of `circuit`. Tables are counted without being built.

        Args:
            static: Whether to count the unitary form.

        Returns:
            The `Resources`.
        """
        oracles = self._choose_form(static)
        return _count_calls(oracles, _WHOLE_ENCODING, _make_encoding(oracles))

    def walk(self) -> Walk:
        """Return the qubitization walk, which is a unitary for phase estimation."""
        return Walk(self._oracles, self._operator.matrix_size)

    def _choose_form(self, static: bool) -> Oracles:
        return self._oracles.static_form if require_flag("static", static) else self._oracles

    def __repr__(self) -> str:
        oracles = self._oracles
        return (
            f"<BlockEncoding of {oracles.describe()} on {oracles.num_qubits} qubits, with "
            f"{self.num_ancillas} ancillas and normalization {self.normalization:.6g}>"
        )


def _make_encoding(oracles: Oracles) -> Block:
    qubits = range(oracles.num_qubits + oracles.count_ancillas(controlled=False))
    return oracles.make_sequence(_WHOLE_ENCODING, qubits, name="B")


def _choose_oracles(
    operator: Hamiltonian, normalization: float | None, work: bool | None
) -> Oracles:
    if isinstance(operator, SparseMatrix):
        if work is False:
            raise ValueError("the tables of a matrix of over 4,096 rows need work qubits")
        return RowOracles(operator, normalization)
    if isinstance(operator, OracleMatrix):
        kind = BandedOracles if isinstance(operator, Banded) else SparseOracles
        return kind(operator, normalization, work)
    return PauliOracles.from_operator(merge_terms(operator.pauli_sum), normalization, work)

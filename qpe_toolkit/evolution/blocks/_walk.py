"""The qubitization walk."""

from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._boxes import repeat
from qpe_toolkit.evolution._cost import GateCount
from qpe_toolkit.evolution.blocks._parts import Parts
from qpe_toolkit.problems._paulis import Terms

_BLOCK = ("prepare", "select", "unprepare")
_STEP = (*_BLOCK, "reflect")
_CONTROLLED_STEP = ("prepare", "c_select", "unprepare", "c_reflect")


class Walk(Evolution):
    r"""The walk :math:`W = (2|0\rangle\langle 0| - 1)\,B`. `BlockEncoding.walk` makes one.

    With its ancillas in :math:`|0\rangle`, an eigenstate of energy :math:`E` is an equal
    superposition of two eigenstates of :math:`W`, with the eigenvalues
    :math:`e^{\pm i \arccos(E/\lambda)}` (Low and Chuang, arXiv:1610.06546). The top-left block of
    :math:`W^k` is the Chebyshev polynomial :math:`T_k(H/\lambda)`.

    Wherever the walk is given as a unitary, the state is that of the system alone.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qpe_toolkit import BlockEncoding, phase_distribution
    >>> walk = BlockEncoding(SparsePauliOp("Z"), normalization=2**0.5).walk()
    >>> phase_distribution(walk, 3, "0").round(9)  # arccos(1/√2) is an eighth of a turn
    array([0. , 0.5, 0. , 0. , 0. , 0. , 0. , 0.5])
    """

    def __init__(self, parts: Parts, size: int | None = None) -> None:
        self._parts, self._size = parts, size

    @property
    def num_qubits(self) -> int:
        """The number of qubits that W acts on: the system, then its ancillas."""
        return self._parts.num_qubits

    @property
    def num_ancillas(self) -> int:
        """How many of them are ancillas."""
        return self._parts.oracles.ancillas(controlled=True)

    def circuit(self) -> QuantumCircuit:
        """Return W."""
        circuit = QuantumCircuit(self.num_qubits, name="W")
        self._parts.append(circuit, circuit.qubits, *_STEP)
        return circuit

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return W to the ``power``, controlled by qubit 0."""
        return repeat(self._written(_CONTROLLED_STEP), require_integer("power", power))

    def __repr__(self) -> str:
        return f"<Walk on {self.num_qubits} qubits, of which {self.num_ancillas} are ancillas>"

    @property
    def _terms(self) -> Terms:
        """The linear combination that the circuit holds."""
        return self._parts.oracles.terms

    @property
    def _lean(self) -> bool:
        return True

    def _kickback(self, power: int) -> QuantumCircuit:
        circuit = self._written(())
        for names, times in _runs(power):
            circuit.compose(repeat(self._written(names), times), inplace=True, copy=False)
        return circuit

    def _kickback_count(self, power: int) -> GateCount:
        counts = (self._parts.count(*names) * times for names, times in _runs(power))
        return sum(counts, GateCount())

    def _controlled_size(self, power: int) -> int:
        return sum(self._parts.size(*names) * times for names, times in _runs(power))

    def _written(self, names: tuple[str, ...]) -> QuantumCircuit:
        circuit = QuantumCircuit(1 + self.num_qubits, name="c-W")
        self._parts.append(circuit, circuit.qubits[1:], *names, control=circuit.qubits[0])
        return circuit


def _runs(power: int) -> list[tuple[tuple[str, ...], int]]:
    """Say which parts make a controlled power, and how often each run of them is repeated.

    Between two reflections the walk runs backward. So k plain steps, reflected where the control
    is 0, give the phase of 2k controlled ones. The last reflection merges with the last step's.
    """
    half, odd = divmod(power, 2)
    steered = [(("not_c_reflect",), 1), (_STEP, half - 1), ((*_BLOCK, "c_reflect"), 1)]
    return [run for run in [(_CONTROLLED_STEP, odd), *steered * (half > 0)] if run[1]]

"""The circuit of a Chebyshev series, which QSVT and QSP share."""

import itertools

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import progress
from qpe_toolkit.evolution.blocks._angles import largest_modulus, realised, signal_rotations
from qpe_toolkit.evolution.blocks._encoding import BlockEncoding
from qpe_toolkit.problems._paulis import merge_terms, split_constant
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, as_pauli_sum, matrix_size

#: The angles take time in the square of the degree: for this one, about ten seconds.
MAX_DEGREE = 20_000

#: diag(1, W) and diag(W†, 1) in turn. The PREPARE of one undoes the PREPARE† of the other.
_ANY_PARITY = (("c_select", "unprepare", "c_reflect"), ("not_c_reflect", "prepare", "not_c_select"))
#: diag(W†, W), which skips every other power.
_ONE_PARITY = (("not_c_reflect", "prepare", "select", "unprepare", "c_reflect"),)


class Centred:
    """A Hamiltonian as H = ``constant`` + ``scale``·X, where X has a block encoding."""

    def __init__(self, hamiltonian: HamiltonianLike, work_qubits: bool | None) -> None:
        self.size = matrix_size(given := as_hamiltonian(hamiltonian))
        self.constant, terms = split_constant(merge_terms(as_pauli_sum(given)))
        self.scale = terms.one_norm
        self.block = BlockEncoding(terms.operator(), work_qubits=work_qubits)


class Transformation:
    """The circuit whose top-left block is Σ a_k T_k(X), for a sum that is below 1 on [−1, 1].

    Since the block of both W^k and W^−k is T_k(X), that is a Laurent polynomial of the walk.

    Attributes:
        angles: The rotations of the signal qubit, as `signal_rotations` gives them.
        rounding: A bound on how far the sum that they give lies from the one asked for.
    """

    @progress("finding the angles")
    def __init__(self, block: BlockEncoding, chebyshev: np.ndarray) -> None:
        self._block, self.degree = block, len(chebyshev) - 1
        powers = laurent(chebyshev)
        self._any_parity = bool(powers[1::2].any())
        powers = powers if self._any_parity else powers[::2]
        self._signals = _ANY_PARITY if self._any_parity else _ONE_PARITY
        self.angles = signal_rotations(powers)
        self.rounding = largest_modulus(realised(self.angles) - powers)

    @property
    def num_ancillas(self) -> int:
        """The block encoding's ancillas, and above them the signal qubit."""
        return self._block._oracles.ancillas(controlled=self._any_parity) + 1

    @property
    def size(self) -> int:
        """About how many gates the circuit has."""
        return 1 + self.degree * self._block._parts.size(*itertools.chain(*self._signals))

    def circuit(self, name: str, *, controlled: bool = False) -> QuantumCircuit:
        """Return the circuit. Only one of mixed parity, or of degree 0, can be ``controlled``."""
        parts, system = self._block._parts, self._block._oracles.terms.num_qubits
        circuit = QuantumCircuit(controlled + system + self.num_ancillas, name=name)
        *qubits, signal = circuit.qubits[controlled:]
        parts.append(circuit, qubits, *["prepare"] * self._any_parity)
        for k, (*euler, phase) in enumerate(self.angles.tolist()):
            if k:
                names = self._signals[(k - 1) % len(self._signals)]
                parts.append(circuit, qubits, *names, control=signal)
            if not controlled:
                circuit.u(*euler, signal)
                circuit.global_phase += phase
                continue
            if k:
                # Where the control is 0, the signal qubit is flipped out of each step's way.
                circuit.x(signal)
                circuit.cx(0, signal)
            circuit.cu(*euler, phase, 0, signal)
        parts.append(circuit, qubits, *["unprepare"] * self._any_parity)
        return circuit


class Transformed:
    """What `QSVT` and `QSP` show of their transformation."""

    _transformation: Transformation

    @property
    def degree(self) -> int:
        """The degree of the polynomial."""
        return self._transformation.degree

    @property
    def angles(self) -> np.ndarray:
        """A row for each rotation of the signal qubit: a U gate's three angles, and its phase."""
        return self._transformation.angles.copy()

    @property
    def num_ancillas(self) -> int:
        """The qubits of the circuit above the system. The signal qubit is the highest."""
        return self._transformation.num_ancillas


def laurent(chebyshev: np.ndarray) -> np.ndarray:
    """Return the coefficients of z^−d to z^d, from those of T_k = (z^k + z^−k)/2."""
    return np.concatenate([chebyshev[:0:-1] / 2, chebyshev[:1], chebyshev[1:] / 2])


def rounding_at(degree: float) -> float:
    """Allow for rounding in a series of this degree and in the gates of its walk."""
    return 4e-15 * (degree + 10)

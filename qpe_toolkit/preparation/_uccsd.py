r"""Unitary coupled cluster with single and double excitations (UCCSD), which conserves electrons.

$$|\psi(\theta)\rangle = \prod_k e^{\theta_k (T_k - T_k^\dagger) / 2}\, |D\rangle$$

Each $T_k$ moves one or two electrons of the determinant $D$ to empty orbitals. Its exponential
rotates pairs of determinants into each other, so it is a controlled rotation of one qubit.

References:
    - Romero et al., Strategies for quantum computing molecular energies using the unitary coupled
      cluster ansatz, arXiv:1701.02691.
    - Yordanov, Arvidsson-Shukur and Barnes, Efficient quantum circuits for quantum computational
      chemistry, arXiv:2005.14475.
"""

import itertools
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._electron_start import rotate_to_mean_field
from qpe_toolkit.engines.spectral._sector import Sector
from qpe_toolkit.gates.states._factors import look_up, mask_of
from qpe_toolkit.gates.states._sparse_preparation import controlled_ry
from qpe_toolkit.hamiltonians._base import Hamiltonian


class _Excitation(NamedTuple):
    """An excitation, and what it does to the determinants of the sector.

    Attributes:
        emptied: The qubits that lose an electron.
        filled: The qubits that gain one.
        string: The other qubits whose electrons each change its sign.
        sources: The places of the determinants on which it acts.
        targets: The places of those that it makes.
        signs: The sign of each.
    """

    emptied: tuple[int, ...]
    filled: tuple[int, ...]
    string: list[int]
    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray

    def rotate(self, vectors: np.ndarray, angle: float) -> None:
        """Apply the exponential to each row, in place."""
        cos, sin = np.cos(angle / 2), np.sin(angle / 2) * self.signs
        low, high = vectors[:, self.sources], vectors[:, self.targets]
        vectors[:, self.sources], vectors[:, self.targets] = (
            cos * low - sin * high,
            sin * low + cos * high,
        )


class CoupledCluster:
    """The ansatz on a determinant, and its energy. Excitations that break a symmetry are left out.

    Args:
        operator: The Hamiltonian.
        start: A basis state, or the operator's own mean-field determinant.
        reps: How often each excitation is applied, with a new angle.
    """

    def __init__(self, operator: Hamiltonian, start: Start, reps: int) -> None:
        if operator.symmetries.total_number is None:
            raise ValueError("the ansatz 'uccsd' conserves the number of ones, but H does not")
        state = start.state
        self._turn = None
        if start.origin is not Origin.USER and not state.is_basis_state:
            orbitals = rotate_to_mean_field(operator)
            if orbitals is not None:
                operator = orbitals.hamiltonian
                state = orbitals.start.state
                self._turn = orbitals.rotation
        if not state.is_basis_state:
            raise ValueError(
                "the ansatz 'uccsd' acts on a determinant; give a state of zeros and ones, or a "
                "problem with its electrons"
            )
        self._constant, terms = operator.merged_terms()
        self._sector, self._state = Sector(terms, (0,), state), state
        self._matrix = self._sector.hamiltonian()
        self._excitations = reps * self._allowed()
        if not self._excitations:
            raise ValueError("the ansatz 'uccsd' has no excitation to vary in this state")

    def circuit(self) -> QuantumCircuit:
        """Return the state's gates and the ansatz, with a parameter for each excitation."""
        circuit, angles = self._state.circuit(), ParameterVector("θ", len(self._excitations))
        for angle, (emptied, (target, *others), string, *_) in zip(
            angles, self._excitations, strict=True
        ):
            # After the CX gates the two determinants differ only in the target.
            change = QuantumCircuit(circuit.num_qubits)
            change.cx(target, [*emptied, *others])
            for qubit in string:
                change.cz(qubit, target)
            controls = [(qubit, qubit in emptied) for qubit in (*emptied, *others)]
            circuit.compose(change, inplace=True)
            controlled_ry(circuit, angle, controls, target)
            circuit.compose(change.inverse(), inplace=True)
        return circuit if self._turn is None else circuit.compose(self._turn)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and by walking back through the excitations its gradient."""
        state = np.abs(self._sector.amplitudes)[None]
        for excitation, angle in zip(self._excitations, values, strict=True):
            excitation.rotate(state, angle)
        pair, gradient = np.vstack([state, (self._matrix @ state[0]).real]), np.zeros(len(values))
        energy = self._constant + pair[0] @ pair[1]
        for place in reversed(range(len(values))):
            own = self._excitations[place]
            low, high = pair[:, own.sources], pair[:, own.targets]
            gradient[place] = own.signs @ (high[1] * low[0] - low[1] * high[0])
            own.rotate(pair, -values[place])
        return float(energy), gradient

    def _allowed(self) -> list[_Excitation]:
        """Return the excitations that stay among the states that H reaches, doubles first."""
        states, size, reference = self._sector.states, self._state.num_qubits, self._state.likeliest
        occupied, empty = ([q for q in range(size) if reference >> q & 1 == bit] for bit in (1, 0))
        found = []
        for rank in 2, 1:
            pairs = (itertools.combinations(own, rank) for own in (occupied, empty))
            for emptied, filled in itertools.product(*pairs):
                moved = *emptied, *filled
                sources = np.flatnonzero(states & mask_of(moved) == mask_of(emptied))
                reached = states[sources] ^ mask_of(moved)
                targets, inside = look_up(states, reached)
                backward = np.count_nonzero(states & mask_of(moved) == mask_of(filled))
                if inside.all() and backward == len(sources):
                    others = sorted(set(range(size)) - set(moved))
                    string = [qubit for qubit in others if sum(qubit < own for own in moved) % 2]
                    signs = (-1.0) ** np.bitwise_count(reached & mask_of(string))
                    found.append(_Excitation(emptied, filled, string, sources, targets, signs))
        return found

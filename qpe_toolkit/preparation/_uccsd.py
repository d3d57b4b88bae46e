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
from qiskit.circuit import Parameter, ParameterVector

from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._electron_start import rotate_to_mean_field
from qpe_toolkit.engines.spectral._subspace import Subspace
from qpe_toolkit.gates.states._factors import look_up, make_mask
from qpe_toolkit.gates.states._sparse_preparation import append_controlled_ry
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
        cos = np.cos(angle / 2)
        sin = np.sin(angle / 2) * self.signs
        at_sources = vectors[:, self.sources]
        at_targets = vectors[:, self.targets]
        vectors[:, self.sources] = cos * at_sources - sin * at_targets
        vectors[:, self.targets] = sin * at_sources + cos * at_targets

    def append_to(self, circuit: QuantumCircuit, angle: Parameter) -> None:
        """Append the gates of the exponential."""
        target = self.filled[0]
        control_qubits = [*self.emptied, *self.filled[1:]]
        # After the CX gates the two determinants differ only in the target.
        change = QuantumCircuit(circuit.num_qubits)
        change.cx(target, control_qubits)
        for qubit in self.string:
            change.cz(qubit, target)
        controls = [(qubit, qubit in self.emptied) for qubit in control_qubits]
        circuit.compose(change, inplace=True)
        append_controlled_ry(circuit, angle, controls, target)
        circuit.compose(change.inverse(), inplace=True)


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
        self._orbital_rotation = None
        if start.origin is not Origin.USER and not state.is_basis_state:
            orbitals = rotate_to_mean_field(operator)
            if orbitals is not None:
                operator = orbitals.hamiltonian
                state = orbitals.start.state
                self._orbital_rotation = orbitals.rotation
        if not state.is_basis_state:
            raise ValueError(
                "the ansatz 'uccsd' acts on a determinant; give a state of zeros and ones, or a "
                "problem with its electrons"
            )
        self._constant, terms = operator.split_terms()
        self._state = state
        self._subspace = Subspace(terms, (0,), state)
        self._matrix = self._subspace.build_hamiltonian()
        self._excitations = reps * self._list_excitations()
        if not self._excitations:
            raise ValueError("the ansatz 'uccsd' has no excitation to vary in this state")

    def circuit(self) -> QuantumCircuit:
        """Return the state's gates and the ansatz, with a parameter for each excitation."""
        circuit = self._state.circuit()
        angles = ParameterVector("θ", len(self._excitations))
        for angle, excitation in zip(angles, self._excitations, strict=True):
            excitation.append_to(circuit, angle)
        if self._orbital_rotation is None:
            return circuit
        return circuit.compose(self._orbital_rotation)

    def __call__(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and by walking back through the excitations its gradient."""
        state = np.abs(self._subspace.amplitudes)[None]
        for excitation, angle in zip(self._excitations, angles, strict=True):
            excitation.rotate(state, angle)
        # The rows are |ψ⟩ and H|ψ⟩, and each excitation is undone on both.
        pair = np.vstack([state, (self._matrix @ state[0]).real])
        energy = self._constant + pair[0] @ pair[1]
        gradient = np.zeros(len(angles))
        for place in reversed(range(len(angles))):
            excitation = self._excitations[place]
            at_sources = pair[:, excitation.sources]
            at_targets = pair[:, excitation.targets]
            slopes = at_targets[1] * at_sources[0] - at_sources[1] * at_targets[0]
            gradient[place] = excitation.signs @ slopes
            excitation.rotate(pair, -angles[place])
        return float(energy), gradient

    def _list_excitations(self) -> list[_Excitation]:
        """Return the excitations that stay among the states that H reaches, doubles first."""
        qubits = range(self._state.num_qubits)
        reference = self._state.likeliest
        occupied = [qubit for qubit in qubits if reference >> qubit & 1]
        empty = [qubit for qubit in qubits if qubit not in occupied]
        excitations = []
        for rank in 2, 1:
            for emptied in itertools.combinations(occupied, rank):
                for filled in itertools.combinations(empty, rank):
                    excitation = self._build_excitation(emptied, filled)
                    if excitation is not None:
                        excitations.append(excitation)
        return excitations

    def _build_excitation(
        self, emptied: tuple[int, ...], filled: tuple[int, ...]
    ) -> _Excitation | None:
        """Return an excitation, or None if it or its inverse leads out of the sector."""
        states = self._subspace.states
        moved = emptied + filled
        on_moved = states & make_mask(moved)
        sources = np.flatnonzero(on_moved == make_mask(emptied))
        reached = states[sources] ^ make_mask(moved)
        targets, inside = look_up(states, reached)
        num_backward = np.count_nonzero(on_moved == make_mask(filled))
        if not inside.all() or num_backward != len(sources):
            return None
        # Each ladder operator has a Z on every lower qubit, and those cancel in pairs.
        string = []
        for qubit in range(self._state.num_qubits):
            num_above = sum(mode > qubit for mode in moved)
            if qubit not in moved and num_above % 2:
                string.append(qubit)
        signs = (-1.0) ** np.bitwise_count(reached & make_mask(string))
        return _Excitation(emptied, filled, string, sources, targets, signs)

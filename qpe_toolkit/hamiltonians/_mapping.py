r"""The mappings of fermions to qubits. In each, a qubit holds the parity of some occupations.

So CX gates lead from the Jordan-Wigner mapping to any other. They take a basis state to a basis
state, and a Pauli string to a Pauli string.

References:
    - Bravyi and Kitaev, Fermionic quantum computation, arXiv:quant-ph/0003137.
    - Seeley, Richard and Love, The Bravyi-Kitaev transformation for quantum computation of
      electronic structure, arXiv:1208.5986.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice
from qpe_toolkit.gates._lowering import as_plain_gates
from qpe_toolkit.gates._paulis import build_pauli_sum
from qpe_toolkit.gates.states._factors import Factor
from qpe_toolkit.gates.states._state import State

JORDAN_WIGNER = "jordan_wigner"
#: What reports call each mapping.
MAPPINGS = {JORDAN_WIGNER: "Jordan-Wigner", "bravyi_kitaev": "Bravyi-Kitaev", "parity": "parity"}


@dataclass(frozen=True)
class FermionMapping:
    """The CX gates from the Jordan-Wigner mapping to another.

    Attributes:
        name: The other mapping.
        modes: The qubit of each fermionic mode. Other qubits are left alone.
        backward: Whether the gates lead back to the Jordan-Wigner mapping instead.
    """

    name: str
    modes: tuple[int, ...]
    backward: bool = False

    def __post_init__(self) -> None:
        require_choice("mapping", self.name, MAPPINGS)

    @property
    def inverse(self) -> Self:
        """The way back."""
        return replace(self, backward=not self.backward)

    @cached_property
    def gates(self) -> list[tuple[int, int]]:
        """The control and the target of each gate.

        In the parity mapping each mode passes its sum on to the next. In Bravyi and Kitaev's it
        does so to its parent in a Fenwick tree, as in OpenFermion's ``bravyi_kitaev``.
        """
        if self.name == JORDAN_WIGNER:
            return []
        gates = []
        for mode, qubit in enumerate(self.modes):
            receiver = mode + 1 if self.name == "parity" else mode | (mode + 1)
            if receiver < len(self.modes):
                gates.append((qubit, self.modes[receiver]))
        return gates[::-1] if self.backward else gates

    def map_terms(self, terms: SparsePauliOp) -> SparsePauliOp:
        """Return any operator after the gates, with its terms in the same order."""
        if not self.gates:
            return terms
        x = terms.paulis.x.copy()
        z = terms.paulis.z.copy()
        ys_before = (x & z).sum(axis=1)
        for control, target in self.gates:
            x[:, target] ^= x[:, control]
            z[:, control] ^= z[:, target]
        # A string is i^(its Ys)·X^x·Z^z, and the gates give X^x·Z^z no phase.
        lost_ys = ys_before - (x & z).sum(axis=1)
        return build_pauli_sum(x, z, np.where(lost_ys % 4, -terms.coeffs, terms.coeffs))

    def map_basis_states(self, states: np.ndarray) -> np.ndarray:
        """Return basis states, as 64-bit integers, after the gates."""
        for control, target in self.gates:
            states = states ^ (states >> control & 1) << target
        return states

    def map_bits(self, bits: np.ndarray) -> np.ndarray:
        """Do the same for rows of Booleans, at any width."""
        mapped = bits.copy()
        for control, target in self.gates:
            mapped[..., target] ^= mapped[..., control]
        return mapped

    def map_circuit(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit with the gates at its end."""
        mapped = circuit.copy()
        for control, target in self.gates:
            mapped.cx(control, target)
        return mapped

    def map_state(self, state: State) -> State:
        """Return a state after the gates. Where it has no gates of its own, it needs none."""
        size = state.num_qubits
        if not self.gates:
            return state
        if state.spinors is not None and state.is_basis_state:
            bits = self.map_bits(np.abs(state.spinors[:, 1]) > 0.5)
            spinors = np.eye(2, dtype=complex)[bits.astype(int)]
            spinors[0] *= state.spinors.sum(axis=1).prod()
            return State(size, state.description, spinors=spinors)
        if state.gates is None and state.vector is not None:
            vector = np.empty_like(state.vector)
            vector[self.map_basis_states(np.arange(len(vector), dtype=np.uint64))] = state.vector
            return State(size, state.description, vector=vector)
        if state.gates is None and state.product is not None and len(state.product) == 1:
            qubits, states, amplitudes = state.product[0]
            states = self.map_basis_states(states)
            order = np.argsort(states)
            factor = Factor(qubits, states[order], amplitudes[order])
            return State(size, state.description, product=[factor])
        gates = as_plain_gates(self.map_circuit(state.circuit()), "state")
        return State(size, state.description, gates=gates)


#: No gates at all.
NO_MAPPING = FermionMapping(JORDAN_WIGNER, ())

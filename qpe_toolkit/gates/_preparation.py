"""Circuits that prepare given amplitudes, global phase included."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate, UCRZGate

from qpe_toolkit._progress import track_progress

#: The gates that prepare each label's state from |0⟩, with a letter for each gate.
_LABEL_GATES = {"0": "", "1": "x", "+": "h", "-": "xh", "r": "hs", "l": "xhs"}
#: The amplitudes of an even superposition.
_ROOT_HALF = np.sqrt(0.5)
#: The one-qubit states that a label can name, as in Qiskit's ``Statevector.from_label``.
LABEL_SPINORS = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_ROOT_HALF, _ROOT_HALF),
    "-": (_ROOT_HALF, -_ROOT_HALF),
    "r": (_ROOT_HALF, 1j * _ROOT_HALF),
    "l": (_ROOT_HALF, -1j * _ROOT_HALF),
}


def is_state_label(text: str) -> bool:
    """Tell whether a text names a product state, a letter for each qubit."""
    return bool(text) and set(text) <= set(LABEL_SPINORS)


def prepare_product(spinors: np.ndarray) -> QuantumCircuit:
    """Prepare qubit k in the state ``spinors[k]``."""
    circuit = QuantumCircuit(len(spinors), name="state")
    letters = {spinor: letter for letter, spinor in LABEL_SPINORS.items()}
    for qubit, spinor in enumerate(spinors):
        letter = letters.get(tuple(spinor))
        if letter is not None:
            for gate in _LABEL_GATES[letter]:
                getattr(circuit, gate)(qubit)
        else:
            circuit.compose(prepare_vector(spinor), [qubit], inplace=True)
    return circuit


@track_progress("preparing the state")
def prepare_vector(vector: np.ndarray) -> QuantumCircuit:
    """Prepare a unit vector with multiplexed rotations (Möttönen et al., quant-ph/0407010).

    Qiskit's ``StatePreparation`` is not used: from about eight qubits it prepares a wrong state
    when the amplitudes span many orders of magnitude, as an eigenvector's do.
    """
    num_qubits = len(vector).bit_length() - 1
    if np.imag(vector).any():
        sizes = np.abs(vector)
        phases = np.angle(vector)
    else:
        # The rotations about Y make the signs too, so none about Z is needed.
        sizes = np.real(vector)
        phases = np.zeros(len(vector))
    # The rotations are found backward. Those of each qubit merge the amplitudes in pairs.
    rotations = []
    for target in range(num_qubits):
        rotations.append((target, UCRZGate, phases[1::2] - phases[::2]))
        rotations.append((target, UCRYGate, 2 * np.arctan2(sizes[1::2], sizes[::2])))
        sizes = np.hypot(sizes[::2], sizes[1::2])
        phases = (phases[::2] + phases[1::2]) / 2
    circuit = QuantumCircuit(num_qubits, name="state", global_phase=phases[0])
    for target, gate, angles in reversed(rotations):
        if angles.any():
            block = gate(angles.tolist()).definition
            circuit.compose(block, range(target, num_qubits), inplace=True)
    return circuit

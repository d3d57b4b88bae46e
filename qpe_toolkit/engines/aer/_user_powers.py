"""Check that the powers which a user has written are those of one unitary."""

import itertools

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import warn
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines.aer._simulator import apply_circuit
from qpe_toolkit.evolution._base import is_repetition
from qpe_toolkit.evolution._unitaries import bound_power_rounding

#: On more qubits the check would take minutes. Only Aer runs such a unitary, with its real gates.
_MAX_CHECKED_QUBITS = 20


def warn_of_stray_power(experiment: Experiment) -> bool:
    """Warn if the powers are not those of one unitary, and tell whether that is so."""
    stray_power = find_stray_power(experiment)
    if stray_power:
        warn(
            f"{stray_power}; the circuit runs as it is built, and its outcomes need be no "
            "eigenphases"
        )
    return bool(stray_power)


def find_stray_power(experiment: Experiment) -> str:
    """Say which controlled power is not the product of lower ones, or return "" if all are."""
    unitary = experiment.unitary
    if unitary.repeats_itself or unitary.num_qubits > _MAX_CHECKED_QUBITS:
        return ""
    exponents = sorted({1, *experiment.exponents})
    powers = [power for power in exponents if not is_repetition(unitary, power)]
    blocks = {power: unitary.controlled(power) for power in powers}
    vector = _superpose_reached_states(experiment, list(blocks.values()))

    def differs(power: int, expected: np.ndarray) -> bool:
        distance = np.linalg.norm(apply_circuit(vector, blocks[power]) - expected)
        return bool(distance > bound_power_rounding(power))

    if differs(1, _apply_under_control(unitary.circuit(), vector)):
        return "the unitary's controlled form is not its circuit under a control"
    for lower, power in itertools.pairwise(powers):
        rest = blocks.get(power - lower) or unitary.controlled(power - lower)
        if differs(power, apply_circuit(apply_circuit(vector, blocks[lower]), rest)):
            return (
                f"the unitary's power {power} is not the product of its powers {lower} and "
                f"{power - lower}"
            )
    return ""


def _superpose_reached_states(experiment: Experiment, blocks: list[QuantumCircuit]) -> np.ndarray:
    """Return a state to try the powers on, with the control on qubit 0.

    They need to agree only on the states that the initial state reaches, as a multiplication
    modulo N does. The control is in |+⟩, so that a wrong global phase shows.
    """
    vector = np.repeat(experiment.state.to_vector(), 2) / 2**0.5
    vector = np.pad(vector, (0, 2 ** (experiment.unitary.num_qubits + 1) - len(vector)))
    for block in blocks:
        vector = vector + 0.5j * apply_circuit(vector, block)
        vector /= np.linalg.norm(vector)
    return vector


def _apply_under_control(circuit: QuantumCircuit, vector: np.ndarray) -> np.ndarray:
    """Apply a circuit to the half of a state in which qubit 0 is 1."""
    norm = np.linalg.norm(vector[1::2])
    image = vector.copy()
    image[1::2] = apply_circuit(vector[1::2] / norm, circuit) * norm
    return image

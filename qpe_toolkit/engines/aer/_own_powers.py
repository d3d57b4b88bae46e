"""Check that the powers which a user has written are those of one unitary."""

import itertools

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines.aer._simulator import evolved
from qpe_toolkit.evolution._base import is_repetition
from qpe_toolkit.evolution._unitaries import power_rounding

#: On more qubits the check would take minutes. Only Aer runs such a unitary, with its real gates.
_MAX_CHECKED_QUBITS = 20


def stray_power(experiment: Experiment) -> str:
    """Say which controlled power is not the product of lower ones, or return "" if all are.

    They need to agree only on the states that the initial state reaches, as a multiplication
    modulo N does. So they are tried on a superposition of those.
    """
    unitary = experiment.unitary
    if unitary.repeats_itself or unitary.num_qubits > _MAX_CHECKED_QUBITS:
        return ""
    powers = [k for k in sorted({1, *experiment.exponents}) if not is_repetition(unitary, k)]
    blocks = {power: unitary.controlled(power) for power in powers}
    # The control is in |+⟩, so that a wrong global phase shows.
    vector = np.repeat(experiment.state.dense(), 2) / 2**0.5
    vector = np.pad(vector, (0, 2 ** (unitary.num_qubits + 1) - len(vector)))
    for block in blocks.values():
        vector = vector + 0.5j * evolved(vector, block)
        vector /= np.linalg.norm(vector)

    def differs(block: QuantumCircuit, wanted: np.ndarray, power: int) -> bool:
        return bool(np.linalg.norm(evolved(vector, block) - wanted) > power_rounding(power))

    wanted = vector.copy()
    wanted[1::2] = evolved(vector[1::2] / (norm := np.linalg.norm(vector[1::2])), unitary.circuit())
    wanted[1::2] *= norm
    if differs(blocks[1], wanted, 1):
        return "the unitary's controlled form is not its circuit under a control"
    for lower, power in itertools.pairwise(powers):
        rest = blocks.get(power - lower) or unitary.controlled(power - lower)
        if differs(blocks[power], evolved(evolved(vector, blocks[lower]), rest), power):
            return (
                f"the unitary's power {power} is not the product of its powers {lower} and "
                f"{power - lower}"
            )
    return ""

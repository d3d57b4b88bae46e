"""Gate counts read off a built circuit, which Qiskit's transpiler has lowered."""

import numpy as np

from tests import dense


def assert_counts_are_those_of(counts, circuit):
    gates = dense.lowered(circuit)
    quarters = np.array([gate.params for gate in gates.get_instructions("u")]) / (np.pi / 2)
    rotations = (np.abs(quarters - quarters.round()) > 1e-13).sum()
    assert (counts.two_qubit, counts.rotations) == (gates.count_ops().get("cx", 0), rotations)

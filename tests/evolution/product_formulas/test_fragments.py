"""A kind of fragment that the package does not know, beside Pauli layers in one formula."""

from dataclasses import dataclass

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

import qpe_toolkit as qt
from qpe_toolkit.engines.spectral._routes import make_routes
from qpe_toolkit.evolution.product_formulas._fragments import Fragment, PauliLayer
from qpe_toolkit.evolution.product_formulas._product_formula import ProductFormula
from qpe_toolkit.gates._block import BlockSequence, GateCount, LazyBlock, Part
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.problems._state_input import as_state
from tests import dense
from tests.counting import assert_counts_are_those_of

WIDTH, TIME, CONSTANT = 4, 0.8, 0.35
PAIRS = {(0, 1): 1.3, (1, 3): -0.6, (2, 3): 2.1}
HOPS = [
    SparsePauliOp(["IIXX", "IIYY", "XYII", "YXII"], [0.5, 0.5, 0.3, -0.3]),
    SparsePauliOp(["IXXI", "IYYI", "IZZI"], [0.7, 0.7, 0.2]),
]


@dataclass(frozen=True)
class Interaction(Fragment):
    """The sum of V·n_i·n_j over some pairs, with one phase gate for each."""

    pairs: dict

    def make_block(self, time, *, controlled):
        def write():
            circuit = QuantumCircuit(WIDTH + controlled)
            for (i, j), energy in self.pairs.items():
                if controlled:
                    circuit.cp(-energy * time / 2, 0, i + 1)
                    circuit.cp(-energy * time / 2, 0, j + 1)
                    circuit.cx(i + 1, j + 1)
                    circuit.cp(energy * time / 2, 0, j + 1)
                    circuit.cx(i + 1, j + 1)
                else:
                    circuit.cp(-energy * time, i, j)
            return circuit

        each = GateCount(8, 9) if controlled else GateCount(2, 3)
        return LazyBlock(WIDTH + controlled, count=lambda: each * len(self.pairs), write=write)

    def make_factor(self, time, states):
        energies = sum(v * (states >> i & states >> j & 1) for (i, j), v in self.pairs.items())
        return lambda vector: np.exp(-1j * time * energies) * vector


def number(qubit):
    return np.kron(np.kron(np.eye(2 ** (WIDTH - 1 - qubit)), np.diag([0, 1])), np.eye(2**qubit))


PARTS = [
    dense.matrix(HOPS[0]),
    sum(energy * number(i) @ number(j) for (i, j), energy in PAIRS.items()),
    dense.matrix(HOPS[1]),
]


def step_error(scheme, time):
    step = dense.product_formula(PARTS, time, scheme.order)
    return np.linalg.norm(step - expm(-1j * time * sum(PARTS)), 2)


def mixed_formula(order, steps):
    first, last = (PauliLayer(split_constant(hops)[1]) for hops in HOPS)
    fragments = [first, Interaction(PAIRS), last]
    return ProductFormula(WIDTH, fragments, CONSTANT, TIME, steps, Scheme(order), step_error)


def reference(order, steps):
    return np.exp(-1j * CONSTANT * TIME) * dense.product_formula(PARTS, TIME, order, steps)


FORMULAS = pytest.mark.parametrize(("order", "steps"), [(1, 2), (2, 3), (4, 1)])


@FORMULAS
def test_the_circuit_is_the_formula(order, steps):
    formula, expected = mixed_formula(order, steps), reference(order, steps)
    assert dense.distance(dense.unitary_of(formula.circuit()), expected) < 1e-10
    controlled = dense.unitary_of(formula.controlled(2))
    assert dense.distance(controlled, dense.controlled(expected @ expected)) < 1e-10
    exact = expm(-1j * TIME * (sum(PARTS) + CONSTANT * np.eye(2**WIDTH)))
    error = np.linalg.norm(expected - exact, 2)
    assert 1e-4 < error <= formula.make_block().error_bound() + 1e-12 < 2 * error


@FORMULAS
def test_the_counts_are_those_of_the_circuit(order, steps):
    formula = mixed_formula(order, steps)
    assert_counts_are_those_of(formula.make_block().counts(), formula.circuit())
    assert_counts_are_those_of(formula.phase_kickback_count(3), formula.phase_kickback(3))


@FORMULAS
@pytest.mark.parametrize("electrons", [range(WIDTH + 1), [2]], ids=["all states", "a sector"])
def test_a_step_on_a_vector(order, steps, electrons):
    states = np.array([k for k in range(2**WIDTH) if k.bit_count() in electrons], dtype=np.uint64)
    vector = dense.random_state(0, WIDTH)[states]
    step = dense.product_formula(PARTS, TIME / steps, order)[np.ix_(states, states)]
    apply_step = mixed_formula(order, steps).make_step_factor(states)
    np.testing.assert_allclose(apply_step(vector), step @ vector, atol=1e-12)


@pytest.mark.parametrize("backend", ["aer", "spectral"])
def test_phase_estimation(backend, monkeypatch):
    if backend == "spectral":
        monkeypatch.setattr(Interaction, "make_block", None)
    state = dense.random_state(1, WIDTH)
    found = qt.phase_distribution(mixed_formula(2, 3), 3, state, backend=backend)
    np.testing.assert_allclose(found, dense.qpe_distribution(reference(2, 3), 3, state), atol=1e-9)


def test_the_lanczos_recurrence_begins_with_the_mean_of_a_step():
    state = dense.random_state(1, WIDTH)
    recurrence = make_routes(mixed_formula(2, 3), as_state(state, WIDTH)).make_recurrence()
    mean = np.vdot(state, dense.product_formula(PARTS, TIME / 3, 2) @ state)
    assert abs(next(recurrence.coefficients)[0]) == pytest.approx(abs(mean))
    assert (recurrence.steps, recurrence.turn) == (3, -CONSTANT * TIME)


def test_a_pauli_layer_on_some_qubits_of_a_larger_block():
    layer = PauliLayer(split_constant(HOPS[0])[1]).make_block(TIME, controlled=False)
    block = BlockSequence(WIDTH + 1, [Part(layer, range(1, WIDTH + 1))])
    expected = np.kron(expm(-1j * TIME * PARTS[0]), np.eye(2))
    assert dense.distance(dense.unitary_of(block.circuit()), expected) < 1e-10

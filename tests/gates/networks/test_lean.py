import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.networks import _lean_steps, _pauli_network
from qpe_toolkit.gates.networks._lean_steps import LeanSteps
from qpe_toolkit.gates.networks._step_network import Mode
from tests import dense
from tests.dense import cx_count, distance, unitary_of

SHAPES = {
    "Ising ring": qt.models.ising(5, periodic=True, field=0.3).hamiltonian,
    "Heisenberg in a field": qt.models.heisenberg(5, field=0.7).hamiltonian,
    "spin glass": qt.models.spin_glass(5, all_to_all=True, seed=0).hamiltonian,
    "turned bonds": SparsePauliOp(
        ["IXY", "IYZ", "IZX", "YXI", "XYI", "ZZI", "YIY"], [0.3, -0.5, 0.9, 0.2, 0.4, -1, 0.6]
    ),
    "diagonal in X and Y": SparsePauliOp(
        ["XYII", "XIXI", "IYXI", "IYIY", "XYXY", "IIXY", "ZIII"], [1, 2, -1, 0.5, 0.7, -0.4, 0.3]
    ),
    "H2": qt.example("h2").hamiltonian,
    "random": dense.random_sum(0, 5, 25),
    "commuting": SparsePauliOp(["XXI", "YYI", "ZZI", "IIZ", "ZZZ"], [1, 2, 3, 4, 5]),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("order", "steps"), [(1, 2), (2, 1), (2, 3), (4, 1)])
def test_lean_circuits_are_the_formula(name, order, steps):
    formula = qt.Trotter(SHAPES[name], 0.7, order=order, steps=steps)
    expected = dense.layered_formula(SHAPES[name], 0.7, order, steps)
    assert distance(unitary_of(formula.circuit()), expected) < 1e-9
    assert distance(unitary_of(formula.controlled()), dense.controlled(expected)) < 1e-9
    state = dense.random_state(0, formula.num_qubits)
    final = Statevector(dense.lowered(qt.qpe_circuit(formula, 2, state, measure=False)))
    assert np.allclose(final.probabilities([0, 1]), dense.qpe_distribution(expected, 2, state))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_every_network_is_right_and_not_only_the_leanest(name, monkeypatch):
    h = SHAPES[name][np.array([set(p) != {"I"} for p in SHAPES[name].paulis.to_labels()])]
    candidates, step = qt.Trotter(h, 1)._splitting.networks, dense.layered_formula(h, 0.4, 2)
    directional = dense.controlled(np.linalg.matrix_power(step, 6)) @ np.kron(
        np.linalg.matrix_power(step, -3), np.eye(2)
    )
    for network in candidates._uncontrolled:
        network = candidates._add_control(network, candidates._list_entry_strings(network)[0])
        monkeypatch.setattr(candidates, "find_leanest", lambda *_, network=network: network)
        steps = LeanSteps(candidates, Scheme(2), 0.4)
        for mode, count, expected in [
            (Mode.DIRECTIONAL, 3, directional),
            (Mode.CONTROLLED, 1, dense.controlled(step)),
        ]:
            run = steps.make_run(mode, count)
            circuit = run.circuit()
            assert distance(unitary_of(circuit), expected) < 1e-9
            assert circuit.count_ops()["cx"] == run.counts().two_qubit


@pytest.mark.parametrize("ordering", ["auto", "given"])
def test_more_terms_than_the_search_sees_at_once(ordering, monkeypatch):
    monkeypatch.setattr(_pauli_network, "_LOOKAHEAD", 8)
    monkeypatch.setattr(_lean_steps, "_MANY_TERMS", 10)
    h = dense.random_sum(1, 4, 40)
    h = h + h[:5]  # Repeated strings.
    parts = [dense.matrix(layer) for layer in qt.commuting_layers(h, ordering=ordering)]
    expected = dense.controlled(dense.product_formula(parts, 1.5, 2, 3))
    assert (
        distance(unitary_of(qt.Trotter(h, 0.5, ordering=ordering).controlled(3)), expected) < 1e-9
    )


@pytest.mark.parametrize(
    ("problem", "most"),
    [
        (qt.models.ising(8), 200),
        (qt.models.heisenberg(8), 420),
        (qt.example("h2"), 270),
        (qt.example("h4"), 3900),
        (qt.example("lih"), 13_500),
    ],
)
def test_the_gates_of_phase_estimation(problem, most):
    assert cx_count(qt.qpe_circuit(qt.Trotter(problem, 0.2), 4), level=2) <= most


def test_a_chain_keeps_its_links():
    circuit = qt.Trotter(qt.models.heisenberg(9), 1, steps=2).circuit()
    pairs = [
        [circuit.find_bit(q).index for q in item.qubits] for item in circuit.get_instructions("cx")
    ]
    assert len(pairs) == 3 * 4 * 5
    assert all(abs(a - b) == 1 for a, b in pairs)


def test_the_arranged_order_errs_at_most_three_times_as_much_as_the_listed_one():
    sums = [dense.random_sum(seed, 2 + seed % 2, 5) for seed in range(150)]
    for h in [*sums, *SHAPES.values(), qt.models.heisenberg(4, periodic=True).hamiltonian]:
        exact = dense.exact(h, 0.2)
        listed = distance(dense.product_formula(dense.terms(h), 0.2, 2), exact)
        assert distance(dense.layered_formula(h, 0.2, 2), exact) <= 3 * listed + 1e-12


def test_a_molecule_s_layers_conserve_its_electrons():
    electrons = np.diag([k.bit_count() for k in range(256)])
    for layer in qt.commuting_layers(qt.example("h4")):
        matrix = layer.to_matrix()
        assert np.abs(matrix @ electrons - electrons @ matrix).max() < 1e-12


def test_what_needs_no_circuit_pays_for_no_synthesis(monkeypatch):
    monkeypatch.setattr(_lean_steps.CandidateNetworks, "find_leanest", None)
    result = qt.estimate_energy(qt.example("lih"), precision=0.01, seed=0)
    (circuit,) = result.plan.circuits()
    with pytest.raises(TypeError, match="not callable"):
        _ = circuit.get_instructions("c_u_1")[0].operation.definition

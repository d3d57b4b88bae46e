import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import fake_provider as fakes

import qpe_toolkit as qt
from qpe_toolkit.engines.aer._simulator import build_noisy_simulator
from tests import dense
from tests.dense import H1, holds

H, STATE = dense.random_sum(7, 2), dense.random_state(7, 2)
FORMULA, MATRIX = qt.Trotter(H, 0.5), dense.layered_formula(H, 0.5, 2)


def is_supported(circuit, target, wires=None):
    wires = range(circuit.num_qubits) if wires is None else wires
    for item in circuit.data:
        qubits = tuple(wires[circuit.find_bit(qubit).index] for qubit in item.qubits)
        blocks = item.operation.blocks if item.is_control_flow() else ()
        if not all(is_supported(block, target, qubits) for block in blocks):
            return False
        if item.name != "barrier" and not target.instruction_supported(item.name, qubits):
            return False
    return True


def on_used_qubits(circuit):
    used = sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
    small = QuantumCircuit(len(used))
    small.add_register(*circuit.cregs)
    for item in circuit.data:
        wires = [used.index(circuit.find_bit(qubit).index) for qubit in item.qubits]
        small.append(item.operation, wires, item.clbits)
    return small


@pytest.mark.parametrize("name", ["FakeTorino", "FakeSherbrooke", "FakeManilaV2"])
@pytest.mark.parametrize("builder", [qt.qpe_circuit, qt.iterative_qpe_circuit])
@pytest.mark.parametrize("unitary", [FORMULA, MATRIX])
def test_the_gates_are_the_devices_and_the_distribution_is_kept(name, builder, unitary):
    backend, circuit = getattr(fakes, name)(), builder(unitary, 3, STATE)
    assert not is_supported(dense.lowered(circuit), backend.target)
    transpiled = qt.transpile_for(circuit, backend)
    assert is_supported(transpiled, backend.target)
    found = dense.branching_distribution(on_used_qubits(transpiled))
    assert found == pytest.approx(dense.qpe_distribution(MATRIX, 3, STATE), abs=1e-7)


@pytest.mark.parametrize(("small", "steps"), [((0.001, 0.01), 1000), ((0.002, 0.002), 4000)])
@pytest.mark.slow
def test_small_terms_survive(small, steps):
    h = SparsePauliOp(["IZZ", "XXI", "ZII"], [*small, 0.2])
    transpiled = qt.transpile_for(qt.Trotter(h, 10, steps=steps).circuit(), fakes.FakeManilaV2())
    for without in range(2):
        assert dense.distance(dense.exact(h - h[without], 10), dense.exact(h, 10)) > 5e-3
    expected = np.kron(np.eye(4), dense.exact(h, 10))
    assert dense.distance(Operator.from_circuit(transpiled).data, expected) < 1e-5


def test_the_layout_tells_where_an_unmeasured_qubit_is():
    circuit = qt.qpe_circuit(MATRIX, 3, STATE, measure=False)
    transpiled = qt.transpile_for(circuit, "fake_manila")
    places = transpiled.layout.final_index_layout()
    assert places != sorted(places)
    expected = dense.qpe_distribution(MATRIX, 3, STATE)
    assert Statevector(transpiled).probabilities(places[:3]) == pytest.approx(expected, abs=1e-7)


def test_states_that_aer_gets_wrong_are_lowered_first():
    circuit = QuantumCircuit(3)
    circuit.initialize(STATE, [0, 1])
    circuit.cswap(0, 1, 2, ctrl_state=0), circuit.crz(0.4, 0, 2), circuit.cp(0.9, 1, 0)
    circuit.append(QuantumCircuit(2).compose(_preparation()).inverse().to_gate(), [1, 2])
    h = dense.random_sum(1, 3)
    expected = dense.qpe_distribution(
        dense.layered_formula(h, 1, 2), 3, Statevector(dense.lowered(circuit)).data
    )
    found = qt.phase_distribution(qt.Trotter(h, 1), 3, circuit, backend=AerSimulator())
    assert found == pytest.approx(expected, abs=1e-9)


def _preparation():
    circuit = QuantumCircuit(2)
    circuit.prepare_state(STATE)
    return circuit


def test_builders_leave_nothing_to_bind_and_warn_of_nothing_deprecated(recwarn):
    for method in ("textbook", "iterative", "robust"):
        circuit = qt.plan_energy(H, STATE, precision=0.5, method=method).circuits()[-1]
        assert not qt.transpile_for(circuit, "fake_hanoi").parameters
    assert not [w for w in recwarn if "qpe_toolkit" in w.filename]


@pytest.mark.parametrize("name", ["torino", "fez", "marrakesh", "kingston", "berlin", "miami"])
def test_dynamic_circuits_need_a_device_that_has_them(name):
    plan = qt.plan_energy(H1, "1", precision=0.3, method="iterative")
    if name in ("berlin", "miami"):
        with pytest.raises(ValueError, match=r"no dynamic circuits.*method='robust'"):
            qt.preflight(plan, f"fake_{name}")
    else:
        assert qt.preflight(plan, f"fake_{name}").qubits == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hamiltonian", "options", "cause"),
    [
        ("h2", {"backend": "fake_manila"}, "16 qubits, and fake_manila has 5"),
        ("h2", {}, "only noise"),
        ("h2", {"method": "robust"}, "only noise"),
        ("h4", {}, "limit of 5,000,000"),
        ("h2", {"method": "robust", "shots": 10**6}, "limit of 10,000,000"),
    ],
)
def test_hopeless_jobs_are_refused(hamiltonian, options, cause):
    options = {"backend": "fake_torino", **options}
    with pytest.raises(qt.TooLargeError, match=cause):
        qt.estimate_energy(qt.example(hamiltonian), precision=1.6e-3, **options)


def test_other_refusals():
    with pytest.raises(qt.TooLargeError, match="6 qubits"):
        qt.transpile_for(qt.qft_circuit(6), fakes.FakeManilaV2())
    with pytest.raises(ValueError, match="fake_torino"):
        qt.transpile_for(qt.qft_circuit(2), "fake_turino")
    with pytest.raises(ValueError, match="robust"):
        qt.estimate_energy(H1, precision=0.1, method="iterative", backend=StatevectorSampler())
    with pytest.raises(ValueError, match="shots, not exact"):
        qt.phase_distribution(MATRIX, 2, STATE, backend=StatevectorSampler())


def test_the_preflight_is_that_of_the_transpiled_circuit():
    plan, backend = qt.plan_energy(H1, "1", precision=0.3), fakes.FakeGuadalupeV2()
    circuit, job = qt.transpile_for(plan.circuits()[0], backend), qt.preflight(plan, backend)
    errors = [
        backend.target[item.name][tuple(circuit.find_bit(q).index for q in item.qubits)].error
        for item in circuit.data
    ]
    # A gate's calibrated error is an average infidelity, and a measurement's is a probability.
    factors = [{"measure": 1, "cx": 5 / 4}.get(item.name, 3 / 2) for item in circuit.data]
    assert job.fidelity == pytest.approx(np.prod(1 - np.multiply(errors, factors)))
    assert (job.two_qubit_gates, job.shots) == (circuit.count_ops()["cx"], plan.shots)


def test_a_fakes_noise_is_aers_own_model_of_it():
    backend = fakes.FakeGuadalupeV2()
    circuit = qt.transpile_for(qt.qpe_circuit(FORMULA, 2, STATE), backend)
    own, whole = (
        build_noisy_simulator(backend.target, [circuit]),
        AerSimulator.from_backend(backend),
    )
    counts = [s.run(circuit, seed_simulator=5).result().get_counts() for s in (own, whole)]
    assert counts[0] == counts[1]
    assert counts[0] != AerSimulator().run(circuit, seed_simulator=5).result().get_counts()


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize(
    "make",
    [
        StatevectorSampler,
        SamplerV2,
        lambda: SamplerV2.from_backend(fakes.FakeManilaV2()),
        lambda: BackendSamplerV2(backend=AerSimulator()),
        lambda: qiskit_ibm_runtime.Sampler(fakes.FakeManilaV2()),
        lambda: GenericBackendV2(3, seed=1),
        lambda: AerSimulator.from_backend(fakes.FakeManilaV2()),
        fakes.FakeManilaV2,
    ],
)
@pytest.mark.slow
def test_any_backend_or_sampler_and_one_seed_gives_one_result(make):
    options = {"precision": 0.1, "gap": 1.5, "method": "robust", "shots": 2000, "backend": make()}
    first, again, other = (qt.estimate_energy(H1, "1", seed=s, **options) for s in (1, 1, 2))
    assert first.counts == again.counts != other.counts
    assert holds(first, -1)
    assert dense.reach(first) < 0.25


def test_aers_options_reach_it():
    simulator = AerSimulator(method="matrix_product_state", blocking_enable=True, blocking_qubits=5)
    methods, run = [], simulator.run

    def watched(*arguments, **options):
        job = run(*arguments, **options)
        methods.append(job.result().results[0].metadata["method"])
        return job

    simulator.run = watched
    assert holds(qt.estimate_energy(H1, "1", precision=0.3, backend=simulator, seed=1), -1)
    assert methods == ["matrix_product_state"]

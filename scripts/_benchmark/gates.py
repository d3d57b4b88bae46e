"""CX gates in a circuit."""

from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, qpy, transpile

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness, time_call

TIME = 0.2
BITS = 4
JOBS = (
    "Ising, 8",
    "Heisenberg, 8",
    "H2",
    "H4",
    "LiH",
    "Ising, 3×3",
    "Heisenberg ring, 7",
    "60 random strings",
)
#: Each peer's heading in the table, and the function that builds its circuit.
PEERS = {
    "stock `phase_estimation`": peers.build_stock,
    "controlled `PauliEvolutionGate`": peers.build_controlled_gate,
    "the same, then tket": peers.build_tket,
    "directional, mirrored Rustiq": peers.build_rustiq,
}
#: The transpiler drops rotations too small to matter, and not the same for all builders.
TOLERANCE = 1e-4


def count_gates(builder: str, name: str, path: str) -> dict[str, Any]:
    """Build and transpile a circuit, and save it. The builder is ``"ours"`` or one of `PEERS`."""
    job = jobs.build_problem(name)
    terms = jobs.order_terms(job)
    qpe_circuit = qt.qpe_circuit

    def build_circuit() -> QuantumCircuit:
        if builder == "ours":
            circuit = qpe_circuit(qt.Trotter(job.hamiltonian, TIME), BITS)
        else:
            circuit = PEERS[builder](terms, TIME, BITS)
            outcome = ClassicalRegister(BITS)
            circuit.add_register(outcome)
            circuit.measure(circuit.metadata.get("outcome", range(BITS)), outcome)
        basis = ["cx", "rz", "sx", "x"]
        return transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=0)

    circuit, seconds = time_call(build_circuit)
    with open(path, "wb") as file:
        qpy.dump(circuit, file)
    return {"cx": circuit.count_ops()["cx"], "seconds": seconds}


def compute_distribution(name: str, path: str) -> list[float]:
    """Run a saved circuit on Aer, from the job's state."""
    from qiskit_aer import AerSimulator

    with open(path, "rb") as file:
        (circuit,) = qpy.load(file)
    qubit_of_bit = {}
    for measurement in circuit.get_instructions("measure"):
        bit = circuit.find_bit(measurement.clbits[0]).index
        qubit_of_bit[bit] = circuit.find_bit(measurement.qubits[0]).index
    start = jobs.get_state(jobs.build_problem(name))
    experiment = QuantumCircuit(circuit.num_qubits)
    experiment.compose(start, experiment.qubits[BITS:], inplace=True)
    experiment.compose(circuit.remove_final_measurements(inplace=False), inplace=True)
    experiment.save_probabilities([qubit_of_bit[bit] for bit in range(BITS)])
    result = AerSimulator().run(experiment, shots=1).result()
    return result.data()["probabilities"].tolist()


def print_tables(harness: Harness) -> None:
    """Print each builder's gates, and their ratio to ours."""
    rows = (_measure_row(harness, name) for name in JOBS)
    harness.print_table(["job", "ours", "built and transpiled in", *PEERS], rows)


def _measure_row(harness: Harness, name: str) -> list[str]:
    path = str(harness.folder / "circuit.qpy")
    ours = harness.run_function(count_gates, "ours", name, path)
    if ours is None:
        return [name, harness.missing_cell]
    our_gates = ours.output["cx"]
    our_distribution = harness.run_function(compute_distribution, name, path)
    row = [name, f"**{our_gates:,}**", f"{ours.output['seconds']:.1f} s, {ours.mebibytes:.0f} MiB"]
    for peer in PEERS:
        theirs = harness.run_function(count_gates, peer, name, path)
        if theirs is None:
            row.append(harness.missing_cell)
            continue
        their_gates = theirs.output["cx"]
        cell = f"{their_gates:,} ({their_gates / our_gates:.1f}×)"
        their_distribution = None
        if our_distribution:
            their_distribution = harness.run_function(compute_distribution, name, path)
        if their_distribution:
            harness.check_agreement(
                f"{peer} on {name}", our_distribution.output, their_distribution.output, TOLERANCE
            )
        else:
            cell += ", unchecked"
        row.append(cell)
    return row

"""CX gates in a circuit."""

from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, qpy, transpile

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness, timed

TIME, BITS = 0.2, 4
JOBS = (
    *("Ising, 8", "Heisenberg, 8", "H2", "H4", "LiH"),
    *("Ising, 3×3", "Heisenberg ring, 7", "60 random strings"),
)
PEERS = {
    "stock": "stock `phase_estimation`",
    "controlled_gate": "controlled `PauliEvolutionGate`",
    "tket": "the same, then tket",
    "rustiq": "directional, mirrored Rustiq",
}


def count(builder: str, name: str, path: str) -> dict[str, Any]:
    """Build and transpile a circuit, and save it."""
    job = jobs.problem(name)
    terms, qpe_circuit = jobs.ordered_terms(job), qt.qpe_circuit

    def build() -> QuantumCircuit:
        if builder == "ours":
            circuit = qpe_circuit(qt.Trotter(job.hamiltonian, TIME), BITS)
        else:
            circuit = getattr(peers, builder)(terms, TIME, BITS)
            circuit.add_register(outcome := ClassicalRegister(BITS))
            circuit.measure(circuit.metadata.get("outcome", range(BITS)), outcome)
        basis = ["cx", "rz", "sx", "x"]
        return transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=0)

    circuit, seconds = timed(build)
    with open(path, "wb") as file:
        qpy.dump(circuit, file)
    return {"cx": circuit.count_ops()["cx"], "seconds": seconds}


def distribution(name: str, path: str) -> list[float]:
    """Run a saved circuit on Aer, from the job's state."""
    from qiskit_aer import AerSimulator

    with open(path, "rb") as file:
        (circuit,) = qpy.load(file)
    measured = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.get_instructions("measure")
    }
    run = QuantumCircuit(circuit.num_qubits)
    run.compose(jobs.get_state(jobs.problem(name)), run.qubits[BITS:], inplace=True)
    run.compose(circuit.remove_final_measurements(inplace=False), inplace=True)
    run.save_probabilities([measured[bit] for bit in range(BITS)])
    return AerSimulator().run(run, shots=1).result().data()["probabilities"].tolist()


def report(harness: Harness) -> None:
    """Print each builder's gates, and their ratio to ours."""
    rows = (_row(harness, name) for name in JOBS)
    harness.table(["job", "ours", "built and transpiled in", *PEERS.values()], rows)


def _row(harness: Harness, name: str) -> list[str]:
    path = str(harness.folder / "circuit.qpy")
    if (ours := harness.call(count, "ours", name, path)) is None:
        return [name, harness.missing]
    gates, answer = ours.value["cx"], harness.call(distribution, name, path)
    row = [name, f"**{gates:,}**", f"{ours.value['seconds']:.1f} s, {ours.mebibytes:.0f} MiB"]
    for peer in PEERS:
        if (run := harness.call(count, peer, name, path)) is None:
            row.append(harness.missing)
            continue
        row.append(f"{run.value['cx']:,} ({run.value['cx'] / gates:.1f}×)")
        if answer and (theirs := harness.call(distribution, name, path)):
            # The transpiler drops rotations too small to matter, and not the same for all.
            harness.agree(f"{peer} on {name}", answer.value, theirs.value, 1e-4)
        else:
            row[-1] += ", unchecked"
    return row

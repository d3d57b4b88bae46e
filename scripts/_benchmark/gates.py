"""CX gates in a circuit."""

from collections.abc import Iterator
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, transpile

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness, table, timed

TIME, BITS = 0.2, 4
JOBS = (
    *("Ising, 8", "Heisenberg, 8", "H2", "H4", "LiH"),
    *("Ising, 3×3", "Heisenberg ring, 7", "60 random strings"),
)
PEERS = {
    "stock": "stock `phase_estimation`",
    "controlled_gate": "controlled `PauliEvolutionGate`",
    "tket": "the same, then tket",
    "rustiq": "steered, mirrored Rustiq",
}


def count(builder: str, name: str) -> dict[str, Any]:
    """Build and transpile a circuit, and then run it on Aer."""
    from qiskit_aer import AerSimulator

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
    run = QuantumCircuit(circuit.num_qubits).compose(
        jobs.start_of(job), range(BITS, circuit.num_qubits)
    )
    measured = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.get_instructions("measure")
    }
    run.compose(circuit.remove_final_measurements(inplace=False), inplace=True)
    run.save_probabilities([measured[bit] for bit in range(BITS)])
    distribution = AerSimulator().run(run, shots=1).result().data()["probabilities"]
    return {"cx": circuit.count_ops()["cx"], "seconds": seconds, "answer": distribution.tolist()}


def report(harness: Harness) -> None:
    """Print each builder's gates, and their ratio to ours."""

    def rows() -> Iterator[list[str]]:
        for name in JOBS:
            if (ours := harness.call(count, "ours", name)) is None:
                yield [name, harness.missing]
                continue
            own = ours.value
            row = [name, f"**{own['cx']:,}**", f"{own['seconds']:.1f} s, {ours.mebibytes:.0f} MiB"]
            for peer in PEERS:
                if (run := harness.call(count, peer, name)) is None:
                    row.append(harness.missing)
                    continue
                # The transpiler drops rotations too small to matter, and not the same for all.
                harness.agree(f"{peer} on {name}", own["answer"], run.value["answer"], 1e-4)
                row.append(f"{run.value['cx']:,} ({run.value['cx'] / own['cx']:.1f}×)")
            yield row

    table(["job", "ours", "built and transpiled in", *PEERS.values()], rows())

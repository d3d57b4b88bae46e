"""Time and peak memory of a simulation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness, Run, timed

TIME = 0.2
#: The job, its phase bits, our backend, and the peers.
DISTRIBUTIONS = (
    ("Ising, 8", 9, "spectral", ("Qulacs", "Qulacs, directional")),
    ("H4", 7, "spectral", ("Qulacs", "Qulacs, directional")),
    ("Heisenberg, 8", 8, "spectral", ("Qulacs", "Qulacs, directional")),
    ("H2", 8, "aer", ("stock Qiskit on Aer",)),
)
SPINS = 16


def distribution(runner: str, name: str, num_bits: int) -> dict[str, Any]:
    """Time one exact distribution, from the Hamiltonian on. Imports are not timed."""
    import qulacs  # noqa: F401
    from qiskit_aer import AerSimulator

    job = jobs.problem(name)
    hamiltonian, start, ours = job.hamiltonian, jobs.get_state(job), qt.phase_distribution
    if runner in ("spectral", "aer"):
        answer, seconds = timed(
            lambda: ours(qt.Trotter(hamiltonian, TIME), num_bits, start, backend=runner)
        )
        return {"seconds": seconds, "answer": answer.tolist()}
    terms, index = jobs.ordered_terms(job), int(Statevector(start).probabilities().argmax())

    def theirs() -> np.ndarray:
        if runner.startswith("Qulacs"):
            return peers.qulacs(terms, TIME, num_bits, index, directional="directional" in runner)
        circuit, simulator = QuantumCircuit(num_bits + job.num_qubits), AerSimulator()
        circuit.compose(start, circuit.qubits[num_bits:], inplace=True)
        circuit.compose(peers.stock(terms, TIME, num_bits), inplace=True)
        circuit.save_probabilities(range(num_bits))
        circuit = transpile(circuit, simulator, optimization_level=0)
        return simulator.run(circuit, shots=1).result().data()["probabilities"]

    answer, seconds = timed(theirs)
    return {"seconds": seconds, "answer": answer.tolist()}


def critical_chain(state: str | None) -> tuple[float, float]:
    """Return the interval for the critical Ising chain."""
    chain = qt.models.ising(SPINS, coupling=-1, field=-1)
    return qt.estimate_energy(chain, state, precision=0.01, seed=0).interval


def report(harness: Harness) -> None:
    """Print our time and memory beside each peer's."""
    harness.table(["job", "ours", "peer", "theirs", "their time over ours"], _rows(harness))


def _rows(harness: Harness) -> Iterator[list[str]]:
    def row(job: str, ours: Run | None, peer: str, theirs: Run | None, whole: bool) -> list[str]:
        own, other, ratio = harness.beside(ours, theirs, whole=whole)
        return [job, own, peer, other if peer else "", ratio]

    for name, num_bits, backend, rivals in DISTRIBUTIONS:
        ours = harness.call(distribution, backend, name, num_bits)
        for peer in rivals:
            theirs = harness.call(distribution, peer, name, num_bits)
            if ours and theirs:
                harness.agree(
                    f"{peer} on {name}", ours.value["answer"], theirs.value["answer"], 1e-8
                )
            yield row(f'{name}; {num_bits} bits, `"{backend}"`', ours, peer, theirs, whole=False)
    path = jobs.fcidump("N2", harness.folder)
    ours = harness.python("N2", "-m", "qpe_toolkit", "energy", path, "--seed", "0", "--json")
    theirs = harness.python("full CI of N2", "-c", jobs.FULL_CI, path)
    if ours and theirs:
        harness.holds("N2", ours.value["interval"], theirs.value)
    yield row("`qpe energy`, N2 to 1.6 mHa", ours, "PySCF's full CI", theirs, whole=True)
    for label, state in (("default start", None), ("all spins along X", "+" * SPINS)):
        if ours := harness.call(critical_chain, state):
            harness.holds(label, ours.value, 1 - 1 / math.sin(math.pi / (4 * SPINS + 2)))
        yield row(f"critical Ising, {SPINS}, to 0.01; {label}", ours, "", None, whole=True)

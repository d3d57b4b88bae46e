"""Time and peak memory of a simulation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness, Run, format_time_ratio, time_call

TIME = 0.2
#: The job, its phase bits, our backend, and the peers.
DISTRIBUTIONS = (
    ("Ising, 8", 9, "spectral", ("Qulacs", "Qulacs, directional")),
    ("H4", 7, "spectral", ("Qulacs", "Qulacs, directional")),
    ("Heisenberg, 8", 8, "spectral", ("Qulacs", "Qulacs, directional")),
    ("H2", 8, "aer", ("stock Qiskit on Aer",)),
)
#: The length of the critical Ising chain.
SPINS = 16


def compute_distribution(runner: str, name: str, num_bits: int) -> dict[str, Any]:
    """Time one exact distribution, from the Hamiltonian on. Imports are not timed."""
    import qulacs  # noqa: F401
    from qiskit_aer import AerSimulator

    job = jobs.build_problem(name)
    hamiltonian = job.hamiltonian
    start = jobs.get_state(job)
    phase_distribution = qt.phase_distribution
    if runner in ("spectral", "aer"):
        answer, seconds = time_call(
            lambda: phase_distribution(
                qt.Trotter(hamiltonian, TIME), num_bits, start, backend=runner
            )
        )
        return {"seconds": seconds, "answer": answer.tolist()}
    terms = jobs.order_terms(job)
    basis_state = int(Statevector(start).probabilities().argmax())

    def run_peer() -> np.ndarray:
        if runner.startswith("Qulacs"):
            directional = "directional" in runner
            return peers.simulate_on_qulacs(
                terms, TIME, num_bits, basis_state, directional=directional
            )
        circuit = QuantumCircuit(num_bits + job.num_qubits)
        simulator = AerSimulator()
        circuit.compose(start, circuit.qubits[num_bits:], inplace=True)
        circuit.compose(peers.build_stock(terms, TIME, num_bits), inplace=True)
        circuit.save_probabilities(range(num_bits))
        circuit = transpile(circuit, simulator, optimization_level=0)
        return simulator.run(circuit, shots=1).result().data()["probabilities"]

    answer, seconds = time_call(run_peer)
    return {"seconds": seconds, "answer": answer.tolist()}


def estimate_critical_chain(state: str | None) -> tuple[float, float]:
    """Return the interval for the critical Ising chain."""
    chain = qt.models.ising(SPINS, coupling=-1, field=-1)
    return qt.estimate_energy(chain, state, precision=0.01, seed=0).interval


def print_tables(harness: Harness) -> None:
    """Print our time and memory beside each peer's."""
    header = ["job", "ours", "peer", "theirs", "their time over ours"]
    harness.print_table(header, _measure_rows(harness))


def _measure_rows(harness: Harness) -> Iterator[list[str]]:
    yield from _measure_distributions(harness)
    yield _measure_nitrogen(harness)
    yield _measure_critical_chain(harness, "default start", None)
    yield _measure_critical_chain(harness, "all spins along X", "+" * SPINS)


def _measure_distributions(harness: Harness) -> Iterator[list[str]]:
    for name, num_bits, backend, peer_names in DISTRIBUTIONS:
        job = f'{name}; {num_bits} bits, `"{backend}"`'
        ours = harness.run_function(compute_distribution, backend, name, num_bits)
        for peer in peer_names:
            theirs = harness.run_function(compute_distribution, peer, name, num_bits)
            if ours and theirs:
                harness.check_agreement(
                    f"{peer} on {name}", ours.output["answer"], theirs.output["answer"], 1e-8
                )
            yield _format_row(harness, job, ours, peer, theirs, whole_process=False)


def _measure_nitrogen(harness: Harness) -> list[str]:
    path = jobs.prepare_fcidump("N2", harness.folder)
    ours = harness.run_qpe_energy("N2", path)
    theirs = harness.run_python("full CI of N2", "-c", jobs.SINGLET_FULL_CI, path)
    if ours and theirs:
        harness.check_interval("N2", ours.output["interval"], theirs.output)
    job = "`qpe energy`, N2 to 1.6 mHa"
    return _format_row(harness, job, ours, "PySCF's full CI", theirs, whole_process=True)


def _measure_critical_chain(harness: Harness, label: str, state: str | None) -> list[str]:
    """Return a row with no peer, since the open chain's ground energy has a closed form."""
    ours = harness.run_function(estimate_critical_chain, state)
    if ours:
        exact_energy = 1 - 1 / math.sin(math.pi / (4 * SPINS + 2))
        harness.check_interval(label, ours.output, exact_energy)
    job = f"critical Ising, {SPINS}, to 0.01; {label}"
    return [job, harness.format_cost(ours, whole_process=True), "", "", ""]


def _format_row(
    harness: Harness,
    job: str,
    ours: Run | None,
    peer: str,
    theirs: Run | None,
    *,
    whole_process: bool,
) -> list[str]:
    our_cost = harness.format_cost(ours, whole_process=whole_process)
    their_cost = harness.format_cost(theirs, whole_process=whole_process)
    ratio = format_time_ratio(theirs, ours, whole_process=whole_process)
    return [job, our_cost, peer, their_cost, ratio]

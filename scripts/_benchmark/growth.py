"""Growth with ten times the terms, the precision, the shots or the rotations."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness, time_call


def time_estimate(problem: Any, **options: Any) -> float:
    """Return the seconds that a seeded estimate takes."""
    estimate_energy = qt.estimate_energy
    return time_call(lambda: estimate_energy(problem, seed=0, **options)).seconds


def time_random_estimate(num_terms: int) -> float:
    """Time an estimate for random strings on 8 qubits."""
    return time_estimate(jobs.draw_pauli_sum(8, num_terms), precision=0.01, min_weight=0.01)


def time_random_circuit(num_terms: int) -> float:
    """Time a circuit for random strings on 12 qubits, with its boxes opened."""
    hamiltonian = jobs.draw_pauli_sum(12, num_terms)
    qpe_circuit = qt.qpe_circuit
    return time_call(lambda: qpe_circuit(qt.Trotter(hamiltonian, 0.2), 4).decompose()).seconds


def time_water_to_precision(precision: float) -> float:
    """Time an estimate for H2O."""
    return time_estimate(jobs.build_problem("H2O"), precision=precision)


def time_chain_to_precision(precision: float) -> float:
    """Time an estimate for a chain whose step is too large to diagonalise."""
    return time_estimate(qt.models.ising(13), precision=precision)


def time_water_with_shots(shots: int) -> float:
    """Time an estimate for H2O."""
    return time_estimate(jobs.build_problem("H2O"), precision=1.6e-3, shots=shots)


def measure_step(system: str | int) -> tuple[int, float, float, int]:
    """Return a sweep's rotations, the seconds to list them and to apply them, and the bytes.

    The system is the path of a molecule's file, or the length of a Heisenberg chain.
    """
    # The compiled kernels are imported here so that their import is not timed.
    from qpe_toolkit.engines.compiled import _rotations  # noqa: F401
    from qpe_toolkit.engines.spectral._step import SubspaceStep
    from qpe_toolkit.evolution.product_formulas._trotter import get_scheme, get_splitting
    from qpe_toolkit.problems._problem import get_state

    if isinstance(system, str):
        problem = qt.load(system)
    else:
        problem = qt.Problem(qt.models.heisenberg(system), "01" * (system // 2))
    formula = qt.Trotter(problem, 0.1, order=1)
    start = get_state(problem)
    splitting = get_splitting(formula)

    def list_rotations() -> tuple[Any, Any]:
        step = SubspaceStep(splitting, start)
        stages = step.list_stages(get_scheme(formula), formula.time)
        return step.subspace, step.subspace.rotations.make_factor(stages)

    listing_seconds = time_call(list_rotations).seconds
    # Tracing slows the work down, so the memory is measured in a second pass.
    tracemalloc.start()
    subspace, apply_step = list_rotations()
    vector = apply_step(subspace.amplitudes)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    applying_seconds = min(time_call(lambda: apply_step(vector)).seconds for _ in range(5))
    return len(subspace.rotations), listing_seconds, applying_seconds, peak_bytes


#: The molecules whose step is measured.
MOLECULES = ("H8", "H10")
#: The lengths of the Heisenberg chains whose step is measured.
CHAIN_LENGTHS = (18, 20, 22, 24)
#: What grows, the function that times it, and the two sizes.
CASES = (
    ("terms: an estimate, 8 qubits", time_random_estimate, 200, 2000),
    ("terms: a circuit, 12 qubits", time_random_circuit, 500, 5000),
    ("precision: H2O", time_water_to_precision, 1.6e-3, 1.6e-4),
    ("precision: Ising, 13", time_chain_to_precision, 0.02, 0.002),
    ("shots: H2O", time_water_with_shots, 20_000, 200_000),
)


def print_tables(harness: Harness) -> None:
    """Print each job at two sizes, and then the cost of a rotation in ever larger steps."""
    header = ["ten times the", "from", "to", "time ratio", "memory ratio"]
    harness.print_table(header, _measure_growth_rows(harness))
    header = ["system", "rotations", "listing, ns each", "applying, ns each", "bytes each"]
    harness.print_table(header, _measure_rotation_rows(harness))


def _measure_growth_rows(harness: Harness) -> Iterator[list[str]]:
    for name, function, small_size, large_size in CASES:
        small = harness.run_function(function, small_size)
        large = harness.run_function(function, large_size)
        row = [name]
        for size, run in ((small_size, small), (large_size, large)):
            if run is None:
                row.append(harness.missing_cell)
            else:
                row.append(f"{size:g}: {run.output:.2g} s, {run.mebibytes:.0f} MiB")
        if small and large:
            row.append(f"{large.output / small.output:.1f}")
            row.append(f"{large.mebibytes / small.mebibytes:.1f}")
        yield row


def _measure_rotation_rows(harness: Harness) -> Iterator[list[str]]:
    for name in MOLECULES:
        yield _measure_rotation_row(harness, name, jobs.prepare_fcidump(name, harness.folder))
    for length in CHAIN_LENGTHS:
        yield _measure_rotation_row(harness, f"Heisenberg, {length}", length)


def _measure_rotation_row(harness: Harness, label: str, system: str | int) -> list[str]:
    run = harness.run_function(measure_step, system)
    if run is None:
        return [label, harness.missing_cell]
    rotations, listing_seconds, applying_seconds, peak_bytes = run.output
    return [
        label,
        f"{rotations:,}",
        f"{1e9 * listing_seconds / rotations:.3g}",
        f"{1e9 * applying_seconds / rotations:.3g}",
        f"{peak_bytes / rotations:.3g}",
    ]

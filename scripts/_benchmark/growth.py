"""Growth with ten times the terms, the precision, the shots or the rotations."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness, timed


def estimate_with_terms(num_terms: int) -> float:
    """Time an estimate for random strings on 8 qubits."""
    hamiltonian, estimate = jobs.random_sum(8, num_terms), qt.estimate_energy
    return timed(lambda: estimate(hamiltonian, precision=0.01, min_weight=0.01, seed=0))[1]


def circuit_with_terms(num_terms: int) -> float:
    """Time a circuit for random strings on 12 qubits, with its boxes opened."""
    hamiltonian, build = jobs.random_sum(12, num_terms), qt.qpe_circuit
    return timed(lambda: build(qt.Trotter(hamiltonian, 0.2), 4).decompose())[1]


def water_to(precision: float) -> float:
    """Time an estimate for H2O."""
    water, estimate = jobs.mapped(qt.example("h2o")), qt.estimate_energy
    return timed(lambda: estimate(water, precision=precision, seed=0))[1]


def chain_to(precision: float) -> float:
    """Time an estimate for a chain whose step is too large to diagonalise."""
    chain, estimate = qt.models.ising(13), qt.estimate_energy
    return timed(lambda: estimate(chain, precision=precision, seed=0))[1]


def water_with_shots(shots: int) -> float:
    """Time an estimate for H2O."""
    water, estimate = jobs.mapped(qt.example("h2o")), qt.estimate_energy
    return timed(lambda: estimate(water, precision=1.6e-3, shots=shots, seed=0))[1]


def step_costs(system: str | int) -> tuple[int, float, float, int]:
    """Return a sweep's rotations, the seconds to list them and to apply them, and the bytes."""
    from qpe_toolkit.engines.compiled import _rotations  # noqa: F401
    from qpe_toolkit.engines.spectral._step import SubspaceStep
    from qpe_toolkit.evolution.product_formulas._trotter import get_scheme, get_splitting
    from qpe_toolkit.problems._problem import get_state

    if isinstance(system, str):
        problem = qt.load(system)
    else:
        problem = qt.Problem(qt.models.heisenberg(system), "01" * (system // 2))
    formula, start = qt.Trotter(problem, 0.1, order=1), get_state(problem)
    splitting = get_splitting(formula)

    def listed() -> tuple[Any, Any]:
        step = SubspaceStep(splitting, start)
        stages = step.list_stages(get_scheme(formula), formula.time)
        return step.subspace, step.subspace.rotations.make_factor(stages)

    listing = timed(listed)[1]
    tracemalloc.start()
    sector, apply = listed()
    vector = apply(sector.amplitudes)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    applying = min(timed(lambda: apply(vector))[1] for _ in range(5))
    return len(sector.rotations), listing, applying, size


#: Molecules by name, and Heisenberg chains by length.
STEPS = ("H8", "H10", 18, 20, 22, 24)
CASES = (
    ("terms: an estimate, 8 qubits", estimate_with_terms, 200, 2000),
    ("terms: a circuit, 12 qubits", circuit_with_terms, 500, 5000),
    ("precision: H2O", water_to, 1.6e-3, 1.6e-4),
    ("precision: Ising, 13", chain_to, 0.02, 0.002),
    ("shots: H2O", water_with_shots, 20_000, 200_000),
)


def report(harness: Harness) -> None:
    """Print each job at two sizes."""

    def rows() -> Iterator[list[str]]:
        for name, function, *sizes in CASES:
            runs = [harness.call(function, size) for size in sizes]
            row = [name] + [
                f"{size:g}: {run.value:.2g} s, {run.mebibytes:.0f} MiB" if run else harness.missing
                for size, run in zip(sizes, runs, strict=True)
            ]
            if all(runs):
                small, large = runs
                row += [
                    f"{large.value / small.value:.1f}",
                    f"{large.mebibytes / small.mebibytes:.1f}",
                ]
            yield row

    harness.table(["ten times the", "from", "to", "time ratio", "memory ratio"], rows())
    header = ["system", "rotations", "listing, ns each", "applying, ns each", "bytes each"]
    harness.table(header, _rotation_rows(harness))


def _rotation_rows(harness: Harness) -> Iterator[list[str]]:
    for name in STEPS:
        path = jobs.fcidump(name, harness.folder) if isinstance(name, str) else None
        label = name if path else f"Heisenberg, {name}"
        if run := harness.call(step_costs, path or name):
            count, listing, applying, size = run.value
            costs = (1e9 * listing / count, 1e9 * applying / count, size / count)
            yield [label, f"{count:,}", *(f"{cost:.3g}" for cost in costs)]
        else:
            yield [label, harness.missing]

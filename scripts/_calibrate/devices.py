"""What `plan_for_device` announces with the proven bound, and what that reaches on fakes.

Each plan has the default start, time and `min_weight`, and is run with up to four seeds. The spins
are `models.ising(n)`. A run misses if its interval holds no eigenvalue.
"""

import itertools
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

import qpe_toolkit as qt
from _calibrate.scenarios import count_allowed_failures

HEADER = [
    "problem",
    "backend",
    "two-qubit gates in the deepest circuit",
    "announced precision",
    "largest half-width",
    "misses",
]
PROBLEMS = {
    "H2, in Ha": partial(qt.example, "h2"),
    **{f"{size} spins": partial(qt.models.ising, size) for size in (2, 3, 4)},
}
BACKENDS = ("fake_torino", "fake_fez")
#: A noisy run takes several seconds.
MOST_RUNS = 4


def measure_row(name: str, backend: str, runs: int) -> tuple[list[str], bool]:
    """Plan one problem and run it. It holds if no half-width is twice the announced one."""
    problem = PROBLEMS[name]()
    levels = np.linalg.eigvalsh(problem.hamiltonian.to_matrix())
    plan = qt.plan_for_device(problem, backend=backend, trotter_error="bound")
    gates = qt.preflight(plan, backend).two_qubit_gates
    widest = 0.0
    misses = 0
    for seed in range(runs):
        result = run_plan(plan, backend, seed)
        low, high = result.interval
        widest = max(widest, result.energy - low, high - result.energy)
        if not np.any((low <= levels) & (levels <= high)):
            misses += 1
    cells = [name, f"`{backend}`", f"{gates:,}", f"{plan.precision:.2g}", f"{widest:.2g}"]
    narrow_enough = widest <= 2 * plan.precision
    covers = misses <= count_allowed_failures(runs, 1 - plan.confidence)
    return [*cells, str(misses)], narrow_enough and covers


def run_plan(plan: qt.Plan, backend: str, seed: int) -> qt.EnergyResult:
    """Run a plan on a fake backend. The table reports a missed precision, so no warning does."""
    quiet = warnings.catch_warnings(action="ignore", category=qt.QPEWarning)
    with tempfile.TemporaryDirectory() as folder, quiet:
        record = qt.submit(plan, backend, Path(folder, "job.json"), seed=seed)
        return qt.resume(record)


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds."""
    runs = min(trials, MOST_RUNS)
    cases = itertools.product(PROBLEMS, BACKENDS)
    futures = [pool.submit(measure_row, name, backend, runs) for name, backend in cases]
    for future in futures:
        yield future.result()

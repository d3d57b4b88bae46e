"""The control-free method on chains, in 300 seconds of a device and with `min_weight=0.5`.

Each plan's circuits are simulated once with their noise, and ten sets of shots are drawn from that.
A run misses unless its interval holds the ground energy. The drifting line has relaxation, a drift
of 20 kHz, a ZZ crosstalk of 10 kHz and gates that turn 1% too far. Without mitigation it is meant
to miss. This part takes about half an hour of one core.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial

from _calibrate.noisy_chains import (
    SHOT_SETS,
    Simulation,
    make_dimerised,
    simulate_on_fake,
    simulate_with_drift,
)
from _calibrate.scenarios import count_allowed_failures
from qpe_toolkit import models

HEADER = ["problem", "backend", "announced", "largest half-width", "largest error", "misses"]
PROBLEMS = {
    "`heisenberg(6)`": partial(models.heisenberg, 6),
    "`heisenberg(8)`": partial(models.heisenberg, 8),
    "`heisenberg(12)`": partial(models.heisenberg, 12),
    "`ising(5)`": partial(models.ising, 5),
    "`ising(8)`": partial(models.ising, 8),
    "`hubbard(2)`": partial(models.hubbard, 2),
    "`hubbard(4)`": partial(models.hubbard, 4),
    "8 spins, anisotropy 2": partial(models.heisenberg, 8, anisotropy=2),
    "8 spins, field 1": partial(models.heisenberg, 8, field=1),
    "8 spins, bonds 1.3 and 0.7": partial(make_dimerised, 8, 0.3),
    "12 spins, anisotropy 0.5": partial(models.heisenberg, 12, anisotropy=0.5),
}
BACKENDS: dict[str, Callable[..., Simulation]] = {
    "`fake_fez`": partial(simulate_on_fake, backend="fake_fez"),
    "`fake_marrakesh`": partial(simulate_on_fake, backend="fake_marrakesh"),
    "`fake_torino`": partial(simulate_on_fake, backend="fake_torino"),
    "drifting": partial(simulate_with_drift, mitigation=None),
    "drifting, with RZZ gates": partial(simulate_with_drift, mitigation=None, has_rzz=True),
    "drifting, no mitigation": partial(simulate_with_drift, mitigation=False),
}
ROWS = [
    ("`heisenberg(8)`", "`fake_fez`"),
    ("`heisenberg(12)`", "`fake_fez`"),
    ("`ising(8)`", "`fake_fez`"),
    ("`hubbard(4)`", "`fake_fez`"),
    ("8 spins, anisotropy 2", "`fake_marrakesh`"),
    ("8 spins, field 1", "`fake_torino`"),
    ("8 spins, bonds 1.3 and 0.7", "`fake_torino`"),
    ("12 spins, anisotropy 0.5", "`fake_torino`"),
    ("`heisenberg(6)`", "drifting"),
    ("`heisenberg(6)`", "drifting, no mitigation"),
    ("`hubbard(2)`", "drifting"),
    ("`hubbard(2)`", "drifting, no mitigation"),
    ("`ising(5)`", "drifting"),
    ("`ising(5)`", "drifting, with RZZ gates"),
    ("`ising(5)`", "drifting, no mitigation"),
]
#: On a fake device a half-width is to stay within this factor of the announced one.
WIDEST = 1.5


def measure_row(problem: str, backend: str, trials: int) -> tuple[list[str], bool]:
    """Plan and simulate one problem, and draw its runs."""
    simulation = BACKENDS[backend](PROBLEMS[problem]())
    runs = [simulation.draw_run(seed) for seed in range(min(trials, SHOT_SETS))]
    announced = simulation.plan.precision
    widest = max(run.half_width for run in runs)
    worst = max(run.error for run in runs)
    misses = sum(run.missed for run in runs)
    cells = [f"{announced:.2g}", f"{widest:.2g}", f"{worst:.2g}", f"{misses} of {len(runs)}"]
    covers = misses <= count_allowed_failures(len(runs), 1 - simulation.plan.confidence)
    is_narrow = widest <= WIDEST * announced or "fake" not in backend
    holds = covers and is_narrow if simulation.plan.mitigation else not covers
    return [problem, backend, *cells], holds


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds."""
    futures = [pool.submit(measure_row, problem, backend, trials) for problem, backend in ROWS]
    for future in futures:
        yield future.result()

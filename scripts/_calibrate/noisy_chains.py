"""Chains that are planned for a device, and simulated with its noise.

The plan's own circuits are simulated once, as density matrices. Many sets of shots are drawn from
that, and each is analysed as a run.
"""

import functools
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg

import qpe_toolkit as qt
from _calibrate.drifting import CalibratedLine, DriftingSampler, Faults
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import Job
from qpe_toolkit.engines.noisy._density_matrices import compute_noisy_distributions
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.problems._problem import find_sector

FAKES = ("fake_fez", "fake_marrakesh", "fake_torino")
#: So many sets of shots are drawn from one simulation.
SHOT_SETS = 10


class Run(NamedTuple):
    """How far an estimate erred, its half-width, and whether its interval missed."""

    error: float
    half_width: float
    missed: bool

    @classmethod
    def from_result(cls, result: qt.EnergyResult, ground: float) -> "Run":
        """Compare a result with the ground energy."""
        low, high = result.interval
        half_width = max(result.energy - low, high - result.energy)
        return cls(abs(result.energy - ground), half_width, missed=not low <= ground <= high)


@dataclass(frozen=True)
class Simulation:
    """A plan, the outcomes' probabilities in each of its circuits, and the true ground energy."""

    plan: qt.Plan
    distributions: list[np.ndarray]
    ground: float

    def draw_run(self, seed: int) -> Run:
        """Take the plan's shots, and analyse them."""
        rng = np.random.default_rng(seed)
        counts = []
        for chances in self.distributions:
            chances = chances.clip(min=0)
            shots = rng.multinomial(self.plan.shots, chances / chances.sum())
            counts.append({outcome: shots[outcome] for outcome in np.flatnonzero(shots)})
        with warnings.catch_warnings(action="ignore", category=qt.QPEWarning):
            result = self.plan.analyze(counts, noisy=True)
        return Run.from_result(result, self.ground)


def make_dimerised(size: int, contrast: float) -> qt.Problem:
    """Return a Heisenberg chain whose bonds are 1 + ``contrast`` and 1 − ``contrast`` in turn."""
    bonds = [(site, site + 1, 1 + contrast * (-1) ** site) for site in range(size - 1)]
    return qt.models.heisenberg(bonds)


def draw_chain(seed: int) -> qt.Problem:
    """Draw a chain of 4 to 8 qubits. The kinds take turns."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 9))
    random_bonds = [(site, site + 1, rng.uniform(0.4, 1.6)) for site in range(size - 1)]
    kinds = [
        lambda: qt.models.heisenberg(size, anisotropy=rng.uniform(-0.7, 2.5)),
        lambda: qt.models.ising(min(size, 7), field=rng.uniform(0.4, 2)),
        lambda: make_dimerised(size, rng.uniform(-0.5, 0.5)),
        lambda: qt.models.heisenberg(random_bonds, field=rng.uniform(0, 2)),
        lambda: qt.models.hubbard(size // 2, interaction=rng.uniform(1, 8)),
    ]
    return kinds[seed % len(kinds)]()


def find_ground_energy(problem: qt.Problem) -> float:
    """Diagonalise a problem in its sector."""
    matrix = problem.hamiltonian.to_matrix(sparse=True).real
    states = np.flatnonzero(find_sector(problem).holds(np.arange(matrix.shape[0], dtype=np.uint64)))
    start = np.random.default_rng(0).normal(size=len(states))
    (lowest,), _ = scipy.sparse.linalg.eigsh(matrix[states][:, states], 1, which="SA", v0=start)
    return float(lowest)


def simulate_on_fake(problem: qt.Problem, backend: str) -> Simulation:
    """Plan for five minutes of a fake device, and simulate its noise."""
    plan = _plan_five_minutes(problem, backend, mitigation=None)
    design = get_design(plan)
    device = Device.from_backend(backend).mitigate(design.mitigation)
    job = Job.from_experiment(design.build_experiment(), plan.shots, device)
    distributions = compute_noisy_distributions(job.scheduled, device.target, design.mitigation)
    return Simulation(plan, distributions, find_ground_energy(problem))


def simulate_with_drift(
    problem: qt.Problem, mitigation: bool | None, *, has_rzz: bool = False
) -> Simulation:
    """Do so on a line with coherent errors. Each circuit runs in the twirls that a user's would."""
    line = CalibratedLine(problem.num_qubits + 1, has_rzz=has_rzz)
    sampler = DriftingSampler(line, Faults())
    plan = _plan_five_minutes(problem, sampler, mitigation)
    with warnings.catch_warnings(action="ignore", category=qt.QPEWarning):
        plan.run(backend=sampler, seed=0)
    distributions = list(np.mean(sampler.distributions, axis=0))
    return Simulation(plan, distributions, find_ground_energy(problem))


@functools.lru_cache(maxsize=1)
def simulate_random_chain(seed: int) -> Simulation:
    """Simulate the chain of a seed. The fakes take turns."""
    return simulate_on_fake(draw_chain(seed), FAKES[seed % len(FAKES)])


def run_without_noise(seed: int) -> tuple[qt.Plan, Run]:
    """Measure the chain of a seed to a random precision. No proof replaces a run that misses."""
    problem = draw_chain(seed)
    precision = 10 ** np.random.default_rng(seed).uniform(-2.5, -0.5)
    options = {"method": "control_free", "trotter_error": "extrapolate", "min_weight": 0.3}
    plan = qt.plan_energy(problem, precision=precision, **options)
    with warnings.catch_warnings(action="ignore", category=qt.QPEWarning):
        result = plan.run(seed=seed, exhaustive=False)
    return plan, Run.from_result(result, find_ground_energy(problem))


def _plan_five_minutes(problem: qt.Problem, backend: object, mitigation: bool | None) -> qt.Plan:
    options = {"seconds": 300, "min_weight": 0.5, "method": "control_free", "taper": False}
    return qt.plan_for_device(problem, backend=backend, mitigation=mitigation, **options)

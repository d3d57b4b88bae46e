"""Random problems that are hard for the inference. Each seed gives one trial.

Energies are in units of the precision. The lowest level always holds at least ``min_weight``, and a
trial counts as a miss unless the interval holds that very level.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.stats import binom

import qpe_toolkit as qt
from _calibrate.counts import Errors, draw_counts
from _calibrate.noisy_chains import SHOT_SETS, run_without_noise, simulate_random_chain
from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit.estimation._analysis import analyze
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.evolution.product_formulas._error_bounds import ErrorBounds
from qpe_toolkit.gates._schemes import Scheme


class Trial(NamedTuple):
    """Whether the interval missed, its half-width over the precision, and the uses of U in all."""

    missed: bool
    half_width: float
    cost: float


def count_allowed_failures(trials: int, rate: float) -> int:
    """Return the count that failures of this ``rate`` exceed in one sample out of a thousand."""
    return int(binom.ppf(0.999, trials, rate))


def draw_log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


@dataclass(frozen=True)
class Scenario:
    """Four levels, and how they are measured.

    Attributes:
        spectrum: ``"close"`` has two levels within a few precisions above the lowest. ``"gap"``
            states the true gap. ``"false gap"`` states a gap, but has a second heavy level one
            third of a bin to two bins away. ``"far"`` has well separated levels, and states no gap.
        method: The argument of `plan_energy`.
        window: The argument of `plan_energy`.
        noisy: Whether the counts have noise.
        announced: Whether the analysis is told if they have.
        min_weight: The argument of `plan_energy`.
        confidence: The argument of `plan_energy`.
    """

    spectrum: str
    method: str = "textbook"
    window: str | None = None
    noisy: bool = False
    announced: bool = True
    min_weight: float = 0.02
    confidence: float = 0.95

    @property
    def keeps_precision(self) -> bool:
        """Whether the half-width is meant to stay within the precision."""
        return not self.noisy and self.spectrum != "false gap"

    def run_trial(self, seed: int) -> Trial:
        """Plan the problem of a seed, draw its counts, and analyse them."""
        rng = np.random.default_rng(seed)
        levels, weights, gap = self._draw_spectrum(rng)
        plan = qt.plan_energy(
            np.diag(levels),
            np.sqrt(weights),
            precision=1.0,
            gap=gap,
            method=self.method,
            window=self.window,
            confidence=self.confidence,
            min_weight=self.min_weight,
        )
        design = get_design(plan)
        method = design.method
        errors = self._draw_errors(rng)
        if not self.announced:
            noise = Noise(present=None)
        elif self.noisy and seed % 2 == 1:
            # In every other trial the analysis also learns how strong the noise is.
            noise = Noise(present=True, fidelity=errors.compute_fidelity(method))
        else:
            noise = Noise(present=self.noisy)
        positions = [design.encoding.to_position(level) * 2**method.num_bits for level in levels]
        counts = draw_counts(method, np.array(positions), weights, rng, errors)
        cost = method.shots * sum(method.powers)
        try:
            peak = analyze(design, Outcome(counts, "calibration", noise)).level
        except qt.NoLevelError:
            return Trial(missed=True, half_width=np.inf, cost=cost)
        low, high = peak.interval
        half_width = max(peak.energy - low, high - peak.energy)
        return Trial(missed=not low <= levels[0] <= high, half_width=half_width, cost=cost)

    def _draw_errors(self, rng: np.random.Generator) -> Errors:
        if not self.noisy:
            return Errors()
        strongest = 3.0 if self.method == "robust" else 0.5
        gate_error = draw_log_uniform(rng, 3e-3, strongest)
        readout_error = draw_log_uniform(rng, 1e-4, 0.05)
        return Errors(gate_error, readout_error)

    def _draw_spectrum(
        self, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, float | None]:
        """Return the levels, their weights, and the gap that is stated."""
        ground_weight = draw_log_uniform(rng, self.min_weight, 0.95)
        excited_shares = rng.dirichlet([1, 1, 1])
        gap = None
        if self.spectrum == "close":
            spacings = [
                draw_log_uniform(rng, 0.1, 5),
                draw_log_uniform(rng, 0.1, 5),
                rng.uniform(20, 200),
            ]
        elif self.spectrum == "far":
            spacings = rng.uniform(10, 100, 3)
        elif self.spectrum == "gap":
            gap = draw_log_uniform(rng, 8, 200)
            spacings = gap * np.array([1, *rng.uniform(0.2, 3, 2)])
            if self.noisy:
                ground_weight = rng.uniform(0.3, 0.95)
        else:
            gap = 400.0
            bin_width = 16  # This is what the planner chooses for so wide a gap.
            ground_weight = rng.uniform(0.3, 0.6)
            excited_shares = np.array([0.8, 0.1, 0.1])
            spacings = [bin_width * draw_log_uniform(rng, 1 / 3, 2), *rng.uniform(400, 800, 2)]
        ground_level = rng.uniform(-10, 10)
        levels = np.cumsum([ground_level, *spacings])
        excited_weights = (1 - ground_weight) * excited_shares
        return levels, np.array([ground_weight, *excited_weights]), gap


@dataclass(frozen=True)
class MeasuredError:
    """A spin glass of four qubits, with ``trotter_error="measure"``."""

    confidence = 0.95
    keeps_precision = True

    def run_trial(self, seed: int) -> Trial:
        """Run the problem of a seed. Its bound is loosened, or the planner would prefer that."""
        rng = np.random.default_rng(seed)
        hamiltonian = qt.models.spin_glass(4, all_to_all=True, seed=seed).hamiltonian
        levels, vectors = np.linalg.eigh(hamiltonian.to_matrix())
        weights = 0.05 + 0.85 * rng.dirichlet([1, 1, 1])
        state = vectors[:, :3] @ np.sqrt(weights)
        precision = draw_log_uniform(rng, 1e-3, 0.03)
        bound_shift = ErrorBounds.level_shift

        def bound_shift_loosely(bounds: ErrorBounds, scheme: Scheme, time: float) -> float:
            return 1e4 * bound_shift(bounds, scheme, time)

        with (
            mock.patch.object(ErrorBounds, "level_shift", bound_shift_loosely),
            warnings.catch_warnings(action="ignore", category=qt.QPEWarning),
        ):
            result = qt.estimate_energy(
                hamiltonian,
                state,
                precision=precision,
                order=2,
                trotter_error="measure",
                backend="spectral",
                seed=seed,
            )
        low, high = result.interval
        half_width = max(result.energy - low, high - result.energy) / precision
        plan = result.plan
        cost = plan.shots * sum(plan.powers) * plan.steps
        return Trial(missed=not low <= levels[0] <= high, half_width=half_width, cost=cost)


@dataclass(frozen=True)
class RandomChains:
    """Chains with the control-free method, extrapolated, on a fake device or with no noise."""

    noisy: bool
    confidence = 0.95

    @property
    def keeps_precision(self) -> bool:
        """A device's half-width is only announced."""
        return not self.noisy

    def run_trial(self, seed: int) -> Trial:
        """Under noise, several seeds in a row share a chain and its simulation."""
        if self.noisy:
            chain_seed, shot_set = divmod(seed, SHOT_SETS)
            if shot_set == 0:
                # A constant of the planner may have changed since the last simulation.
                simulate_random_chain.cache_clear()
            simulation = simulate_random_chain(chain_seed)
            plan, run = simulation.plan, simulation.draw_run(seed)
        else:
            plan, run = run_without_noise(seed)
        cost = plan.shots * len(plan.powers) * max(plan.powers)
        return Trial(run.missed, run.half_width / plan.precision, cost)


SCENARIOS: dict[str, Scenario | MeasuredError | RandomChains] = {
    "close": Scenario("close"),
    "close, Kaiser": Scenario("close", window="kaiser"),
    "close, iterative": Scenario("close", "iterative"),
    "close, robust": Scenario("close", "robust"),
    "gap": Scenario("gap"),
    "gap, iterative": Scenario("gap", "iterative"),
    "gap, robust": Scenario("gap", "robust"),
    "false gap": Scenario("false gap"),
    "lax": Scenario("close", min_weight=0.4, confidence=0.6),
    "strict": Scenario("close", confidence=1 - 1e-9),
    "light": Scenario("close", min_weight=1e-4),
    "unknown": Scenario("far", announced=False),
    "unknown, robust": Scenario("far", "robust", announced=False),
    "noisy": Scenario("far", noisy=True),
    "noisy gap": Scenario("gap", noisy=True),
    "noisy, robust": Scenario("far", "robust", noisy=True),
    "noisy gap, robust": Scenario("gap", "robust", noisy=True),
    "unannounced": Scenario("far", noisy=True, announced=False),
    "unannounced, robust": Scenario("far", "robust", noisy=True, announced=False),
    "measured": MeasuredError(),
    "chains": RandomChains(noisy=False),
    "noisy chains": RandomChains(noisy=True),
}


class Summary(NamedTuple):
    """The misses, the intervals beyond the precision, and the medians of half-width and cost."""

    misses: int
    too_wide: int
    half_width: float
    cost: float


def summarize(name: str, trials: int) -> Summary:
    """Run a scenario with the first ``trials`` seeds."""
    results = [SCENARIOS[name].run_trial(seed) for seed in range(trials)]
    return Summary(
        misses=sum(1 for trial in results if trial.missed),
        too_wide=sum(1 for trial in results if trial.half_width > 1),
        half_width=float(np.median([trial.half_width for trial in results])),
        cost=float(np.median([float(trial.cost) for trial in results])),
    )


def keeps_promise(name: str, summary: Summary, trials: int) -> bool:
    """Tell whether misses are as rare as the confidence says, and wide intervals as one in 20."""
    scenario = SCENARIOS[name]
    if scenario.keeps_precision and summary.too_wide > count_allowed_failures(trials, 0.05):
        return False
    return summary.misses <= count_allowed_failures(trials, 1 - scenario.confidence)

"""The textbook's guarantees for phase estimation on one eigenstate."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpe_toolkit._checks import (
    require_integer,
    require_positive,
    require_probability,
    require_reals,
)
from qpe_toolkit._counts import as_histograms
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.circuits._experiment import MAX_BITS
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window, as_window
from qpe_toolkit.evolution.product_formulas._error_bounds import find_fewest_steps
from qpe_toolkit.inference._vote import (
    TWO_BINS,
    compute_vote_failure,
    find_vote_winner,
    is_too_spread_for_one_phase,
)
from qpe_toolkit.storage._results import Result


def outcome_probabilities(
    phase: float | Sequence[float],
    num_bits: int,
    *,
    weights: Sequence[float] | None = None,
    window: Window | str = "uniform",
) -> np.ndarray:
    r"""Return the distribution of the outcomes of phase estimation, in closed form.

    With the uniform window the nearest outcome has a probability of at least $4/\pi^2$, since

    $$P(q) = \frac{\sin^2 \pi d}{M^2 \sin^2(\pi d/M)}, \quad d = q - M\varphi,\ M = 2^m$$

    Args:
        phase: The eigenphase $\varphi$ in turns, or the phases of several eigenstates.
        num_bits: The number $m$ of phase qubits.
        weights: Each eigenstate's share of the state; by default equal. Their $P(q)$ add up.
        window: Another window has the $P(q)$ of `Window.kernel`.

    Returns:
        The $2^m$ probabilities, by outcome $q$.

    References:
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.

    >>> outcome_probabilities(1 / 8, 2).round(3)
    array([0.427, 0.427, 0.073, 0.073])
    """
    outcomes = np.arange(2 ** require_integer("num_bits", num_bits, most=MAX_TABLE_BITS))
    phases, shares = require_phases(phase, weights)
    return compute_outcome_probabilities(outcomes, phases, shares, num_bits, as_window(window))


def require_phases(phase: object, weights: object) -> tuple[np.ndarray, np.ndarray]:
    """Return a user's phases on the circle, and their weights."""
    phases = require_reals("phase", phase)
    shares = np.full(len(phases), 1 / len(phases))
    if weights is not None:
        shares = require_reals("weights", weights)
        if len(shares) != len(phases) or shares.min() < 0 or abs(shares.sum() - 1) > 1e-3:
            raise ValueError(
                f"weights must be {len(phases)} probabilities that add up to 1, got {weights!r}"
            )
    return phases % 1, shares / shares.sum()


def compute_outcome_probabilities(
    outcomes: np.ndarray, phases: np.ndarray, weights: np.ndarray, num_bits: int, window: Window
) -> np.ndarray:
    """Return P(q), also between two outcomes."""
    probabilities = np.zeros(len(outcomes))
    for phase, weight in zip(phases, weights, strict=True):
        probabilities += weight * window.kernel(outcomes - 2**num_bits * phase, num_bits)
    return probabilities


def extra_bits(failure: float) -> int:
    r"""Return how many phase qubits to add, so that one shot seldom fails.

    With $p$ bits beyond $n$, a shot is further than $2^{-n}$ from the phase with a probability of
    at most $\epsilon$, where

    $$p = \lceil \log_2(2 + 1/(2\epsilon)) \rceil$$

    Args:
        failure: The accepted probability $\epsilon$ of a larger error.

    Returns:
        The number $p$ of extra bits.

    References:
        - Nielsen and Chuang, Quantum Computation and Quantum Information, equation 5.35.

    >>> extra_bits(0.01)
    6
    """
    failure = require_probability("failure", failure)
    # A power of two that rounding has pushed up must not cost a further bit.
    return math.ceil(math.log2(0.5 + 2 * failure) - math.log2(failure) - 1e-12)


def bits_for(precision: float, *, failure: float) -> int:
    r"""Return the size of a phase register that gives a phase to ``precision`` in a single shot.

    $$m = \lceil \log_2(1/\delta) \rceil + \lceil \log_2(2 + 1/(2\epsilon)) \rceil$$

    Args:
        precision: The largest error $\delta$, in turns.
        failure: How often a shot may err by more, $\epsilon$.

    Returns:
        The number $m$ of phase qubits.

    References:
        - Nielsen and Chuang, Quantum Computation and Quantum Information, equation 5.35.

    >>> bits_for(1 / 16, failure=0.1)
    7
    """
    precision = require_positive("precision", precision)
    return max(0, math.ceil(-math.log2(precision))) + extra_bits(failure)


def repetitions_for(failure: float, *, success: float = 8 / math.pi**2) -> int:
    r"""Return the fewest shots of which a majority succeeds, but for a probability of ``failure``.

    That is the least odd $n$ with

    $$\sum_{k < n/2} \binom{n}{k} p^k (1 - p)^{n - k} \le \epsilon$$

    Args:
        failure: The probability $\epsilon$ with which the `majority_vote` may fail.
        success: The probability $p$ that one shot succeeds. By default it is $8/\pi^2$, the least
            with which a shot gives one of the two outcomes around the phase.

    Returns:
        The number $n$ of shots.

    >>> repetitions_for(1e-3)
    21
    """
    failure = require_probability("failure", failure)
    if require_probability("success", success) <= 0.5:
        raise ValueError(f"a majority needs a success above one half, got {success}")
    if success < 0.501:  # The shots grow as 1/(success − ½)², and here pass a million.
        raise TooLargeError(f"a success of {success} needs too many repetitions")
    majority = find_fewest_steps(
        lambda votes: compute_vote_failure(2 * votes - 1, success), failure
    )
    return 2 * majority - 1


@dataclass(frozen=True, repr=False)
class Vote(Result, Tabulated):
    """The result of a `majority_vote`.

    Attributes:
        outcome: The outcome q that wins.
        phase: q / 2^m.
        interval: One bin to either side, so near 0 or 1 it runs past them. It is the whole
            circle where the shots have no majority, or cannot be those of one eigenstate.
        failure: How often the interval misses, at most, with so many shots of one eigenstate.
        share: The share of the shots that the fullest two bins in a row hold.
    """

    outcome: int
    phase: float
    interval: tuple[float, float]
    failure: float
    share: float

    def _rows(self) -> Rows:
        low, high = self.interval
        risk = f"{self.failure:.2g}"
        return [
            ("phase", f"{self.phase} turns, outcome {self.outcome}"),
            ("interval", f"[{low}, {high}], which misses with probability {risk} at most"),
            ("majority", f"{self.share:.0%} of the shots, in two bins"),
        ]


def majority_vote(outcomes: Mapping[Any, int] | Iterable[int | str], num_bits: int) -> Vote:
    """Combine repeated shots of one eigenstate, with the uniform window.

    Neighbours on the circle vote together, also across 0. Whenever most shots give one of the two
    outcomes around the phase, so does the vote. For a superposition, use `estimate_phase`.

    Args:
        outcomes: Counts as Qiskit returns them, or each shot's outcome as an integer or as bits.
        num_bits: The width of the phase register.

    Returns:
        The `Vote`: the winning outcome, its interval, and how often that misses.

    >>> majority_vote([15, 0, 7, 0, 15, 0, 1], 4).outcome
    0
    """
    num_bins = 2 ** require_integer("num_bits", num_bits, most=MAX_BITS)
    if isinstance(outcomes, str):
        raise TypeError(f"outcomes must be counts or a list, got {outcomes!r}")
    if not isinstance(outcomes, Mapping) and not hasattr(outcomes, "get_counts"):
        outcomes = Counter(outcomes)
    (counts,) = as_histograms(outcomes, [num_bits])
    shots = sum(counts.values())
    outcome, votes = find_vote_winner(counts, num_bins)
    if 2 * votes <= shots or is_too_spread_for_one_phase(votes, shots):
        warn(
            f"no two outcomes in a row hold more than {votes / shots:.0%} of the shots, so the "
            "interval is the whole circle; for a superposition use estimate_phase"
        )
        failure = 0.0
        half_width = num_bins / 2
    else:
        failure = compute_vote_failure(shots, TWO_BINS)
        half_width = 1.0
    interval = (outcome - half_width) / num_bins, (outcome + half_width) / num_bins
    return Vote(outcome, outcome / num_bins, interval, failure, votes / shots)

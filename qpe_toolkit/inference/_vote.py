"""A majority vote on the circle of phases, and how often it fails."""

import math
from collections.abc import Mapping

from scipy.special import bdtr

#: With the uniform window, the two outcomes around a phase have this probability at least.
TWO_BINS = 8 / math.pi**2
#: Counts that a single phase gives with less than this probability are taken to hold several.
_UNLIKELY = 1e-6


def compute_vote_failure(repetitions: int, success: float) -> float:
    """Return the probability that no more than half of all repetitions succeed."""
    return float(bdtr(repetitions // 2, repetitions, success))


def is_too_spread_for_one_phase(fullest: int, shots: int) -> bool:
    """Tell whether a single phase would hardly ever put only ``fullest`` shots in its two bins."""
    return bool(bdtr(fullest, shots, TWO_BINS) < _UNLIKELY)


def find_vote_winner(counts: Mapping[int, int], size: int) -> tuple[int, int]:
    """Return the outcome that wins, and the shots of the fullest two bins in a row.

    Each shot votes for both pairs of neighbouring bins that hold it, and the fuller bin of the best
    pair wins. Several pairs may have a majority. They then share a bin, and that one wins.
    """
    pairs = [{outcome, (outcome + 1) % size} for outcome in sorted(counts)]
    pairs += [{(outcome - 1) % size, outcome} for outcome in counts]
    votes = [sum(counts.get(outcome, 0) for outcome in pair) for pair in pairs]
    most_votes = max(votes)
    shots = sum(counts.values())

    candidates = pairs[votes.index(most_votes)]
    for pair, pair_votes in zip(pairs, votes, strict=True):
        if 2 * pair_votes > shots:
            candidates = candidates & pair
    winning_outcome = max(sorted(candidates), key=lambda outcome: counts.get(outcome, 0))
    return winning_outcome, most_votes

"""Time-ordered formulas on the reachable states, with their steps chosen by step doubling."""

import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit._progress import track_items
from qpe_toolkit.engines.spectral._subspace import Subspace
from qpe_toolkit.evolution.product_formulas._time_ordered import Layers, TimeOrdered
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.states._state import State

#: A formula is taken if halving its steps moves the state by at most this share of the error. It
#: then keeps to the error as long as halving removes half of it. It should remove 3/4 or 15/16.
_ACCEPTED_SHARE = 1 / 2
#: The next trial aims a little lower, so that it is as a rule the last.
_AIMED_SHARE = 0.8 * _ACCEPTED_SHARE
#: From one trial to the next the steps grow by this factor at least, so that the trials are few.
_LEAST_GROWTH = 1.15
#: They grow by this factor at most, since the error of very long steps predicts little.
_MOST_GROWTH = 8.0
#: Steps are handed to the compiled code in batches of so many stages, which bounds their tables.
_BATCH_STAGES = 4096
#: For the same reason, a batch has at most so many stages times states.
_BATCH_ENTRIES = 2**22


class _Stage(NamedTuple):
    """A part of H(t), which acts for a ``fraction`` of its drive's area in one step."""

    part: int
    drive: int
    fraction: float


class DrivenSubspace:
    """The states that H(t) can reach. A *part* of H(t) is one drive's terms of one layer.

    Attributes:
        subspace: The basis states, and the initial state on them.
    """

    def __init__(self, layers: Layers, state: State) -> None:
        self._layers = layers
        terms = layers.splitting.terms
        layer_starts = layers.splitting.starts
        num_drives = len(layers.weights)

        # A term is listed once for each drive that holds it, by layer and then by drive.
        drives, rows = np.nonzero(layers.weights)
        layer_numbers = np.searchsorted(layer_starts, rows, side="right") - 1
        order = np.lexsort([drives, layer_numbers])
        drives, rows, layer_numbers = drives[order], rows[order], layer_numbers[order]
        listed_terms = Terms(terms.x[rows], terms.z[rows], layers.weights[drives, rows])
        part_labels = layer_numbers * num_drives + drives
        part_starts = np.flatnonzero(np.diff(part_labels, prepend=-1))
        self.subspace = Subspace(listed_terms, tuple(part_starts.tolist()), state)

        drive_of_part = drives[part_starts].tolist()
        layer_of_part = layer_numbers[part_starts]
        self._stages = []
        for layer, fraction in Scheme(2).schedule(len(layer_starts)):
            for part in np.flatnonzero(layer_of_part == layer).tolist():
                self._stages.append(_Stage(part, drive_of_part[part], fraction))

    def apply_formula(self, formula: TimeOrdered, amplitudes: np.ndarray) -> np.ndarray:
        """Return the state after a formula."""
        amplitudes = amplitudes * np.exp(1j * formula.phase)
        if not self._stages:
            return amplitudes
        batch_stages = min(_BATCH_STAGES, _BATCH_ENTRIES // len(amplitudes))
        batch_steps = 1 + batch_stages // len(self._stages)
        for first in track_items(range(0, len(formula.areas), batch_steps), "evolving"):
            timed_parts = []
            for areas in formula.areas[first : first + batch_steps].tolist():
                timed_parts += [
                    (part, fraction * areas[drive]) for part, drive, fraction in self._stages
                ]
            apply_batch = self.subspace.rotations.make_factor(timed_parts, in_place=True)
            amplitudes = apply_batch(amplitudes)
        return amplitudes

    def choose_by_step_doubling(
        self, amplitudes: np.ndarray, ends: np.ndarray, error: float
    ) -> tuple[TimeOrdered, np.ndarray]:
        """Return a short formula that keeps to an error in this state, and the state after it.

        The time is cut into smooth pieces, which lie between the ``ends``.
        """
        fewest_steps = self._layers.fewest_steps(ends)
        best = None
        steps_to_beat = math.inf
        # Order 4 is mostly the shorter. It comes first, and so cuts the other's search short.
        for order in (4, 2):
            steps = np.ceil(fewest_steps)
            while steps.sum() < steps_to_beat:
                finer_formula = TimeOrdered.of(self._layers, order, ends, 2 * steps)
                formula = TimeOrdered.of(self._layers, order, ends, steps)
                state = self.apply_formula(formula, amplitudes)
                finer_state = self.apply_formula(finer_formula, amplitudes)
                distance = float(np.linalg.norm(finer_state - state))
                if distance <= _ACCEPTED_SHARE * error:
                    best = formula, state
                    steps_to_beat = len(formula.areas)
                    break
                predicted_growth = (distance / (_AIMED_SHARE * error)) ** (1 / order)
                growth = np.clip(predicted_growth, _LEAST_GROWTH, _MOST_GROWTH)
                multiple = growth * steps.sum() / fewest_steps.sum()
                steps = np.ceil(multiple * fewest_steps)
        assert best is not None
        return best

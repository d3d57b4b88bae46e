"""Time-ordered formulas on the reachable states, with their steps chosen by step doubling."""

import math

import numpy as np

from qpe_toolkit._progress import tracked
from qpe_toolkit.engines.spectral._sector import Sector
from qpe_toolkit.evolution.product_formulas._time_ordered import Layers, TimeOrdered
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.states._state import State

#: A formula is taken if halving its steps moves the state by at most this share of the error. It
#: then keeps to the error as long as halving removes half of it. It should remove 3/4 or 15/16.
_ACCEPTED = 1 / 2
#: The next trial aims a little lower, so that it is as a rule the last.
_AIM = 0.8 * _ACCEPTED
#: From one trial to the next the steps grow by a factor within these limits.
_GROWTH = 1.15, 8.0
#: Steps are handed to the compiled code in batches of so many stages, or stages times states.
_BATCH_STAGES, _BATCH_ENTRIES = 4096, 2**22


class DrivenSector:
    """The states that H(t) can reach. A *stage* applies one drive's terms of one layer.

    Attributes:
        sector: The basis states, and the initial state on them.
    """

    def __init__(self, layers: Layers, state: State) -> None:
        self._layers, terms, starts = layers, layers.splitting.terms, layers.splitting.starts
        drives, rows = np.nonzero(layers.weights)
        places = np.searchsorted(starts, rows, side="right") - 1
        order = np.lexsort([drives, places])
        drives, rows, places = drives[order], rows[order], places[order]
        firsts = np.flatnonzero(np.diff(places * len(layers.weights) + drives, prepend=-1))
        parts = Terms(terms.x[rows], terms.z[rows], layers.weights[drives, rows])
        self.sector = Sector(parts, tuple(firsts.tolist()), state)
        self._stages = [
            (int(stage), int(drives[firsts[stage]]), fraction)
            for layer, fraction in Scheme(2).schedule(len(starts))
            for stage in np.flatnonzero(places[firsts] == layer)
        ]

    def applied(self, formula: TimeOrdered, amplitudes: np.ndarray) -> np.ndarray:
        """Return the state after a formula."""
        amplitudes = amplitudes * np.exp(1j * formula.phase)
        if not self._stages:
            return amplitudes
        batch = 1 + min(_BATCH_STAGES, _BATCH_ENTRIES // len(amplitudes)) // len(self._stages)
        for first in tracked(range(0, len(formula.areas), batch), "evolving"):
            stages = [
                (stage, fraction * areas[drive])
                for areas in formula.areas[first : first + batch].tolist()
                for stage, drive, fraction in self._stages
            ]
            amplitudes = self.sector.rotations.action(stages, in_place=True)(amplitudes)
        return amplitudes

    def doubled(
        self, amplitudes: np.ndarray, ends: np.ndarray, error: float
    ) -> tuple[TimeOrdered, np.ndarray]:
        """Return a short formula that keeps to an error in this state, and the state after it."""
        fewest, best = self._layers.fewest_steps(ends), None
        # Order 4 is mostly the shorter. It comes first, and so cuts the other's search short.
        for order in (4, 2):
            factor, limit = 1.0, math.inf if best is None else len(best[0].areas)
            while (steps := np.ceil(factor * fewest)).sum() < limit:
                fine, formula = (
                    TimeOrdered.of(self._layers, order, ends, k * steps) for k in (2, 1)
                )
                state = self.applied(formula, amplitudes)
                moved = float(np.linalg.norm(self.applied(fine, amplitudes) - state))
                if moved <= _ACCEPTED * error:
                    best = formula, state
                    break
                growth = np.clip((moved / (_AIM * error)) ** (1 / order), *_GROWTH)
                factor = growth * steps.sum() / fewest.sum()
        assert best is not None
        return best

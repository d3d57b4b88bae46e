r"""How much weight a start has on the lowest level, by the convergence of a selected CI.

Let $\theta$ be the angle between a start and the lowest state of the CI. The true state differs
from that within the CI's determinants, by an angle $\phi$, and has a weight $m$ beyond them. So the
start's weight is about

$$w \ge (1 - m) \cos^2(\theta + \phi)$$

Both $\phi$ and $m$ are judged by how the state has changed since the CI was a quarter of its size,
and $m$ by perturbation theory too. None of this is a proof.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._level_starts import (
    Frame,
    Trial,
    add_chosen_electrons,
    are_in_doubt,
    cut_to_size,
    describe_determinants,
    fix_multiplet_member,
    list_frames,
)
from qpe_toolkit.classical._symmetry_search import Level, find_ci_levels
from qpe_toolkit.gates._paulis import add_by_label
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector

#: The CI has so many dimensions in each symmetry, which takes a few seconds for each.
_SIZE = 1024
#: The one that it is compared with is smaller by this factor.
_SMALLER = 4
#: Starts with so many determinants are offered.
_DETERMINANTS = (4, 16, 64, 256)
#: Perturbation theory sees only one excitation beyond the CI. For a molecule the true weight there
#: is up to twice what it finds, and this factor has a margin on that.
_MOLECULAR_MARGIN = 3
#: On a lattice, far excitations multiply, and the true weight is up to ten times as large.
_LATTICE_MARGIN = 10
#: All further growth of the CI is taken to add so many times the weight that its last one did.
#: In H10 with bonds of 1.6 Å, whose CI converges slowly, it adds 2.4 times as much.
_FURTHER_GROWTH = 3
#: With more weight than this beyond it, the CI has not converged.
_MOST_BEYOND = 0.5


class WeighedStart(NamedTuple):
    """A state, with a cautious and with the likeliest estimate of its weight."""

    state: State
    cautious: float
    likely: float


@dataclass(frozen=True, eq=False)
class _ConvergedLevel:
    """The lowest levels of a CI in one frame, with the φ and the m of the lowest."""

    frame: Frame
    levels: list[Level]
    drift: float
    beyond: float

    @classmethod
    def find(cls, frame: Frame, sector: Sector, margin: float) -> Self | None:
        levels = find_ci_levels(frame.terms, sector, frame.centre, 1, _SIZE)
        if not levels:
            return None
        lowest = levels[0]
        if not lowest.error:
            return cls(frame, levels, 0.0, 0.0)
        earlier = find_ci_levels(frame.terms, lowest.part, frame.centre, 1, _SIZE // _SMALLER)
        if not earlier:
            return None
        _, now, then = np.intersect1d(lowest.ci.states, earlier[0].ci.states, return_indices=True)
        shared = lowest.vector[now]
        held = float(np.linalg.norm(shared))
        overlap = abs(np.vdot(shared, earlier[0].vector[then]))
        drift = math.acos(min(1.0, overlap / held)) if held else math.pi / 2
        beyond = max(margin * lowest.missing, _FURTHER_GROWTH * (1 - held**2))
        return cls(frame, levels, drift, min(1.0, beyond))

    @property
    def contenders(self) -> list[Level]:
        """The lowest level, and those that the CI's errors could put below it."""
        lowest, *others = self.levels
        return [lowest, *(other for other in others if are_in_doubt(lowest, other))]

    def weigh(self, state: State, in_frame: State) -> WeighedStart:
        """Weigh a state on the contender that it has least of, given its form in this frame."""
        overlap = min(
            float(abs(np.vdot(level.vector, in_frame.find_amplitudes(level.ci.states))))
            for level in self.contenders
        )
        angle = min(math.acos(min(1.0, overlap)) + self.drift, math.pi / 2)
        cautious = (1 - self.beyond) * math.cos(angle) ** 2
        return WeighedStart(state, cautious, (1 - self.levels[0].missing) * overlap**2)


@dataclass(frozen=True, eq=False)
class Weighing:
    """The lowest level of a sector, in each basis of determinants. The problem's own is first."""

    found: list[_ConvergedLevel]

    @classmethod
    @track_progress("weighing the starts")
    def of(cls, hamiltonian: Hamiltonian, sector: Sector) -> Self | None:
        """Run the CIs. Return None if they find no state."""
        sector = fix_multiplet_member(hamiltonian, add_chosen_electrons(hamiltonian, sector))
        is_molecule = hamiltonian.stated_spin is not None
        margin = _MOLECULAR_MARGIN if is_molecule else _LATTICE_MARGIN
        found = []
        for frame in list_frames(hamiltonian, sector):
            level = _ConvergedLevel.find(frame, sector, margin) if len(frame.terms) else None
            if level is None:
                break
            found.append(level)
            if not level.beyond:
                break
        return cls(found) if found else None

    @property
    def num_states(self) -> int:
        """The size of the CI."""
        return len(self._best.levels[0].ci.states)

    @property
    def energy(self) -> float:
        """Its lowest level, without the identity term. The true one is no higher."""
        return self._best.levels[0].energy

    @property
    def has_converged(self) -> bool:
        """Whether the CI holds most of the level."""
        return self._best.beyond <= _MOST_BEYOND

    @property
    def has_rival(self) -> bool:
        """Whether the CI's errors could put another of its levels lowest."""
        return len(self._best.contenders) > 1

    def weigh(self, state: State) -> WeighedStart | None:
        """Weigh a state, unless its amplitudes are out of reach."""
        return None if state.factors is None else self.found[0].weigh(state, state)

    def list_trials(self) -> Iterator[WeighedStart]:
        """Yield ever longer sums of the heaviest determinants of each level that may be lowest."""
        best = self._best
        width = best.frame.terms.num_qubits
        for size in _DETERMINANTS:
            cuts = [cut_to_size(best.frame, best.levels, one, size) for one in best.contenders]
            if None in cuts:
                continue
            trial = _add_trials([cut for cut in cuts if cut is not None])
            description = f"{describe_determinants(len(trial.states))} of a selected CI"
            in_frame = trial._replace(rotation=None).to_state(width, description)
            yield best.weigh(trial.to_state(width, description), in_frame)

    @property
    def _best(self) -> _ConvergedLevel:
        return min(self.found, key=lambda level: level.beyond + math.sin(level.drift) ** 2)


def _add_trials(trials: list[Trial]) -> Trial:
    """Return the normalised sum of some states of one frame."""
    states, places = np.unique(np.concatenate([one.states for one in trials]), return_inverse=True)
    amplitudes = add_by_label(places, np.concatenate([one.amplitudes for one in trials]))
    return Trial(states, amplitudes / np.linalg.norm(amplitudes), trials[0].rotation)

r"""An estimate of how far a product formula moves a few levels, from a small selected CI.

Let $|0\rangle$ be a level of the CI, and $a_n = e^{iE_0\delta}\langle n|S(\delta)|0\rangle$ the
amplitudes after one step, with each term cut down to the CI's basis states. To second order in the
step's error, the level moves by

$$\Delta E = -\frac{\arg a_0}{\delta}
- \sum_{n \ne 0} \frac{|a_n|^2}{2\delta} \cot\frac{(E_n - E_0)\delta}{2}$$

The basis states beyond the CI are added by perturbation theory, and those whose excitation energy
comes near $2\pi/\delta$ by a bound in probability. None of this is a proof.
"""

import functools
import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._paulis import FlipGroups
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.states._factors import Support, look_up
from qpe_toolkit.gates.states._state import State

#: The CI has so many basis states at most, which keeps its diagonalisation to seconds.
_MAX_STATES = 1024
#: It has so many states times terms at most, which does the same for its matrix.
_MAX_WORK = 2 * 10**8
#: A CI with fewer states than this is not worth trying.
_MIN_STATES = 64
#: The initial state's weights are worked out from up to so many amplitudes.
_MAX_AMPLITUDES = 2**18
#: So many levels are estimated at most, since each takes its own steps.
_MOST_LEVELS = 4
#: A level with less than this share of ``min_weight`` in the CI is taken not to be the answer.
_LIGHT = 1 / 4
#: A level with so many times ``min_weight`` in the CI surely counts, so no higher one is the
#: answer.
_SURELY_HEAVY = 1.25
#: The CI has not converged if perturbation theory puts more of a level's weight outside it.
_MOST_OUTSIDE = 0.1
#: Nor has it, if its basis states hold less than this share of the initial state.
_LEAST_HELD = 0.5
#: A level may lie so many second-order corrections below the CI's. Molecules need about one, and
#: lattices, where that correction misses much, up to 5.4.
_CORRECTIONS = 7
#: The margin, in units of each part: the whole shift, its second order, the part from beyond the
#: CI, and the change since the CI had half as many states.
_MARGINS = 0.2, 0.5, 0.5, 1.5
#: An excitation resonates from this share of 2π/δ on. Its energy is known only roughly.
_RESONANT = 0.8
#: A fourth-order step's kicks nearly cancel at its first resonance. Indirect couplings do not, so
#: this share of the squared coupling is always counted.
_LEAST_COHERENT = 0.05
#: So many step lengths in each octave are tried.
_LENGTHS_PER_OCTAVE = 6
#: Excitation energies are gathered in so many bins, which are less than 1% wide for a molecule.
_BINS = 1000


class UntrustedError(Exception):
    """The estimate cannot be trusted. The message says why, in the words of a report."""


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The estimate for the lowest levels that hold weight in a state.

    Attributes:
        num_states: The size of the CI.
        energies: Where each level should lie, without the identity term. No other is estimated.
        lengths: The steps δ that were tried, shortest first.
        constants: For each scheme, the smooth and the resonant part of the error over δ^order. Each
            is the largest up to that length. So the estimate rises with δ, and gains nothing where
            two parts of the error happen to cancel.
    """

    num_states: int
    energies: list[tuple[float, float]]
    lengths: np.ndarray
    constants: dict[Scheme, np.ndarray]

    def level_shift(self, scheme: Scheme, time: float) -> float:
        """Estimate how far steps of length ``time`` move any of the levels, margin included."""
        place = np.searchsorted(self.lengths, time)
        if place == len(self.lengths):
            return math.inf
        return float(self.constants[scheme][:, place].sum()) * time**scheme.order

    def resonates(self, scheme: Scheme, time: float) -> bool:
        """Tell whether resonances are the larger part of the error of a somewhat longer step."""
        place = int(np.searchsorted(self.lengths, time)) + _LENGTHS_PER_OCTAVE // 2
        smooth, resonant = self.constants[scheme][:, min(place, len(self.lengths) - 1)]
        return bool(resonant > smooth)


@functools.lru_cache(maxsize=1)  # A comparison of the methods asks for the same estimate each time.
@track_progress("estimating the Trotter error")
def estimate_error(
    splitting: Splitting, state: State, schemes: tuple[Scheme, ...], min_weight: float, risk: float
) -> ErrorEstimate:
    """Estimate the error, or raise `UntrustedError` where the CI cannot describe the levels.

    Args:
        splitting: The terms, in the order in which they act.
        state: The initial state.
        schemes: The formulas to try.
        min_weight: The weight from which a level counts.
        risk: The accepted chance that resonances move a level by more than is estimated. Couplings
            V at phases that are as good as random move it by a Cauchy variable, which passes x
            with a probability of at most δ·ΣV²/(πx).
    """
    space, smaller = _build_spaces(splitting, state, min_weight)
    lengths = space.list_step_lengths(splitting.bounds.bound_fastest_rate())
    constants = {}
    for scheme in schemes:
        shifts = space.compute_shifts(scheme, lengths)
        earlier = shifts if smaller is None else smaller.compute_shifts(scheme, lengths)
        doubts = [shifts.total, shifts.second, shifts.beyond, shifts.total - earlier.total]
        smooth = np.abs(shifts.total) + np.tensordot(_MARGINS, np.abs(doubts), 1)
        resonant = lengths * shifts.resonant_squares / (math.pi * risk)
        worst_level = np.max([smooth, resonant], axis=1)
        constants[scheme] = np.maximum.accumulate(worst_level / lengths**scheme.order, axis=1)
    levels = zip(space.energies.tolist(), space.corrections.tolist(), strict=True)
    energies = [
        (energy - _CORRECTIONS * correction, energy + correction) for energy, correction in levels
    ]
    return ErrorEstimate(len(space.expansion.states), energies, lengths, constants)


def _build_spaces(
    splitting: Splitting, state: State, min_weight: float
) -> "tuple[_Space, _Space | None]":
    """Return the levels in the largest CI, and unless that is exact, in one of half its size."""
    limit = 2 ** (min(_MAX_STATES, _MAX_WORK // len(splitting.terms)).bit_length() - 1)
    support = state.find_support(_MAX_AMPLITUDES) if limit >= _MIN_STATES else None
    if support is None:
        raise UntrustedError("the problem or its state is too large for a selected CI")
    states, amplitudes = support
    seeds = states[np.argsort(-np.abs(amplitudes), kind="stable")[: limit // 8]]
    search = SelectedCI(splitting.terms, None)
    choose_roots = partial(_choose_roots, support, min_weight)
    last_two = deque(search.grow_by_doubling(seeds, limit, choose_roots), maxlen=2)
    largest = last_two[-1]
    space = _Space(splitting, search, largest, choose_roots(largest))
    held = np.linalg.norm(_look_up_amplitudes(largest.states, support)) ** 2
    if space.weight_outside > _MOST_OUTSIDE or held < _LEAST_HELD:
        raise UntrustedError(f"a selected CI of {len(largest.states):,} states has not converged")
    if space.is_leaky:
        raise UntrustedError("in this order of the terms a step leaves the selected CI")
    if len(last_two) == 1 or space.is_closed:
        return space, None
    # Each CI begins with the states of the one before.
    earlier = last_two[0]
    overlaps = earlier.vectors.conj().T @ space.levels[: len(earlier.states)]
    return space, _Space(splitting, search, earlier, np.abs(overlaps).argmax(axis=0))


def _look_up_amplitudes(states: np.ndarray, support: Support) -> np.ndarray:
    places, found = look_up(support[0], states)
    return support[1][places] * found


def _choose_roots(support: Support, min_weight: float, expansion: Expansion) -> np.ndarray:
    """Return the levels that a run may report: up to the lowest that surely counts."""
    amplitudes = _look_up_amplitudes(expansion.states, support)
    weights = np.abs(amplitudes.conj() @ expansion.vectors) ** 2
    last = np.argmax(weights >= min(_SURELY_HEAVY * min_weight, weights.max()))
    roots = np.flatnonzero(weights[: last + 1] >= min(_LIGHT * min_weight, weights[last]))
    return roots[:_MOST_LEVELS]


class _Shifts(NamedTuple):
    """What a step does to the levels. Each part has a row for a level, and a column for a length.

    Attributes:
        first: The first order of the shift within the CI.
        second: Its second order.
        beyond: The shift from the states beyond the CI.
        resonant_squares: The summed squares of all couplings that resonate.
    """

    first: np.ndarray
    second: np.ndarray
    beyond: np.ndarray
    resonant_squares: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The whole shift, resonances aside."""
        return self.first + self.second + self.beyond


class _Sweep(NamedTuple):
    """A sweep through the terms, cut down to the CI's basis states.

    Attributes:
        groups: The groups of terms that flip the same qubits, in the order in which they act.
        entries: For each group that acts within the CI, its sources, targets, values and phase.
        leaves_ci: Whether any group leads beyond the CI.
    """

    groups: FlipGroups
    entries: list[tuple[np.ndarray, ...]]
    leaves_ci: bool


@dataclass(frozen=True, eq=False)
class _Space:
    """Some levels of one CI, and what a step does to them."""

    splitting: Splitting
    search: SelectedCI
    expansion: Expansion
    roots: np.ndarray

    @property
    def levels(self) -> np.ndarray:
        """Their amplitudes, in columns."""
        return self.expansion.vectors[:, self.roots]

    @property
    def energies(self) -> np.ndarray:
        """Their energies."""
        return self.expansion.energies[self.roots]

    @property
    def is_closed(self) -> bool:
        """Whether H reaches no basis state beyond the CI."""
        return not self._outside[0].size

    @property
    def corrections(self) -> np.ndarray:
        """How far the states beyond would move each level, each as if the two were alone."""
        gaps, squares = self._outside
        return (np.sqrt(gaps**2 / 4 + squares) - gaps / 2).sum(axis=0)

    @property
    def weight_outside(self) -> float:
        """The most weight that those states would take from a level."""
        gaps, squares = self._outside
        mixing_angles = np.arctan2(2 * np.sqrt(squares), gaps) / 2
        return float((np.sin(mixing_angles) ** 2).sum(axis=0).max())

    @property
    def is_leaky(self) -> bool:
        """Whether terms that flip the same qubits act apart, and lead beyond the CI.

        Their sum in H may cancel, so the CI would know nothing of the states that they reach.
        """
        terms = self.splitting.terms
        groups_in_h = len(np.unique(terms.label_by_flip()[terms.x.any(axis=1)]))
        groups_in_sweep = int(np.count_nonzero(self._sweep.groups.flips))
        return self._sweep.leaves_ci and groups_in_sweep > groups_in_h

    def list_step_lengths(self, highest_rate: float) -> np.ndarray:
        """Return steps from well below the first resonance up to that of the mean excitation."""
        gaps, squares, _ = self._couplings
        mean = float((gaps * squares).sum() / squares.sum()) if squares.any() else 0.0
        # A level that is one basis state has no excitations to go by.
        longest = math.tau / (mean if mean > 1e-3 * highest_rate else highest_rate)
        octaves = math.log2(max(16, longest * gaps.max()))
        places = np.arange(math.ceil(octaves * _LENGTHS_PER_OCTAVE) + 1)
        return longest * 2.0 ** (-places[::-1] / _LENGTHS_PER_OCTAVE)

    def compute_shifts(self, scheme: Scheme, lengths: np.ndarray) -> _Shifts:
        """Return how far steps of each length move each level."""
        stepped = self._apply_steps(scheme, lengths)
        first, second, beyond, resonant_squares = np.empty((4, len(self.roots), len(lengths)))
        for level, root in enumerate(self.roots):
            energy = self.energies[level]
            amplitudes = self.expansion.vectors.conj().T @ stepped[:, level]
            first[level] = -np.angle(amplitudes[root] * np.exp(1j * energy * lengths)) / lengths
            couplings = np.abs(np.delete(amplitudes, root, axis=0)) / lengths
            angles = np.outer(np.delete(self.expansion.energies, root) - energy, lengths)
            resonant = np.abs(angles) > _RESONANT * math.tau
            # Two close levels repel each other by no more than their coupling.
            detunings = np.tan(angles / 2) / lengths
            repulsions = np.copysign(np.hypot(detunings, couplings) - np.abs(detunings), -detunings)
            second[level] = (repulsions * ~resonant).sum(axis=0)
            beyond[level], squares_beyond = self._compute_shift_beyond(scheme, lengths, level)
            resonant_squares[level] = squares_beyond + (couplings**2 * resonant).sum(axis=0)
        return _Shifts(first, second, beyond, resonant_squares)

    def _compute_shift_beyond(
        self, scheme: Scheme, lengths: np.ndarray, level: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the shift from the states beyond the CI, and the squares of those that resonate.

        A state with the gap Δ and the coupling V lowers a level by V²/Δ. If the diagonal of H is
        the first layer, as in a molecule, a step applies V in kicks b_j at the times τ_j instead.
        With θ = Δδ, that lowers the level by V²δ Σ b_j b_l cos(θ(τ_jl − ½)) / (2 sin(θ/2)).
        """
        gaps, squares = self._outside
        # A state with a tiny gap adds next to nothing, and is moved up to where that is not
        # rounding.
        logarithms = np.log(np.maximum(gaps[:, level], 0.1 / lengths[-1]))
        squares, edges = np.histogram(logarithms, _BINS, weights=squares[:, level])
        angles = np.outer(np.exp(edges[1:]), lengths)
        sweeps = np.array(scheme.sweeps)
        kicks = sweeps[::2] + sweeps[1::2]
        times = sweeps.cumsum()[::2]
        # Some stages run backward, so τ_jl is the later kick's time less the earlier one's.
        apart = np.tril(times[:, None] - times)
        apart = (apart + apart.T).ravel() - 0.5
        kicked = np.cos(angles[..., None] * apart) @ np.outer(kicks, kicks).ravel()
        resonant = angles > _RESONANT * math.tau
        shifts = lengths * (1 / angles - kicked / (2 * np.sin(angles / 2)))
        # At a resonance the kicks add up to |Σ b_j exp(iθτ_j)|, with θ a whole number of turns.
        turns = np.round(angles / math.tau)[..., None]
        coherent = np.abs(np.exp(1j * math.tau * turns * times) @ kicks) ** 2
        coherent = np.maximum(coherent, _LEAST_COHERENT)
        return squares @ (shifts * ~resonant), squares @ (coherent * resonant)

    def _apply_steps(self, scheme: Scheme, lengths: np.ndarray) -> np.ndarray:
        """Apply a step of each length to each level. The axes are the state, level and length."""
        vectors = np.repeat(self.levels[:, :, None], len(lengths), axis=2).astype(complex)
        for index, fraction in enumerate(scheme.sweeps):
            entries = self._sweep.entries[::-1] if index % 2 else self._sweep.entries
            for sources, targets, values, phase in entries:
                angles = values[:, None, None] * (fraction * lengths)
                moved = -1j * phase * np.sin(angles) * vectors[sources]
                vectors[targets] = np.cos(angles) * vectors[targets] + moved
        return vectors

    @cached_property
    def _couplings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each basis state in reach: its gaps and squared couplings, and if it is beyond."""
        diagonal, images, outside = self.search.compute_couplings(
            self.expansion.states, self.levels
        )
        return np.abs(diagonal[:, None] - self.energies), np.abs(images) ** 2, outside

    @cached_property
    def _outside(self) -> tuple[np.ndarray, np.ndarray]:
        """The gaps and the squared couplings of the states beyond the CI."""
        gaps, squares, beyond = self._couplings
        return gaps[beyond], squares[beyond]

    @cached_property
    def _sweep(self) -> _Sweep:
        terms = self.splitting.terms
        states = self.expansion.states
        groups = FlipGroups(terms, terms.label_by_layer_and_flip(self.splitting.starts))
        table = groups.compute_values(states).T
        order = np.argsort(states)
        sorted_states = states[order]
        entries: list[tuple[np.ndarray, ...]] = []
        leaves_ci = False
        for values, flip, phase in zip(table, groups.flips, groups.phases, strict=True):
            sources = np.flatnonzero(values)
            places, found = look_up(sorted_states, states[sources] ^ flip)
            if not found.all():
                leaves_ci = True
            if found.any():
                sources = sources[found]
                entries.append((sources, order[places[found]], values[sources], phase))
        return _Sweep(groups, entries, leaves_ci)

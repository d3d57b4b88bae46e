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

import numpy as np

from qpe_toolkit._progress import progress
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._paulis import FlipGroups
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.states._factors import Support, look_up
from qpe_toolkit.gates.states._state import State

#: The CI has so many basis states at most, and so many states times terms. Both keep it to seconds.
_MAX_STATES, _MAX_WORK = 1024, 2 * 10**8
#: A CI with fewer states than this is not worth trying.
_MIN_STATES = 64
#: The initial state's weights are worked out from up to so many amplitudes.
_MAX_AMPLITUDES = 2**18
#: So many levels are estimated at most, each with at least this share of ``min_weight``.
_MOST_LEVELS, _LIGHT = 4, 1 / 4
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
        if (place := np.searchsorted(self.lengths, time)) == len(self.lengths):
            return math.inf
        return float(self.constants[scheme][:, place].sum()) * time**scheme.order

    def resonates(self, scheme: Scheme, time: float) -> bool:
        """Tell whether resonances are the larger part of the error of a somewhat longer step."""
        place = int(np.searchsorted(self.lengths, time)) + _LENGTHS_PER_OCTAVE // 2
        smooth, resonant = self.constants[scheme][:, min(place, len(self.lengths) - 1)]
        return bool(resonant > smooth)


@functools.lru_cache(maxsize=1)  # A comparison of the methods asks for the same estimate each time.
@progress("estimating the Trotter error")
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
    limit = 2 ** (min(_MAX_STATES, _MAX_WORK // len(splitting.terms)).bit_length() - 1)
    if limit < _MIN_STATES or (support := state.support(_MAX_AMPLITUDES)) is None:
        raise UntrustedError("the problem or its state is too large for a selected CI")
    search, roots = SelectedCI(splitting.terms, None), partial(_roots, support, min_weight)
    seeds = support[0][np.argsort(-np.abs(support[1]), kind="stable")[: limit // 8]]
    *earlier, last = deque(search.doubling(seeds, limit, roots), maxlen=2)
    space = _Space(splitting, search, last, roots(last))
    held = np.linalg.norm(_amplitudes_on(last.states, support)) ** 2
    if space.weight_outside > _MOST_OUTSIDE or held < _LEAST_HELD:
        raise UntrustedError(f"a selected CI of {len(last.states):,} states has not converged")
    if space.leaks:
        raise UntrustedError("in this order of the terms a step leaves the selected CI")
    smaller = None
    if earlier and not space.closed:
        # Each space begins with the states of the one before.
        overlaps = earlier[0].vectors.conj().T @ space.levels[: len(earlier[0].states)]
        smaller = _Space(splitting, search, earlier[0], np.abs(overlaps).argmax(axis=0))
    lengths, constants = space.step_lengths(splitting.bounds.fastest_rate()), {}
    for scheme in schemes:
        first, second, beyond, resonant = space.shifts(scheme, lengths)
        shift = first + second + beyond
        before = shift if smaller is None else smaller.shifts(scheme, lengths)[:3].sum(axis=0)
        margin = np.tensordot(_MARGINS, np.abs([shift, second, beyond, shift - before]), 1)
        parts = np.max([np.abs(shift) + margin, lengths * resonant / (math.pi * risk)], axis=1)
        constants[scheme] = np.maximum.accumulate(parts / lengths**scheme.order, axis=1)
    levels = zip(space.energies.tolist(), space.corrections.tolist(), strict=True)
    energies = [(energy - _CORRECTIONS * own, energy + own) for energy, own in levels]
    return ErrorEstimate(len(last.states), energies, lengths, constants)


def _amplitudes_on(states: np.ndarray, support: Support) -> np.ndarray:
    places, found = look_up(support[0], states)
    return support[1][places] * found


def _roots(support: Support, min_weight: float, expansion: Expansion) -> np.ndarray:
    """Return the levels that a run may report: up to the lowest that surely counts."""
    weights = np.abs(_amplitudes_on(expansion.states, support).conj() @ expansion.vectors) ** 2
    last = np.argmax(weights >= min(_SURELY_HEAVY * min_weight, weights.max()))
    return np.flatnonzero(weights[: last + 1] >= min(_LIGHT * min_weight, weights[last]))[
        :_MOST_LEVELS
    ]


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
    def closed(self) -> bool:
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
        return float((np.sin(np.arctan2(2 * np.sqrt(squares), gaps) / 2) ** 2).sum(axis=0).max())

    @property
    def leaks(self) -> bool:
        """Whether terms that flip the same qubits act apart, and lead beyond the CI.

        Their sum in H may cancel, so the CI would know nothing of the states that they reach.
        """
        terms, (groups, leaving) = self.splitting.terms, self._groups[::2]
        whole = len(np.unique(terms.flip_labels()[terms.x.any(axis=1)]))
        return leaving and int(np.count_nonzero(groups.flips)) > whole

    def step_lengths(self, fastest_rate: float) -> np.ndarray:
        """Return steps from well below the first resonance up to that of the mean excitation."""
        gaps, squares, _ = self._couplings
        mean = float((gaps * squares).sum() / squares.sum()) if squares.any() else 0.0
        # A level that is one basis state has no excitations to go by.
        longest = math.tau / (mean if mean > 1e-3 * fastest_rate else fastest_rate)
        octaves = math.log2(max(16, longest * gaps.max()))
        places = np.arange(math.ceil(octaves * _LENGTHS_PER_OCTAVE) + 1)
        return longest * 2.0 ** (-places[::-1] / _LENGTHS_PER_OCTAVE)

    def shifts(self, scheme: Scheme, lengths: np.ndarray) -> np.ndarray:
        """Return four parts, by level and by length of the step.

        They are the first and the second order of the shift within the CI, the shift from the
        states beyond it, and the summed squares of all couplings that resonate.
        """
        stepped, parts = self._stepped(scheme, lengths), []
        for level, root in enumerate(self.roots):
            amplitudes = self.expansion.vectors.conj().T @ stepped[:, level]
            first = -np.angle(amplitudes[root] * np.exp(1j * self.energies[level] * lengths))
            couplings = np.abs(np.delete(amplitudes, root, axis=0)) / lengths
            angles = np.outer(
                np.delete(self.expansion.energies, root) - self.energies[level], lengths
            )
            resonant = np.abs(angles) > _RESONANT * math.tau
            # Two close levels repel each other by no more than their coupling.
            detunings = np.tan(angles / 2) / lengths
            each = np.copysign(np.hypot(detunings, couplings) - np.abs(detunings), -detunings)
            beyond, squares = self._beyond(scheme, lengths, level)
            squares += (couplings**2 * resonant).sum(axis=0)
            parts.append((first / lengths, (each * ~resonant).sum(axis=0), beyond, squares))
        return np.swapaxes(parts, 0, 1)

    def _beyond(
        self, scheme: Scheme, lengths: np.ndarray, level: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the shift from the states beyond the CI, and the squares of those that resonate.

        A state with the gap Δ and the coupling V lowers a level by V²/Δ. If the diagonal of H is
        the first layer, as in a molecule, a step applies V in kicks b_j at the times τ_j instead.
        With θ = Δδ, that lowers the level by V²δ Σ b_j b_l cos(θ(τ_jl − ½)) / (2 sin(θ/2)).
        """
        gaps, squares = (own[:, level] for own in self._outside)
        # A state with a tiny gap adds next to nothing, and is moved up to where that is not
        # rounding.
        logarithms = np.log(np.maximum(gaps, 0.1 / lengths[-1]))
        squares, edges = np.histogram(logarithms, _BINS, weights=squares)
        angles, sweeps = np.outer(np.exp(edges[1:]), lengths), np.array(scheme.sweeps)
        kicks, times = sweeps[::2] + sweeps[1::2], sweeps.cumsum()[::2]
        # Some stages run backward, so τ_jl is the later kick's time less the earlier one's.
        apart = np.tril(times[:, None] - times)
        apart = (apart + apart.T).ravel() - 0.5
        kicked = np.cos(angles[..., None] * apart) @ np.outer(kicks, kicks).ravel()
        resonant = angles > _RESONANT * math.tau
        each = lengths * (1 / angles - kicked / (2 * np.sin(angles / 2)))
        # At a resonance the kicks add up to |Σ b_j exp(iθτ_j)|, with θ a whole number of turns.
        turns = np.round(angles / math.tau)[..., None]
        coherent = np.abs(np.exp(1j * math.tau * turns * times) @ kicks) ** 2
        coherent = np.maximum(coherent, _LEAST_COHERENT)
        return squares @ (each * ~resonant), squares @ (coherent * resonant)

    def _stepped(self, scheme: Scheme, lengths: np.ndarray) -> np.ndarray:
        """Apply a step of each length to each level. The axes are the state, level and length."""
        vectors = np.repeat(self.levels[:, :, None], len(lengths), axis=2).astype(complex)
        for index, fraction in enumerate(scheme.sweeps):
            for sources, targets, values, phase in self._groups[1][:: -1 if index % 2 else 1]:
                angles = values[:, None, None] * (fraction * lengths)
                moved = -1j * phase * np.sin(angles) * vectors[sources]
                vectors[targets] = np.cos(angles) * vectors[targets] + moved
        return vectors

    @cached_property
    def _couplings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each basis state in reach: its gaps and squared couplings, and if it is beyond."""
        diagonal, images, outside = self.search.couplings(self.expansion.states, self.levels)
        return np.abs(diagonal[:, None] - self.energies), np.abs(images) ** 2, outside

    @cached_property
    def _outside(self) -> tuple[np.ndarray, np.ndarray]:
        """The gaps and the squared couplings of the states beyond the CI."""
        gaps, squares, beyond = self._couplings
        return gaps[beyond], squares[beyond]

    @cached_property
    def _groups(self) -> tuple[FlipGroups, list[tuple[np.ndarray, ...]], bool]:
        """The groups of a sweep, the entries of each within the CI, and whether any lie beyond."""
        terms, states = self.splitting.terms, self.expansion.states
        groups = FlipGroups(terms, terms.flip_labels_by_layer(self.splitting.starts))
        table, order = groups.values(states).T, np.argsort(states)
        ordered = states[order]
        entries: list[tuple[np.ndarray, ...]] = []
        leaving = False
        for values, flip, phase in zip(table, groups.flips, groups.phases, strict=True):
            sources = np.flatnonzero(values)
            places, found = look_up(ordered, states[sources] ^ flip)
            leaving |= not found.all()
            if found.any():
                entries.append(
                    (sources[found], order[places[found]], values[sources[found]], phase)
                )
        return groups, entries, leaving

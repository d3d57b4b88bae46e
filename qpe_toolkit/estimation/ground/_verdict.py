"""What a run shows by itself of whether its level is the lowest."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import pdtrc

from qpe_toolkit._counts import Histogram, Outcome
from qpe_toolkit._tables import Rows, format_number, format_unit
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import name_multiplet
from qpe_toolkit.inference._low_shots import LowShots
from qpe_toolkit.problems._problem import as_hamiltonian, find_sector, get_diagnostics, get_state

#: What a report says for each value of ``is_ground``, if there is nothing to add.
_STATUS = {True: "proven", False: "known not to be", None: "unknown"}
_ADVICE = "give a state with more weight on the ground state"
#: A product formula breaks a total spin or a momentum. With the error η, a level of another sector
#: at a distance Δ gets a weight of about (η/Δ)². A peak must have so many times that to count.
_LEAK_FACTOR = 4
#: A mean of shots exceeds its expected value by so many standard deviations once in 30,000 runs.
_DEVIATIONS = 4
#: Shots are taken for a lower level's if the most weight that can have wrapped around would give so
#: many this seldom.
_FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Verdict:
    """Whether a level is the lowest of its sector.

    Attributes:
        is_ground: True if that is proven, False if a lower level is known, and else None.
        remarks: The evidence, for the report.
        warnings: What a user who asked for the ground state must hear.
    """

    is_ground: bool | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def add_excuse(self, excuse: str) -> "Verdict":
        """Say why no proof was tried, if there is a reason to give."""
        return replace(self, remarks=(*self.remarks, excuse)) if excuse else self


def list_ground_rows(is_ground: bool | None, remarks: tuple[str, ...] | None) -> Rows:
    """Return the rows of a report that say whether its level is the lowest."""
    if remarks is None:
        return []
    status = _STATUS[is_ground]
    if not remarks:
        return [("ground", status)]
    first, *others = remarks
    return [("ground", f"{status}: {first}"), *(("", remark) for remark in others)]


def describe_run(design: Design) -> str:
    """Say what an exhaustive run took."""
    return f"{design.method.shots:,} shots on {get_state(design.problem).description}"


def describe_other_spin(design: Design, spin: int, other_spin: int, place: str) -> str:
    """Say that a molecule has a lower level of another spin, at some ``place`` in words."""
    return (
        f"this is a {name_multiplet(spin)}, as stated, but a {name_multiplet(other_spin)} lies "
        f"lower, {place}{format_unit(design.problem.unit)}; spin={other_spin} gives that"
    )


def judge_level(design: Design, outcome: Outcome, peaks: list[Peak], level: Peak) -> Verdict:
    """Look for a lower level in a run's own counts, and in what was known before it.

    Whoever gives no state asks for the ground state, and is warned if the level is another.
    """
    if isinstance(design.method, Exhaustive):
        is_noiseless = outcome.noise.present is False
        return Verdict(True, (describe_run(design),)) if is_noiseless else Verdict()
    verdict = _find_lower_level(design, outcome, peaks, level)
    diagnostics = get_diagnostics(design.problem)
    if not diagnostics.automatic:
        return Verdict(verdict.is_ground, verdict.remarks)
    warnings = verdict.warnings or _check_rival(design, level)
    return replace(verdict, warnings=warnings + _check_other_spin(design, level))


def _find_lower_level(design: Design, outcome: Outcome, peaks: list[Peak], level: Peak) -> Verdict:
    """Return the first evidence of a lower level, both as a remark and as a warning."""
    low, _ = level.interval
    variational_energy = _find_variational_energy(design)
    for peak in peaks:
        is_lower = peak.interval[1] < low and peak.interval[0] <= variational_energy
        if is_lower and not _may_have_leaked(design, peak.weight, level.energy - peak.energy):
            energy = format_number(peak.energy, design.precision)
            evidence = (
                f"a lower level, at {energy}, holds only {peak.weight:.2g} of the initial state"
            )
            return _refute(evidence, f"set min_weight below that, or {_ADVICE}")

    if variational_energy < low:
        if not get_diagnostics(design.problem).automatic:
            return _refute("the level lies above the initial state's mean energy", _ADVICE)
        energy = format_number(variational_energy, design.precision)
        evidence = f"a classical variational state has the lower energy {energy}"
        if design.method.few_shots and design.search:
            advice = "so few shots miss it as often as the confidence allows, so run the plan again"
            return _refute(evidence, advice)
        return _refute(f"{evidence}, on which the initial state has too little weight", _ADVICE)

    if outcome.noise.present is not False:
        return Verdict()
    limit = design.encoding.to_position(low) * design.method.num_bins
    clusters = design.method.find_low_shots(outcome.counts, limit)
    verdicts = [_judge_low_shots(design, outcome, cluster, level) for cluster in clusters]
    # The lowest cluster that is sure to be a level comes first, and then the lowest that may be.
    verdicts.sort(key=lambda verdict: (verdict.is_ground is None, not verdict.remarks))
    return verdicts[0] if verdicts else Verdict()


def _refute(evidence: str, advice: str) -> Verdict:
    return Verdict(False, (evidence,), (f"this is not the ground energy: {evidence}; {advice}",))


def _judge_low_shots(design: Design, outcome: Outcome, cluster: LowShots, level: Peak) -> Verdict:
    """Shots below the level are a lower one's, unless a far higher one has wrapped around."""
    shots = design.method.shots
    energy = design.encoding.to_energy(cluster.position / design.method.num_bins)
    is_below_spectrum = energy < design.bounds.low - design.precision
    if is_below_spectrum or _may_have_leaked(design, cluster.shots / shots, level.energy - energy):
        return Verdict()
    evidence = (
        f"{cluster.shots} shots cluster below this level, at "
        f"{format_number(energy, design.precision)}"
    )
    advice = f"lower min_weight, pass exhaustive=True, or {_ADVICE}"
    wrapped_shots = shots * _bound_wrapped_weight(design, outcome.counts[0], energy)
    if pdtrc(cluster.shots - 1, wrapped_shots) < _FALSE_ALARM:
        return _refute(evidence, advice)
    return Verdict(None, (f"{evidence}; a far higher level may have wrapped around to there",))


def _bound_wrapped_weight(design: Design, counts: Histogram, energy: float) -> float:
    """Bound the weight that lies a whole range away from an energy, and so appears there.

    It adds far more to the state's variance than its shots show. So the variance that the shots
    leave unexplained limits it, as in Chebyshev's inequality.
    """
    bounds = design.bounds
    encoding = design.encoding
    if encoding.mirrored:
        return 0.0
    span = encoding.span - design.precision
    plain_bound = bounds.bound_weight_outside(energy - span, energy + span)
    if bounds.deviation is None:
        return plain_bound
    num_bins = design.method.num_bins
    outcomes, shots = np.array(list(counts.items())).T
    energies = encoding.low + encoding.span * (-outcomes % num_bins) / num_bins
    squares = (energies - bounds.mean) ** 2
    mean_square = np.average(squares, weights=shots)
    shot_noise = math.sqrt(np.average(squares**2, weights=shots) / shots.sum())
    # A peak's own variance is below 4 square bins, but the uniform window's is below M/4 of them.
    has_long_tails = design.method.window.name == "uniform"
    tails = design.bin_width**2 * (num_bins / 4 if has_long_tails else 4)
    explained = max(0.0, mean_square - _DEVIATIONS * shot_noise - tails)
    unexplained = (bounds.deviation + bounds.evolution_error) ** 2 - explained
    offset = abs(energy - bounds.mean)
    added = (span - offset) ** 2 - offset**2
    return min(plain_bound, max(0.0, unexplained) / added) if added > 0 else plain_bound


def _may_have_leaked(design: Design, weight: float, distance: float) -> bool:
    """Tell whether so light a level, so far below, may belong to another sector."""
    error = design.budget.evolution
    if not error or weight * distance**2 > _LEAK_FACTOR * error**2:
        return False
    return bool(find_sector(design.problem).eigenspaces)


def _find_variational_energy(design: Design) -> float:
    """Return the least energy that the ground level is known not to exceed."""
    energies = [math.inf]
    classical_energy = get_diagnostics(design.problem).upper_bound
    if classical_energy is not None:
        energies.append(classical_energy)
    # Without a deviation, the mean is only the middle of the spectrum.
    if design.bounds.deviation is not None:
        energies.append(design.bounds.mean)
    return min(energies) + design.budget.truncation


def _check_rival(design: Design, level: Peak) -> tuple[str, ...]:
    """Warn if the estimate that chose the electrons erred by more than it had to spare."""
    rival = get_diagnostics(design.problem).rival
    if rival is None or level.interval[1] >= rival.below:
        return ()
    electrons = rival.electrons[0] if len(rival.electrons) == 1 else rival.electrons
    return (
        "this may not be the ground energy: no electrons were stated, and those of the start "
        f"are too close to electrons={electrons} to rank classically; try those in a Problem",
    )


def _check_other_spin(design: Design, level: Peak) -> tuple[str, ...]:
    """Warn if a selected CI has found a molecule's state of a higher spin below the level."""
    other = get_diagnostics(design.problem).other_spin
    spin = as_hamiltonian(design.problem).before_tapering.stated_spin
    if other is None or spin is None:
        return ()
    other_spin, energy = other
    if energy + design.budget.truncation >= level.interval[0]:
        return ()
    place = (
        f"by a classical variational state at or below {format_number(energy, design.precision)}"
    )
    return (describe_other_spin(design, spin, other_spin, place),)

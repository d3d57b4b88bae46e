"""Cut a stretch of time into pieces on which H(t) is smooth.

Two step sizes can agree because both miss a short pulse, or both put a jump at the same place. So
no step may span either.
"""

import numpy as np
from numpy.polynomial import chebyshev

from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.problems._time_dependent import TimeDependent

#: On a smooth piece, a polynomial of this degree through Chebyshev's extreme points follows H(t).
_DEGREE = 8
NODES = chebyshev.chebpts2(_DEGREE + 1)
#: H(t) is also looked at at so many even times.
_PROBES = 4096
#: A function that rests at one value for this share of those times may consist of short pulses.
_RESTING_SHARE = 0.99
#: It is searched at so many times, which takes a tenth of a second. A shorter pulse is missed.
_SEARCHES = 2**18
#: Over the whole time, the polynomials may stray from H(t) by this share of the error.
_SHARE = 1e-2
#: On any one piece they may stray by this share more, which is what ends the search for a jump.
_SHARE_OF_ONE = 1e-3
#: No deviation below this share of H(t), and no piece below this share of the time, is resolved.
_ROUNDING = 1e-13
#: A function that needs more cuts is noise, or has no end of jumps.
_MOST_CUTS = 20_000


def sample_drives(hamiltonian: TimeDependent, start: float, end: float) -> np.ndarray:
    """Return the drives at the `NODES` of a piece."""
    return hamiltonian.drives(_map_to_times(start, end, NODES))


def interpolate_drives(drives: np.ndarray) -> np.ndarray:
    """Return the Chebyshev series through the sampled drives, in a variable from −1 to 1."""
    return chebyshev.chebfit(NODES, drives, _DEGREE)


def find_smooth_pieces(hamiltonian: TimeDependent, time: float, error: float) -> np.ndarray:
    """Return the ends of the pieces, from 0 to ``time``. A jump gets a tiny one to itself."""
    norms = np.abs(hamiltonian.weights).sum(axis=1)
    probes = _choose_probes(hamiltonian, time)
    probed = hamiltonian.drives(probes)
    between = (NODES[1:] + NODES[:-1]) / 2
    rounding = _ROUNDING * float((np.abs(probed) @ norms).max())

    def is_smooth(start: float, end: float) -> bool:
        length = abs(end - start)
        if length <= _ROUNDING * abs(time):
            return True
        places = 2 * (probes - start) / (end - start) - 1
        inside = np.abs(places) < 1
        drives_between = hamiltonian.drives(_map_to_times(start, end, between))
        drives = np.vstack([probed[inside], drives_between])
        series = interpolate_drives(sample_drives(hamiltonian, start, end))
        fitted = chebyshev.chebval(np.append(places[inside], between), series).T
        allowed = error * (_SHARE / abs(time) + _SHARE_OF_ONE / length) + rounding
        return bool((np.abs(drives - fitted) @ norms).max() <= allowed)

    ends = [0.0]
    waiting = [time]
    for _ in range(_MOST_CUTS):
        while waiting and is_smooth(ends[-1], waiting[-1]):
            # Halving leaves a trail of ever shorter pieces beside a jump, which are joined again.
            if len(ends) > 1 and is_smooth(ends[-2], waiting[-1]):
                ends.pop()
            ends.append(waiting.pop())
        if not waiting:
            return np.array(ends)
        waiting.append((ends[-1] + waiting[-1]) / 2)
    raise TooLargeError(
        f"H(t) varies too quickly near t = {ends[-1]:.6g} to be followed; its functions must be "
        "smooth but for a few hundred jumps, and give the same value whenever they are asked"
    )


def _choose_probes(hamiltonian: TimeDependent, time: float) -> np.ndarray:
    """Return even times, and times within the short pulses that a closer search finds."""
    even = np.linspace(0, time, _PROBES + 1)
    probes = [even]
    for part in range(len(hamiltonian.functions)):
        if time == 0 or hamiltonian.is_constant(part):
            continue
        values, counts = np.unique(hamiltonian.sample(part, even), return_counts=True)
        if counts.max() < _RESTING_SHARE * len(even):
            continue
        resting = values[counts.argmax()]
        times = np.linspace(0, time, _SEARCHES + 1)
        pulsed = times[hamiltonian.sample(part, times) != resting]
        probes.append(pulsed)
        if resting == 0 and not len(pulsed):
            warn(
                f"a function of H(t) is 0 at all {len(times):,} times at which it was sampled, so "
                f"it has no effect; if it has a pulse shorter than {abs(time) / _SEARCHES:.2g}, "
                "evolve across that pulse in a call of its own"
            )
    return np.concatenate(probes)


def _map_to_times(start: float, end: float, places: np.ndarray) -> np.ndarray:
    """Map places from −1 to 1 to the times of a piece."""
    # A user's function need not exist beyond the ends, not even by a rounding.
    return (start + (end - start) * (places + 1) / 2).clip(min(start, end), max(start, end))

"""From counts to peaks and their intervals, with NumPy and SciPy only.

The inference knows no energies. It works on the circle of phases, which is divided into ``size``
*bins*, and a *position* is a place on that circle in bins. A *level* is an eigenvalue, and its
*weight* is its probability in the initial state. A level is *heavy* if its weight is at least
``min_weight``. A *peak* is what the counts show of one level, or of several close together.

Counts become an interval in four steps.

1. Fit the spectrum that explains the counts best. ``histograms`` does so where each shot is a whole
   phase, and ``time_series`` where the shots are those of Hadamard tests.
2. Group the fitted levels into peaks. A peak's interval is the narrowest for which the counts
   exclude that it holds no level, by the likelihood-ratio test of ``_likelihood``.
3. Choose the lowest heavy peak, or the heaviest. Extend its interval to every place where the level
   that is asked for could hide beside it, and allow for noise.
4. If the user gave a gap, the peak holds only one level, and ``_peaks`` narrows the interval.

The result is a ``Reading``, which the estimation turns into energies or phases.
"""

__all__: list[str] = []

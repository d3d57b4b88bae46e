"""Pictures in matplotlib. Each call draws on ``ax``, or on a new figure, and returns the axes."""

from qpe_toolkit.plots._distribution import distribution
from qpe_toolkit.plots._extrapolation import extrapolation, signal
from qpe_toolkit.plots._histogram import histogram
from qpe_toolkit.plots._levels import levels
from qpe_toolkit.plots._spectral_map import spectral_map
from qpe_toolkit.plots._spectrum import spectrum
from qpe_toolkit.plots._sweep import sweep
from qpe_toolkit.plots._thermal_curve import thermal_curve
from qpe_toolkit.plots._trotter_error import trotter_error

__all__ = [
    "distribution",
    "extrapolation",
    "histogram",
    "levels",
    "signal",
    "spectral_map",
    "spectrum",
    "sweep",
    "thermal_curve",
    "trotter_error",
]

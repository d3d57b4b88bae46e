"""The engines that have a name. One line here lists a new one.

The calls and the command's help go by this list. A line gives the name that users pass as
``backend``, the subclass of `Engine` as ``module:Class``, and a few words about it.
"""

from qpe_toolkit._listings import Listing

ENGINES = Listing(
    "qpe_toolkit.engines",
    {
        "auto": ("_automatic:Automatic", "whichever of the next three suits the job"),
        "aer": ("aer._engine:Aer", "gate by gate, on Qiskit Aer"),
        "spectral": ("spectral._engine:Spectral", "exactly, from the spectrum of the unitary"),
        "lanczos": ("lanczos._engine:Lanczos", "from a quadrature that stands in for the levels"),
    },
)

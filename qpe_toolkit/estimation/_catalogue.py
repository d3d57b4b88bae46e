"""The methods, evolutions and kinds of Trotter error on offer. One line here lists a new one.

The calls, the stored files and the command's help all go by these lists. A line gives the name that
users write, the class as ``file:Class``, and a few words for the help.
"""

from qpe_toolkit._listings import Listing

#: The choices of ``method=``, which are subclasses of `Method`.
METHODS = Listing(
    "qpe_toolkit.estimation.methods",
    {
        "textbook": ("_textbook:Textbook", "a phase qubit for each bit"),
        "iterative": ("_textbook:Iterative", "one ancilla, measured and used again"),
        "robust": ("_robust:Robust", "Hadamard tests, which cope best with noise"),
        "minimum": (
            "_minimum:Minimum",
            "the lowest of a few shots, the cheapest where there is no noise",
        ),
        "kitaev": ("_kitaev:Kitaev", "a few Hadamard tests, for a dominant level"),
        "control_free": (
            "_control_free:ControlFree",
            "no control on the evolution, the shallowest for chains on a device",
        ),
    },
    internal={"exhaustive": ("_exhaustive:Exhaustive", "shots on every level of a sector")},
)

#: The choices of ``evolution=``, which are subclasses of `Encoding`.
EVOLUTIONS = Listing(
    "qpe_toolkit.estimation.encodings",
    {
        "trotter": ("_trotter:TrotterEvolution", "exp(-iHt) as a product formula"),
        "qubitization": ("_qubitization:Qubitization", "a quantum walk, with no Trotter error"),
    },
    internal={"tabulated": ("_tabulated:TabulatedWalk", "the walk of look-up tables")},
)

#: The choices of ``trotter_error=``, which are subclasses of `TrotterError`.
TROTTER_ERRORS = Listing(
    "qpe_toolkit.estimation.trotter_error",
    {
        "bound": ("_bound:Bound", "from a proven bound"),
        "estimate": ("_estimate:Estimate", "from perturbation theory in a small selected CI"),
        "measure": ("_measure:Measure", "from runs with ever more steps"),
        "extrapolate": (
            "_extrapolate:Extrapolate",
            "from one fit of several step lengths, for a time signal",
        ),
    },
)

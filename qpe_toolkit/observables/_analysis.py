"""What the record of a measurement holds beside its jobs, so that `resume` can give its result.

One line in `ANALYSES` lists a new kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._listings import Listing
from qpe_toolkit.engines.hardware._recorder import Recorder
from qpe_toolkit.storage._converter import store_kinds, to_stored
from qpe_toolkit.storage._results import Result

ANALYSES = Listing(
    "qpe_toolkit",
    {
        "expectation": ("observables._grouped:GroupedObservable", "of expectation"),
        "expectations": ("properties._expectations:ExpectationsAnalysis", "of expectations"),
        "correlations": ("properties._correlations:CorrelationAnalysis", "of correlations"),
        "density matrices": ("properties._density_matrices:DensityAnalysis", "of density_matrices"),
        "hadamard test": ("observables._overlaps:HadamardAnalysis", "of hadamard_test"),
        "overlap": ("observables._overlaps:OverlapAnalysis", "of the other overlap tests"),
        "dynamics": ("observables._dynamics:DynamicsAnalysis", "of dynamics"),
        "search": ("preparation._variational:SearchAnalysis", "of variational_state"),
    },
)


class Analysis(ABC):
    """A frozen dataclass that turns the outcomes of a call's paid jobs into its result."""

    @abstractmethod
    def analyze(self, outcomes: list[Outcome]) -> Result:
        """Return the result, given the outcome of one job at least.

        A call that was interrupted has not sent all its jobs. The result is then what the others
        show, and a warning says so.
        """


store_kinds(Analysis, ANALYSES)


def make_recorder(path: PathLike | None, get_analysis: Callable[[], Analysis]) -> Recorder:
    """Return the recorder of a measurement. Its analysis is stored anew before each paid job."""
    return Recorder(path, lambda: {"analysis": to_stored(get_analysis(), Analysis)})


def warn_of_noise(outcome: Outcome) -> None:
    """Say that the noise of a device is in the value, and not in its error."""
    if outcome.noise.present:
        warn(describe_noise_bias(outcome.engine))


def describe_noise_bias(engine: str) -> str:
    """Return the warning about a mean that a noisy engine has measured."""
    return f"{engine} has noise, which biases the value; std_error covers only the shot noise"

"""The results that can be saved. One line here lists a new one."""

from qpe_toolkit._files import PathLike
from qpe_toolkit._listings import Listing
from qpe_toolkit.storage._converter import store_kinds, to_stored
from qpe_toolkit.storage._stored_files import save

RESULTS = Listing(
    "qpe_toolkit",
    {
        "energy": ("estimation._plan:EnergyResult", "of estimate_energy"),
        "levels": ("estimation.levels._result:LevelsResult", "of estimate_levels"),
        "phase": ("estimation._phase:PhaseResult", "of estimate_phase"),
        "resources": ("gates._resources:Resources", "of Plan.resources"),
        "fault-tolerant cost": (
            "estimation.costs._fault_tolerant:FaultTolerantCost",
            "of fault_tolerant_cost",
        ),
        "vote": ("estimation.methods._guarantees:Vote", "of majority_vote"),
        "preflight": ("engines.hardware._job:Preflight", "of preflight"),
        "estimate": ("observables._estimate:Estimate", "of expectation and the overlap tests"),
        "estimates": ("properties._expectations:Estimates", "of expectations"),
        "correlations": ("properties._correlations:Correlations", "of correlations"),
        "density matrices": ("properties._density_matrices:DensityMatrices", "of density_matrices"),
        "dynamics": ("observables._dynamics:Dynamics", "of dynamics"),
        "response": ("observables.spectra._lines:Response", "of response"),
        "thermal": ("observables.thermal._results:ThermalEstimate", "of thermal_expectation"),
        "thermal curve": ("observables.thermal._results:ThermalCurve", "of several temperatures"),
        "spectral map": ("observables.spectra._map_result:SpectralMap", "of structure_factor"),
        "filter": ("preparation._filter:FilterResult", "of filter_state"),
        "variational": ("preparation._variational:VariationalResult", "of variational_state"),
        "sweep": ("workflows._sweep_table:Sweep", "of sweep"),
    },
)


class Result:
    """A frozen dataclass that a call returns, and that is listed in `RESULTS`."""

    def save(self, path: PathLike) -> None:
        """Write the whole result as JSON that `load_result` reads.

        Args:
            path: The file. One that exists is replaced, unless it is the record of a job.
        """
        save(path, "result", to_stored(self, Result))


store_kinds(Result, RESULTS)

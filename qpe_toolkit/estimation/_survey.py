"""Phase estimation of every level that a state holds, where nothing is known of that state."""

from dataclasses import replace
from functools import partial

from qpe_toolkit._counts import Histogram
from qpe_toolkit._quadrature import Quadrature
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.estimation._budget import find_truncation_error, open_budget
from qpe_toolkit.estimation._choices import ReadoutSettings
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution, TrotterSettings
from qpe_toolkit.estimation.methods._base import make_method
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._true_levels import widen_every_peak
from qpe_toolkit.inference.histograms._readout import HistogramReadout
from qpe_toolkit.inference.histograms._weights import weigh_peaks
from qpe_toolkit.problems._problem import Problem, as_hamiltonian


def plan_survey(
    problem: Problem, precision: float, confidence: float, min_weight: float, formula_error: float
) -> Design:
    """Lay the whole spectrum around the circle, so that no weight of any state wraps around.

    A wide range costs bits, but no depth. The formula's generator is within ``formula_error`` of H,
    since weights depend on eigenvectors.
    """
    low, high = as_hamiltonian(problem).bounds()
    bounds = SpectralBounds(
        low,
        high,
        mean=(low + high) / 2,
        deviation=None,
        evolution_error=TrotterEvolution.largest_share * precision,
    )
    textbook = make_method("textbook", confidence, min_weight, None, problem.num_qubits)
    truncation = find_truncation_error(
        precision, dropped_norm=problem.truncation_error, largest_energy=bounds.largest_energy
    )
    budget = open_budget(precision, truncation)
    request = Request(problem, bounds, textbook, budget, None, ReadoutSettings(), TrotterSettings())
    method, encoding = TrotterEvolution.plan(request)
    design = Design(problem, precision, None, bounds, method, encoding, Bound())
    return refine_for_eigenvectors(design, formula_error)


def refine_for_eigenvectors(design: Design, formula_error: float) -> Design:
    """Return a design of Trotter steps whose generator is within ``formula_error`` of H."""
    assert isinstance(design.encoding, TrotterEvolution)
    return replace(
        design, encoding=design.encoding.refine_for_eigenvectors(design.problem, formula_error)
    )


def build_phase_experiment(design: Design, state: State) -> PhaseExperiment:
    """Return the circuit of a design with the textbook method, on any state."""
    return PhaseExperiment(design.unitary, state, design.method.num_bits, design.method.window)


def read_survey(
    design: Design, counts: Histogram, quadrature: Quadrature | None
) -> list[tuple[Peak, float]]:
    """Return every peak of the counts, lowest first, with the standard error of its weight."""
    method = design.method
    num_bins = method.num_bins
    kernel = partial(method.window.kernel, num_bits=method.num_bits)
    by_position = {-outcome % num_bins: shots for outcome, shots in counts.items()}
    readout = HistogramReadout(
        by_position, num_bins, kernel, confidence=method.confidence, min_weight=method.min_weight
    )
    error = design.budget.evolution + design.budget.truncation
    peaks = []
    weighed = weigh_peaks(by_position, readout.peaks, kernel)
    fitted_peaks = [fitted for fitted, _ in weighed]
    if quadrature is not None:
        fitted_peaks = widen_every_peak(fitted_peaks, quadrature, num_bins)
    for fitted, (_, weight_error) in zip(fitted_peaks, weighed, strict=True):
        first, last = fitted.ends
        low, high = design.encoding.to_energy_interval(first / num_bins, last / num_bins)
        energy = design.encoding.to_energy(fitted.position / num_bins)
        peaks.append((Peak(energy, fitted.weight, (low - error, high + error)), weight_error))
    return peaks

"""Phase estimation of every level that a state holds, where nothing is known of that state."""

from functools import partial

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.estimation._budget import whole_budget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._overrides import Overrides
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._planner import truncation_budget
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import method_named
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference.histograms._readout import HistogramReadout
from qpe_toolkit.inference.histograms._weights import weighed
from qpe_toolkit.problems._problem import Problem, as_hamiltonian


def survey_design(
    problem: Problem, precision: float, confidence: float, min_weight: float, formula_error: float
) -> Design:
    """Lay the whole spectrum around the circle, so that no weight of any state wraps around.

    A wide range costs bits, but no depth. The formula's generator is within ``formula_error`` of H,
    since weights depend on eigenvectors.
    """
    low, high = as_hamiltonian(problem).bounds()
    error = TrotterEvolution.largest_share * precision
    bounds = SpectralBounds(low, high, (low + high) / 2, None, error)
    method = method_named("textbook", confidence, min_weight, None, problem.num_qubits)
    budget = whole_budget(precision, truncation_budget(problem, bounds, precision))
    request = Request(problem, bounds, method, budget, None, Overrides())
    sized, encoding = TrotterEvolution.plan(request)
    finer = encoding.with_readout(sized).for_eigenvectors(problem, formula_error)
    return Design(problem, precision, None, bounds, sized, finer)


def experiment_on(design: Design, state: State) -> PhaseExperiment:
    """Return the circuit of a design with the textbook method, on any state."""
    return PhaseExperiment(design.unitary, state, design.method.num_bits, design.method.window)


def surveyed(design: Design, counts: Histogram) -> list[tuple[Peak, float]]:
    """Return every peak of the counts, lowest first, with the standard error of its weight."""
    method, encoding, size = design.method, design.encoding, 2**design.method.num_bits
    kernel = partial(method.window.kernel, num_bits=method.num_bits)
    by_position = {-q % size: count for q, count in counts.items()}
    readout = HistogramReadout(
        by_position, size, kernel, confidence=method.confidence, min_weight=method.min_weight
    )
    extra, peaks = design.budget.evolution + design.budget.truncation, []
    for own, error in weighed(by_position, readout.peaks, kernel):
        low, high = encoding.energies(*(end / size for end in own.ends))
        energy = encoding.energy(own.position / size)
        peaks.append((Peak(energy, own.weight, (low - extra, high + extra)), error))
    return peaks

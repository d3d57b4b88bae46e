"""Response functions: which levels an operator reaches from the ground state, and how strongly."""

from collections.abc import Sequence
from typing import Any

from qpe_toolkit._checks import (
    Seed,
)
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.observables.spectra._lines import Response
from qpe_toolkit.observables.spectra._spectrometer import Settings, Spectrometer
from qpe_toolkit.problems._operator import are_several, as_operator
from qpe_toolkit.problems._other_packages import Register
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian
from qpe_toolkit.problems._start import resolve_start
from qpe_toolkit.problems._state_input import StateLike


@track_progress("measuring the response")
def response(
    hamiltonian: HamiltonianLike,
    operator: HamiltonianLike | Sequence[HamiltonianLike],
    state: StateLike | None = None,
    *,
    precision: float,
    confidence: float = 0.95,
    min_weight: float = 0.01,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    average: bool = False,
) -> Response:
    r"""Measure the lines of a response function, such as a spectrum or a structure factor.

    $$S(\omega) = \sum_n |\langle n|O|0\rangle|^2\, \delta(\omega - E_n + E_0)$$

    Phase estimation first filters the ground state $|0\rangle$ and measures $E_0$. A block encoding
    then applies $O$, and succeeds with the probability $\langle O^\dagger O\rangle / \lambda^2$,
    where $\lambda$ is the 1-norm of $O$. Phase estimation on $O|0\rangle$ at last gives each $E_n$
    as often as its line is strong. Each of the two energies gets half of the precision.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        operator: The probe $O$: any ``SparsePauliOp``, `SiteOperator`, square matrix, or operator
            of OpenFermion or ffsim, Hermitian or not. The responses of a list of them are added, as
            for the three components of a dipole.
        state: The state $|0\rangle$, which is used as it is and should be an eigenstate: a label, a
            circuit, a vector of amplitudes or a file. By default it is the ground state, filtered
            from the start of `estimate_energy`. To filter another start, give it in a `Problem`.
        precision: The largest half-width of a line's interval, in the Hamiltonian's unit. Lines
            that are less than that apart may share a peak.
        confidence: The probability with which an interval holds.
        min_weight: The share of the total from which a line is sure to be found, and to keep to the
            precision. Lighter ones are listed too, where they stand out.
        backend: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"`` or an ``AerSimulator`` without
            noise.
        shots: The shots that are kept, which set the error of the weights. By default there are
            200,000, or more for a small ``min_weight``.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        average: Whether a degenerate ground level is averaged over its states. Otherwise the lines
            are those of the start's projection onto it, and a warning says so.

    Returns:
        The lines with their intervals, their total weight, and the circuits.

    References:
        - Roggero and Carlson, Linear response on a quantum computer, arXiv:1804.01505.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> lines = response(h, SparsePauliOp("Z"), precision=0.01, seed=1)
    >>> [(round(abs(peak.energy), 2), round(peak.weight, 2)) for peak in lines.peaks]
    [(0.0, 0.64), (2.0, 0.36)]
    """
    settings = Settings(precision, confidence, min_weight, average, backend, shots, seed)
    problem = resolve_start(hamiltonian, state)
    probes = _build_probes(operator, problem)
    lines = Spectrometer.prepare(problem, settings, keeps_state=state is not None).measure(probes)
    for text in lines.warnings:
        warn(text)
    return lines


def _build_probes(operators: Any, problem: Problem) -> list[Probe]:
    """Check a user's operators. One that is 0, as a dipole's component may be, is left out."""
    system = as_hamiltonian(problem)
    system_rows = system.matrix_size or 2**problem.num_qubits
    if not are_several("operator", operators):
        operators = [operators]
    probes = []
    for operator in operators:
        terms, matrix_size = as_operator(operator, "operator", Register.of(system))
        num_rows = matrix_size or 2**terms.num_qubits
        if num_rows != system_rows:
            raise ValueError(
                f"the operator has {num_rows} rows on {terms.num_qubits} qubits, but the "
                f"Hamiltonian has {system_rows} on {problem.num_qubits}"
            )
        probe = Probe(terms)
        if probe.normalization:
            probes.append(probe)
    if not probes:
        raise ValueError("the operator is 0, so it has no lines")
    return probes

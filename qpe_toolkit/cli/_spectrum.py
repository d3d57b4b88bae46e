"""``qpe spectrum``: what light a molecule absorbs."""

from dataclasses import asdict, replace
from typing import Annotated, Any

import qpe_toolkit as qt
from qpe_toolkit._tables import (
    Rows,
    format_interval,
    format_mean,
    format_number,
    format_rows,
    get_rows,
)
from qpe_toolkit.cli._console import show, show_json
from qpe_toolkit.cli._options import GOAL, OUTPUT, RUN, Json, Picture, under
from qpe_toolkit.cli._outputs import make_plot_writer, require_picture, save_first
from qpe_toolkit.cli._source import Source

#: One hartree in electronvolts (CODATA 2022).
_ELECTRONVOLTS = 27.211386245981


def spectrum(
    source: Source,
    precision: Annotated[float, under(GOAL, "A line's largest half-width, in hartree.")] = 1.6e-3,
    confidence: Annotated[float, under(GOAL, "How often an interval holds.")] = 0.95,
    min_weight: Annotated[
        float, under(GOAL, "The share of the absorption from which a line is sure to be found.")
    ] = 0.01,
    backend: Annotated[str, under(RUN, "auto, aer or spectral.", metavar="NAME")] = "auto",
    shots: Annotated[int | None, under(RUN, "The shots that are kept.")] = None,
    seed: Annotated[int | None, under(RUN, "Fixes the shots.")] = None,
    plot: Picture = None,
    width: Annotated[
        float | None, under(OUTPUT, "The half-width of a line in the plot, in hartree.")
    ] = None,
    json: Json = False,
) -> None:
    """Measure the lines that a molecule absorbs through its dipole. FILE must be a geometry.

    Example: qpe spectrum water.xyz --basis sto-3g --plot absorption.png
    """
    from qpe_toolkit._checks import require_positive

    require_picture(plot, source.file, source.state)
    if width is not None:
        require_positive("--width", width)
    with source.problem() as problem:
        result = qt.response(
            problem,
            _centre_dipole(problem),
            precision=precision,
            confidence=confidence,
            min_weight=min_weight,
            backend=backend,
            shots=shots,
            seed=seed,
        )
    # What is left of the line at 0 is the permanent dipole's, and absorbs nothing.
    lines = [peak for peak in result.peaks if not peak.interval[0] <= 0 <= peak.interval[1]]
    picture = make_plot_writer("spectrum", replace(result, peaks=tuple(lines)), width=width)
    with save_first((plot, picture)):
        if json:
            show_json(_summarize(result, lines))
        else:
            show(format_rows(_tabulate(result, lines)))


def _centre_dipole(problem: "qt.Problem") -> list[Any]:
    """Take from each component its mean in the start. No line changes but that at 0."""
    from qiskit.quantum_info import SparsePauliOp

    from qpe_toolkit.problems._problem import as_hamiltonian, get_state
    from qpe_toolkit.problems._start import resolve_start

    if problem.dipole is None:
        raise ValueError(
            "a spectrum needs the molecule's dipole, which only a geometry gives, and tapering "
            "removes; pass an .xyz file with --basis"
        )
    start = get_state(resolve_start(problem, None))
    centred = []
    for component in problem.dipole:
        moments = as_hamiltonian(component).moments(start)
        mean = 0.0 if moments is None else moments[0]
        centred.append(component - SparsePauliOp("I" * problem.num_qubits, mean))
    return centred


def _find_strength(peak: "qt.ResponsePeak") -> tuple[float, float]:
    """Return the oscillator strength f = (2/3)·ω·|μ|², and its standard error."""
    return 2 / 3 * peak.energy * peak.weight, 2 / 3 * abs(peak.energy) * peak.std_error


def _tabulate(result: "qt.Response", lines: "list[qt.ResponsePeak]") -> Rows:
    scale = result.precision
    rows = Rows()
    for peak in lines:
        energy = f"{format_number(peak.energy, scale)} Ha  {format_interval(peak.interval, scale)}"
        converted = f"{format_number(peak.energy * _ELECTRONVOLTS, scale * _ELECTRONVOLTS):>8} eV"
        rows.append(
            (
                "" if rows else "lines",
                f"{energy}  {converted}  f = {format_mean(*_find_strength(peak))}",
            )
        )
    others = [row for row in get_rows(result) if row[0] not in ("", "peaks", "total", "warning")]
    return [*(rows or [("lines", "none")]), *others]


def _summarize(result: "qt.Response", lines: "list[qt.ResponsePeak]") -> dict[str, Any]:
    names = ("unit", "precision", "confidence", "success_probability", "engine", "warnings")
    return {
        "format_version": 1,
        "peaks": [
            {**asdict(peak), "oscillator_strength": _find_strength(peak)[0]} for peak in lines
        ],
        "ground": asdict(result.ground),
        **{name: getattr(result, name) for name in names},
    }

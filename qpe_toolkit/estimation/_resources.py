"""What a plan costs in gates."""

from collections.abc import Iterable
from dataclasses import replace

from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.evolution.block_encodings._block_encoding import (
    Walk,
    count_kickback_sections,
    get_oracles,
)
from qpe_toolkit.gates._resources import (
    CLASSICAL_POWERS,
    Resources,
    add_sections,
    sum_up_resources,
    widen_sections,
)

#: The titles of the figures by which plans are compared.
_COMPARED = {
    "qubits": "qubits",
    "two_qubit_gates": "CX gates, deepest",
    "total_shots": "shots in all",
    "total_two_qubit_gates": "CX gates in all",
    "total_t_gates": "T gates in all",
    "total_time": "total time",
}


@track_progress("counting gates")
def count_resources(design: Design) -> Resources:
    """Count the gates of a design."""
    experiment = design.trotter_error.build_experiment(design)
    shots = design.method.shots
    counts = experiment.count_gates()
    sections = {}
    parameters = {}
    walk = experiment.unitary
    if isinstance(walk, Walk):
        powers = experiment.exponents if len(counts) == 1 else [max(experiment.exponents)]
        within = add_sections([(count_kickback_sections(walk, power), 1) for power in powers])
        controls = experiment.num_qubits - walk.num_qubits
        sections = widen_sections(within, controls)
        parameters = get_oracles(walk).list_parameters()
    time = design.encoding.time
    return replace(
        sum_up_resources(experiment.num_qubits, counts, shots, sections, parameters),
        total_time=None if time is None else shots * design.trotter_error.sum_powers(design) * time,
        classical_powers=design.encoding.has_classical_powers,
    )


def tabulate_comparison(costs: dict[str, dict[str, Resources | str]]) -> Rows:
    """Set the costs of plans side by side, by method and evolution, or say why there is none."""
    evolutions = next(iter(costs.values()))
    rows = [("evolution", _join_cells(evolutions))]
    for key, title in _COMPARED.items():
        rows.append((title, ""))
        for method, by_evolution in costs.items():
            figures = [getattr(cost, key, None) for cost in by_evolution.values()]
            cells = ["-" if figure is None else f"{figure:.3g}" for figure in figures]
            rows.append((f"  {method}", _join_cells(cells)))
    cautions = []
    refusals = []
    for method, by_evolution in costs.items():
        for evolution, cost in by_evolution.items():
            if isinstance(cost, str):
                refusals.append((f"no {method}", cost))
            elif cost.classical_powers:
                cautions.append(("caution", f"under {evolution}, {CLASSICAL_POWERS}"))
    # Several plans may have the same remark, which is given once.
    return rows + list(dict.fromkeys(cautions + refusals))


def _join_cells(cells: Iterable[str]) -> str:
    return "".join(f"{cell:11} " for cell in cells).rstrip()

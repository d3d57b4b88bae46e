"""What `cheapest_plan` finds, with no other option."""

from typing import Any

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness
from _benchmark.totals import PRECISION, pose_molecule

MOLECULES = ("LiH", "BeH2", "H2O", "N2", "H10")
SIDES = (8, 12)
#: Campbell's precision for U = 8: half a per cent of the energy of a site (arXiv:2012.09238).
PRECISION_PER_SITE = 0.0037


def search_molecule(path: str | None) -> dict[str, Any]:
    """Count the CX gates of the default plan and of the cheapest."""
    problem = pose_molecule(path)
    plans = [make(problem, precision=PRECISION) for make in (qt.plan_energy, qt.cheapest_plan)]
    return _summarize(plans, "total_two_qubit_gates")


def search_lattice(side: int) -> dict[str, Any]:
    """Count the T gates of a Hubbard model in Pauli layers, and of its cheapest plan."""
    problem = qt.models.hubbard((side, side), interaction=8, periodic=True)
    aim = {"precision": PRECISION_PER_SITE * side**2, "min_weight": 1}
    layered = qt.plan_energy(problem, method="minimum", **aim)
    return _summarize([layered, qt.cheapest_plan(problem, cost="t_gates", **aim)], "total_t_gates")


def _summarize(plans: list[qt.Plan], cost: str) -> dict[str, Any]:
    costs = [plan.resources() for plan in plans]
    gates = [getattr(resources, cost) for resources in costs]
    return {"gates": gates, "weight": plans[-1].min_weight, "qubits": costs[-1].qubits}


def print_tables(harness: Harness) -> None:
    """Print the molecules, and then the lattices."""
    columns = ["cheapest", "`min_weight`", "qubits", "planned in"]
    molecules = (_measure_molecule(harness, name) for name in MOLECULES)
    harness.print_table(["CX gates in all", "defaults", *columns], molecules)
    lattices = (
        _format_row(harness, f"Hubbard, {side}×{side}", harness.run_function(search_lattice, side))
        for side in SIDES
    )
    harness.print_table(["T gates in all", '`"minimum"`', *columns], lattices)


def _measure_molecule(harness: Harness, name: str) -> list[str]:
    path = None if name == "H10" else jobs.prepare_fcidump(name, harness.folder)
    return _format_row(harness, name, harness.run_function(search_molecule, path))


def _format_row(harness: Harness, name: str, run: Any) -> list[str]:
    if run is None:
        return [name, *[harness.missing_cell] * 5]
    found = run.output
    gates = [f"{count:.1e}" for count in found["gates"]]
    return [name, *gates, f"{found['weight']:g}", str(found["qubits"]), f"{run.seconds:.0f} s"]

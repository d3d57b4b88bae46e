"""``qpe energy``."""

from dataclasses import asdict

import qpe_toolkit as qt
from qpe_toolkit.cli._options import Execution, Goal, Json, Source
from qpe_toolkit.cli._reports import show_result


def energy(source: Source, goal: Goal, execution: Execution, json: Json = False) -> None:
    """Measure the lowest energy level in the initial state.

    Example: qpe energy lih.fcidump --precision 1.6e-3 --seed 7
    """
    result = qt.estimate_energy(source.problem(), source.state, **asdict(goal), **asdict(execution))
    show_result(result, json)

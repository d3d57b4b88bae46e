"""``qpe levels``: the lowest levels of a sector, and their gaps."""

from typing import Annotated

import qpe_toolkit as qt
from qpe_toolkit.cli._options import GOAL, Execution, LevelsGoal, under
from qpe_toolkit.cli._outputs import Report
from qpe_toolkit.cli._source import StatelessSource


def levels(
    source: StatelessSource,
    goal: LevelsGoal,
    execution: Execution,
    report: Report,
    count: Annotated[
        int, under(GOAL, "How many distinct levels.", "--count", "-k", min=1, metavar="K")
    ] = 4,
) -> None:
    """Measure the lowest levels, with their gaps and their degeneracies.

    Example: qpe levels --example h4 --spin 2 --count 3 --plot triplets.png
    """
    from qpe_toolkit.engines._choice import is_paid

    report.require_places(source.file)
    run = execution.arguments()
    if is_paid(run["backend"]):
        raise ValueError(
            "qpe levels submits no paid jobs, since each level needs its own; submit them one by "
            "one with qpe energy --level K"
        )
    problem = source.read(for_levels=True)
    with source.name_file(qt.TooLargeError):
        result = qt.estimate_levels(problem, count, **vars(goal), **run)
    report.deliver(result)

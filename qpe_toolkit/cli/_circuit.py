"""``qpe circuit``."""

import itertools
import re
from pathlib import Path
from typing import Annotated

from typer import Option

import qpe_toolkit as qt
from qpe_toolkit._errors import warn
from qpe_toolkit._files import write_atomically
from qpe_toolkit._tables import aligned
from qpe_toolkit.cli._console import show
from qpe_toolkit.cli._options import DeviceName, Goal
from qpe_toolkit.cli._outputs import require_output
from qpe_toolkit.cli._source import Source


def circuit(
    source: Source,
    goal: Goal,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Several circuits get numbers.")
    ],
    qasm_version: Annotated[int, Option(min=2, max=3, help="OpenQASM 2 or 3.")] = 3,
    backend: DeviceName = None,
) -> None:
    """Write the circuits as OpenQASM.

    Beside them goes the plan that analyses their counts.

    Example: qpe circuit --example h2 --taper --gap 1 --precision 0.01 -o h2.qasm
    """
    from qpe_toolkit.circuits._flatten import require_writable
    from qpe_toolkit.engines._device import Device

    for path in (output, stored := output.with_name(f"{output.stem}.plan.json")):
        require_output(path, source.file, source.state)
    with source.problem() as problem:
        made = qt.plan_energy(problem, **goal.arguments())
        require_writable(circuits := made.circuits())
    if backend is not None:
        circuits = Device.of(backend).transpiled(circuits)
    paths, digits = [output], len(str(len(circuits) - 1))
    if len(circuits) > 1:
        paths = [output.with_stem(f"{output.stem}-{n:0{digits}}") for n in range(len(circuits))]
    texts = [qt.to_qasm(own, version=qasm_version) for own in circuits]
    kept = _save_beside_earlier(made, stored)
    for path, text in zip(paths, texts, strict=True):
        write_atomically(path, text)
    # Printing fails on a closed pipe, so it waits until every file is written.
    if kept is not None:
        warn(f"{stored} held another plan; counts of its circuits need {kept}, where it is now")
    numbered = re.compile(rf"{re.escape(output.stem)}(-\d+)?{re.escape(output.suffix)}")
    if old := sorted({p for p in output.parent.iterdir() if numbered.fullmatch(p.name)} - {*paths}):
        warn(f"{len(old)} file(s) from {old[0]} on are left from before, and are not this plan's")
    names = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    rows = [
        ("circuits", f"{names}; run {'it' if len(paths) == 1 else 'each'} {made.shots:,} times"),
        ("plan", str(stored)),
        ("then", f"qpe analyze {stored} COUNTS.json"),
    ]
    show(aligned(rows))


def _save_beside_earlier(made: "qt.Plan", path: Path) -> Path | None:
    """Save a plan, and return the new place of another that was there.

    Counts of earlier circuits may be on their way, and mean nothing without their own plan.
    """
    earlier = path.read_bytes() if path.is_file() else None
    made.save(path)
    if earlier is None or earlier == path.read_bytes():
        return None
    names = (path.with_suffix(f".{number}.json") for number in itertools.count(1))
    (kept := next(name for name in names if not name.exists())).write_bytes(earlier)
    return kept

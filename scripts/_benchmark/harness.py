"""Each run is a fresh process with a time limit, so that its memory is its own."""

import gc
import itertools
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

_LAUNCHER = str(Path(__file__).with_name("launcher.py"))
_CALL = "import json, sys, {0} as m; print(json.dumps(m.{1}(*json.loads(sys.argv[1]))))"


@dataclass(frozen=True)
class Run:
    """What a process printed, read as JSON, and its time and peak memory as a whole."""

    value: Any
    seconds: float
    mebibytes: float


@dataclass
class Harness:
    """Starts the runs, and collects what went wrong."""

    folder: Path
    limit: float
    most_rows: int | None
    faults: list[str] = field(default_factory=list)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Run | None:
        """Call a function of this package in a new process."""
        code = _CALL.format(function.__module__, function.__name__)
        name = f"{function.__name__}{arguments}"
        return self.python(name, "-c", code, json.dumps(arguments))

    def python(self, name: str, *arguments: str) -> Run | None:
        """Run Python. Return None if it breaks, or is stopped at the limit."""
        command = [sys.executable, _LAUNCHER, str(self.limit), sys.executable, *arguments]
        done = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        if done is None:
            return None
        if done["status"]:
            self.faults.append(f"{name} broke")
            return None
        return Run(json.loads(done["output"]), done["seconds"], done["mebibytes"])

    def agree(self, name: str, ours: Any, theirs: Any, tolerance: float) -> None:
        """Record a fault unless two answers agree."""
        if not (difference := np.abs(np.subtract(ours, theirs)).max()) <= tolerance:
            self.faults.append(f"{name}: the answers differ by {difference:.1e}")

    def holds(self, name: str, interval: list[float], value: float) -> None:
        """Record a fault unless an interval holds a value."""
        if not interval[0] <= value <= interval[1]:
            self.faults.append(f"{name}: {interval} misses {value}")

    def beside(self, ours: Run | None, theirs: Run | None, *, whole: bool) -> list[str]:
        """Return the cells of two runs, and their time over ours.

        The time is that of the ``whole`` process, or else the one that the run printed.
        """
        runs = (ours, theirs)
        times = [run and (run.seconds if whole else run.value["seconds"]) for run in runs]
        cells = [
            f"{_rounded(seconds)} s, {run.mebibytes:.0f} MiB" if run else self.missing
            for run, seconds in zip(runs, times, strict=True)
        ]
        return [*cells, _rounded(times[1] / times[0]) if ours and theirs else ""]

    @property
    def missing(self) -> str:
        """What stands in a table for a run that gave nothing."""
        return f"none in {self.limit:g} s"

    def table(self, header: list[str], rows: Iterable[list[str]]) -> None:
        """Print a Markdown table, each row as it comes."""
        print()
        for row in (header, ["---"] * len(header)):
            print("|", " | ".join(row), "|")
        for row in itertools.islice(rows, self.most_rows):
            print("|", " | ".join(row), "|", flush=True)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return a function's value and the seconds that it took."""
    gc.collect()  # one that fell due after the imports would outlast the shortest jobs
    start = time.perf_counter()
    return function(), time.perf_counter() - start

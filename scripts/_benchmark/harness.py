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
from typing import Any, NamedTuple

import numpy as np

_LAUNCHER = str(Path(__file__).with_name("launcher.py"))
#: The program that calls one function. Its arguments and its result travel as JSON.
_CALL = """
import json, sys
from {module} import {function}
arguments = json.loads(sys.argv[1])
print(json.dumps({function}(*arguments)))
"""


@dataclass(frozen=True)
class Run:
    """What a process printed, read as JSON, and its time and peak memory as a whole."""

    output: Any
    seconds: float
    mebibytes: float


@dataclass(frozen=True)
class Harness:
    """Starts the runs, and collects what went wrong."""

    folder: Path
    limit: float
    most_rows: int | None
    faults: list[str] = field(default_factory=list)

    def run_function(self, function: Callable[..., Any], *arguments: Any) -> Run | None:
        """Call a function of this package in a new process."""
        code = _CALL.format(module=function.__module__, function=function.__name__)
        name = f"{function.__name__}{arguments}"
        return self.run_python(name, "-c", code, json.dumps(arguments))

    def run_qpe_energy(self, name: str, path: str) -> Run | None:
        """Run the command ``qpe energy`` on a file."""
        return self.run_python(name, "-m", "qpe_toolkit", "energy", path, "--seed", "0", "--json")

    def run_python(self, name: str, *arguments: str) -> Run | None:
        """Run Python. Return None if it breaks, or is stopped at the limit."""
        command = [sys.executable, _LAUNCHER, str(self.limit), sys.executable, *arguments]
        launcher = subprocess.run(command, stdout=subprocess.PIPE, check=True)
        report = json.loads(launcher.stdout)
        if report is None:
            return None
        if report["status"] != 0:
            self.faults.append(f"{name} broke")
            return None
        return Run(json.loads(report["output"]), report["seconds"], report["mebibytes"])

    def check_agreement(self, name: str, ours: Any, theirs: Any, tolerance: float) -> None:
        """Record a fault unless two answers agree."""
        difference = np.abs(np.subtract(ours, theirs)).max()
        if np.isnan(difference) or difference > tolerance:
            self.faults.append(f"{name}: the answers differ by {difference:.1e}")

    def check_interval(self, name: str, interval: list[float], exact_energy: float) -> None:
        """Record a fault unless an interval holds the exact energy."""
        low, high = interval
        if not low <= exact_energy <= high:
            self.faults.append(f"{name}: {interval} misses {exact_energy}")

    def format_cost(self, run: Run | None, *, whole_process: bool) -> str:
        """Write a run's time and memory."""
        if run is None:
            return self.missing_cell
        seconds = _get_seconds(run, whole_process)
        return f"{_format_two_digits(seconds)} s, {run.mebibytes:.0f} MiB"

    @property
    def missing_cell(self) -> str:
        """What stands in a table for a run that gave nothing."""
        return f"none in {self.limit:g} s"

    def print_table(self, header: list[str], rows: Iterable[list[str]]) -> None:
        """Print a Markdown table, each row as it comes."""
        print()
        _print_row(header)
        _print_row(["---"] * len(header))
        for row in itertools.islice(rows, self.most_rows):
            _print_row(row)


def format_time_ratio(
    numerator: Run | None, denominator: Run | None, *, whole_process: bool
) -> str:
    """Write one run's time over another's, or nothing if either gave nothing."""
    if numerator is None or denominator is None:
        return ""
    ratio = _get_seconds(numerator, whole_process) / _get_seconds(denominator, whole_process)
    return _format_two_digits(ratio)


def _get_seconds(run: Run, whole_process: bool) -> float:
    """Return the time of the whole process, or else the time that the run measured itself."""
    return run.seconds if whole_process else run.output["seconds"]


def _format_two_digits(number: float) -> str:
    """Round to two significant digits, and write 120 rather than 1.2e+02."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:g}"


def _print_row(cells: list[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


class Timing(NamedTuple):
    """What a call returned, and how long it took."""

    result: Any
    seconds: float


def time_call(function: Callable[[], Any]) -> Timing:
    """Call a function, and time it.

    The toolkit imports a public name when it is first used. Callers therefore look up the function
    that they measure beforehand, which keeps the import out of the time.
    """
    # A collection that fell due after the imports would outlast the shortest jobs.
    gc.collect()
    start = time.perf_counter()
    result = function()
    return Timing(result, time.perf_counter() - start)

"""Run the toolkit and its peers on the same jobs, for docs/reference/benchmark.md."""

import argparse
import os
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from _benchmark import cheapest, gates, growth, large, precision, reading, speed, tables, totals
from _benchmark.harness import Harness

PARTS = {
    "gates": gates,
    "precision": precision,
    "totals": totals,
    "cheapest": cheapest,
    "tables": tables,
    "speed": speed,
    "large": large,
    "growth": growth,
    "reading": reading,
}
PACKAGES = (
    "qpe-toolkit",
    "qiskit",
    "qiskit-aer",
    "pytket",
    "qulacs",
    "pyscf",
    "ffsim",
    "openfermion",
    "numba",
)


def parse_arguments() -> argparse.Namespace:
    """Read the command line, and exit if it is wrong."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--limit", type=float, default=120, help="seconds for each run (120)")
    parser.add_argument("--rows", type=int, help="stop each table after so many rows")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    return arguments


def main() -> int:
    """Return 1 if any two answers disagree, or a run breaks."""
    arguments = parse_arguments()
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{os.cpu_count()} cores; {versions}")
    with tempfile.TemporaryDirectory() as folder:
        harness = Harness(Path(folder), arguments.limit, arguments.rows)
        for name in arguments.parts or PARTS:
            print(f"\n## {PARTS[name].__doc__.rstrip('.')}", flush=True)
            PARTS[name].print_tables(harness)
    for fault in harness.faults:
        print(f"FAULT: {fault}", file=sys.stderr)
    return 1 if harness.faults else 0


if __name__ == "__main__":
    sys.exit(main())

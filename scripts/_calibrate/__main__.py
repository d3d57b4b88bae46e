"""Check the constants of the inference and the planner by simulation.

Each part prints a table, and says how to read it. Everything is seeded. The exit status is 1 if a
derivation or a scenario does not hold, so run this after any change to the inference.
"""

import argparse
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from types import ModuleType

from _calibrate import chains, coverage, derived, devices, sensitivity, weights

PARTS = {
    "derived": derived,
    "coverage": coverage,
    "sensitivity": sensitivity,
    "devices": devices,
    "chains": chains,
    "weights": weights,
}


def parse_arguments() -> argparse.Namespace:
    """Read the command line, and exit if it is wrong."""
    parser = argparse.ArgumentParser(prog="scripts/calibrate", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--trials", type=int, default=60, help="the problems of each case (60)")
    parser.add_argument("--quick", action="store_const", const=4, dest="trials", help="--trials 4")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    if arguments.trials < 1:
        parser.error(f"--trials must be at least 1, got {arguments.trials}")
    return arguments


def print_part(part: ModuleType, pool: Executor, trials: int) -> list[str]:
    """Print a part's docstring and its table. Return the rows that do not hold."""
    title, legend = part.__doc__.split("\n", 1)
    print(f"\n## {title.rstrip('.')}\n{legend}")
    print_row(part.HEADER)
    print_row(["---"] * len(part.HEADER))
    faults = []
    for cells, holds in part.compute_rows(pool, trials):
        print_row(cells)
        if not holds:
            faults.append(": ".join(cells))
    return faults


def print_row(cells: list[str]) -> None:
    """Print one row of a Markdown table."""
    print("|", " | ".join(cells), "|", flush=True)


def main() -> int:
    """Return 1 if a constant does not hold."""
    arguments = parse_arguments()
    faults = []
    with ProcessPoolExecutor() as pool:
        for name in arguments.parts or PARTS:
            faults += print_part(PARTS[name], pool, arguments.trials)
    for fault in faults:
        print(f"DOES NOT HOLD: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())

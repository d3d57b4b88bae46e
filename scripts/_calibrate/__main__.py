"""Check the constants of the inference and the planner by simulation.

Each part prints a table, and says how to read it. Everything is seeded. The exit status is 1 if a
derivation or a scenario does not hold, so run this after any change to the inference.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from _calibrate import coverage, derived, devices, sensitivity

PARTS = {"derived": derived, "coverage": coverage, "sensitivity": sensitivity, "devices": devices}


def main() -> int:
    """Return 1 if a constant does not hold."""
    parser = argparse.ArgumentParser(prog="scripts/calibrate", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--trials", type=int, default=60, help="the problems of each case (60)")
    parser.add_argument("--quick", action="store_const", const=4, dest="trials", help="--trials 4")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.trials < 1:
        parser.error(f"--trials must be at least 1, got {arguments.trials}")
    faults = []
    with ProcessPoolExecutor() as pool:
        for part in (PARTS[name] for name in arguments.parts or PARTS):
            title, legend = part.__doc__.split("\n", 1)
            print(f"\n## {title.rstrip('.')}\n{legend}")
            for cells in (part.HEADER, ["---"] * len(part.HEADER)):
                print("|", " | ".join(cells), "|")
            for cells, holds in part.rows(pool, arguments.trials):
                print("|", " | ".join(cells), "|", flush=True)
                if not holds:
                    faults.append(": ".join(cells))
    for fault in faults:
        print(f"DOES NOT HOLD: {fault}", file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

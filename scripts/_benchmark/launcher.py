"""Run a command under a time limit, and print its output, time and peak memory as JSON.

A process's peak memory counts that of the process which started it, so this one is kept small.
"""

import json
import resource
import subprocess
import sys
import time


def measure_command(command: list[str], limit: float) -> dict[str, object] | None:
    """Run a command. Return None if it is stopped at the limit, which is in seconds."""
    start = time.perf_counter()
    try:
        process = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    seconds = time.perf_counter() - start
    peak_memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    # macOS counts it in bytes, and Linux in KiB.
    units_per_mebibyte = 2**20 if sys.platform == "darwin" else 2**10
    return {
        "status": process.returncode,
        "output": process.stdout,
        "seconds": seconds,
        "mebibytes": peak_memory / units_per_mebibyte,
    }


if __name__ == "__main__":
    print(json.dumps(measure_command(sys.argv[2:], limit=float(sys.argv[1]))))

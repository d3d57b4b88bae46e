"""Run a command under a time limit, and print its output, time and peak memory as JSON.

A process's peak memory counts that of the process which started it, so this one is kept small.
"""

import json
import resource
import subprocess
import sys
import time

if __name__ == "__main__":
    limit, *command = sys.argv[1:]
    start = time.perf_counter()
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=float(limit))
    except subprocess.TimeoutExpired:
        print("null")
        sys.exit()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    mebibytes = peak / 2 ** (20 if sys.platform == "darwin" else 10)
    report = {"status": done.returncode, "output": done.stdout}
    print(json.dumps({**report, "seconds": seconds, "mebibytes": mebibytes}))

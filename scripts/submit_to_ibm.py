"""Submit H2 to an IBM device, and fetch its energy. Copy this file and change it.

python submit_to_ibm.py            runs on a fake device, at no cost
python submit_to_ibm.py ibm_fez    uses your saved account; run it again later for the result
"""

import sys
from pathlib import Path

import qpe_toolkit as qt

backend = sys.argv[1] if len(sys.argv) > 1 else "fake_torino"
record = Path(f"h2-{backend}.json")

if not record.exists():
    plan = qt.plan_for_device(qt.example("h2"), backend=backend, seconds=10)
    print(qt.preflight(plan, backend), end="\n\n")
    if backend.startswith("ibm_") and input("Submit this job, at your cost? [y/N] ") != "y":
        sys.exit("Nothing was submitted.")
    qt.submit(plan, backend, record, seed=7)

try:
    print(qt.resume(record))
except qt.JobError as error:
    sys.exit(str(error))

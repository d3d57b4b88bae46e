"""Export H2's circuit as OpenQASM, and turn its counts into an energy. Copy this and change it."""

from pathlib import Path

from qiskit import qasm2
from qiskit_aer import AerSimulator

import qpe_toolkit as qt

plan = qt.plan_energy(qt.example("h2"), precision=0.01, gap=1.0, taper=True)
(circuit,) = plan.circuits()
Path("h2.qasm").write_text(qt.to_qasm(circuit, version=2))
plan.save("h2.plan.json")

# Any tool can run the file. Here Aer stands in for it.
job = AerSimulator().run(qasm2.load("h2.qasm"), shots=plan.shots, seed_simulator=7)
counts = job.result().get_counts()
print(qt.load_plan("h2.plan.json").analyze([counts]))

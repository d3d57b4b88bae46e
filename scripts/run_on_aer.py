"""Measure H2 on Aer, without noise and with it. Copy this file and change it."""

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qpe_toolkit as qt

h2 = qt.example("h2")  # or qt.load("molecule.fcidump")
print(qt.estimate_energy(h2, precision=1.6e-3, backend="aer", seed=7), end="\n\n")

noise = NoiseModel()
noise.add_all_qubit_quantum_error(depolarizing_error(2e-3, 2), "cx")
simulator = AerSimulator(noise_model=noise)  # with qiskit-aer-gpu, add device="GPU"
result = qt.estimate_energy(
    h2, precision=0.05, method="robust", gap=1.0, taper=True, backend=simulator, seed=7
)
print(result)

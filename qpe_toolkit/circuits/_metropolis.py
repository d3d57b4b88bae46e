r"""The circuits of quantum Metropolis sampling, which need no rewinding.

Phase estimation with a Gaussian window reads $E$ with the standard deviation $s$. A *move* begins
with such a reading $\omega$, and sets the threshold $\tau = \omega - \beta s^2 + x/\beta$, with $x$
drawn from the exponential distribution. Given $\tau$, a Gibbs state is then uniform among the
states whose reading falls below it. *Tries* follow, each a kick and a reading, until one does.
Any kick that keeps the fully mixed state keeps that uniform state too, by Kac's return theorem.

Measuring an observable is such a kick. So every try begins with it, and the first of a move is a
sample of the Gibbs state that heats nothing.

References:
    - Moussa, Low-depth quantum Metropolis algorithm, arXiv:1903.01451.
"""

from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qpe_toolkit.circuits._measurement_groups import MeasurementGroup
from qpe_toolkit.circuits._qpe import PhaseExperiment


@dataclass(frozen=True, eq=False)
class Metropolis:
    """The circuits of a move. They prepare no state, and act on the one that the last has left.

    A *kick* numbers the one-qubit Paulis: X, Y and Z on qubit 0, then those on qubit 1, and so on.

    Attributes:
        opening: The reading that begins a move. It is of H − βs², so that the threshold lies on the
            bins of the later readings.
        closing: The reading that ends a try.
        groups: The terms that a try may measure.
    """

    opening: PhaseExperiment
    closing: PhaseExperiment
    groups: list[MeasurementGroup]

    @property
    def num_qubits(self) -> int:
        """The qubits of the system."""
        return self.closing.state.num_qubits

    def find_measured_qubits(self, group: int) -> list[int]:
        """Return the qubits that hold a group's value. The others are left alone."""
        has_z = self.groups[group].diagonal.paulis.z.any(axis=0)
        return np.flatnonzero(has_z).tolist()

    def build_try(self, group: int, kick: int, closing: QuantumCircuit) -> QuantumCircuit:
        """Return a try: a group measured into ``sample``, a Pauli, and then ``closing``."""
        rotation = self.groups[group].rotation
        sample = ClassicalRegister(self.num_qubits, "sample")
        circuit = closing.copy_empty_like("try")
        circuit.add_register(sample)
        system = circuit.qubits[self.closing.num_bits :]
        circuit.compose(rotation, system, inplace=True)
        for qubit in self.find_measured_qubits(group):
            circuit.measure(system[qubit], sample[qubit])
        circuit.compose(rotation.inverse(), system, inplace=True)
        kicked_qubit, axis = divmod(kick, 3)
        apply_pauli = (circuit.x, circuit.y, circuit.z)[axis]
        apply_pauli(system[kicked_qubit])
        circuit.compose(closing, inplace=True, copy=False)
        return circuit

r"""The circuits of quantum Metropolis sampling, which need no rewinding.

Phase estimation with a Gaussian window reads $E$ with the standard deviation $s$. A *move* begins
with such a reading $\omega$, and sets the threshold $\tau = \omega - \beta s^2 + x/\beta$, with $x$
drawn from the exponential distribution. Given $\tau$, a Gibbs state is then uniform among the
states whose reading falls below it. *Tries* follow, each a kick and a reading, until one does.
Any kick that keeps the fully mixed state keeps that uniform state too, by Kac's return theorem.

Measuring an observable is such a kick. So every try begins with it, and the first of a move is a
sample of the Gibbs state that heats nothing.

In a sector, a try also measures the projector on it, which commutes with $H$. A move ends only
inside, so the same theorem keeps the sector's Gibbs state, though the kicks lead in and out.

References:
    - Moussa, Low-depth quantum Metropolis algorithm, arXiv:1903.01451.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.circuit.library import DiagonalGate, UnitaryGate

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
        basis: Orthonormal columns that span the sector, if there is one.
    """

    opening: PhaseExperiment
    closing: PhaseExperiment
    groups: list[MeasurementGroup]
    basis: np.ndarray | None = None

    @property
    def num_qubits(self) -> int:
        """The qubits of the system."""
        return self.closing.state.num_qubits

    def find_measured_qubits(self, group: int) -> list[int]:
        """Return the qubits that hold a group's value. The others are left alone."""
        has_z = self.groups[group].diagonal.paulis.z.any(axis=0)
        return np.flatnonzero(has_z).tolist()

    def build_try(self, group: int, kick: int, closing: QuantumCircuit) -> QuantumCircuit:
        """Return a try: a group measured into ``sample``, a Pauli, any test, and ``closing``."""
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
        if self.basis is not None:
            flag = QuantumRegister(1, "flag")
            outside = ClassicalRegister(1, "outside")
            circuit.add_register(flag, outside)
            circuit.h(flag)
            circuit.append(self._reflection, [*system, *flag])
            circuit.h(flag)
            circuit.measure(flag, outside)
        circuit.compose(closing, inplace=True, copy=False)
        return circuit

    @cached_property
    def _reflection(self) -> Gate:
        """The sign −1 outside the sector, where the highest qubit is 1."""
        assert self.basis is not None
        identity = np.eye(len(self.basis))
        reflection = 2 * self.basis @ self.basis.conj().T - identity
        if np.count_nonzero(self.basis) == self.basis.shape[1]:
            return DiagonalGate([*identity.diagonal(), *reflection.diagonal()])
        matrix = scipy.linalg.block_diag(identity, reflection)
        return UnitaryGate(matrix, label="sector", check_input=False)

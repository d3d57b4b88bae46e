"""A tapered Hamiltonian, which remembers the electrons that its qubits no longer count."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_flag, require_integer
from qpe_toolkit._storage import Value
from qpe_toolkit.gates._paulis import pauli_sum
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, mask_of
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians._spin import Filling


@dataclass(frozen=True, eq=False)
class UntaperedSector:
    """The determinants that the basis states of a tapered problem stand for.

    Each symmetry is a parity: a product of Z, whose lowest qubit was removed. That qubit's value
    follows from the others, so a basis state stands for exactly one determinant.

    Attributes:
        reference: A determinant of the sector. It fixes each parity, and the electrons.
        parities: The qubits of each parity, in ascending order and in the untapered numbering.
        counted: A row for each conserved number of electrons, with the qubits that it counts.
        conserves_spin: Whether H commutes with the square of the total spin.
    """

    reference: int
    parities: tuple[tuple[int, ...], ...]
    counted: np.ndarray
    conserves_spin: bool

    @property
    def kept_qubits(self) -> np.ndarray:
        """The untapered qubits that remain."""
        return np.delete(np.arange(self.counted.size), [qubits[0] for qubits in self.parities])

    @property
    def filling(self) -> Filling:
        """The electrons and the parities of the reference."""
        counts = tuple(self._count_ones(qubits) for qubits in self.counted)
        parities = tuple((qubits, self._count_ones(qubits) % 2) for qubits in self.parities)
        return Filling(self.counted, counts, parities)

    def _count_ones(self, qubits: tuple[int, ...]) -> int:
        return (self.reference & int(mask_of(qubits))).bit_count()

    def restore_qubits(self, terms: SparsePauliOp) -> PauliSum:
        """Return terms on all qubits that equal the untapered Hamiltonian within the sector.

        A term flips a removed qubit just where it would otherwise change that qubit's parity.
        """
        x, z = np.zeros((2, len(terms), self.counted.size), dtype=bool)
        x[:, self.kept_qubits] = terms.paulis.x
        z[:, self.kept_qubits] = terms.paulis.z
        for removed, *others in reversed(self.parities):
            x[:, removed] = x[:, others].sum(axis=1) % 2
        spin_qubits = self.counted if len(self.counted) == 2 else None
        operator = PauliSum(pauli_sum(x, z, terms.coeffs), self.filling.counts, spin_qubits)
        operator.conserves_spin = self.conserves_spin
        return operator

    def encode(self) -> Value:
        """Return the sector as it is stored."""
        return {
            "reference": self.reference,
            "parities": [list(qubits) for qubits in self.parities],
            "counted": self.counted.tolist(),
            "conserves_spin": self.conserves_spin,
        }

    @classmethod
    def decode(cls, value: Value, num_qubits: int) -> Self:
        """Undo `encode`, for a problem that has ``num_qubits`` left."""
        width = num_qubits + len(value["parities"])
        counted = np.array(value["counted"], dtype=int)
        numbered = sorted(counted.flat) == list(range(width))
        if counted.ndim != 2 or not numbered or width > MAX_INDEXED_QUBITS:
            raise ValueError("the untapered qubits do not fit the Hamiltonian")
        parities = tuple(
            tuple(require_integer("a qubit", qubit, least=0, most=width - 1) for qubit in qubits)
            for qubits in value["parities"]
        )
        reference = require_integer("reference", value["reference"], least=0, most=2**width - 1)
        conserves_spin = require_flag("conserves_spin", value["conserves_spin"])
        return cls(reference, parities, counted, conserves_spin)


class TaperedSum(PauliSum):
    """A Pauli sum from which qubits were tapered. A qubit is then no longer a spin orbital.

    Attributes:
        sector: The determinants behind its basis states, if it is a Hamiltonian of electrons.
    """

    def __init__(self, terms: SparsePauliOp, sector: UntaperedSector | None) -> None:
        super().__init__(terms)
        self.sector = sector

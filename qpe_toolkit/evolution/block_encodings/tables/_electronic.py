"""What the two kinds of tables that are made from integrals share."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from qpe_toolkit.evolution.block_encodings._symmetry_shift import WORTHWHILE
from qpe_toolkit.evolution.block_encodings.tables._base import ROUNDING, Source, Tables
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian

_Tables = TypeVar("_Tables", bound="ElectronicTables")
#: A Pauli term below this share of λ is what rounding has left of parts that cancel.
_CUTOFF = 1e-17
#: A shift that leaves less than this share of the 1-norm has left only the minimiser's rounding.
_LEAST_LEFT = 1e-4


def is_useful_shift(one_norm: float, unshifted: float) -> bool:
    """A shift must gain something. Where it would leave nothing, it would itself be the answer."""
    return _LEAST_LEFT * unshifted < one_norm < WORTHWHILE * unshifted


@dataclass(frozen=True, eq=False)
class ElectronicTables(Tables):
    """Tables whose block is a Hamiltonian of electrons again, with slightly different integrals.

    Attributes:
        interleaved: Whether the α orbitals are the even qubits, and not the lower half.
    """

    interleaved: bool

    @property
    def num_orbitals(self) -> int:
        """The number of orbitals of each spin."""
        return self.num_qubits // 2

    @abstractmethod
    def build_integrals(self) -> CentredIntegrals:
        """Return λ times the block."""

    def build_operator(self) -> Hamiltonian:
        """Return those integrals. Their Pauli terms are made only if they are asked for."""
        integrals = self.build_integrals().to_integrals(interleaved=self.interleaved)
        return ElectronicHamiltonian(integrals, _CUTOFF * self.normalization)


@dataclass(frozen=True, eq=False)
class ElectronicSource(Source):
    """Integrals that are ready to be rounded.

    Attributes:
        exact: The integrals, with any shift.
        shifted: Whether they have one.
        interleaved: Whether the α orbitals are the even qubits.
    """

    exact: CentredIntegrals
    shifted: bool
    interleaved: bool

    def measure_change(self, tables: Tables, state: State) -> tuple[float, float] | None:
        """Evaluate the difference of the integrals in the state's heaviest determinant.

        A determinant with the amplitude a in the state may show only a of what the state would.
        """
        if state.factors is None:
            return None
        assert isinstance(tables, ElectronicTables)
        change = self._find_change(tables)
        qubits = list_spin_qubits(tables.num_orbitals, interleaved=self.interleaved)
        determinant = state.likeliest
        is_occupied = np.array([determinant >> qubit & 1 for qubit in range(qubits.size)]) == 1
        mean, deviation = change.compute_moments(is_occupied[qubits])
        amplitude = math.prod(float(np.abs(factor.amplitudes).max()) for factor in state.factors)
        return math.hypot(mean, deviation) / amplitude, change.measure_typical_size()

    def _add_error(self, tables: _Tables) -> _Tables:
        rounding = ROUNDING * (tables.normalization + abs(tables.offset))
        return replace(tables, error=float(self._find_change(tables).bound_norm() + rounding))

    def _find_change(self, tables: ElectronicTables) -> CentredIntegrals:
        change = tables.build_integrals() - self.exact
        return replace(change, constant=change.constant + tables.offset)

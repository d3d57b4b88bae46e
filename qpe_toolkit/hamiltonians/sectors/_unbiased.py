"""Starts that favour no level of a sector, whatever the Hamiltonian is."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Factor
from qpe_toolkit.gates.states._sparse_preparation import prepare_factor
from qpe_toolkit.gates.states._state import StateRecipe
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace

#: Gates are written for a start of up to so many amplitudes, which takes about a minute.
_MAX_AMPLITUDES = 2**16


@dataclass(frozen=True, eq=False)
class UnbiasedStart(StateRecipe):
    """A start that is spread over a whole sector, on a system of ``system_qubits``."""

    sector: Sector
    system_qubits: int

    def __post_init__(self) -> None:
        require_integer("system_qubits", self.system_qubits, most=MAX_INDEXED_QUBITS)

    @cached_property
    def space(self) -> SectorSpace:
        """The sector, on its basis states."""
        return SectorSpace.from_sector(self.sector, self.system_qubits)

    def build_circuit(self) -> QuantumCircuit:
        """Prepare the amplitudes."""
        return _prepare_if_small(self.build_factor())


@dataclass(frozen=True, eq=False)
class MixedStart(UnbiasedStart):
    """The maximally mixed state of a sector, purified: Σ_j |j⟩|b_j⟩/√D over a basis b_j of it.

    A level of degeneracy g has the weight g/D. Where the b_j are basis states, j is a copy of b_j.
    """

    @property
    def dimension(self) -> int:
        """The D."""
        return self.space.basis.shape[1]

    @property
    def spectators(self) -> int:
        """The qubits that hold j."""
        if self.sector.eigenspaces:
            return (self.dimension - 1).bit_length()
        return self.system_qubits

    def build_factor(self) -> Factor:
        """Return the amplitudes."""
        width = self.system_qubits + self.spectators
        if width > MAX_INDEXED_QUBITS:
            raise TooLargeError(f"the amplitudes of {width} qubits cannot be listed")
        basis = self.space.basis.tocoo()
        system = self.space.states[basis.row]
        labels = basis.col.astype(np.uint64) if self.sector.eigenspaces else system
        states = labels << self.system_qubits | system
        order = np.argsort(states)
        amplitudes = basis.data[order].astype(complex) / math.sqrt(self.dimension)
        return Factor(np.arange(width), states[order], amplitudes).drop_negligible()

    def build_circuit(self) -> QuantumCircuit:
        """Where j is a copy, prepare the even sum of the basis states and copy each qubit."""
        if self.sector.eigenspaces:
            return super().build_circuit()
        size = self.system_qubits
        circuit = QuantumCircuit(2 * size, name="state")
        if self.dimension == 2**size:
            circuit.h(range(size))
        else:
            circuit.compose(_prepare_if_small(self.build_even_sum()), range(size), inplace=True)
        circuit.cx(range(size), range(size, 2 * size))
        return circuit

    def build_even_sum(self) -> Factor:
        """Return the sum of the sector's basis states, with equal amplitudes."""
        states = self.space.states
        amplitudes = np.full(len(states), len(states) ** -0.5, dtype=complex)
        return Factor(np.arange(self.system_qubits), states, amplitudes)


@dataclass(frozen=True, eq=False)
class RandomStart(UnbiasedStart):
    """A vector that is drawn uniformly from the complex unit sphere of a sector, by a ``seed``.

    In D dimensions, its weight on any given state is below x/D with a probability of at most x.
    """

    seed: int

    def build_factor(self) -> Factor:
        """Return the amplitudes."""
        vector = self.space.draw_vector(np.random.default_rng(self.seed))
        amplitudes = vector / np.linalg.norm(vector)
        return Factor(np.arange(self.system_qubits), self.space.states, amplitudes)


def _prepare_if_small(factor: Factor) -> QuantumCircuit:
    if len(factor.states) > _MAX_AMPLITUDES:
        raise TooLargeError(
            f"this start has {len(factor.states):,} amplitudes, and gates are written for up to "
            f"{_MAX_AMPLITUDES:,}; it takes more gates than it has amplitudes"
        )
    return prepare_factor(factor.drop_negligible())

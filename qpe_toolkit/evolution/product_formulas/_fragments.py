"""Fragments: the parts of a Hamiltonian whose exponentials are known exactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qpe_toolkit.gates._block import Block
from qpe_toolkit.gates._paulis import FlipGroups, Terms
from qpe_toolkit.gates._symbolic import RealLike
from qpe_toolkit.gates.networks._ladders import Ladders

#: A function that takes amplitudes, and returns new ones after a unitary has acted.
Factor: TypeAlias = Callable[[np.ndarray], np.ndarray]


def chain_factors(factors: list[Factor]) -> Factor:
    """Return the factor that applies all of these, from the first on."""

    def apply_all(amplitudes: np.ndarray) -> np.ndarray:
        for factor in factors:
            amplitudes = factor(amplitudes)
        return amplitudes

    return apply_all


class Fragment(ABC):
    """A Hermitian part F of a Hamiltonian, with exp(−iFt) both as gates and as a map of vectors.

    The two must be the same operator, global phase included.
    """

    @abstractmethod
    def make_block(self, time: RealLike, *, controlled: bool) -> Block:
        """Return the gates of exp(−iF·time) on all qubits. A control goes in front, as qubit 0."""

    @abstractmethod
    def make_factor(self, time: float, states: np.ndarray) -> Factor:
        """Return the function that applies exp(−iF·time) to a vector.

        Args:
            time: How long F acts.
            states: The basis states whose amplitudes the vector holds, as sorted 64-bit integers.
                F must not lead out of them.
        """


@dataclass(frozen=True, eq=False)
class PauliLayer(Fragment):
    """Pauli terms that commute, so that their exponential is one rotation for each.

    Where all fragments of a formula are such layers, there are faster ways that treat them
    together: `LeanSteps` for the gates, and the engines' `SectorStep` for a vector.
    """

    terms: Terms

    def make_block(self, time: RealLike, *, controlled: bool) -> Block:
        """Return a CX ladder for each term."""
        return Ladders(self.terms, time, controlled)

    def make_factor(self, time: float, states: np.ndarray) -> Factor:
        """Rotate pairs of amplitudes, for each group G of terms that flip the same qubits.

        G² is diagonal, so exp(−iGt) keeps a cosine at each state and moves a sine to its partner.
        """
        groups = FlipGroups(self.terms, self.terms.label_by_flip())
        angles_by_group = time * groups.compute_values(states).T
        rotations = []
        for angles, flip, phase in zip(angles_by_group, groups.flips, groups.phases, strict=True):
            sources = np.flatnonzero(angles)
            targets = np.searchsorted(states, states[sources] ^ flip)
            moved = -1j * phase * np.sin(angles[sources])
            rotations.append((np.cos(angles), sources, targets, moved))

        def apply_layer(vector: np.ndarray) -> np.ndarray:
            for kept, sources, targets, moved in rotations:
                arriving = moved * vector[sources]
                vector = np.multiply(kept, vector, dtype=complex)
                vector[targets] += arriving
            return vector

        return apply_layer

"""A Trotter step as a matrix on the basis states that the initial state can reach."""

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution._layers import Splitting
from qpe_toolkit.evolution._suzuki import outer_fraction
from qpe_toolkit.problems._paulis import Terms
from qpe_toolkit.problems._states import State

#: A complex matrix of this size takes 256 MiB, and diagonalising it a few times that.
MAX_STATES = 4096


def reachable(layers: list[Terms], state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted basis states that the layers lead to, and the state's amplitudes there."""
    support = state.support(MAX_STATES)
    if support is None:
        raise _too_many()
    groups = [group for layer in layers for group in layer.flip_groups]
    states = frontier = support[0]
    while len(frontier):
        known = states
        for start in range(0, len(groups), 64):
            found = [frontier[g.amplitudes(frontier) != 0] ^ g.flip for g in groups[start:][:64]]
            states = np.unique(np.concatenate([states, *found]))
            if len(states) > MAX_STATES:
                raise _too_many()
        frontier = np.setdiff1d(states, known, assume_unique=True)
    amplitudes = np.zeros(len(states), dtype=complex)
    amplitudes[np.searchsorted(states, support[0])] = support[1]
    return states, amplitudes


def _too_many() -> TooLargeError:
    return TooLargeError(
        f"the initial state reaches more than {MAX_STATES:,} basis states, "
        "the spectral engine's limit"
    )


class Sector:
    """The layers of a splitting, acting on the reachable states.

    Attributes:
        amplitudes: The initial state.
        real: Whether the Hamiltonian is a real matrix. A symmetric step is then symmetric.
    """

    def __init__(self, splitting: Splitting, state: State) -> None:
        states, self.amplitudes = reachable(splitting.layers, state)
        self.real = not (splitting.terms.num_ys % 2).any()
        self._moves = []
        for group in (group for layer in splitting.layers for group in layer.flip_groups):
            values = group.amplitudes(states)
            sources = np.flatnonzero(values)
            if len(sources):
                targets = np.searchsorted(states, states[sources] ^ group.flip)
                self._moves.append((sources, targets, values[sources]))

    def step(self, order: int, time: float) -> np.ndarray:
        """Return the product formula's matrix for one step, without the identity term."""
        identity = np.eye(len(self.amplitudes), dtype=complex)
        if order == 1:
            return self._sweep(identity, time, 1)
        if order == 2:
            half = self._sweep(identity, time / 2, 1)
            return half.T @ half if self.real else self._sweep(half, time / 2, -1)
        p = outer_fraction(order)
        outer = self.step(order - 2, p * time)
        outer = outer @ outer
        return outer @ self.step(order - 2, (1 - 4 * p) * time) @ outer

    def _sweep(self, matrix: np.ndarray, time: float, direction: int) -> np.ndarray:
        """Apply each group's exp(−iG·time) in place. G² is diagonal, so that is cos and sin."""
        for sources, targets, values in self._moves[::direction]:
            sizes = np.abs(values)
            moved = matrix[sources] * (-1j * np.sin(time * sizes) * values / sizes)[:, None]
            moved += matrix[targets] * np.cos(time * sizes)[:, None]
            matrix[targets] = moved
        return matrix

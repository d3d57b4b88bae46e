"""Turn the first orbital into any other, by Givens rotations whose angles are held in qubits.

Rotation k acts on the orbitals k and k + 1, so the orbital that they lead to is

    (cos θ₀, sin θ₀ cos θ₁, sin θ₀ sin θ₁ cos θ₂, …)

Its sign does not matter, so each angle lies below π, and its highest bit is not stored.

References:
    - von Burg et al., Quantum computing enhanced computational catalysis, arXiv:2007.14460.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpe_toolkit.gates.tables._arithmetic import rotate
from qpe_toolkit.gates.tables._writer import Writer


def round_vectors(vectors: np.ndarray, bits: int) -> np.ndarray:
    """Return the angles of each row, as multiples of 2π/2^bits."""
    unit = math.tau / 2**bits
    angles = np.zeros((len(vectors), vectors.shape[1] - 1), dtype=np.int64)
    rest = vectors[:, -1]
    for place in reversed(range(angles.shape[1])):
        component = vectors[:, place]
        angles[:, place] = np.rint(np.arctan2(rest, component) / unit) % 2 ** (bits - 1)
        rounded = unit * angles[:, place]
        rest = np.cos(rounded) * component + np.sin(rounded) * rest
    return angles


def restore_vectors(angles: np.ndarray, bits: int) -> np.ndarray:
    """Return the orbital that each row of `round_vectors` stands for."""
    radians = math.tau / 2**bits * angles
    ones = np.ones((len(angles), 1))
    return np.hstack([ones, np.sin(radians).cumprod(axis=1)]) * np.hstack([np.cos(radians), ones])


def turn_orbital(
    writer: Writer,
    orbitals: Sequence[int],
    angles: Sequence[Sequence[int]],
    gradient: Sequence[int],
    *,
    undo: bool = False,
) -> None:
    """Take an electron in the first of some orbitals to the one that the angles stand for."""
    sign = -1 if undo else 1
    for place in range(len(angles))[::sign]:
        lower, upper = orbitals[place : place + 2]
        # The lower qubit then tells whether there is one electron, and the upper one where it is.
        writer.add("cx", upper, lower)
        writer.add("sdg", upper)
        writer.add("h", upper)
        rotate(writer, upper, angles[place], gradient, sign=sign)
        writer.add("cx", lower, upper)
        rotate(writer, upper, angles[place], gradient, sign=-sign)
        writer.add("cx", lower, upper)
        writer.add("h", upper)
        writer.add("s", upper)
        writer.add("cx", upper, lower)

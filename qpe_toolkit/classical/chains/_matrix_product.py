"""Real matrix product states of a small bond dimension. Their cost grows linearly with the qubits.

A state is a list of tensors, each with a left bond, its qubit and a right bond.

References:
    - Schollwöck, The density-matrix renormalization group in the age of matrix product states,
      arXiv:1008.3477.
"""

from collections.abc import Iterable, Mapping

import numpy as np

#: A singular value below this share of the largest is rounding.
_ROUNDING = 1e-10

MatrixProduct = list[np.ndarray]


def make_basis_state(bits: Iterable[int]) -> MatrixProduct:
    """Return the state in which each site has one of these values."""
    return [np.eye(2)[bit].reshape(1, 2, 1) for bit in bits]


def reverse_sites(state: MatrixProduct) -> MatrixProduct:
    """Return the state as it is seen from the other end."""
    return [tensor.transpose(2, 1, 0) for tensor in reversed(state)]


def join_sites(state: MatrixProduct, site: int) -> np.ndarray:
    """Return the tensor of a site and the next. The first is the higher digit of their index."""
    pair = np.tensordot(state[site], state[site + 1], 1)
    return pair.reshape(len(pair), 4, -1)


def split_sites(pair: np.ndarray, most_bonds: int) -> tuple[np.ndarray, np.ndarray]:
    """Undo `join_sites`, and keep the largest Schmidt values. The left tensor is an isometry."""
    left, values, right = np.linalg.svd(pair.reshape(2 * len(pair), -1), full_matrices=False)
    bonds = min(most_bonds, int((values > _ROUNDING * values[0]).sum()))
    values = values[:bonds] / np.linalg.norm(values[:bonds])
    right = values[:, None] * right[:bonds]
    return left[:, :bonds].reshape(-1, 2, bonds), right.reshape(bonds, 2, -1)


def orthogonalize_from_right(state: MatrixProduct) -> MatrixProduct:
    """Return the state with its norm in the first tensor, and isometries for all others."""
    mirrored = reverse_sites(state)
    for site in range(len(state) - 1):
        tensor = mirrored[site]
        isometry, rest = np.linalg.qr(tensor.reshape(2 * len(tensor), -1))
        mirrored[site] = isometry.reshape(len(tensor), 2, -1)
        mirrored[site + 1] = np.tensordot(rest, mirrored[site + 1], 1)
    return reverse_sites(mirrored)


def apply_gates(
    state: MatrixProduct, gates: Mapping[int, np.ndarray], most_bonds: int
) -> MatrixProduct:
    """Apply gates on disjoint pairs of neighbours, each listed under its first site."""
    state = orthogonalize_from_right(state)
    for site in range(len(state) - 1):
        pair = join_sites(state, site)
        if site in gates:
            pair = gates[site] @ pair
        state[site : site + 2] = split_sites(pair, most_bonds)
    return state


def extend_overlap(overlap: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Carry the overlap of two states' left parts past one more tensor of each."""
    return np.tensordot(bra, np.tensordot(overlap, ket, 1), ((0, 1), (0, 1)))


def measure_ones(state: MatrixProduct) -> np.ndarray:
    """Return the probability of a 1 on each site."""
    overlap = np.ones((1, 1))
    chances = []
    for tensor in orthogonalize_from_right(state):
        chances.append(np.trace(extend_overlap(overlap, tensor[:, 1:], tensor[:, 1:])))
        overlap = extend_overlap(overlap, tensor, tensor)
    return np.array(chances)

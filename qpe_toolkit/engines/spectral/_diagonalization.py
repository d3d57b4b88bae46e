"""The eigenphases and eigenvectors of a unitary matrix."""

import math

import numpy as np

#: Diagonalising a symmetric step takes about so many seconds for each of its entries.
_SECONDS_PER_ENTRY = 2e-7
#: It takes so many more for each entry and row.
_SECONDS_PER_CUBE = 3e-10
#: Any other step needs complex arithmetic, which takes about so many times as long.
_COMPLEX_SLOWDOWN = 3


def diagonalise(matrix: np.ndarray, *, symmetric: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return a unitary's eigenangles θ and orthonormal eigenvectors, by a Hermitian problem.

    Small angles keep their relative accuracy, which matters once they are multiplied by the steps.
    For a ``symmetric`` unitary that problem is real.
    """
    cosine_matrix = (matrix + matrix.conj().T) / 2
    if symmetric:
        cosine_matrix = cosine_matrix.real
    identity = np.eye(len(matrix))
    if _is_positive_definite(cosine_matrix - identity / 2):
        # Every angle is below π/3, where its sine tells it apart from all others.
        del cosine_matrix  # The solver needs its memory.
        sine_matrix = (matrix - matrix.conj().T) / 2j
        sines, basis = np.linalg.eigh(sine_matrix.real if symmetric else sine_matrix)
        return np.arcsin(sines), basis
    # The Cayley transform has the eigenvalues tan(θ/2). Its pole at π must be far from every angle.
    turn = _find_widest_gap(cosine_matrix) - math.pi
    turned = matrix * np.exp(-1j * turn)
    # SciPy's solver has threads of its own, which would wait for NumPy's.
    cayley = 1j * np.linalg.solve(identity + turned, identity - turned)
    tangents, basis = np.linalg.eigh(cayley.real if symmetric else cayley)
    return 2 * np.arctan(tangents) + turn, basis


def estimate_diagonalisation_seconds(size: int, *, symmetric: bool) -> float:
    """Estimate the time that `diagonalise` takes."""
    seconds = (_SECONDS_PER_ENTRY + _SECONDS_PER_CUBE * size) * size**2
    return seconds if symmetric else seconds * _COMPLEX_SLOWDOWN


def _find_widest_gap(cosine_matrix: np.ndarray) -> float:
    """Return the middle of the widest gap between the angles ±θ, which their cosines give."""
    falling_angles = np.arccos(np.linalg.eigvalsh(cosine_matrix).clip(-1, 1))
    largest, smallest = falling_angles[0], falling_angles[-1]
    edges = np.concatenate([[-smallest], falling_angles[::-1], [math.tau - largest]])
    widest = np.diff(edges).argmax()
    return float(edges[widest] + edges[widest + 1]) / 2


def _is_positive_definite(hermitian: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(hermitian)
    except np.linalg.LinAlgError:
        return False
    return True

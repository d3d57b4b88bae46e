"""The eigenphases of a circuit's own unitary, and the initial state's weight on each."""

import math
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
import scipy.linalg

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.engines._aer import circuit_matrix
from qpe_toolkit.engines._sector import Sector
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._given import MatrixUnitary
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.problems._states import State

_MAX_CIRCUIT_QUBITS = 11


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Phases in turns, and weights that add up to 1."""

    phases: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, phases: np.ndarray, basis: np.ndarray, amplitudes: np.ndarray) -> "Spectrum":
        """Build from eigenvectors in columns. Levels that hold only rounding are left out."""
        weights = np.abs(amplitudes.conj() @ basis) ** 2
        held = weights > 1e-20
        return cls(phases[held] % 1, weights[held] / weights[held].sum())


@singledispatch
def spectrum(unitary: Evolution, state: State) -> Spectrum:
    """Diagonalise the unitary that the circuit holds. Any evolution can be read from its gates."""
    if unitary.num_qubits > _MAX_CIRCUIT_QUBITS:
        raise TooLargeError(
            f"the spectral engine takes a general circuit on up to {_MAX_CIRCUIT_QUBITS} qubits, "
            f"got {unitary.num_qubits}"
        )
    angles, basis = _diagonalise(circuit_matrix(unitary.circuit()))
    return Spectrum.of(angles / math.tau, basis, state.dense())


@spectrum.register
def _(unitary: MatrixUnitary, state: State) -> Spectrum:
    return Spectrum.of(*unitary._eigensystem, state.dense())


@spectrum.register
def _(unitary: Trotter, state: State) -> Spectrum:
    splitting, time = unitary._splitting, unitary.time / unitary.steps
    sector = Sector(splitting, state)
    angles, basis = _diagonalise(
        sector.step(unitary.order, time), symmetric=sector.real and unitary.order > 1
    )
    angles = angles * unitary.steps - unitary._constant * unitary.time
    return Spectrum.of(angles / math.tau, basis, sector.amplitudes)


def _diagonalise(matrix: np.ndarray, *, symmetric: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return a unitary's eigenangles and orthonormal eigenvectors, by a Hermitian problem.

    Small angles keep their relative accuracy, which matters once they are multiplied by the steps.
    """
    identity = np.eye(len(matrix))
    if _is_positive((matrix + matrix.conj().T) / 2 - identity / 2, symmetric):
        # Every angle is below π/3, where its sine tells it apart from all others.
        sines = (matrix - matrix.conj().T) / 2j
        values, basis = np.linalg.eigh(sines.real if symmetric else sines)
        return np.arcsin(values), basis
    # The Cayley transform has the eigenvalues tan(θ/2). Its pole is put in the widest gap between
    # the angles ±θ, which the cosines give.
    cosines = (matrix + matrix.conj().T) / 2
    folded = np.arccos(np.linalg.eigvalsh(cosines.real if symmetric else cosines).clip(-1, 1))
    edges = np.concatenate([[-folded[-1]], folded[::-1], [math.tau - folded[0]]])
    widest = np.diff(edges).argmax()
    turn = (edges[widest] + edges[widest + 1]) / 2 - math.pi
    turned = matrix * np.exp(-1j * turn)
    cayley = 1j * scipy.linalg.solve(identity + turned, identity - turned, assume_a="general")
    values, basis = np.linalg.eigh(cayley.real if symmetric else cayley)
    return 2 * np.arctan(values) + turn, basis


def _is_positive(hermitian: np.ndarray, real: bool) -> bool:
    try:
        np.linalg.cholesky(hermitian.real if real else hermitian)
    except np.linalg.LinAlgError:
        return False
    return True

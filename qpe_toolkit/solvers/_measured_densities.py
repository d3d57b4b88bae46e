"""The density matrices of CI vectors, from shots."""

from collections import deque
from typing import NamedTuple

import numpy as np

from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, Integrals
from qpe_toolkit.properties._density_matrices import DensityMatrices, density_matrices
from qpe_toolkit.solvers._active_space import Determinants

#: So many measurements are kept, which covers the roots of any usual state average.
_KEPT = 32


class _Measurement(NamedTuple):
    determinants: Determinants
    shots: int
    vector: np.ndarray
    matrices: DensityMatrices


class MeasuredDensities:
    """Measures density matrices, and keeps the latest.

    A state is not measured again until it has moved by more than the shots resolve. Fresh noise in
    every step would keep an optimisation of the orbitals from ever coming to rest.
    """

    def __init__(self) -> None:
        self._kept: deque[_Measurement] = deque(maxlen=_KEPT)

    def measure(
        self, determinants: Determinants, vector: np.ndarray, shots: int, rng: np.random.Generator
    ) -> DensityMatrices:
        """Return the density matrices of a real CI vector."""
        vector = np.ravel(vector) / np.linalg.norm(vector)
        for kept_determinants, kept_shots, kept_vector, matrices in self._kept:
            if (kept_determinants, kept_shots) != (determinants, shots):
                continue
            assert matrices.two_body_errors is not None
            distance = min(np.linalg.norm(vector - sign * kept_vector) for sign in (1, -1))
            # An entry moves by up to about twice the distance.
            if 2 * distance <= matrices.two_body_errors.max():
                return matrices
        # Only the orbitals' places on the qubits matter, and not H.
        no_hopping = np.zeros(2 * (determinants.num_orbitals,))
        free = Integrals.from_shared_orbitals(
            0.0, no_hopping, NO_INTERACTION, determinants.electrons
        )
        matrices = density_matrices(
            ElectronicHamiltonian(free, 0.0),
            determinants.put_on_qubits(vector),
            imaginary=False,
            backend="spectral",
            shots=shots,
            seed=rng,
        )
        self._kept.appendleft(_Measurement(determinants, shots, vector, matrices))
        return matrices

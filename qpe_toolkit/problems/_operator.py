"""Operators that need not be Hermitian: probes, and the parts of a time-dependent Hamiltonian."""

from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qpe_toolkit.hamiltonians._matrix import as_square_array, decompose_into_paulis
from qpe_toolkit.problems._other_packages import Register, convert_operator
from qpe_toolkit.problems._problem import as_hamiltonian


def as_operator(value: Any, name: str, register: Register) -> tuple[SparsePauliOp, int | None]:
    """Return a user's operator as a sum with complex coefficients, and its rows if it is a matrix.

    A matrix is padded with zeros. An operator of OpenFermion or ffsim is put on the ``register``.
    """
    if isinstance(value, SparseObservable):
        value = SparsePauliOp.from_sparse_observable(value)
    if isinstance(value, SparsePauliOp | Pauli):
        terms = SparsePauliOp(value) if isinstance(value, Pauli) else value
        try:
            coeffs = terms.coeffs.astype(complex)
        except TypeError:
            raise ValueError(f"the {name} has unbound parameters; assign them first") from None
        if not np.isfinite(coeffs).all():
            raise ValueError(f"the {name} has a coefficient that is not finite")
        return SparsePauliOp(terms.paulis, coeffs), None
    if isinstance(value, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(value):
        matrix = as_square_array(name, value)
        size = len(matrix)
        num_qubits = max(1, (size - 1).bit_length())
        padded = np.pad(matrix, (0, 2**num_qubits - size))
        return decompose_into_paulis(padded), size
    terms = convert_operator(value, register)
    if terms is not None:
        return terms, None
    hermitian = as_hamiltonian(value)
    return hermitian.pauli_sum.copy(), hermitian.matrix_size


def are_several(name: str, value: Any) -> bool:
    """Tell a list of operators from one, which may be a matrix in nested lists."""
    if isinstance(value, dict) or (isinstance(value, list | tuple) and not value):
        raise ValueError(f"{name}s must be one {name} or a list of some, got {value!r}")
    if not isinstance(value, list | tuple):
        return False
    return not isinstance(value[0], list | tuple | np.ndarray) or np.ndim(value[0]) >= 2

"""Hamiltonians, in whichever form users give them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.problems._other_packages import convert_hamiltonian

_PAULIS = (SparsePauliOp, SparseObservable, Pauli)


def check_hamiltonian(value: Any) -> Hamiltonian:
    """Return a user's Hamiltonian as ours. A Pauli sum keeps its order."""
    if isinstance(value, Hamiltonian):
        return value
    if isinstance(value, _PAULIS):
        return PauliSum(_as_terms(value))
    if isinstance(value, list | tuple) and any(isinstance(part, _PAULIS) for part in value):
        return PauliSum(_add_parts(value))
    if isinstance(value, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(value):
        matrix: Any = value
        return HermitianMatrix(matrix)
    converted = convert_hamiltonian(value)
    if converted is not None:
        return converted
    hint = ""
    if isinstance(value, str | os.PathLike):
        hint = "; read a file with load()"
    elif type(value).__module__.startswith("pyscf"):
        hint = "; pass PySCF's objects to molecule()"
    raise TypeError(
        "a Hamiltonian must be a Problem, a SparsePauliOp or a Hermitian matrix, or an operator of "
        f"OpenFermion or ffsim, got {type(value).__name__}{hint}"
    )


def _as_terms(value: Any) -> SparsePauliOp:
    if isinstance(value, SparseObservable):
        return SparsePauliOp.from_sparse_observable(value)
    return SparsePauliOp(value) if isinstance(value, Pauli) else value


def _add_parts(parts: Sequence[Any]) -> SparsePauliOp:
    """Return the sum of a list of Pauli sums, as a ``PauliEvolutionGate`` reads one."""
    for part in parts:
        if not isinstance(part, _PAULIS):
            raise TypeError(f"a list of Pauli sums must hold no {type(part).__name__}")
    widths = sorted({part.num_qubits for part in parts})
    if len(widths) > 1:
        raise ValueError(f"the Pauli sums of a list must have one width, got {widths} qubits")
    return SparsePauliOp.sum([_as_terms(part) for part in parts])

"""Hamiltonians, in whichever form users give them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian
from qpe_toolkit.hamiltonians._sparse_matrix import as_matrix_hamiltonian
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator
from qpe_toolkit.hamiltonians.sites._sites import Sites, is_bosonic_operator
from qpe_toolkit.hamiltonians.sites._species import Species
from qpe_toolkit.problems._other_packages import convert_hamiltonian

_PAULIS = (SparsePauliOp, SparseObservable, Pauli)
#: OpenFermion's bosons have no cut-off. So many fill three qubits, and a result says if they are
#: too few.
_MAX_OCCUPATION = 7


def check_hamiltonian(value: Any) -> Hamiltonian:
    """Return a user's Hamiltonian as ours. A Pauli sum keeps its order."""
    if isinstance(value, Hamiltonian):
        return value
    if isinstance(value, SiteOperator):
        return SiteHamiltonian(value)
    if isinstance(value, list | tuple) and any(map(_is_of_sites, value)):
        raise TypeError("operators of sites or of bosons must be added up, as by sum()")
    if is_bosonic_operator(value):
        return cut_bosons(value, _MAX_OCCUPATION)
    if isinstance(value, _PAULIS):
        return PauliSum(_as_terms(value))
    if isinstance(value, list | tuple) and any(isinstance(part, _PAULIS) for part in value):
        return PauliSum(_add_parts(value))
    if isinstance(value, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(value):
        return as_matrix_hamiltonian(value)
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


def cut_bosons(operator: Any, max_occupation: int) -> SiteHamiltonian:
    """Return OpenFermion's operator of bosons or quadratures, on the lowest levels of its modes."""
    if not is_bosonic_operator(operator):
        raise TypeError(
            "max_occupation is for a BosonOperator or a QuadOperator of OpenFermion, got "
            f"{type(operator).__name__}"
        )
    count = 1 + max((mode for factors in operator.terms for mode, _ in factors), default=0)
    sites = Sites(boson=Species.bosons(count, max_occupation=max_occupation))
    return SiteHamiltonian(sites.convert(operator))


def choose_particles(hamiltonian: Hamiltonian, particles: Any) -> Hamiltonian:
    """Return a Hamiltonian of sites with a user's numbers of particles."""
    if isinstance(hamiltonian, MappedHamiltonian):
        return replace(hamiltonian, parent=choose_particles(hamiltonian.parent, particles))
    if not isinstance(hamiltonian, SiteHamiltonian):
        raise ValueError("particles is for a problem of Sites, before any taper; give electrons")
    return hamiltonian.with_particles(particles)


def _is_of_sites(value: Any) -> bool:
    return isinstance(value, SiteOperator) or is_bosonic_operator(value)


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

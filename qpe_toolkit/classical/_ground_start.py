"""The search for a start that each kind of Hamiltonian has.

The default works on Pauli terms, so a new kind needs nothing here.
"""

from functools import singledispatch

import numpy as np

from qpe_toolkit.classical._cluster_start import find_cluster_start
from qpe_toolkit.classical._mean_field import find_matrix_mean_field, find_pauli_mean_field
from qpe_toolkit.classical._remember import remember
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical._variational_bound import find_sparse_level
from qpe_toolkit.classical.electrons._electron_start import find_electron_start
from qpe_toolkit.classical.sites._site_start import find_site_product, find_site_start
from qpe_toolkit.gates.states._factors import as_bits
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian


@singledispatch
def find_product_state(hamiltonian: Hamiltonian) -> State:
    """Return the product of single qubits of lowest energy that a quick search finds."""
    _, terms = hamiltonian.split_terms()
    return find_pauli_mean_field(terms)


@find_product_state.register
def _find_matrix_product(hamiltonian: HermitianMatrix) -> State:
    return find_matrix_mean_field(hamiltonian.dense(), hamiltonian.matrix_size)


@find_product_state.register
def _find_oracle_product(hamiltonian: OracleMatrix) -> State:
    return hamiltonian.suggest_state()


@find_product_state.register
def _find_lowest_row(hamiltonian: SparseMatrix) -> State:
    row = np.array([hamiltonian.entries.diagonal().real.argmin()], dtype=np.uint64)
    return State.from_bits(as_bits(row, hamiltonian.num_qubits)[0], "the row of lowest energy")


@find_product_state.register
def _find_mapped_product(hamiltonian: MappedHamiltonian) -> State:
    return hamiltonian.mapping.map_state(find_product_state(hamiltonian.parent))


find_product_state.register(SiteHamiltonian, find_site_product)


@remember
def find_ground_start(hamiltonian: Hamiltonian) -> Start:
    """Return the state from which the energy calls look for the ground state."""
    return _search_ground_start(hamiltonian)


@singledispatch
def _search_ground_start(hamiltonian: Hamiltonian) -> Start:
    _, terms = hamiltonian.split_terms()
    state = find_cluster_start(terms, find_product_state(hamiltonian), hamiltonian.sector)
    return Start(state, Origin.TOOLKIT)


@_search_ground_start.register
def _start_from_product(hamiltonian: HermitianMatrix | OracleMatrix) -> Start:
    """The qubits of a matrix are no sites, so they form no clusters."""
    return Start(find_product_state(hamiltonian), Origin.TOOLKIT)


@_search_ground_start.register
def _start_from_iteration(hamiltonian: SparseMatrix) -> Start:
    _, state = find_sparse_level(hamiltonian)
    return Start(state, Origin.TOOLKIT)


@_search_ground_start.register
def _start_from_sites(hamiltonian: SiteHamiltonian) -> Start:
    return Start(find_site_start(hamiltonian, hamiltonian.sector), Origin.TOOLKIT)


@_search_ground_start.register
def _map_ground_start(hamiltonian: MappedHamiltonian) -> Start:
    return find_ground_start(hamiltonian.parent).map_state(hamiltonian.mapping)


_search_ground_start.register(ElectronicHamiltonian, find_electron_start)

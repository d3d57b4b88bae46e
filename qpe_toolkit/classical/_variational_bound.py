"""A cheap variational energy. The ground energy is no higher, so it can expose an excited level.

It never supplies an answer. For a Pauli sum it comes from a selected CI, and for a matrix from a
Krylov space.
"""

import numpy as np
from scipy.sparse import sparray

from qpe_toolkit.classical._seeds import list_nearby_seeds
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector

#: So many basis states at most keep the search to some 30 ms.
_MAX_STATES = 128
#: With many terms, states times terms must stay below this for the same time.
_MAX_WORK = 10**6
#: Fewer basis states are not worth a search.
_MIN_STATES = 8
#: The vectors in a matrix's Krylov space.
_KRYLOV_VECTORS = 24


def solve_small_ci(terms: Terms, state: State, sector: Sector | None) -> Expansion | None:
    """Return a quick selected CI, whose levels are upper bounds, or None if H is too large.

    Args:
        terms: The Hamiltonian, without its identity term.
        state: The search begins near this state.
        sector: If given, the bounds are for this sector.
    """
    limit = min(_MAX_STATES, _MAX_WORK // max(1, len(terms)))
    if not len(terms) or limit < _MIN_STATES or terms.num_qubits > MAX_INDEXED_QUBITS:
        return None
    search = SelectedCI(terms, sector)
    seeds = list_nearby_seeds(search, state.likeliest, sector or Sector(), terms.num_qubits)
    return search.solve(seeds, limit)


def find_ci_energy(hamiltonian: Hamiltonian, state: State) -> float | None:
    """Return the lowest energy of a small selected CI in the Hamiltonian's sector, if any."""
    constant, terms = hamiltonian.split_terms()
    ci = solve_small_ci(terms, state, hamiltonian.sector)
    return None if ci is None else constant + float(ci.energies[0])


def find_krylov_energy(matrix: np.ndarray | sparray) -> float:
    """Return the lowest energy in the span of v, Hv, H²v and so on, for a fixed random v."""
    basis = np.random.default_rng(0).normal(size=(matrix.shape[0], 1))
    # Without its mean diagonal, H gives new directions even if it has a large constant.
    centre = matrix.diagonal().real.mean()
    for _ in range(min(_KRYLOV_VECTORS, len(basis)) - 1):
        image = matrix @ basis[:, -1] - centre * basis[:, -1]
        basis, _ = np.linalg.qr(np.column_stack([basis, image]))
    basis = basis / np.linalg.norm(basis, axis=0)
    return float(np.linalg.eigvalsh(basis.conj().T @ matrix @ basis)[0])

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
#: A Krylov space ends where a new direction is so small a share of its image under H.
_EXHAUSTED = 1e-10


def count_quick_states(terms: Terms) -> int:
    """Return how many basis states a quick selected CI has, or 0 if H is too large for one."""
    limit = min(_MAX_STATES, _MAX_WORK // max(1, len(terms)))
    if not len(terms) or limit < _MIN_STATES or terms.num_qubits > MAX_INDEXED_QUBITS:
        return 0
    return limit


def solve_small_ci(terms: Terms, state: State, sector: Sector | None) -> Expansion | None:
    """Return a quick selected CI, whose levels are upper bounds, or None if H is too large.

    Args:
        terms: The Hamiltonian, without its identity term.
        state: The search begins near this state.
        sector: If given, the bounds are for this sector.
    """
    limit = count_quick_states(terms)
    if not limit:
        return None
    search = SelectedCI(terms, sector)
    seeds = list_nearby_seeds(search, state.likeliest, sector or Sector(), terms.num_qubits)
    return search.solve(seeds, limit)


def find_ci_energy(hamiltonian: Hamiltonian, state: State, sector: Sector | None) -> float | None:
    """Return the lowest energy of a small selected CI in a sector, if any."""
    constant, terms = hamiltonian.split_terms()
    ci = solve_small_ci(terms, state, sector)
    return None if ci is None else constant + float(ci.energies[0])


def solve_krylov(
    matrix: np.ndarray | sparray, first: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels of H in the span of v, Hv, H²v and so on, with their vectors as columns.

    The span has up to ``count`` dimensions, and v is ``first``.
    """
    # Without its mean diagonal, H gives new directions even if it has a large constant.
    centre = matrix.diagonal().real.mean()
    basis = np.zeros((min(count, len(first)), len(first)), np.result_type(matrix.dtype, first))
    images = np.zeros_like(basis)
    direction = first
    for size in range(1, len(basis) + 1):
        basis[size - 1] = direction / np.linalg.norm(direction)
        images[size - 1] = matrix @ basis[size - 1] - centre * basis[size - 1]
        direction = images[size - 1]
        # The second pass removes the rounding of the first.
        for _ in range(2):
            direction = direction - (basis[:size] @ direction.conj()).conj() @ basis[:size]
        if np.linalg.norm(direction) <= _EXHAUSTED * np.linalg.norm(images[size - 1]):
            break
    energies, rotation = np.linalg.eigh(basis[:size].conj() @ images[:size].T)
    return centre + energies, basis[:size].T @ rotation

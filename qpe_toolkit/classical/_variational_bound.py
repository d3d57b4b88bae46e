"""A cheap variational energy. The ground energy is no higher, so it can expose an excited level.

It never supplies an answer. For a Pauli sum it comes from a selected CI, and for a matrix from a
Krylov space.
"""

import warnings

import numpy as np
from scipy.sparse import sparray

from qpe_toolkit.classical._remember import remember
from qpe_toolkit.classical._seeds import list_nearby_seeds
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix

#: So many basis states at most keep the search to some 30 ms.
_MAX_STATES = 128
#: With many terms, states times terms must stay below this for the same time.
_MAX_WORK = 10**6
#: Fewer basis states are not worth a search.
_MIN_STATES = 8
#: A Krylov space ends where a new direction is so small a share of its image under H.
_EXHAUSTED = 1e-10
#: A sparse matrix's lowest state is sought for so many iterations at most.
_MOST_ITERATIONS = 300
#: Fewer are taken where iterations times entries would pass this, which takes about a minute.
_MOST_PRODUCTS = 10**10
#: That search ends at a residual of this share of the spectrum's width.
_RESIDUAL = 1e-5
#: So many basis states are a start if they hold enough of that state, since they take few gates.
_FEW_STATES = 1024
#: This weight is enough.
_ENOUGH = 0.8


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


@remember
def find_sparse_level(matrix: SparseMatrix) -> tuple[float, State]:
    """Return a variational energy of a sparse matrix, and a start with weight on that state."""
    from scipy.sparse.linalg import lobpcg

    centre, centred = matrix.without_constant()
    assert isinstance(centred, SparseMatrix)
    entries = centred.entries / (centred.one_norm or 1.0)
    size = matrix.matrix_size
    # The even sum suits negative couplings, the lowest row weak ones, and the noise any others.
    first = (1 + np.random.default_rng(0).normal(size=size) / 2) / np.sqrt(size)
    first[entries.diagonal().real.argmin()] += 1
    iterations = min(_MOST_ITERATIONS, _MOST_PRODUCTS // (entries.nnz + 20 * size))
    # SciPy warns if it has not converged, which a start need not have.
    with warnings.catch_warnings(action="ignore"):
        guess = first[:, None].astype(entries.dtype)
        _, found = lobpcg(entries, guess, largest=False, tol=_RESIDUAL, maxiter=iterations)
    vector = found[:, 0] / np.linalg.norm(found)
    energy = centre + float(np.vdot(vector, centred.entries @ vector).real)
    weights = np.abs(vector) ** 2
    heaviest = np.argsort(-weights, kind="stable")[:_FEW_STATES]
    needed = 1 + np.searchsorted(weights[heaviest].cumsum(), _ENOUGH)
    rows = np.sort(heaviest[:needed]) if needed <= len(heaviest) else np.arange(size)
    amplitudes = (vector[rows] / np.linalg.norm(vector[rows])).astype(complex)
    support = rows.astype(np.uint64), amplitudes
    description = f"{len(rows):,} amplitudes of a low state from a classical iteration (LOBPCG)"
    return energy, State.from_support(matrix.num_qubits, support, description)

"""A mean field whose bosons may lie far beyond their cut-off.

A level can be converged among the kept occupations, while a lower one lies in another valley: a
self-trapped polaron does, and so does the deeper well of a tilted potential. The state here is a
product of one vector for each free mode, and one for all other sites. Its mean energy is an upper
bound on the ground level with no cut-off.
"""

from typing import Any

import numpy as np

from qpe_toolkit.classical._variational_bound import solve_krylov
from qpe_toolkit.classical.sites._beyond_cutoff import build_matrix_on_rows
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import get_terms
from qpe_toolkit.hamiltonians.sites._species import Product, build_word_matrix

#: Each free mode gets so many more levels.
_SPARE_LEVELS = 64
#: The other sites keep so many of their basis states: the likeliest.
_MOST_ROWS = 1024
#: Each search improves every vector so many times.
_SWEEPS = 12
#: The other sites' vector is improved in a Krylov space of so many dimensions.
_KRYLOV_VECTORS = 20
#: That space also gets this much of a random vector, so that it can leave a symmetry.
_STIR = 1e-3


def find_uncut_energy(
    hamiltonian: SiteHamiltonian, modes: list[int], levels: np.ndarray, weights: np.ndarray
) -> float:
    """Return the lowest mean energy that is found.

    Args:
        hamiltonian: The Hamiltonian.
        modes: The bosonic modes whose number is not fixed.
        levels: Basis states of the sector, each as a row with the level of every site.
        weights: Their probabilities in the lowest level within the cut-off.
    """
    without_bosons = levels.copy()
    without_bosons[:, modes] = 0
    rows, labels = np.unique(without_bosons, axis=0, return_inverse=True)
    likeliest = np.argsort(-np.bincount(labels.ravel(), weights), kind="stable")[:_MOST_ROWS]
    product = _Product(hamiltonian, modes, rows[likeliest])
    rng = np.random.default_rng(0)
    # One basis state pins each particle to a site, and a random vector gives spins a direction.
    starts = np.eye(1, len(likeliest))[0], rng.normal(size=len(likeliest))
    return min(product.search(start / np.linalg.norm(start), rng) for start in starts)


class _Product:
    """H as a sum of products, with a matrix for each part. The other sites are the part −1."""

    def __init__(self, hamiltonian: SiteHamiltonian, modes: list[int], rows: np.ndarray) -> None:
        layout = hamiltonian.layout
        terms = get_terms(hamiltonian.operator)
        self._coeffs = np.array(list(terms.values()), dtype=complex)
        #: For each part, its matrix in each term that has one.
        self._matrices: dict[int, dict[int, Any]] = {part: {} for part in (*modes, -1)}
        on_rows: dict[Product, Any] = {}
        for term, product in enumerate(terms):
            others = tuple((site, word) for site, word in product if site not in self._matrices)
            if others not in on_rows:
                on_rows[others] = build_matrix_on_rows(layout, {others: 1}, rows)
            self._matrices[-1][term] = on_rows[others]
            for site, word in product:
                if site in self._matrices:
                    species = layout.site_species[site]
                    self._matrices[site][term] = build_word_matrix(species, word, _SPARE_LEVELS)

    def search(self, vector: np.ndarray, rng: np.random.Generator) -> float:
        """Return the mean energy that is reached from the vacuum and the other sites' vector."""
        acting = [matrices for matrices in self._matrices.values() if matrices]
        means = np.ones((len(self._coeffs), len(acting)), dtype=complex)
        for place, matrices in enumerate(acting[:-1]):
            means[list(matrices), place] = [matrix[0, 0] for matrix in matrices.values()]
        means[:, -1] = _compute_means(acting[-1], vector)
        for _ in range(_SWEEPS):
            for place, matrices in enumerate(acting):
                fields = self._coeffs * np.delete(means, place, axis=1).prod(axis=1)
                local = sum(fields[term] * matrix for term, matrix in matrices.items())
                if matrices is acting[-1]:
                    stirred = vector + _STIR * rng.normal(size=len(vector))
                    vector = lowest = solve_krylov(local, stirred, _KRYLOV_VECTORS)[1][:, 0]
                else:
                    lowest = np.linalg.eigh(np.real_if_close(local))[1][:, 0]
                means[list(matrices), place] = _compute_means(matrices, lowest)
        return float((self._coeffs @ means.prod(axis=1)).real)


def _compute_means(matrices: dict[int, Any], vector: np.ndarray) -> list[complex]:
    return [np.vdot(vector, matrix @ vector) for matrix in matrices.values()]

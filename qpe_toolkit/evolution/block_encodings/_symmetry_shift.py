r"""The symmetry shift: terms that lower a Pauli sum's 1-norm, and move no level of a sector.

Where $H$ conserves a number $N$ of electrons, and the state has exactly $N_0$, the operator
$(N - N_0)\,O$ is zero on all levels of that state, for any one-body $O$. The 1-norm is piecewise
linear in the coefficients of $O$, so a linear program finds its minimum.

References:
    - Loaiza and Izmaylov, Block-invariant symmetry shift, arXiv:2304.13772.
    - Patel, Brahmachari, Cantin, Wang and Izmaylov, Global minimization of electronic Hamiltonian
      1-norm via linear programming in the block invariant symmetry shift method, arXiv:2409.18277.
"""

import itertools

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._progress import progress
from qpe_toolkit.gates._paulis import Terms, label_rows, pack, pauli_sum
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsPauliSum
from qpe_toolkit.hamiltonians._sector import find_definite_values

#: A state has a definite number if it deviates by less. Other sectors then hold below 1e-12 of it.
_DEFINITE = 1e-6
#: The linear program has about n³ entries for n qubits. At this width it takes some seconds.
_MAX_QUBITS = 64
#: What is left of a coefficient below this share of the largest one is the solver's rounding.
_ROUNDING = 1e-13


@progress("lowering the 1-norm")
def symmetry_shift(operator: Hamiltonian, state: State) -> SparsePauliOp | None:
    """Return the terms to add to H, or None if the state has no such symmetry or it gains nothing.

    A walk takes steps in proportion to the 1-norm, and a step gates in proportion to the terms.
    """
    if not isinstance(operator, SupportsPauliSum):
        return None
    terms = operator.merged_terms()[1]
    if not len(terms) or terms.num_qubits > _MAX_QUBITS:
        return None
    if not (sectors := _sectors(operator, state)):
        return None
    from scipy.optimize import linprog

    operators = _one_body(terms, [qubits for qubits, _ in sectors])
    parts = [_product(*sector, own) for sector in sectors for own in operators]
    x, z = (np.vstack([getattr(own, name) for own in (terms, *parts)]) for name in "xz")
    first, rows = label_rows(np.hstack([pack(x), pack(z)]))
    columns = np.repeat(np.arange(len(parts)), [len(own) for own in parts])
    entries = np.concatenate([own.coeffs for own in parts]), (rows[len(terms) :], columns)
    matrix = scipy.sparse.csr_array(entries, shape=(len(first), len(parts)))
    scale = np.abs(terms.coeffs).max()
    exact = np.bincount(rows[: len(terms)], terms.coeffs, len(first))
    given = exact / scale
    x, z = x[first], z[first]
    counted = (x | z).any(axis=1)
    # The dual of min |c + Aξ|₁ is max c·y with Aᵀy = 0 and |y| ≤ 1, and has far fewer constraints.
    free = np.flatnonzero(counted & (np.diff(matrix.indptr) > 0))
    dual = linprog(-given[free], A_eq=matrix[free].T, b_eq=np.zeros(len(parts)), bounds=(-1, 1))
    if not dual.success:
        return None
    added = matrix @ dual.eqlin.marginals
    cancelled = counted & (np.abs(given + added) < _ROUNDING)
    left = np.abs(given + added)[counted & ~cancelled]
    # Where nothing would be left to move the state, the shift itself would be the answer.
    if not x[~cancelled].any():
        return None
    if left.sum() * len(left) > 0.99 * terms.one_norm / scale * len(terms):
        return None
    # A term that cancels must do so exactly, or the walk would keep its gates.
    added = np.where(cancelled, -exact, added * scale)
    return pauli_sum(x[added != 0], z[added != 0], added[added != 0])


def _sectors(operator: Hamiltonian, state: State) -> list[tuple[np.ndarray, int]]:
    """Return sets of qubits, each with the number of ones that H conserves and the state has."""
    symmetries = operator.symmetries
    choices = [symmetries.spin_numbers]
    if symmetries.total_number is not None:
        choices.append((symmetries.total_number,))
    for numbers in choices:
        moments = [number.find_moments(state) for number in numbers]
        counts = find_definite_values(moments, _DEFINITE)
        if counts:
            qubits = [np.array(number.qubits) for number in numbers]
            return list(zip(qubits, counts, strict=True))
    return []


def _one_body(terms: Terms, kinds: list[np.ndarray]) -> list[Terms]:
    """Return 1, each Z, and the hops XZ…ZX + YZ…ZY within a set that H has itself."""
    on = np.eye(width := terms.num_qubits, dtype=bool)
    none = np.zeros((1, width), dtype=bool)
    operators = [Terms(none, z[None], np.ones(1)) for z in (none[0], *on)]
    flipped = {tuple(np.flatnonzero(x).tolist()) for x in terms.x[terms.x.sum(axis=1) == 2]}
    pairs = (pair for own in kinds for pair in itertools.combinations(sorted(own.tolist()), 2))
    for p, q in filter(flipped.__contains__, pairs):
        ends, between = on[p] | on[q], on[p + 1 : q].any(axis=0)
        operators.append(
            Terms(np.array([ends] * 2), np.array([between, between | ends]), np.ones(2))
        )
    return operators


def _product(qubits: np.ndarray, ones: int, operator: Terms) -> Terms:
    """Return (Σ Z − its value) · O, which is −2(N − N₀) · O, for an O that commutes with N.

    The Z on the two ends of a hop add up to zero there, and are left out.
    """
    others = np.eye(operator.num_qubits, dtype=bool)[qubits[~operator.x[0, qubits]]]
    factors = np.vstack([others, np.zeros((1, operator.num_qubits), dtype=bool)])
    values = np.append(np.ones(len(others)), 2 * ones - len(qubits))
    z = (operator.z[:, None] ^ factors).reshape(-1, operator.num_qubits)
    return Terms(
        np.repeat(operator.x, len(factors), axis=0), z, np.outer(operator.coeffs, values).ravel()
    )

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

from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates._paulis import Terms, build_pauli_sum, label_rows, pack
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsPauliSum
from qpe_toolkit.hamiltonians._sector import NumberOperator, find_definite_values

#: A state has a definite number if it deviates by less. Other sectors then hold below 1e-12 of it.
_DEFINITE = 1e-6
#: The linear program has about n³ entries for n qubits. At this width it takes some seconds.
_MAX_QUBITS = 64
#: What is left of a coefficient below this share of the largest one is the solver's rounding.
_ROUNDING = 1e-13
#: A shift is taken only if it lowers the 1-norm times the number of terms to this share.
WORTHWHILE = 0.99


@track_progress("lowering the 1-norm")
def symmetry_shift(
    operator: Hamiltonian, counts: dict[NumberOperator, int]
) -> SparsePauliOp | None:
    """Return the terms to add to H for some conserved numbers, or None if that gains nothing.

    A walk takes steps in proportion to the 1-norm, and a step gates in proportion to the terms.
    """
    if not counts or not isinstance(operator, SupportsPauliSum):
        return None
    terms = operator.split_terms()[1]
    if not len(terms) or terms.num_qubits > _MAX_QUBITS:
        return None
    sectors = [(np.array(number.qubits), count) for number, count in counts.items()]
    one_body = _list_one_body_operators(terms, [qubits for qubits, _ in sectors])
    shifts = []
    for qubits, ones in sectors:
        shifts += [_multiply_by_number(qubits, ones, factor) for factor in one_body]
    strings, matrix = _tabulate_shifts(terms, shifts)
    # The solver works with coefficients of up to 1.
    scale = np.abs(terms.coeffs).max()
    scaled = strings.coeffs / scale
    in_norm = (strings.x | strings.z).any(axis=1)
    amounts = minimise_one_norm(scaled[in_norm], matrix[np.flatnonzero(in_norm)])
    if amounts is None:
        return None
    added = matrix @ amounts
    cancelled = in_norm & (np.abs(scaled + added) < _ROUNDING)
    remaining = np.abs(scaled + added)[in_norm & ~cancelled]
    # Where nothing would be left to move the state, the shift itself would be the answer.
    if not strings.x[~cancelled].any():
        return None
    if remaining.sum() * len(remaining) > WORTHWHILE * terms.one_norm / scale * len(terms):
        return None
    # A term that cancels must do so exactly, or the walk would keep its gates.
    added = np.where(cancelled, -strings.coeffs, added * scale)
    changed = added != 0
    return build_pauli_sum(strings.x[changed], strings.z[changed], added[changed])


def _tabulate_shifts(terms: Terms, shifts: list[Terms]) -> tuple[Terms, scipy.sparse.csr_array]:
    """Return every string that occurs, with its coefficient in H, and a column for each shift."""
    x = np.vstack([part.x for part in (terms, *shifts)])
    z = np.vstack([part.z for part in (terms, *shifts)])
    first, rows = label_rows(np.hstack([pack(x), pack(z)]))
    coeffs = np.bincount(rows[: len(terms)], terms.coeffs, len(first))
    columns = np.repeat(np.arange(len(shifts)), [len(shift) for shift in shifts])
    entries = np.concatenate([shift.coeffs for shift in shifts])
    places = (rows[len(terms) :], columns)
    matrix = scipy.sparse.csr_array((entries, places), shape=(len(first), len(shifts)))
    return Terms(x[first], z[first], coeffs), matrix


def minimise_one_norm(coeffs: np.ndarray, matrix: scipy.sparse.csr_array) -> np.ndarray | None:
    """Return the ξ that minimises |c + Aξ|₁, or None if none is found.

    The dual problem is max c·y with Aᵀy = 0 and |y| ≤ 1, and has far fewer constraints.
    """
    from scipy.optimize import linprog

    movable = np.flatnonzero(np.diff(matrix.indptr))
    zeros = np.zeros(matrix.shape[1])
    dual = linprog(-coeffs[movable], A_eq=matrix[movable].T, b_eq=zeros, bounds=(-1, 1))
    return dual.eqlin.marginals if dual.success else None


def find_definite_counts(operator: Hamiltonian, state: State) -> dict[NumberOperator, int]:
    """Return the numbers of ones that H conserves and a state has."""
    if not isinstance(operator, SupportsPauliSum):
        return {}
    symmetries = operator.symmetries
    choices = [symmetries.spin_numbers]
    if symmetries.total_number is not None:
        choices.append((symmetries.total_number,))
    for numbers in choices:
        moments = [number.find_moments(state) for number in numbers]
        counts = find_definite_values(moments, _DEFINITE)
        if counts:
            return dict(zip(numbers, counts, strict=True))
    return {}


def _list_one_body_operators(terms: Terms, qubit_sets: list[np.ndarray]) -> list[Terms]:
    """Return 1, each Z, and the hops XZ…ZX + YZ…ZY within a set that H has itself."""
    single = np.eye(terms.num_qubits, dtype=bool)
    blank = np.zeros((1, terms.num_qubits), dtype=bool)
    operators = [Terms(blank, blank, np.ones(1))]
    operators += [Terms(blank, z[None], np.ones(1)) for z in single]
    hops = {tuple(np.flatnonzero(x).tolist()) for x in terms.x[terms.x.sum(axis=1) == 2]}
    for qubits in qubit_sets:
        for low, high in itertools.combinations(sorted(qubits.tolist()), 2):
            if (low, high) in hops:
                ends = single[low] | single[high]
                between = single[low + 1 : high].any(axis=0)
                x = np.array([ends, ends])
                z = np.array([between, between | ends])
                operators.append(Terms(x, z, np.ones(2)))
    return operators


def _multiply_by_number(qubits: np.ndarray, ones: int, operator: Terms) -> Terms:
    """Return (Σ Z − its value) · O, which is −2(N − N₀) · O, for an O that commutes with N.

    The Z on the two ends of a hop add up to zero there, and are left out.
    """
    width = operator.num_qubits
    unflipped = qubits[~operator.x[0, qubits]]
    # The factors are each of those Z, and then the identity.
    factors = np.vstack([np.eye(width, dtype=bool)[unflipped], np.zeros((1, width), dtype=bool)])
    factor_coeffs = np.append(np.ones(len(unflipped)), 2 * ones - len(qubits))
    x = np.repeat(operator.x, len(factors), axis=0)
    z = (operator.z[:, None] ^ factors).reshape(-1, width)
    return Terms(x, z, np.outer(operator.coeffs, factor_coeffs).ravel())

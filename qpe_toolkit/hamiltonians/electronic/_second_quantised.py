"""Find the integrals of an operator on numbered modes, or on the qubits that stand for them.

The operator is H = E₀ + Σ h_pq a†_p a_q + Σ A_ij,pq a†_i a†_j a_q a_p, with i < j and p < q. That
form is unique. Mode j stays on qubit j, and the terms show which modes are α and which are β.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates._paulis import FlipGroups, merge_terms, split_constant
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, look_up
from qpe_toolkit.hamiltonians._spin import is_interleaved, lowest_spin, spin_qubits
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import jordan_wigner
from qpe_toolkit.hamiltonians.electronic._tensors import is_real

#: Relative to the largest, a smaller coefficient is rounding.
_ROUNDING = 1e-12
#: Files drop terms below about 1e-8, which breaks the symmetries by as much. Relative again.
_DROPPED = 1e-7
#: Whether the spins are interleaved, in the order in which that is tried.
_SPIN_ORDERS = (True, False)


def integrals_from_modes(
    constant: float, one_body: np.ndarray, modes: np.ndarray, values: np.ndarray
) -> Integrals | None:
    """Return the integrals of E₀ + Σ h a†a + Σ v a†a†aa, or None unless it is real and Hermitian.

    Args:
        constant: E₀.
        one_body: The matrix h.
        modes: For each two-body term, its four modes from left to right.
        values: Their coefficients v.
    """
    if not (is_real(one_body) and is_real(values)):
        return None
    pairs = _pair_matrix(modes, values.real, len(one_body))
    return _with_spins(constant, one_body.real, pairs, _ROUNDING, _SPIN_ORDERS)


def integrals_from_paulis(
    operator: SparsePauliOp, spins: np.ndarray | None = None
) -> Integrals | None:
    """Undo the Jordan-Wigner mapping, or return None if no real integrals give this Pauli sum.

    A two-body operator is fixed by its matrix elements among states of up to two electrons. Some
    operators conserve the spins in both of the usual orders, so known ``spins`` are used as given.
    """
    (constant, terms), size = split_constant(operator), operator.num_qubits
    flips = terms.x.sum(axis=1)
    if size > MAX_INDEXED_QUBITS or not len(terms) or not terms.real or flips.max() > 4:
        return None
    groups, ones = FlipGroups(terms, terms.flip_labels()), 1 << np.arange(size, dtype=np.uint64)

    def among(states: np.ndarray) -> np.ndarray:
        """Return the matrix of H among some sorted basis states."""
        targets, matrix = states[:, None] ^ groups.flips, np.zeros((len(states),) * 2)
        places, inside = look_up(states, targets)
        sources, columns = np.nonzero(inside)
        if len(sources):
            matrix[places[sources, columns], sources] = groups.values(states)[sources, columns]
        return matrix

    vacuum, (q, p) = among(np.zeros(1, dtype=np.uint64)).item(), np.tril_indices(size, -1)
    one_body, identity = among(ones) - vacuum * np.eye(size), np.eye(size)
    two_body = among(ones[p] | ones[q]) - vacuum * np.eye(len(p))
    for first, second in (one_body, identity), (identity, one_body):
        two_body -= first[np.ix_(p, p)] * second[np.ix_(q, q)]
        two_body += first[np.ix_(q, p)] * second[np.ix_(p, q)]
    rows, columns = np.nonzero(two_body)
    modes = np.column_stack([p[rows], q[rows], q[columns], p[columns]])
    pairs = _pair_matrix(modes, two_body[rows, columns], size)
    orders = _SPIN_ORDERS if spins is None else [is_interleaved(spins)]
    integrals = _with_spins(constant + vacuum, one_body, pairs, _DROPPED, orders)
    if integrals is None:
        return None
    missed = split_constant(merge_terms(jordan_wigner(integrals, 0)[0] - operator))[1].coeffs
    return integrals if np.abs(missed).max(initial=0) <= 100 * _DROPPED * terms.one_norm else None


def _pair_matrix(modes: np.ndarray, values: np.ndarray, size: int) -> scipy.sparse.csr_array:
    """Return A, for the terms v a†_i a†_j a_q a_p in any order of their modes."""
    i, j, q, p = modes.T.astype(np.int64)
    places = [np.minimum(*own) * size + np.maximum(*own) for own in ((i, j), (p, q))]
    entries = values * np.sign(j - i) * np.sign(q - p), tuple(places)
    return scipy.sparse.csr_array(entries, shape=(size**2, size**2))


def _with_spins(
    constant: float,
    one_body: np.ndarray,
    pairs: scipy.sparse.csr_array,
    noise: float,
    orders: Sequence[bool],
) -> Integrals | None:
    size, scale = len(one_body), max(np.abs(one_body).max(), abs(pairs).max())
    if max(np.abs(one_body - one_body.T).max(), abs(pairs - pairs.T).max()) > 100 * noise * scale:
        return None
    one_body = np.where(np.abs(one_body) > noise * scale, one_body + one_body.T, 0) / 2
    entries = pairs.tocoo()
    kept = np.abs(entries.data) > noise * scale
    (i, j), (p, q) = (np.divmod(own[kept], size) for own in entries.coords)
    # A term is the integral (ip|jq).
    indices, values = np.column_stack([i, p, j, q]), entries.data[kept]
    for interleaved in orders if size % 2 == 0 else ():
        qubits = spin_qubits(size // 2, interleaved=interleaved)
        spins, orbitals = np.divmod(np.argsort(qubits.ravel()), size // 2)
        if not (one_body[np.ix_(*qubits)].any() or (spins[indices] @ [1, -1, 1, -1]).any()):
            same, mixed = _spin_blocks(spins[indices], orbitals[indices], values)
            matrices = np.array([one_body[np.ix_(own, own)] for own in qubits])
            restricted = _asymmetry(matrices, same, mixed) <= 100 * noise * scale
            guess = lowest_spin(size // 2)
            return Integrals(
                constant, matrices, same, mixed, guess, restricted, interleaved=interleaved
            )
    same = TwoBody.of(indices, 2 * values, same_spin=True), NO_INTERACTION
    matrices = np.array([one_body, 0 * one_body])
    return Integrals(constant, matrices, same, NO_INTERACTION, (size // 2, 0), False, True)


def _spin_blocks(
    spins: np.ndarray, orbitals: np.ndarray, values: np.ndarray
) -> tuple[tuple[TwoBody, TwoBody], TwoBody]:
    """Sort terms (ip|jq) into αα, ββ and αβ. Between equal spins H has a factor ½."""
    alpha, beta = (
        TwoBody.of(orbitals[rows], 2 * values[rows], same_spin=True)
        for rows in ((spins == spin).all(axis=1) for spin in (0, 1))
    )
    rows = spins[:, 0] != spins[:, 2]
    spins, orbitals, values = spins[rows], orbitals[rows], values[rows]
    for first, second in (0, 2), (1, 3):
        # Putting α before β exchanges two creators, or two annihilators.
        late = spins[:, first] == 1
        orbitals[np.ix_(late, [first, second])] = orbitals[np.ix_(late, [second, first])]
        values = np.where(late, -values, values)
    return (alpha, beta), TwoBody.of(orbitals, values, same_spin=False)


def _asymmetry(one_body: np.ndarray, same: tuple[TwoBody, TwoBody], mixed: TwoBody) -> float:
    """Return how far the integrals are from being the same for all spins."""
    size = one_body.shape[1]

    def as_same_spin(full: TwoBody) -> scipy.sparse.csr_array:
        return _pair_matrix(full.indices[:, [0, 2, 3, 1]], full.values, size)

    full = mixed.every_order()
    tensor, expected = full.matrix(size), as_same_spin(full)
    misses = [as_same_spin(own.both_ways().every_order()) - expected for own in same]
    return max(abs(own).max() for own in (one_body[0] - one_body[1], tensor - tensor.T, *misses))

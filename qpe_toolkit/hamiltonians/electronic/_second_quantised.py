"""Find the integrals of an operator on numbered modes, or on the qubits that stand for them.

The operator is H = E₀ + Σ h_pq a†_p a_q + Σ A_ij,pq a†_i a†_j a_q a_p, with i < j and p < q. That
form is unique. Mode j stays on qubit j, and the terms show which modes are α and which are β.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates._paulis import FlipGroups, Terms, merge_terms, split_constant
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, look_up
from qpe_toolkit.hamiltonians._spin import is_interleaved, list_spin_qubits, split_by_lowest_spin
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import map_integrals_to_paulis
from qpe_toolkit.hamiltonians.electronic._tensors import is_real

#: Relative to the largest, a smaller coefficient is rounding.
_ROUNDING = 1e-12
#: Files drop terms below about 1e-8, which breaks the symmetries by as much. Relative again.
_DROPPED = 1e-7
#: Whether the spins are interleaved, in the order in which that is tried.
_SPIN_ORDERS = (True, False)


def find_integrals_of_modes(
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
    pairs = _build_pair_matrix(modes, values.real, len(one_body))
    return _assign_spins(constant, one_body.real, pairs, _ROUNDING, _SPIN_ORDERS)


def find_integrals_of_paulis(
    operator: SparsePauliOp, spins: np.ndarray | None = None
) -> Integrals | None:
    """Undo the Jordan-Wigner mapping, or return None if no real integrals give this Pauli sum.

    A two-body operator is fixed by its matrix elements among states of up to two electrons. Some
    operators conserve the spins in both of the usual orders, so known ``spins`` are used as given.
    """
    constant, terms = split_constant(operator)
    size = operator.num_qubits
    if size > MAX_INDEXED_QUBITS or not len(terms) or not terms.is_real:
        return None
    most_flips = terms.x.sum(axis=1).max()
    if most_flips > 4:
        return None
    vacuum_energy, one_body, pairs = _read_matrix_elements(terms)
    orders = _SPIN_ORDERS if spins is None else [is_interleaved(spins)]
    integrals = _assign_spins(constant + vacuum_energy, one_body, pairs, _DROPPED, orders)
    if integrals is None:
        return None
    # A term for three or more electrons does not show among those states, so the result is checked.
    mapped, _ = map_integrals_to_paulis(integrals, 0)
    _, missed = split_constant(merge_terms(mapped - operator))
    if np.abs(missed.coeffs).max(initial=0) <= 100 * _DROPPED * terms.one_norm:
        return integrals
    return None


def _read_matrix_elements(terms: Terms) -> tuple[float, np.ndarray, scipy.sparse.csr_array]:
    """Return E₀, h and A, from the states of no electron, of one and of two."""
    size = terms.num_qubits
    groups = FlipGroups(terms, terms.label_by_flip())
    vacuum_energy = _build_matrix_among(groups, np.zeros(1, dtype=np.uint64)).item()

    one_electron = 1 << np.arange(size, dtype=np.uint64)
    identity = np.eye(size)
    one_body = _build_matrix_among(groups, one_electron) - vacuum_energy * identity

    q, p = np.tril_indices(size, -1)
    two_electrons = one_electron[p] | one_electron[q]
    two_body = _build_matrix_among(groups, two_electrons) - vacuum_energy * np.eye(len(p))
    # Take away what h does to either electron of a pair, and to the pair after an exchange.
    for on_first, on_second in (one_body, identity), (identity, one_body):
        two_body -= on_first[np.ix_(p, p)] * on_second[np.ix_(q, q)]
        two_body += on_first[np.ix_(q, p)] * on_second[np.ix_(p, q)]
    rows, columns = np.nonzero(two_body)
    modes = np.column_stack([p[rows], q[rows], q[columns], p[columns]])
    return vacuum_energy, one_body, _build_pair_matrix(modes, two_body[rows, columns], size)


def _build_matrix_among(groups: FlipGroups, states: np.ndarray) -> np.ndarray:
    """Return the matrix of a real H among some sorted basis states."""
    matrix = np.zeros((len(states), len(states)))
    places, inside = look_up(states, states[:, None] ^ groups.flips)
    sources, columns = np.nonzero(inside)
    if len(sources):
        matrix[places[sources, columns], sources] = groups.compute_values(states)[sources, columns]
    return matrix


def _build_pair_matrix(modes: np.ndarray, values: np.ndarray, size: int) -> scipy.sparse.csr_array:
    """Return A, for the terms v a†_i a†_j a_q a_p in any order of their modes."""
    i, j, q, p = modes.T.astype(np.int64)
    rows = np.minimum(i, j) * size + np.maximum(i, j)
    columns = np.minimum(p, q) * size + np.maximum(p, q)
    entries = values * np.sign(j - i) * np.sign(q - p)
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(size**2, size**2))


def _assign_spins(
    constant: float,
    one_body: np.ndarray,
    pairs: scipy.sparse.csr_array,
    noise: float,
    orders: Sequence[bool],
) -> Integrals | None:
    """Return the integrals in the first order of spins that H conserves, or in general orbitals.

    Entries below ``noise`` times the largest are dropped. If H is not Hermitian, return None.
    """
    size = len(one_body)
    scale = max(np.abs(one_body).max(), abs(pairs).max())
    negligible = noise * scale
    tolerance = 100 * noise * scale
    asymmetry = max(np.abs(one_body - one_body.T).max(), abs(pairs - pairs.T).max())
    if asymmetry > tolerance:
        return None
    one_body = np.where(np.abs(one_body) > negligible, one_body + one_body.T, 0) / 2
    entries = pairs.tocoo()
    kept = np.abs(entries.data) > negligible
    i, j = np.divmod(entries.row[kept], size)
    p, q = np.divmod(entries.col[kept], size)
    # A term is the integral (ip|jq).
    modes = np.column_stack([i, p, j, q])
    values = entries.data[kept]
    if size % 2 == 0:
        for interleaved in orders:
            integrals = _split_spins(constant, one_body, modes, values, interleaved, tolerance)
            if integrals is not None:
                return integrals
    return Integrals(
        core=constant,
        one_body=np.array([one_body, 0 * one_body]),
        same_spin=(TwoBody.from_entries(modes, 2 * values, same_spin=True), NO_INTERACTION),
        opposite_spin=NO_INTERACTION,
        electrons=(size // 2, 0),
        restricted=False,
        general=True,
    )


def _split_spins(
    constant: float,
    one_body: np.ndarray,
    modes: np.ndarray,
    values: np.ndarray,
    interleaved: bool,
    tolerance: float,
) -> Integrals | None:
    """Return the integrals for one order of the spins, or None if a term would then flip a spin."""
    num_orbitals = len(one_body) // 2
    qubits = list_spin_qubits(num_orbitals, interleaved=interleaved)
    alpha, beta = qubits
    if one_body[np.ix_(alpha, beta)].any():
        return None
    spin_of, orbital_of = np.divmod(np.argsort(qubits.ravel()), num_orbitals)
    spins = spin_of[modes]
    spin_changes = spins @ [1, -1, 1, -1]
    if spin_changes.any():
        return None
    same, mixed = _sort_into_spin_blocks(spins, orbital_of[modes], values)
    matrices = np.array([one_body[np.ix_(alpha, alpha)], one_body[np.ix_(beta, beta)]])
    return Integrals(
        core=constant,
        one_body=matrices,
        same_spin=same,
        opposite_spin=mixed,
        electrons=split_by_lowest_spin(num_orbitals),  # Half filling is a first guess.
        restricted=_measure_spin_dependence(matrices, same, mixed) <= tolerance,
        interleaved=interleaved,
    )


def _sort_into_spin_blocks(
    spins: np.ndarray, orbitals: np.ndarray, values: np.ndarray
) -> tuple[tuple[TwoBody, TwoBody], TwoBody]:
    """Sort terms (ip|jq) into αα, ββ and αβ. Between equal spins H has a factor ½."""
    all_alpha = (spins == 0).all(axis=1)
    all_beta = (spins == 1).all(axis=1)
    alpha = TwoBody.from_entries(orbitals[all_alpha], 2 * values[all_alpha], same_spin=True)
    beta = TwoBody.from_entries(orbitals[all_beta], 2 * values[all_beta], same_spin=True)
    is_mixed = spins[:, 0] != spins[:, 2]
    spins = spins[is_mixed]
    orbitals = orbitals[is_mixed]
    values = values[is_mixed]
    for first, second in (0, 2), (1, 3):
        # Putting α before β exchanges two creators, or two annihilators.
        beta_first = spins[:, first] == 1
        exchanged = orbitals[np.ix_(beta_first, [second, first])]
        orbitals[np.ix_(beta_first, [first, second])] = exchanged
        values = np.where(beta_first, -values, values)
    return (alpha, beta), TwoBody.from_entries(orbitals, values, same_spin=False)


def has_shared_orbitals(integrals: Integrals) -> bool:
    """Tell whether α and β electrons have the same orbitals, and so the same repulsion.

    Their one-electron integrals may still differ, as in a magnetic field.
    """
    if integrals.restricted:
        return True
    same, mixed = integrals.same_spin, integrals.opposite_spin
    largest = max(np.abs(block.values).max(initial=0) for block in (*same, mixed))
    return _measure_spin_dependence(0 * integrals.one_body, same, mixed) <= _DROPPED * largest


def _measure_spin_dependence(
    one_body: np.ndarray, same: tuple[TwoBody, TwoBody], mixed: TwoBody
) -> float:
    """Return how far the integrals are from being the same for all spins."""
    size = one_body.shape[1]

    def antisymmetrise(full: TwoBody) -> scipy.sparse.csr_array:
        """Return (pq|rs) − (ps|rq), which is all that electrons of one spin feel."""
        return _build_pair_matrix(full.indices[:, [0, 2, 3, 1]], full.values, size)

    full = mixed.list_every_order()
    tensor = full.to_matrix(size)
    differences = [one_body[0] - one_body[1], tensor - tensor.T]
    expected = antisymmetrise(full)
    for block in same:
        differences.append(
            antisymmetrise(block.add_exchanged_pairs().list_every_order()) - expected
        )
    return max(abs(difference).max() for difference in differences)

"""Tests that a Hamiltonian has a symmetry. Each refuses one that it lacks, and says why."""

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._paulis import Terms, merge_terms, split_constant
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import NumberOperator
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import (
    Products,
    find_majoranas,
    map_products,
)
from qpe_toolkit.hamiltonians.sectors._of_sites import keeps_sites
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian

#: Relative to the largest term, a smaller asymmetry is the rounding of a file or of a sum. It
#: shifts a level that is not degenerate only in second order.
_ROUNDING = 1e-9
#: A commutator is worked out from so many products of two strings at most, in about a second.
_MAX_PRODUCTS = 10**6


def require_commuting_string(hamiltonian: Hamiltonian, label: str) -> None:
    """Refuse a Pauli string that does not commute with H."""
    if len(label) != hamiltonian.num_qubits:
        raise ValueError(
            f"the symmetry {label} has {len(label)} letters, but the problem has "
            f"{hamiltonian.num_qubits} qubits"
        )
    _, terms = hamiltonian.split_terms()
    _, string = split_constant(SparsePauliOp(label))
    broken = np.abs(terms.coeffs) * terms.anticommutes(string).any(axis=1)
    if not _is_rounding(broken, terms.coeffs):
        term = terms.to_operator().paulis[int(broken.argmax())]
        raise ValueError(f"{label} is no symmetry of H: it anticommutes with the term {term}")


def move_qubits(hamiltonian: Hamiltonian, destinations: np.ndarray) -> np.ndarray:
    """Return where each qubit goes with its site. A site of electrons has a qubit for each spin."""
    qubits = hamiltonian.spin_qubits
    if qubits is None:
        return destinations
    moved = np.empty(hamiltonian.num_qubits, dtype=int)
    moved[qubits] = qubits[:, destinations]
    return moved


def require_translation(hamiltonian: Hamiltonian, destinations: np.ndarray, shift: str) -> None:
    """Refuse to move each site to its destination, if that changes H. ``shift`` names the move."""
    if isinstance(hamiltonian, ElectronicHamiltonian):
        is_kept = _keeps_integrals(hamiltonian.integrals, destinations)
    elif isinstance(hamiltonian, SiteHamiltonian):
        is_kept = keeps_sites(hamiltonian, destinations)
    else:
        _, terms = hamiltonian.split_terms()
        qubits = move_qubits(hamiltonian, destinations)
        if hamiltonian.holds_fermions and len(terms):
            moved = _move_modes(terms, qubits)
        else:
            moved = Terms(terms.x[:, qubits], terms.z[:, qubits], terms.coeffs).to_operator()
        difference = merge_terms(terms.to_operator() - moved)
        is_kept = _is_rounding(difference.coeffs, terms.coeffs)
    if not is_kept:
        raise ValueError(
            f"H has no such momentum, since a shift by {shift} changes it; a lattice must be "
            "periodic, with the same couplings at every site"
        )


def _move_modes(terms: Terms, destinations: np.ndarray) -> SparsePauliOp:
    """Write each term as a product of Majorana operators, and move those to their destinations."""
    size = terms.num_qubits
    has_x, has_y = find_majoranas(terms.x, terms.z)

    def multiply(modes: np.ndarray) -> SparsePauliOp:
        product = PauliList(["I" * size] * len(terms))
        for place, mode in enumerate(modes):
            for present, string_end in ((has_x, mode), (has_y, mode + 1)):
                rows = present[:, [place]]
                x = rows & (np.arange(size) == mode)
                z = rows & (np.arange(size) < string_end)
                product = product.dot(PauliList.from_symplectic(z, x))
        return SparsePauliOp(product)

    in_place = multiply(np.arange(size))
    moved = multiply(destinations)
    return SparsePauliOp(moved.paulis, terms.coeffs * moved.coeffs / in_place.coeffs)


def require_electron_spin(hamiltonian: Hamiltonian) -> None:
    """Refuse electrons whose total spin is not conserved.

    It is conserved if [H, S₊] is a multiple of S₊, as in a uniform magnetic field.
    """
    if hamiltonian.symmetries.total_spin:
        return
    if hamiltonian.spin_qubits is not None:
        pairs = hamiltonian.spin_qubits.T
        _, terms = hamiltonian.split_terms()
        if 4 * len(pairs) * len(terms) > _MAX_PRODUCTS:
            raise TooLargeError("H is too large to be tested for a total spin; give magnetization")
        hops = Products.from_normal_order(pairs, np.ones(len(pairs)))
        raising = merge_terms(map_products([hops], hamiltonian.num_qubits))
        operator = terms.to_operator()
        commutator = merge_terms(operator.dot(raising) - raising.dot(operator))
        is_first = commutator.paulis.equiv(raising.paulis[0])
        field = commutator.coeffs[is_first].sum() / raising.coeffs[0]
        if _is_rounding(merge_terms(commutator - field * raising).coeffs, terms.coeffs):
            return
    raise ValueError(
        "H does not conserve the total spin, or its α and β electrons have different orbitals; "
        "give magnetization instead"
    )


def require_qubit_spin(hamiltonian: Hamiltonian) -> None:
    """Refuse terms that do not conserve the total spin of their qubits."""
    _, terms = hamiltonian.split_terms()
    if not _is_isotropic_in_uniform_field(terms) and not _commutes_with_spin_squared(terms):
        raise ValueError(
            "H does not conserve the total spin: its couplings must be isotropic, and any field "
            "uniform"
        )


def is_isotropic(terms: Terms) -> bool:
    """Tell whether some terms commute with the sum of Z over all qubits, and with that of X."""
    number = NumberOperator.on(range(terms.num_qubits))
    return number.commutes_with(terms) and number.commutes_with(terms.exchange_x_and_z())


def _is_isotropic_in_uniform_field(terms: Terms) -> bool:
    """Test for the usual case, which is quick at any size."""
    is_field = terms.weights == 1
    fields = terms[is_field]
    for letter in np.unique(fields.letters.max(axis=1)):
        strengths = fields.coeffs @ (fields.letters == letter)
        if not _is_rounding(strengths - strengths[0], terms.coeffs):
            return False
    return is_isotropic(terms[~is_field])


def _commutes_with_spin_squared(terms: Terms) -> bool:
    size = terms.num_qubits
    if 3 * size**2 * len(terms) > _MAX_PRODUCTS:
        raise TooLargeError(
            "H is not isotropic, and is too large to be tested for a total spin in any other way"
        )
    pairs = [
        (2 * letter, [first, second], 1.0)
        for letter in "XYZ"
        for first in range(size)
        for second in range(first)
    ]
    spin_squared = SparsePauliOp.from_sparse_list(pairs, size)
    # The product of two Hermitian operators is Hermitian just if they commute.
    product = merge_terms(terms.to_operator().dot(spin_squared))
    return _is_rounding(product.coeffs.imag, terms.coeffs)


def _keeps_integrals(integrals: Integrals, destinations: np.ndarray) -> bool:
    """Tell whether the integrals are the same after each orbital has moved."""
    one_body = integrals.one_body
    if not _is_rounding(one_body[:, destinations][..., destinations] - one_body, one_body):
        return False
    same_spin = [block.add_exchanged_pairs() for block in integrals.same_spin]
    size = integrals.num_orbitals
    pair_destinations = (size * destinations[:, None] + destinations).ravel()
    for block in (*same_spin, integrals.opposite_spin):
        matrix = block.list_every_order().to_matrix(size).tocsr()
        difference = matrix[pair_destinations][:, pair_destinations] - matrix
        if not _is_rounding(difference.data, matrix.data):
            return False
    return True


def _is_rounding(errors: np.ndarray, sizes: np.ndarray) -> bool:
    return bool(np.abs(errors).max(initial=0) <= _ROUNDING * np.abs(sizes).max(initial=0))

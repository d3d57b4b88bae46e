"""What the qubits of a Hamiltonian stand for: spins, the modes of fermions, or other sites.

This is the one place where the operators of such particles become Pauli strings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates._paulis import Terms, merge_terms
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum, SupportsPauliSum
from qpe_toolkit.hamiltonians._mapped import split_mapping
from qpe_toolkit.hamiltonians._mapping import NO_MAPPING, FermionMapping
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import find_spin_qubits, recognise_electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import (
    Products,
    map_each_product,
    map_products,
)
from qpe_toolkit.hamiltonians.electronic._second_quantised import has_shared_orbitals
from qpe_toolkit.hamiltonians.sectors._invariance import is_isotropic
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._matrices import map_local_terms
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, get_terms, require_same_sites
from qpe_toolkit.hamiltonians.sites._sites import Sites, make_sites
from qpe_toolkit.hamiltonians.sites._species import Layout

#: Twice the spin of one half along each axis, as a matrix on (up, down).
SPIN_MATRICES = {
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.array([[1, 0], [0, -1]]),
    "+": np.array([[0, 2], [0, 0]]),
    "-": np.array([[0, 0], [2, 0]]),
}
#: Files drop terms below about 1e-8, which breaks a symmetry by as much. Relative to the largest.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Spins:
    """A spin of one half on each qubit, which is up where the qubit is 0."""

    num_sites: int

    def map_spin(self, axis: str, sites: Sequence[int]) -> SparsePauliOp:
        """Return the sum of S = σ/2 along an axis, over some sites."""
        on_one_site = SparsePauliOp.from_operator(SPIN_MATRICES[axis] / 2).to_list()
        terms = [(letter, [site], coeff) for site in sites for letter, coeff in on_one_site]
        return SparsePauliOp.from_sparse_list(terms, self.num_sites)


@dataclass(frozen=True, eq=False)
class Fermions:
    """Fermionic modes, one for each qubit.

    Attributes:
        modes: The number of each mode, with a column for each orbital. There is a row for α and one
            for β, or a single row if the modes have no definite spin.
        hamiltonian: H on those modes, in the Jordan-Wigner mapping.
        mapping: The gates from there to the qubits that the operators are put on.
    """

    modes: np.ndarray
    hamiltonian: Hamiltonian
    mapping: FermionMapping = NO_MAPPING

    @property
    def num_orbitals(self) -> int:
        """The number of orbitals of each spin."""
        return self.modes.shape[1]

    @property
    def has_spin(self) -> bool:
        """Whether each mode is α or β."""
        return len(self.modes) == 2

    @cached_property
    def shares_orbitals(self) -> bool:
        """Whether H shows that the α and the β mode of a column are one orbital in space."""
        if not self.has_spin:
            return False
        if isinstance(self.hamiltonian, ElectronicHamiltonian):
            return has_shared_orbitals(self.hamiltonian.integrals)
        _, terms = self.hamiltonian.split_terms()
        operator = terms.to_operator()
        raising = replace(self, mapping=NO_MAPPING).map_spin("+", range(self.num_orbitals))
        commutator = merge_terms(operator.dot(raising) - raising.dot(operator))
        return np.abs(commutator.coeffs).max() <= _NEGLIGIBLE * np.abs(operator.coeffs).max()

    def map_sum(self, products: Sequence[Products]) -> SparsePauliOp:
        """Return a sum of products of ladder operators."""
        terms = map_products([Products.from_tensor(np.array(0.0)), *products], self.modes.size)
        return self.mapping.map_terms(terms)

    def map_each(self, products: Products) -> tuple[SparsePauliOp, np.ndarray]:
        """Return the strings of all products, and the product that each is from."""
        terms, owners = map_each_product(products, self.modes.size)
        return self.mapping.map_terms(terms), owners

    def map_spin(self, axis: str, orbitals: Sequence[int]) -> SparsePauliOp:
        """Return the sum of S = ½ Σ σ_st a†_s a_t along an axis, over some orbitals."""
        matrix = SPIN_MATRICES[axis] / 2
        products = []
        for spins in np.argwhere(matrix):
            pairs = self.modes[spins][:, orbitals].T
            coeffs = np.full(len(pairs), matrix[tuple(spins)])
            products.append(Products.from_normal_order(pairs, coeffs))
        return self.map_sum(products)


@dataclass(frozen=True, eq=False)
class EncodedSites:
    """Sites with any number of levels, and the mapping of those that are fermions."""

    layout: Layout
    mapping: FermionMapping

    @cached_property
    def sites(self) -> Sites:
        """The builders of their operators."""
        return make_sites(self.layout)

    def map_operator(self, operator: SiteOperator) -> SparsePauliOp:
        """Return local terms, which must be on these sites, as a Pauli sum."""
        require_same_sites(self.layout, operator)
        return self.mapping.map_terms(map_local_terms(self.layout, get_terms(operator)))


def find_particles(hamiltonian: Hamiltonian) -> Spins | Fermions | EncodedSites:
    """Return what the qubits stood for before any tapering, or refuse if that is not known.

    Bare Pauli terms are those of spins, unless they show the strings of the Jordan-Wigner mapping
    and conserve α and β electrons.
    """
    whole, mapping = split_mapping(hamiltonian.before_tapering)
    if isinstance(whole, SiteHamiltonian):
        return EncodedSites(whole.layout, mapping)
    _require_known_qubits(whole)
    whole = _recognise_spin_orbitals(whole)
    size = whole.num_qubits
    if whole.spin_qubits is not None:
        return Fermions(whole.spin_qubits, whole, mapping)
    if whole.holds_fermions:
        return Fermions(np.arange(size)[None], whole, mapping)
    return Spins(size)


def may_hide_fermions(hamiltonian: Hamiltonian) -> bool:
    """Tell whether bare Pauli terms hop along strings of Z, and are no isotropic magnet's."""
    if not isinstance(hamiltonian, PauliSum):
        return False
    _, terms = hamiltonian.split_terms()
    return _has_hop_along_string(terms) and not is_isotropic(terms)


def _has_hop_along_string(terms: Terms) -> bool:
    """Look for X or Y on two qubits that are no neighbours, with Z on just those between."""
    hops = terms[(terms.x.sum(axis=1) == 2) & (terms.weights > 2)]
    is_between = (np.cumsum(hops.x, axis=1) == 1) & ~hops.x
    return bool(((hops.z & ~hops.x) == is_between).all(axis=1).any())


def _recognise_spin_orbitals(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return Pauli terms with their α and β qubits, if they are plainly those of electrons."""
    if not isinstance(hamiltonian, PauliSum) or hamiltonian.spin_qubits is not None:
        return hamiltonian
    recognised = recognise_electrons(hamiltonian)
    if recognised.spin_qubits is not None:
        return recognised
    is_fermionic = hamiltonian.fermionic or may_hide_fermions(hamiltonian)
    if not is_fermionic or hamiltonian.symmetries.total_number is None:
        return hamiltonian
    spins = find_spin_qubits(hamiltonian)
    return hamiltonian if spins is None else PauliSum(hamiltonian.terms, None, spins)


def _require_known_qubits(hamiltonian: Hamiltonian) -> None:
    if isinstance(hamiltonian, TaperedHamiltonian):
        raise ValueError("this problem's file does not say what its qubits were before tapering")
    if not isinstance(hamiltonian, SupportsPauliSum):
        raise ValueError(
            "the qubits of a SparseHamiltonian or a large matrix number its rows, and are no "
            "spins or orbitals"
        )
    if hamiltonian.matrix_size not in (None, 2**hamiltonian.num_qubits):
        raise ValueError(
            f"the qubits of a matrix of {hamiltonian.matrix_size} rows are no spins or orbitals; "
            "give its observables as matrices"
        )
    if hamiltonian.has_unknown_sector:
        raise ValueError(
            "these terms count electrons in another mapping than Jordan-Wigner, so their qubits "
            "are no orbitals; name it with mapping="
        )

"""The operators of OpenFermion and ffsim. They are known by their classes' names and attributes.

OpenFermion's operators keep their numbering: mode j is qubit j, as in its own Jordan-Wigner
mapping, so α orbitals are the even qubits. Its molecules and all of ffsim's objects have spatial
orbitals, and are mapped like an FCIDUMP, with α orbitals on the low qubits.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qpe_toolkit._checks import require_real
from qpe_toolkit._errors import warn
from qpe_toolkit.formats.integrals._hdf5 import read_openfermion_integrals
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._limits import require_modes, require_sum_size
from qpe_toolkit.hamiltonians._mapped import split_mapping
from qpe_toolkit.hamiltonians._mapping import NO_MAPPING, FermionMapping
from qpe_toolkit.hamiltonians._particles import EncodedSites
from qpe_toolkit.hamiltonians._sector import NumberOperator
from qpe_toolkit.hamiltonians._spin import (
    is_interleaved,
    list_spin_qubits,
    require_electrons,
    split_by_lowest_spin,
)
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import choose_electrons, recover_integrals
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import Products, map_products
from qpe_toolkit.hamiltonians.electronic._second_quantised import find_integrals_of_modes
from qpe_toolkit.hamiltonians.electronic._tensors import (
    is_real,
    read_integral_arrays,
    require_orbitals,
)
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, get_layout
from qpe_toolkit.hamiltonians.sites._sites import is_bosonic_operator
from qpe_toolkit.hamiltonians.sites._species import Layout

_Converter = TypeVar("_Converter")

#: These objects have no unit. Pauli terms up to this share of the largest one-electron integral are
#: dropped as the noise of a mean field, and count toward the truncation error.
_CUTOFF = 1e-10


class Register(NamedTuple):
    """The qubits that an operator is put on. It names only those on which it acts.

    Attributes:
        num_qubits: Their least number.
        spin_qubits: The α qubits and the β qubits, if they are known.
        has_modes: Whether a qubit may stand for a fermionic mode.
        mode_qubits: The qubit of each of OpenFermion's modes. By default mode j is qubit j.
        mapping: The gates from the Jordan-Wigner mapping, in which the modes are numbered so.
        layout: The sites, if the qubits hold any.
        matrix_size: The rows of H, if it is a matrix.
    """

    num_qubits: int = 1
    spin_qubits: np.ndarray | None = None
    has_modes: bool = True
    mode_qubits: np.ndarray | None = None
    mapping: FermionMapping = NO_MAPPING
    layout: Layout | None = None
    matrix_size: int | None = None

    @classmethod
    def of(cls, system: Hamiltonian) -> "Register":
        """Return the qubits of a Hamiltonian. Those of a matrix are in no known order."""
        if system.matrix_size:
            return cls(matrix_size=system.matrix_size)
        system, mapping = split_mapping(system)
        has_modes = not isinstance(system, TaperedHamiltonian)
        layout = system.layout if isinstance(system, SiteHamiltonian) else None
        return cls(system.num_qubits, system.spin_qubits, has_modes, None, mapping, layout)


def convert_hamiltonian(value: Any) -> Hamiltonian | None:
    """Return another package's Hamiltonian as ours, or None if it is of no known kind."""
    convert = _look_up(value, _HAMILTONIANS)
    if convert is not None:
        converted = convert(value)
        return replace(converted, fermionic=True) if isinstance(converted, PauliSum) else converted
    terms = convert_operator(value, Register())
    if terms is None:
        return None
    return PauliSum(terms, fermionic=_look_up(value, _OPERATORS) is not _map_qubit_operator)


def is_of_other_package(value: Any) -> bool:
    """Tell whether an operator is one that `convert_operator` puts on any register."""
    return _look_up(value, _OPERATORS) is not None or is_bosonic_operator(value)


def has_spatial_orbitals(value: Any) -> bool:
    """Tell whether an operator is one of ffsim's, which name an orbital and a spin."""
    return (
        hasattr(value, "_fermion_operator_") or _look_up(value, _OPERATORS) is _map_ffsim_operator
    )


def list_ffsim_terms(operator: Any) -> list[tuple[Any, complex]]:
    """Return the terms of any operator of ffsim, each with its triples (creates, is β, orbital)."""
    ladders = operator._fermion_operator_() if hasattr(operator, "_fermion_operator_") else operator
    terms = dict(ladders.items())
    return list(zip(terms, _check_coefficients(list(terms.values())), strict=True))


def convert_operator(value: Any, register: Register) -> SparsePauliOp | None:
    """Return local terms or another package's operator, Hermitian or not, or else None."""
    if isinstance(value, SiteOperator) or is_bosonic_operator(value):
        return _map_site_operator(value, register)
    convert = _look_up(value, _OPERATORS)
    if convert is _map_qubit_operator:
        return _map_qubit_operator(value, register)
    if convert is not None:
        return _apply_mapping(convert(value, register), register)
    spins = register.spin_qubits
    is_in_other_order = spins is not None and is_interleaved(spins)
    if hasattr(value, "_fermion_operator_") and (is_in_other_order or register.mapping.gates):
        return convert_operator(value._fermion_operator_(), register)
    return None


def _apply_mapping(terms: SparsePauliOp, register: Register) -> SparsePauliOp:
    """An operator that is too wide is left as it is, for the caller to refuse."""
    return register.mapping.map_terms(terms) if terms.num_qubits == register.num_qubits else terms


def _map_site_operator(operator: Any, register: Register) -> SparsePauliOp:
    if isinstance(operator, SiteOperator):
        if register.matrix_size:
            raise ValueError(
                "the Hamiltonian is a matrix, whose qubits are no sites; give the operator's "
                "to_matrix(), or the Hamiltonian as local terms"
            )
        if register.layout is None and register.mapping is not NO_MAPPING:
            raise ValueError("this mapped problem has no Sites; take operators from its operators")
        layout = register.layout or get_layout(operator)
        return EncodedSites(layout, register.mapping).map_operator(operator)
    if register.layout is None:
        raise ValueError(
            "an operator of bosons needs the cut-off and the code of its modes; "
            "Problem.operators.convert has those of a problem"
        )
    encoded = EncodedSites(register.layout, register.mapping)
    return encoded.map_operator(encoded.sites.convert(operator))


def _look_up(value: Any, kinds: dict[tuple[str, str], _Converter]) -> _Converter | None:
    names = {kind.__name__ for kind in type(value).__mro__}
    for (name, attribute), convert in kinds.items():
        if name in names and hasattr(value, attribute):
            return convert
    return None


def _map_qubit_operator(operator: Any, register: Register) -> SparsePauliOp:
    coeffs = _check_coefficients(list(operator.terms.values()))
    terms = [
        ("".join(letter for _, letter in key), [qubit for qubit, _ in key], coeff)
        for key, coeff in zip(operator.terms, coeffs, strict=True)
    ]
    width = max([register.num_qubits, *(1 + max(qubits, default=0) for _, qubits, _ in terms)])
    require_sum_size(len(terms), width)
    return SparsePauliOp.from_sparse_list(terms, width)


def _map_fermion_operator(operator: Any, register: Register) -> SparsePauliOp:
    return _map_numbered_modes(_gather_products(operator.terms.items()), 1, register)


def _map_tensors(operator: Any, register: Register) -> SparsePauliOp:
    """Each tensor is filed under its ladder operators: (1, 0) for a†a, and (1, 1) for a†a†."""
    products = []
    for actions, tensor in operator.n_body_tensors.items():
        entries = Products.from_tensor(_check_coefficients(tensor))
        creates = np.broadcast_to(np.array(actions, dtype=bool), entries.modes.shape)
        products.append(entries._replace(creates=creates))
    return _map_numbered_modes(products, operator.n_qubits, register)


def _map_diagonal_coulomb(operator: Any, register: Register) -> SparsePauliOp:
    """H = E₀ + Σ T_pq a†_p a_q + Σ V_pq n_p n_q, where both sums run over all p and q."""
    pairs = Products.from_tensor(_check_coefficients(operator.two_body))
    densities = Products(pairs.modes.repeat(2, axis=1), np.tile(pairs.creates, 2), pairs.coeffs)
    constant = Products.from_tensor(_check_coefficients(operator.constant))
    hops = Products.from_tensor(_check_coefficients(operator.one_body))
    return _map_numbered_modes([constant, hops, densities], len(operator.one_body), register)


def _map_majorana_operator(operator: Any, register: Register) -> SparsePauliOp:
    """γ_2j = a†_j + a_j is X on qubit j, and γ_2j+1 = i(a†_j − a_j) is Y, with Z on those below."""
    modes = sorted({index // 2 for key in operator.terms for index in key})
    width = max([register.num_qubits, *(mode + 1 for mode in modes)])
    _check_numbered_modes(np.array(modes, dtype=int), register)
    require_sum_size(len(operator.terms), width)
    by_length = defaultdict(list, {0: [((), 0.0)]})
    for key, coefficient in operator.terms.items():
        by_length[len(key)].append((key, coefficient))
    parts = []
    qubits = np.arange(width)
    for length, terms in by_length.items():
        nothing = np.zeros((len(terms), width), dtype=bool)
        strings = PauliList.from_symplectic(nothing, nothing)
        for place in range(length):
            mode, is_y = np.divmod(np.array([[key[place]] for key, _ in terms]), 2)
            mode = _place_modes(mode, register)
            strings = strings.dot(PauliList.from_symplectic(qubits < mode + is_y, qubits == mode))
        parts.append(SparsePauliOp(strings, _check_coefficients([coeff for _, coeff in terms])))
    return SparsePauliOp.sum(parts).simplify(atol=0, rtol=0)


def _map_ffsim_operator(operator: Any, register: Register) -> SparsePauliOp:
    """Each ladder operator is a triple: whether it creates, whether it is β, and its orbital."""
    _require_modes(register)
    size = 1 + max((orbital for key in operator for _, _, orbital in key), default=0)
    size = max(size, register.num_qubits // 2)
    require_modes(2 * size)
    qubits = register.spin_qubits
    if qubits is None or qubits.shape[1] < size:
        qubits = list_spin_qubits(size, interleaved=False)
    terms = [
        ([(qubits[int(is_beta), orbital], creates) for creates, is_beta, orbital in key], coeff)
        for key, coeff in operator.items()
    ]
    return map_products(_gather_products(terms), 2 * size)


def _gather_products(terms: Iterable[tuple[Any, Any]]) -> list[Products]:
    products = Products.gather_by_length(terms)
    return [part._replace(coeffs=_check_coefficients(part.coeffs)) for part in products]


def _map_numbered_modes(products: list[Products], least: int, register: Register) -> SparsePauliOp:
    modes = np.unique(np.concatenate([part.modes.ravel() for part in products]))
    _check_numbered_modes(modes, register)
    products = [part._replace(modes=_place_modes(part.modes, register)) for part in products]
    return map_products(products, max(least, register.num_qubits, 1 + int(modes.max(initial=0))))


def _place_modes(modes: np.ndarray, register: Register) -> np.ndarray:
    """Return the qubits of some of OpenFermion's modes."""
    if register.mode_qubits is None:
        return modes
    if modes.max(initial=0) >= len(register.mode_qubits):
        raise ValueError(
            f"the operator acts on mode {modes.max()}, but the problem has only "
            f"{len(register.mode_qubits)} spin orbitals"
        )
    return register.mode_qubits[modes]


def _check_numbered_modes(modes: np.ndarray, register: Register) -> None:
    """Say so where OpenFermion's own functions would number these spin orbitals otherwise."""
    _require_modes(register)
    spins = register.spin_qubits
    if spins is None or is_interleaved(spins):
        return
    # The first and the last mode are the same orbitals in both orders.
    if ((modes > 0) & (modes < spins.size - 1)).any():
        warn(
            f"the operator's mode j is taken for qubit j. This problem has its α orbitals on the "
            f"qubits 0 to {spins.shape[1] - 1}, and not on the even ones as OpenFermion does; "
            "Problem.operators.convert renumbers the modes"
        )


def _require_modes(register: Register) -> None:
    if register.layout is not None:
        raise ValueError(
            "the fermions of Sites have names, and no numbers; build the operator with "
            "problem.sites"
        )
    if not register.has_modes:
        raise ValueError(
            "the qubits of a tapered problem are no fermionic modes; use the untapered problem"
        )


def _convert_ladder_operators(operator: Any) -> Hamiltonian:
    terms = convert_operator(operator, Register())
    return _recover_integrals(PauliSum(terms))


def _recover_integrals(mapped: PauliSum) -> Hamiltonian:
    return recover_integrals(mapped) or mapped


def _convert_interaction_operator(operator: Any) -> Hamiltonian:
    """H = E₀ + Σ h_pq a†_p a_q + Σ h_pqrs a†_p a†_q a_r a_s, on spin orbitals."""
    parts = operator.constant, operator.one_body_tensor, operator.two_body_tensor
    constant, one_body, two_body = map(_check_coefficients, parts)
    pairs = Products.from_tensor(two_body)
    integrals = None
    if is_real(constant):
        integrals = find_integrals_of_modes(
            float(constant.real), one_body, pairs.modes, pairs.coeffs
        )
    if integrals is None:
        return PauliSum(
            map_products(
                [Products.from_tensor(constant), Products.from_tensor(one_body), pairs],
                len(one_body),
            )
        )
    return _hold_integrals(integrals, stated=False)


def _convert_openfermion_molecule(molecule: Any) -> Hamiltonian:
    return _hold_integrals(
        read_openfermion_integrals(lambda name: getattr(molecule, name)), stated=True
    )


def _convert_ffsim_operator(operator: Any, num_orbitals: int = 1) -> Hamiltonian:
    terms = _map_ffsim_operator(operator, Register(2 * num_orbitals))
    spins = list_spin_qubits(terms.num_qubits // 2, interleaved=False)
    real = split_constant(PauliSum(terms).pauli_sum)[1]
    conserved = all(NumberOperator.on(qubits).commutes_with(real) for qubits in spins)
    return _recover_integrals(PauliSum(terms, None, spins if conserved else None))


def _convert_by_ladder_operators(hamiltonian: Any) -> Hamiltonian:
    return _convert_ffsim_operator(hamiltonian._fermion_operator_(), hamiltonian.norb)


def _convert_spinless(hamiltonian: Any) -> Hamiltonian:
    """Its ladder operators are all α, so the β qubits are left out."""
    terms = [
        ([(orbital, creates) for creates, _, orbital in key], coeff)
        for key, coeff in hamiltonian._fermion_operator_().items()
    ]
    return _recover_integrals(PauliSum(map_products(_gather_products(terms), hamiltonian.norb)))


def _convert_factorized(hamiltonian: Any) -> Hamiltonian:
    require_orbitals(hamiltonian.norb)
    return _convert_molecular_hamiltonian(hamiltonian.to_molecular_hamiltonian())


def _convert_ffsim_molecule(molecule: Any) -> Hamiltonian:
    require_orbitals(molecule.norb)
    operator = _convert_molecular_hamiltonian(molecule.hamiltonian)
    return choose_electrons(operator, require_electrons(molecule.nelec))


def _convert_molecular_hamiltonian(operator: Any) -> Hamiltonian:
    """H = E₀ + Σ h_pq a†_pσ a_qσ + ½ Σ h_pqrs a†_pσ a†_rτ a_sτ a_qσ, which is chemists' order."""
    one_body, two_body = map(
        _check_coefficients, (operator.one_body_tensor, operator.two_body_tensor)
    )
    given = _check_coefficients(operator.constant)
    size = len(one_body)
    constant = require_real("the constant", given.real.item() if is_real(given) else given.item())
    # Exchanging the two electrons changes no term.
    two_body = (two_body + two_body.transpose(2, 3, 0, 1)) / 2
    if is_real(one_body) and is_real(two_body):
        integrals = read_integral_arrays(constant, one_body, two_body, 4)
        return _hold_integrals(
            replace(integrals, electrons=split_by_lowest_spin(size)), stated=False
        )
    singles = Products.from_tensor(one_body)
    pairs = Products.from_tensor(two_body.transpose(0, 2, 3, 1) / 2)
    products = [Products.from_tensor(np.array(constant))]
    for left in 0, size:
        products.append(singles._replace(modes=singles.modes + left))
        for right in 0, size:
            products.append(
                pairs._replace(modes=pairs.modes + np.array([left, right, right, left]))
            )
    return PauliSum(
        map_products(products, 2 * size), None, list_spin_qubits(size, interleaved=False)
    )


def _hold_integrals(integrals: Integrals, *, stated: bool) -> Hamiltonian:
    cutoff = _CUTOFF * np.abs(integrals.one_body).max()
    if stated:
        return ElectronicHamiltonian.from_integrals(integrals, cutoff)
    return ElectronicHamiltonian(integrals, cutoff)


def _check_coefficients(values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=complex)
    except TypeError:
        raise ValueError("the operator has symbolic coefficients; give them values") from None
    if not np.isfinite(array).all():
        raise ValueError("the operator has a coefficient that is not finite")
    return array


#: By the name of a class and an attribute that tells it from a namesake, its Pauli terms.
_OPERATORS: dict[tuple[str, str], Callable[[Any, Register], SparsePauliOp]] = {
    ("QubitOperator", "terms"): _map_qubit_operator,
    ("IsingOperator", "terms"): _map_qubit_operator,
    ("FermionOperator", "terms"): _map_fermion_operator,
    ("MajoranaOperator", "terms"): _map_majorana_operator,
    ("InteractionOperator", "n_body_tensors"): _map_tensors,
    ("QuadraticHamiltonian", "n_body_tensors"): _map_tensors,
    ("DiagonalCoulombHamiltonian", "two_body"): _map_diagonal_coulomb,
    ("FermionOperator", "conserves_spin_z"): _map_ffsim_operator,
}
#: Likewise the kinds that, as a Hamiltonian, keep more than their Pauli terms.
_HAMILTONIANS: dict[tuple[str, str], Callable[[Any], Hamiltonian]] = {
    ("FermionOperator", "terms"): _convert_ladder_operators,
    ("QuadraticHamiltonian", "n_body_tensors"): _convert_ladder_operators,
    ("DiagonalCoulombHamiltonian", "two_body"): _convert_ladder_operators,
    ("InteractionOperator", "two_body_tensor"): _convert_interaction_operator,
    ("MolecularData", "n_electrons"): _convert_openfermion_molecule,
    ("FermionOperator", "conserves_spin_z"): _convert_ffsim_operator,
    ("DiagonalCoulombHamiltonian", "diag_coulomb_mats"): _convert_by_ladder_operators,
    ("MolecularHamiltonianUnrestricted", "norb"): _convert_by_ladder_operators,
    ("MolecularHamiltonianSpinless", "norb"): _convert_spinless,
    ("MolecularHamiltonian", "two_body_tensor"): _convert_molecular_hamiltonian,
    ("DoubleFactorizedHamiltonian", "to_molecular_hamiltonian"): _convert_factorized,
    ("SingleFactorizedHamiltonian", "to_molecular_hamiltonian"): _convert_factorized,
    ("MolecularData", "nelec"): _convert_ffsim_molecule,
}

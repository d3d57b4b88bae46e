"""The Hamiltonians of OpenFermion and ffsim. They are known by their classes' names and attributes.

OpenFermion's operators keep their numbering: mode j is qubit j, as in its own Jordan-Wigner
mapping, so α orbitals are the even qubits. Its molecules and ffsim's have spatial orbitals, and are
mapped like an FCIDUMP, with α orbitals on the low qubits.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_real
from qpe_toolkit.problems._electrons import with_integrals
from qpe_toolkit.problems.fermions._hamiltonian import FermionicHamiltonian
from qpe_toolkit.problems.fermions._integrals import Integrals
from qpe_toolkit.problems.fermions._jordan_wigner import Products, map_products
from qpe_toolkit.problems.fermions._second_quantised import (
    integrals_from_modes,
)
from qpe_toolkit.problems.fermions._tensors import integrals_from_arrays, is_real
from qpe_toolkit.problems.formats._hdf5 import openfermion_integrals
from qpe_toolkit.problems.formats._limits import require_sum_size
from qpe_toolkit.problems.operators._hamiltonian import Hamiltonian, PauliSum
from qpe_toolkit.problems.operators._sectors import lowest_spin, spin_qubits

#: These objects have no unit. Pauli terms up to this share of the largest one-electron integral are
#: dropped as the noise of a mean field, and count toward the truncation error.
_CUTOFF = 1e-10


def converted(value: Any) -> Hamiltonian | None:
    """Return another package's Hamiltonian as ours, or None if it is of no known kind."""
    for kind in type(value).__mro__:
        attribute, convert = _KINDS.get(kind.__name__, ("", None))
        if convert is not None and hasattr(value, attribute):
            return convert(value)
    return None


def _qubit_operator(operator: Any) -> Hamiltonian:
    pairs = zip(operator.terms, _coefficients(list(operator.terms.values())), strict=True)
    terms = [("".join(own for _, own in key), [qubit for qubit, _ in key], c) for key, c in pairs]
    return PauliSum(SparsePauliOp.from_sparse_list(terms, _width(operator)))


def _fermion_operator(operator: Any) -> Hamiltonian:
    by_length = defaultdict(list, {0: [((), 0.0)]})
    for key, coefficient in operator.terms.items():
        by_length[len(key)].append((key, coefficient))
    products = []
    for length, terms in by_length.items():
        keys = np.array([key for key, _ in terms], dtype=int).reshape(len(terms), length, 2)
        coeffs = _coefficients([coefficient for _, coefficient in terms])
        products.append(Products(keys[..., 0], keys[..., 1] == 1, coeffs))
    mapped = _mapped(products, _width(operator))
    return (with_integrals(mapped) or mapped) if mapped.conserves_ones() else mapped


def _interaction_operator(operator: Any) -> Hamiltonian:
    """H = E₀ + Σ h_pq a†_p a_q + Σ h_pqrs a†_p a†_q a_r a_s, on spin orbitals."""
    parts = operator.constant, operator.one_body_tensor, operator.two_body_tensor
    constant, one_body, two_body = map(_coefficients, parts)
    pairs, integrals = Products.of(two_body), None
    if is_real(constant):
        integrals = integrals_from_modes(float(constant.real), one_body, pairs.modes, pairs.coeffs)
    if integrals is None:
        return _mapped([Products.of(constant), Products.of(one_body), pairs], len(one_body))
    return _fermionic(integrals, stated=False)


def _molecular_data(molecule: Any) -> Hamiltonian:
    return _fermionic(openfermion_integrals(lambda name: getattr(molecule, name)), stated=True)


def _molecular_hamiltonian(operator: Any) -> Hamiltonian:
    """H = E₀ + Σ h_pq a†_pσ a_qσ + ½ Σ h_pqrs a†_pσ a†_rτ a_sτ a_qσ, which is chemists' order."""
    one_body, two_body = map(_coefficients, (operator.one_body_tensor, operator.two_body_tensor))
    constant, size = require_real("the constant", operator.constant), len(one_body)
    # Exchanging the two electrons changes no term.
    two_body = (two_body + two_body.transpose(2, 3, 0, 1)) / 2
    if is_real(one_body) and is_real(two_body):
        integrals = integrals_from_arrays(constant, one_body, two_body, 4)
        return _fermionic(replace(integrals, electrons=lowest_spin(size)), stated=False)
    singles, pairs = Products.of(one_body), Products.of(two_body.transpose(0, 2, 3, 1) / 2)
    products = [Products.of(np.array(constant))]
    for left in 0, size:
        products.append(singles._replace(modes=singles.modes + left))
        for right in 0, size:
            products.append(
                pairs._replace(modes=pairs.modes + np.array([left, right, right, left]))
            )
    terms = _mapped(products, 2 * size).pauli_sum
    return PauliSum(terms, None, spin_qubits(size, interleaved=False))


def _fermionic(integrals: Integrals, *, stated: bool) -> Hamiltonian:
    cutoff = _CUTOFF * np.abs(integrals.one_body).max()
    return FermionicHamiltonian(integrals, cutoff, stated=stated)


def _mapped(products: list[Products], num_modes: int) -> PauliSum:
    # Up to sixteen strings of different products fall together.
    require_sum_size(sum(len(own.modes) << own.modes.shape[1] for own in products) // 16, num_modes)
    return PauliSum(map_products(products, num_modes))


def _width(operator: Any) -> int:
    return 1 + max((index for key in operator.terms for index, _ in key), default=0)


def _coefficients(values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=complex)
    except TypeError:
        raise ValueError("the Hamiltonian has symbolic coefficients; give them values") from None
    if not np.isfinite(array).all():
        raise ValueError("the Hamiltonian has a coefficient that is not finite")
    return array


#: By the name of a class, an attribute that tells it from a namesake, and its conversion.
_KINDS: dict[str, tuple[str, Callable[[Any], Hamiltonian] | None]] = {
    "QubitOperator": ("terms", _qubit_operator),
    "FermionOperator": ("terms", _fermion_operator),
    "InteractionOperator": ("two_body_tensor", _interaction_operator),
    "MolecularData": ("n_electrons", _molecular_data),
    "MolecularHamiltonian": ("two_body_tensor", _molecular_hamiltonian),
}

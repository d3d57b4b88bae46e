"""Choose the electrons of a Hamiltonian, and find the integrals behind a user's Pauli terms."""

from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian, apply_mapping
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER, MAPPINGS, FermionMapping
from qpe_toolkit.hamiltonians._sector import NumberOperator
from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import find_majoranas
from qpe_toolkit.hamiltonians.electronic._second_quantised import find_integrals_of_paulis
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian


def choose_electrons(hamiltonian: Hamiltonian, electrons: tuple[int, ...]) -> Hamiltonian:
    """Return H with these electrons. Pauli terms get their integrals, if they have any."""
    if isinstance(hamiltonian, ElectronicHamiltonian | SiteHamiltonian):
        return hamiltonian.with_electrons(electrons)
    if isinstance(hamiltonian, MappedHamiltonian):
        if isinstance(hamiltonian.parent, PauliSum):
            _require_conserved_electrons(hamiltonian.parent, hamiltonian.name)
        return replace(hamiltonian, parent=choose_electrons(hamiltonian.parent, electrons))
    if hamiltonian.matrix_size:
        raise ValueError("electrons can be chosen for integrals or Pauli terms, not for a matrix")
    _require_conserved_electrons(hamiltonian, JORDAN_WIGNER)
    electronic = recover_integrals(hamiltonian)
    if electronic is not None:
        return electronic.with_electrons(electrons)
    spins = hamiltonian.spin_qubits
    if spins is None:
        spins = find_spin_qubits(hamiltonian)
    if len(electrons) == 2 and spins is None:
        raise ValueError("the terms do not conserve α and β electrons apart; give only their total")
    if max(electrons) > hamiltonian.num_qubits // len(electrons):
        shown = ", ".join(map(str, electrons))
        raise ValueError(f"the electrons {shown} do not fit on {hamiltonian.num_qubits} qubits")
    return PauliSum(hamiltonian.pauli_sum, electrons, spins, hamiltonian.dipole)


def _require_conserved_electrons(unmapped: Hamiltonian, mapping: str) -> None:
    """Refuse terms, taken from a ``mapping`` to Jordan-Wigner's, whose ones count no electrons."""
    if unmapped.symmetries.total_number is not None:
        _warn_of_likelier_mapping(unmapped, mapping)
        return
    if mapping == JORDAN_WIGNER:
        raise ValueError(
            "the terms do not conserve the number of ones, so that cannot count electrons; they "
            "must come from the Jordan-Wigner mapping, with no qubit tapered, or else name their "
            "mapping, as in mapping='bravyi_kitaev' or 'parity'"
        )
    raise ValueError(
        f"in the {MAPPINGS[mapping]} mapping these terms do not conserve the electrons; they are "
        "in another mapping, or qubits were tapered, as by a two-qubit reduction"
    )


def _warn_of_likelier_mapping(unmapped: Hamiltonian, mapping: str) -> None:
    """On a few qubits, as for H2, terms may conserve a number in a wrong mapping too."""
    if _acts_on_pairs(unmapped.pauli_sum):
        return
    modes = tuple(range(unmapped.num_qubits))
    given = FermionMapping(mapping, modes).map_terms(unmapped.pauli_sum)
    for name, title in MAPPINGS.items():
        terms = FermionMapping(name, modes).inverse.map_terms(given)
        if _acts_on_pairs(terms) and PauliSum(terms).symmetries.total_number is not None:
            warn(
                f"these terms are taken to be in the {MAPPINGS[mapping]} mapping, but they are a "
                f"two-body Hamiltonian only in another, such as the {title} mapping, so the "
                f"electrons may be miscounted; give mapping={name!r} if that is theirs"
            )
            return


def _acts_on_pairs(terms: SparsePauliOp) -> bool:
    """Tell whether each Jordan-Wigner string is a product of at most four Majorana operators."""
    has_x, has_y = find_majoranas(terms.paulis.x, terms.paulis.z)
    return bool((has_x.sum(axis=1) + has_y.sum(axis=1) <= 4).all())


def state_mapping(terms: PauliSum, name: str) -> Hamiltonian:
    """Return Pauli terms from elsewhere as those of fermions in a mapping."""
    backward = FermionMapping(name, tuple(range(terms.num_qubits))).inverse
    unmapped = PauliSum(backward.map_terms(terms.terms), fermionic=True)
    stated = apply_mapping(recover_integrals(unmapped) or unmapped, name)
    return stated if terms.electrons is None else choose_electrons(stated, terms.electrons)


def choose_stated_electrons(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return H with the electrons that a file notes.

    They may be counted in a mapping that was not named. H then keeps them as a note, and the
    report of an energy warns of that.
    """
    if hamiltonian.electrons is None:
        return hamiltonian
    try:
        return choose_electrons(hamiltonian, hamiltonian.electrons)
    except ValueError:
        return hamiltonian


def recognise_electrons(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return Pauli terms with their integrals if they are plainly electrons', and else as they are.

    Jordan-Wigner strings show that. They would cut through clusters, so those are a poor start.
    """
    if not isinstance(hamiltonian, PauliSum) or hamiltonian.electrons is not None:
        return hamiltonian
    _, terms = hamiltonian.split_terms()
    has_strings = (terms.x.any(axis=1) & (terms.weights > 2)).any()
    if not has_strings:
        return hamiltonian
    electronic = recover_integrals(hamiltonian)
    return hamiltonian if electronic is None else electronic


def recover_integrals(hamiltonian: Hamiltonian) -> ElectronicHamiltonian | None:
    """Return Pauli terms with the integrals that map to them, or None if there are none."""
    if hamiltonian.symmetries.total_number is None:
        return None
    terms = hamiltonian.pauli_sum
    integrals = find_integrals_of_paulis(terms, hamiltonian.spin_qubits)
    if integrals is None:
        return None
    return ElectronicHamiltonian(integrals, 0.0, given_terms=terms, given_dipole=hamiltonian.dipole)


def split_by_spin(total: int, spin: int) -> tuple[int, int]:
    """Return the α and β electrons for a total and for 2S."""
    spin = require_integer("spin", spin, least=-(10**6))
    if (total - spin) % 2 or abs(spin) > total:
        parity = "odd" if total % 2 else "even"
        raise ValueError(
            f"spin={spin} does not fit {total} electrons: it is 2S, the number of unpaired "
            f"electrons, so it must be {parity} and at most {total}"
        )
    return (total + spin) // 2, (total - spin) // 2


def find_spin_qubits(hamiltonian: Hamiltonian) -> np.ndarray | None:
    """Return the usual order of α and β qubits whose numbers H conserves, if there is one."""
    if hamiltonian.num_qubits % 2:
        return None
    _, terms = hamiltonian.split_terms()
    for interleaved in (True, False):
        qubits = list_spin_qubits(hamiltonian.num_qubits // 2, interleaved=interleaved)
        if NumberOperator.on(qubits[0]).commutes_with(terms):
            return qubits
    return None

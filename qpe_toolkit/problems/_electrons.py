"""Choose the electrons of a Hamiltonian."""

import numpy as np

from qpe_toolkit._checks import require_integer
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._moments import commute_with_total_z
from qpe_toolkit.hamiltonians._spin import spin_qubits
from qpe_toolkit.hamiltonians.electronic._hamiltonian import FermionicHamiltonian
from qpe_toolkit.hamiltonians.electronic._second_quantised import integrals_from_paulis


def in_sector(operator: Hamiltonian, electrons: tuple[int, ...]) -> Hamiltonian:
    """Return H with these electrons. Pauli terms get back their integrals, if they have any."""
    if isinstance(operator, FermionicHamiltonian):
        return operator.with_electrons(electrons)
    if operator.is_dense:
        raise ValueError("electrons can be chosen for integrals or Pauli terms, not for a matrix")
    if not operator.conserves_ones():
        raise ValueError(
            "the terms do not conserve the number of ones, so that cannot count electrons; they "
            "must come from the Jordan-Wigner mapping, with no qubit tapered"
        )
    terms, size = operator.pauli_sum, operator.num_qubits
    if (fermionic := with_integrals(operator)) is not None:
        return fermionic.with_electrons(electrons)
    spins = operator.spin_qubits if operator.spin_qubits is not None else _spin_qubits(operator)
    if len(electrons) == 2 and spins is None:
        raise ValueError("the terms do not conserve α and β electrons apart; give only their total")
    if max(electrons) > size // len(electrons):
        raise ValueError(
            f"the electrons {', '.join(map(str, electrons))} do not fit on {size} qubits"
        )
    return PauliSum(terms, electrons, spins, operator.dipole)


def in_stated_sector(operator: Hamiltonian) -> Hamiltonian:
    """Return H with the electrons that a file notes.

    They may be counted in a mapping that is not ours. H then keeps them as a note, and the report
    of an energy warns if the initial state does not agree with it.
    """
    if operator.electrons is None:
        return operator
    try:
        return in_sector(operator, operator.electrons)
    except ValueError:
        return operator


def recognised(operator: Hamiltonian) -> Hamiltonian:
    """Return Pauli terms with their integrals if they are plainly electrons', and else as they are.

    Jordan-Wigner strings show that. They would cut through clusters, so those are a poor start.
    """
    if not isinstance(operator, PauliSum) or operator.electrons is not None:
        return operator
    terms = operator.merged_terms()[1]
    if not (terms.x.any(axis=1) & (terms.weights > 2)).any() or not operator.conserves_ones():
        return operator
    return with_integrals(operator) or operator


def with_integrals(operator: Hamiltonian) -> FermionicHamiltonian | None:
    """Return terms that conserve the ones with their integrals, or None if they have none."""
    terms = operator.pauli_sum
    integrals = integrals_from_paulis(terms, operator.spin_qubits)
    if integrals is None:
        return None
    return FermionicHamiltonian(integrals, 0.0, terms, stated=False, dipole=operator.dipole)


def with_spin(total: int, spin: int) -> tuple[int, int]:
    """Return the α and β electrons for a total and for 2S."""
    spin = require_integer("spin", spin, least=-(10**6))
    if (total - spin) % 2 or abs(spin) > total:
        raise ValueError(
            f"spin={spin} does not fit {total} electrons: it is 2S, the number of unpaired "
            f"electrons, so it must be {'odd' if total % 2 else 'even'} and at most {total}"
        )
    return (total + spin) // 2, (total - spin) // 2


def _spin_qubits(operator: Hamiltonian) -> np.ndarray | None:
    """Return the usual order of α and β qubits whose numbers H conserves, if there is one."""
    terms, (orbitals, odd) = operator.merged_terms()[1], divmod(operator.num_qubits, 2)
    orders = (spin_qubits(orbitals, interleaved=own) for own in (True, False) if not odd)
    return next((own for own in orders if commute_with_total_z(terms, own[0])), None)

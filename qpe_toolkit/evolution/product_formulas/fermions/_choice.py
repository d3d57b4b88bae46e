"""The fermionic splitting that suits a Hamiltonian."""

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution.product_formulas.fermions._factors import split_into_factors
from qpe_toolkit.evolution.product_formulas.fermions._fragments import FermionicSplitting
from qpe_toolkit.evolution.product_formulas.fermions._lattice import FermionLattice, NoLatticeError
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._centred import has_real_shared_orbitals
from qpe_toolkit.hamiltonians.electronic._electrons import recover_integrals
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian


def split_fermions(hamiltonian: Hamiltonian, splitting: str) -> FermionicSplitting:
    """Split a lattice into its hopping and its interaction, and a molecule into its factors."""
    if isinstance(hamiltonian, TaperedHamiltonian):
        raise ValueError(f"splitting={splitting!r} needs a qubit for each orbital, so do not taper")
    try:
        lattice = FermionLattice.from_terms(hamiltonian.split_terms()[1])
    except NoLatticeError as reason:
        if splitting == "plaquettes":
            raise ValueError(
                f"splitting='plaquettes' needs a lattice of fermions, but {reason}"
            ) from None
        is_electronic = isinstance(hamiltonian, ElectronicHamiltonian)
        electronic = hamiltonian if is_electronic else recover_integrals(hamiltonian)
        if not isinstance(electronic, ElectronicHamiltonian):
            raise ValueError(
                "splitting='fermionic' needs integrals in real orbitals, or a lattice of fermions "
                f"in the Jordan-Wigner mapping, but {reason}"
            ) from None
        return split_into_factors(electronic)
    return lattice.split_into_tiles() if splitting == "plaquettes" else lattice.split_whole()


def has_fermionic_splitting(hamiltonian: Hamiltonian) -> bool:
    """Tell whether H is known to be of fermions, and is a lattice or has integrals to factorise."""
    if isinstance(hamiltonian, TaperedHamiltonian) or not hamiltonian.holds_fermions:
        return False
    try:
        FermionLattice.from_terms(hamiltonian.split_terms()[1])
    except TooLargeError:
        return False
    except NoLatticeError:
        if not isinstance(hamiltonian, ElectronicHamiltonian):
            return False
        return has_real_shared_orbitals(hamiltonian.integrals)
    return True

"""The sector of an irreducible representation of a molecule's point group."""

from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Parity, Sector
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian

#: D2h has eight representations, so three parities tell them apart.
_GENERATORS = 3


def build_irrep_sector(hamiltonian: Hamiltonian, irrep: str) -> Sector:
    """Return the determinants of an irrep, or refuse one that H is not known to have."""
    if not isinstance(hamiltonian, ElectronicHamiltonian) or hamiltonian.integrals.irreps is None:
        raise ValueError("the irreps of this problem's orbitals are not known")
    if not irrep.isdigit():
        raise ValueError(f"no point group is named, so give the irrep's number, got {irrep!r}")
    integrals = hamiltonian.integrals
    assert integrals.irreps is not None
    spins = integrals.num_spins
    parities = []
    values = []
    for bit in range(_GENERATORS):
        is_odd = integrals.irreps[:spins] >> bit & 1 == 1
        parities.append(Parity(tuple(integrals.qubits[:spins][is_odd].tolist())))
        values.append(-1 if (int(irrep) - 1) >> bit & 1 else 1)
    return Sector(tuple(parities), tuple(values))

"""A Hamiltonian of fermions in another mapping than Jordan-Wigner, and its sectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER, MAPPINGS, NO_MAPPING, FermionMapping
from qpe_toolkit.hamiltonians._sector import (
    ConservedOperator,
    Eigenspace,
    Moves,
    Sector,
    Symmetries,
)
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian


@dataclass(frozen=True, eq=False)
class MappedHamiltonian(Hamiltonian):
    """H in the Bravyi-Kitaev or the parity mapping. A qubit is then no longer a mode.

    Every classical search and every choice of a sector is made for the parent, and then mapped.

    Attributes:
        parent: H in the Jordan-Wigner mapping.
        name: The mapping.
    """

    parent: Hamiltonian
    name: str

    def __post_init__(self) -> None:
        require_choice("mapping", self.name, [name for name in MAPPINGS if name != JORDAN_WIGNER])

    @cached_property
    def mapping(self) -> FermionMapping:
        """The gates that lead here from the parent."""
        if isinstance(self.parent, SiteHamiltonian):
            return FermionMapping(self.name, tuple(self.parent.layout.fermion_qubits))
        return FermionMapping(self.name, tuple(range(self.num_qubits)))

    @property
    def num_qubits(self) -> int:
        """As many as the parent has."""
        return self.parent.num_qubits

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the parent's terms, after the gates."""
        return self.mapping.map_terms(self.parent.pauli_sum)

    @property
    def truncation_error(self) -> float:
        """That of the parent."""
        return self.parent.truncation_error

    @property
    def keeps_flips_together(self) -> bool:
        """True, since the number of flipped qubits no longer tells a hop."""
        return True

    @property
    def electrons(self) -> tuple[int, ...] | None:
        """Those of the parent."""
        return self.parent.electrons

    @property
    def holds_fermions(self) -> bool:
        """False, since nothing that treats a qubit as a mode applies."""
        return False

    @property
    def stated_spin(self) -> int | None:
        """That of the parent."""
        return self.parent.stated_spin

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The parent's, after the gates."""
        components = self.parent.dipole
        return None if components is None else tuple(map(self.mapping.map_terms, components))

    @cached_property
    def symmetries(self) -> Symmetries:
        """The ones on the qubits count nothing."""
        return Symmetries()

    @property
    def used_words(self) -> Sector | None:
        """Those of the parent, since a fermionic mode has no unused word."""
        return self.parent.used_words

    @property
    def sector(self) -> Sector | None:
        """The parent's, after the gates."""
        sector = self.parent.sector
        return None if sector is None else map_sector(sector, self.mapping)


def apply_mapping(hamiltonian: Hamiltonian, name: str) -> Hamiltonian:
    """Return H, which is in the Jordan-Wigner mapping, in any mapping."""
    return hamiltonian if name == JORDAN_WIGNER else MappedHamiltonian(hamiltonian, name)


def split_mapping(hamiltonian: Hamiltonian) -> tuple[Hamiltonian, FermionMapping]:
    """Return any H before its mapping, and the gates that lead from there. There may be none."""
    if isinstance(hamiltonian, MappedHamiltonian):
        return hamiltonian.parent, hamiltonian.mapping
    return hamiltonian, NO_MAPPING


def find_sites(hamiltonian: Hamiltonian) -> SiteHamiltonian | None:
    """Return the local terms that H came from, before any mapping and any tapering."""
    source, _ = split_mapping(hamiltonian.before_tapering)
    return source if isinstance(source, SiteHamiltonian) else None


@dataclass(frozen=True)
class MappedValues(ConservedOperator):
    """The projector on the basis states that had a sector's values before a mapping.

    Attributes:
        sector: The sector, with its eigenspaces too, in the Jordan-Wigner mapping.
        mapping: The gates that lead from there.
    """

    sector: Sector
    mapping: FermionMapping

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return 1 for such a state, and 0 for any other."""
        return self.sector.holds(self.mapping.inverse.map_basis_states(states)).astype(int)


@dataclass(frozen=True)
class MappedEigenspace(Eigenspace):
    """An eigenspace in the Jordan-Wigner mapping, after the gates of another."""

    space: Eigenspace
    mapping: FermionMapping

    def list_moves(self, states: np.ndarray) -> Moves:
        """Go back, move, and go forth."""
        moves = self.space.list_moves(self.mapping.inverse.map_basis_states(states))
        return moves._replace(targets=self.mapping.map_basis_states(moves.targets))

    def make_projector(self, states: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The gates only change the order of the rows."""
        unmapped = self.mapping.inverse.map_basis_states(states)
        order = np.argsort(unmapped)
        places = np.argsort(order)
        project = self.space.make_projector(unmapped[order])
        return lambda vectors: project(vectors[order])[places]

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """Return the share before the mapping."""
        unmapped, _ = split_sector(sector)
        return self.space.estimate_share(unmapped, num_qubits)


def map_sector(sector: Sector, mapping: FermionMapping) -> Sector:
    """Return a sector after the gates of a mapping."""
    if not mapping.gates:
        return sector
    eigenspaces = tuple(MappedEigenspace(space, mapping) for space in sector.eigenspaces)
    return Sector((MappedValues(sector, mapping),), (1,), eigenspaces)


def split_sector(sector: Sector) -> tuple[Sector, FermionMapping]:
    """Undo `map_sector`, for any sector."""
    for operator in sector.operators:
        if isinstance(operator, MappedValues):
            return operator.sector, operator.mapping
    return sector, NO_MAPPING

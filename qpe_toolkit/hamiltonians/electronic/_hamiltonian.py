"""Hamiltonians of electrons, which keep their integrals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit.hamiltonians.electronic._stored_integrals  # noqa: F401  (It sets up storage.)
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, list_spin_numbers
from qpe_toolkit.hamiltonians._limits import count_allowed_terms
from qpe_toolkit.hamiltonians._sector import NumberOperator, Symmetries
from qpe_toolkit.hamiltonians._spin import split_by_lowest_spin
from qpe_toolkit.hamiltonians.electronic import _jordan_wigner
from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, ROUNDING, Integrals


@dataclass(frozen=True, eq=False)
class ElectronicHamiltonian(Hamiltonian):
    """H = E₀ + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, with its numbers of electrons.

    The Pauli sum is made by the Jordan-Wigner mapping, when it is first asked for.

    Attributes:
        integrals: The integrals of the orbitals that have qubits.
        cutoff: Pauli terms up to this size are dropped, and count toward `truncation_error`.
        electrons: The numbers of α and β electrons, or their total, as far as the source states
            them. Where it does not, those of the integrals are a first guess.
        given_terms: The Pauli sum, if that is what the user gave. It is then kept as it is.
        given_dipole: The dipole moment on the qubits, if it came with those terms.
        molecular: Whether it was given as a molecule's integrals, whose electrons state a spin.
    """

    integrals: Integrals
    cutoff: float
    electrons: tuple[int, ...] | None = None
    given_terms: SparsePauliOp | None = None
    given_dipole: tuple[SparsePauliOp, ...] | None = None
    molecular: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.cutoff < np.inf:
            raise ValueError(f"cutoff must be finite and not negative, got {self.cutoff}")
        pair = self.integrals.electrons
        if self.electrons not in (None, (sum(pair),), pair[: self.integrals.num_spins]):
            raise ValueError(f"the electrons {self.electrons} are not those of the integrals")
        if self.given_terms is not None and self.given_terms.num_qubits != self.num_qubits:
            raise ValueError("the Pauli terms do not fit the integrals")

    @classmethod
    def from_integrals(cls, integrals: Integrals, cutoff: float) -> Self:
        """Return H with the electrons that the integrals state."""
        return cls(integrals, cutoff, integrals.electrons[: integrals.num_spins], molecular=True)

    def with_electrons(self, electrons: tuple[int, ...]) -> Self:
        """Return H in another sector. Where H conserves spin, a total takes the lowest."""
        integrals = with_electrons(self.integrals, electrons)
        stated = integrals.electrons if integrals.restricted else electrons
        return replace(self, integrals=integrals, electrons=stated)

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals."""
        return self.integrals.num_qubits

    @property
    def spin_qubits(self) -> np.ndarray | None:
        """The α qubits and the β qubits. General spin orbitals have no definite spin."""
        return None if self.integrals.general else self.integrals.qubits

    @cached_property
    def symmetries(self) -> Symmetries:
        """Integrals conserve the electrons, and in shared orbitals their total spin too."""
        return Symmetries(
            total_number=NumberOperator.on(range(self.num_qubits)),
            spin_numbers=list_spin_numbers(self.spin_qubits),
            total_spin=self.integrals.restricted,
        )

    @property
    def holds_fermions(self) -> bool:
        """True, even if the source does not state how many electrons there are."""
        return True

    @property
    def stated_spin(self) -> int | None:
        """The 2S of a molecule, which is the least that its α and β electrons allow.

        Electrons on a lattice state none. Their integrals are all (pp|qq), between two densities.
        """
        if not (self.molecular and self.integrals.restricted) or len(self.electrons or ()) != 2:
            return None
        p, q, r, s = self.integrals.opposite_spin.indices.T
        if (p == q).all() and (r == s).all():
            return None
        alpha, beta = self.integrals.electrons
        return abs(alpha - beta)

    @cached_property
    def can_be_mapped(self) -> bool:
        """Whether the Pauli sum is within the limits."""
        if self.given_terms is not None:
            return True
        return _jordan_wigner.count_terms(self.integrals) <= count_allowed_terms(self.num_qubits)

    def require_mappable(self) -> None:
        """Refuse integrals whose Pauli sum would be too large, without making it."""
        if not self.can_be_mapped:
            raise TooLargeError(
                f"there are more than {count_allowed_terms(self.num_qubits):,} Pauli terms, the "
                f"limit on {self.num_qubits:,} qubits; choose an active space"
            )

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the terms above the cutoff."""
        terms, _ = self._mapping
        return terms

    @property
    def truncation_error(self) -> float:
        """The 1-norm of the terms below the cutoff. Integrals that are never mapped lose none."""
        if not self.can_be_mapped:
            return 0.0
        _, dropped = self._mapping
        return dropped

    def bounds(self) -> tuple[float, float]:
        """Go by the 1-norm: that of the Pauli terms, or if those are too many, of the integrals."""
        if self.can_be_mapped:
            return super().bounds()
        centred = CentredIntegrals.from_integrals(self.integrals)
        return centred.constant - centred.one_norm, centred.constant + centred.one_norm

    def moments(self, state: State) -> tuple[float, float] | None:
        """Without Pauli terms they are not worked out. A mean field gives its start's."""
        return super().moments(state) if self.can_be_mapped else None

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of the dipole moment, if they are known."""
        if self.integrals.dipole is None:
            return self.given_dipole
        without_repulsion = replace(
            self.integrals, same_spin=(NO_INTERACTION, NO_INTERACTION), opposite_spin=NO_INTERACTION
        )
        components = []
        for constant, matrices in zip(*self.integrals.dipole, strict=True):
            component = replace(without_repulsion, core=float(constant), one_body=matrices)
            terms, _ = _jordan_wigner.map_integrals_to_paulis(component, 100 * ROUNDING)
            components.append(terms)
        return tuple(components)

    @cached_property
    def _mapping(self) -> tuple[SparsePauliOp, float]:
        if self.given_terms is not None:
            return self.given_terms, 0.0
        self.require_mappable()
        with track_progress("mapping to qubits"):
            return _jordan_wigner.map_integrals_to_paulis(self.integrals, self.cutoff)


def with_electrons(integrals: Integrals, electrons: tuple[int, ...]) -> Integrals:
    """Return the integrals with a total, in the lowest spin, or with the electrons of each spin."""
    if integrals.general and len(electrons) == 2:
        raise ValueError(
            "this Hamiltonian does not conserve α and β electrons apart; give only their total"
        )
    if len(electrons) == 2:
        alpha, beta = electrons
    elif integrals.general:
        alpha, beta = electrons[0], 0
    else:
        alpha, beta = split_by_lowest_spin(electrons[0])
    if max(alpha, beta) > integrals.num_orbitals:
        shown = electrons[0] if len(electrons) == 1 else f"{alpha} α and {beta} β"
        kind = "spin orbitals" if integrals.general else "orbitals"
        raise ValueError(f"{shown} electrons do not fit in {integrals.num_orbitals} {kind}")
    if (alpha, beta) == integrals.electrons:
        return integrals
    return replace(integrals, electrons=(alpha, beta), irrep=None)

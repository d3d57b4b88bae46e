"""Hamiltonians of electrons, which keep their integrals."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._progress import progress
from qpe_toolkit.classical._variational_bound import small_ci
from qpe_toolkit.classical.electrons._determinants import (
    basis_determinant,
    determinant_start,
    low_sectors,
    mean_field_orbitals,
)
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, Start
from qpe_toolkit.hamiltonians._spin import lowest_spin, spin_squared
from qpe_toolkit.hamiltonians.electronic import _jordan_wigner
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, ROUNDING, Integrals
from qpe_toolkit.hamiltonians.electronic._tensors import rotated
from qpe_toolkit.problems._diagnostics import Rival

#: A change of orbitals leaves rounding in the integrals. It is dropped up to this share of the
#: largest.
_START_CUTOFF = 1e-10
#: So many sectors of lowest mean-field energy are compared by a selected CI, on up to so many
#: qubits. Beyond that the change of orbitals alone takes a second.
_RIVALS, _MAX_CORRELATED_QUBITS = 3, 24


class FermionicHamiltonian(Hamiltonian):
    """H = E₀ + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, with its numbers of electrons.

    The Pauli sum is made by the Jordan-Wigner mapping, when it is first asked for.

    Args:
        integrals: The integrals of the orbitals that have qubits, and the electrons in them.
        cutoff: Pauli terms up to this size are dropped, and count toward `truncation_error`.
        terms: The Pauli sum, if the integrals were recovered from one. It is then kept as it is.
        stated: Whether the source states the electrons. If not, those of the integrals are a guess.
        dipole: The dipole moment on the qubits, if the integrals do not have it.

    Attributes:
        electrons: The numbers of α and β electrons, or their total if that is all that is known.
    """

    def __init__(
        self,
        integrals: Integrals,
        cutoff: float,
        terms: SparsePauliOp | None = None,
        *,
        stated: bool = True,
        dipole: tuple[SparsePauliOp, ...] | None = None,
    ) -> None:
        self._dipole = dipole
        self.integrals, self.cutoff, self._terms = integrals, cutoff, terms
        self.electrons = integrals.electrons[: integrals.num_spins] if stated else None
        self.spin_qubits = None if integrals.general else integrals.qubits
        self.conserves_spin = integrals.restricted

    def with_electrons(self, electrons: tuple[int, ...]) -> Self:
        """Return H in another sector. Where H conserves spin, a total takes the lowest."""
        integrals = with_electrons(self.integrals, electrons)
        other = type(self)(integrals, self.cutoff, self._terms, dipole=self._dipole)
        if len(electrons) == 1 and not integrals.restricted:
            other.electrons = electrons
        return other

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals."""
        return self.integrals.num_qubits

    @property
    def pauli_sum(self) -> SparsePauliOp:
        """H on qubits."""
        return self._mapped[0]

    @property
    def truncation_error(self) -> float:
        """The 1-norm of the terms below the cutoff."""
        return self._mapped[1]

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of the dipole moment, if they are known."""
        if self.integrals.dipole is None:
            return super().dipole
        none = NO_INTERACTION
        free = replace(self.integrals, same_spin=(none, none), opposite_spin=none)
        parts = (
            replace(free, core=float(constant), one_body=matrices)
            for constant, matrices in zip(*self.integrals.dipole, strict=True)
        )
        return tuple(_jordan_wigner.jordan_wigner(own, 100 * ROUNDING)[0] for own in parts)

    def conserves_ones(self) -> bool:
        """Return True: a qubit that is 1 is an electron, and integrals conserve their number."""
        return True

    @cached_property
    def ground_start(self) -> Start:
        """The mean-field determinant. Electrons that are not stated are chosen by their energy."""
        if self.electrons is not None and len(self.electrons) == self.integrals.num_spins:
            return determinant_start(self.integrals)
        ranked = low_sectors(
            self.integrals, None if self.electrons is None else sum(self.electrons)
        )
        sectors = {own: self.with_electrons(own) for _, own in ranked[:_RIVALS]}
        if not sectors[ranked[0][1]].ground_start.state.is_basis_state:
            # On a lattice the mean field errs by more than the sectors are apart.
            refined = [
                (sectors[own]._correlated_energy, mean, own) for mean, own in ranked[:_RIVALS]
            ]
            ranked = sorted((min(correlated, mean), own) for correlated, mean, own in refined)
        (energy, best), *others = ranked
        start = sectors[best]._in_ground_spin().ground_start
        description = f"{start.state.description}, with the electrons of lowest estimated energy"
        rivals = (Rival(own, 2 * energy - higher) for higher, own in others)
        return start._replace(state=start.state.described(description), rival=next(rivals, None))

    def _in_ground_spin(self) -> "FermionicHamiltonian":
        """Leave the lowest spin if a selected CI finds a higher one lower, as it does for O2."""
        state, (alpha, beta) = self.ground_start.state, self.integrals.electrons
        # A determinant in its own mean field has weight on the higher spins already.
        if not (self.conserves_spin and state.is_basis_state):
            return self
        if (ci := small_ci(self.merged_terms()[1], state, self.filling)) is None:
            return self
        square = spin_squared(ci.states, ci.vectors[:, 0], self.integrals.qubits)
        raised = round((math.sqrt(1 + 4 * square) - 1 - (alpha - beta)) / 2)
        return self.with_electrons((alpha + raised, beta - raised)) if raised > 0 else self

    @cached_property
    def _correlated_energy(self) -> float:
        """The energy of a selected CI in the mean field's orbitals, or infinity if too dear."""
        if self.num_qubits > _MAX_CORRELATED_QUBITS:
            return math.inf
        operator, _ = self.in_mean_field_orbitals() or (self, None)
        energy = Hamiltonian.variational_energy(operator, operator.ground_start.state)
        return math.inf if energy is None else energy

    def variational_energy(self, state: State) -> float | None:
        """Return the lower of the bounds in the given orbitals and in those of the mean field."""
        energy = super().variational_energy(state)
        if energy is None or state.is_basis_state or self.start_behind(state) is None:
            return energy
        return min(energy, self._correlated_energy)

    def in_mean_field_orbitals(self) -> tuple[Hamiltonian, QuantumCircuit] | None:
        """Return H in the orbitals of its mean field, and the circuit back to the given ones."""
        if self.ground_start.state.gates is None:
            return None
        integrals = with_electrons(self.integrals, self.ground_start.electrons or ())
        orbitals, circuit = mean_field_orbitals(integrals)
        scale = np.abs(integrals.one_body).max(initial=0)
        turned = FermionicHamiltonian(rotated(integrals, orbitals), _START_CUTOFF * scale)
        lowest = np.arange(integrals.num_orbitals) < np.array(integrals.electrons)[:, None]
        turned.ground_start = Start(
            basis_determinant(integrals, lowest, "determinant"), turned.electrons
        )
        return turned, circuit

    @cached_property
    def _mapped(self) -> tuple[SparsePauliOp, float]:
        if self._terms is not None:
            return self._terms, 0.0
        with progress("mapping to qubits"):
            return _jordan_wigner.jordan_wigner(self.integrals, self.cutoff)


def with_electrons(integrals: Integrals, electrons: tuple[int, ...]) -> Integrals:
    """Return the integrals with a total, in the lowest spin, or with the electrons of each spin."""
    if integrals.general and len(electrons) == 2:
        raise ValueError(
            "this Hamiltonian does not conserve α and β electrons apart; give only their total"
        )
    pair = (electrons[0], 0) if integrals.general else lowest_spin(electrons[0])
    alpha, beta = electrons if len(electrons) == 2 else pair
    if max(alpha, beta) > integrals.num_orbitals:
        shown = electrons[0] if len(electrons) == 1 else f"{alpha} α and {beta} β"
        kind = "spin orbitals" if integrals.general else "orbitals"
        raise ValueError(f"{shown} electrons do not fit in {integrals.num_orbitals} {kind}")
    same = (alpha, beta) == integrals.electrons
    return integrals if same else replace(integrals, electrons=(alpha, beta), irrep=None)

"""The start of a Hamiltonian of electrons, with a choice of their numbers where none are stated."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.classical._remember import remember
from qpe_toolkit.classical._start import Origin, Rival, Start
from qpe_toolkit.classical._variational_bound import find_ci_energy, solve_small_ci
from qpe_toolkit.classical.electrons._determinants import (
    build_basis_determinant,
    find_determinant_start,
    find_mean_field_orbitals,
    rank_sectors,
)
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._spin import compute_spin_squared
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian, with_electrons
from qpe_toolkit.hamiltonians.electronic._tensors import rotate_integrals
from qpe_toolkit.hamiltonians.sectors._eigenspaces import ElectronSpin

#: A change of orbitals leaves rounding in the integrals. It is dropped up to this share of the
#: largest.
_ROTATED_CUTOFF = 1e-10
#: So many sectors of lowest mean-field energy are compared by a selected CI.
_COMPARED_SECTORS = 3
#: Beyond so many qubits they are not, since the change of orbitals alone takes a second.
_MAX_CORRELATED_QUBITS = 24


class MeanFieldOrbitals(NamedTuple):
    """A Hamiltonian in the orbitals of its mean field, where its start is one basis state.

    Attributes:
        hamiltonian: H in those orbitals.
        start: The determinant that fills the lowest of them.
        rotation: The circuit from those orbitals to the given ones.
    """

    hamiltonian: ElectronicHamiltonian
    start: Start
    rotation: QuantumCircuit


@remember
def find_electron_start(hamiltonian: ElectronicHamiltonian) -> Start:
    """Return the mean-field determinant. Electrons that are not stated are chosen by energy."""
    integrals = hamiltonian.integrals
    stated = hamiltonian.electrons
    if stated is not None and len(stated) == integrals.num_spins:
        return find_determinant_start(integrals)

    ranked = rank_sectors(integrals, None if stated is None else sum(stated))
    leading = ranked[:_COMPARED_SECTORS]
    candidates = {electrons: hamiltonian.with_electrons(electrons) for _, electrons in leading}
    _, favourite = ranked[0]
    if not find_electron_start(candidates[favourite]).state.is_basis_state:
        # On a lattice the mean field errs by more than the sectors are apart.
        ranked = sorted(
            (min(find_correlated_energy(candidates[electrons]), mean_field_energy), electrons)
            for mean_field_energy, electrons in leading
        )

    best_energy, best_electrons = ranked[0]
    start = find_electron_start(_choose_ground_spin(candidates[best_electrons]))
    rival = None
    if len(ranked) > 1:
        second_energy, second_electrons = ranked[1]
        rival = Rival(second_electrons, below=2 * best_energy - second_energy)
    description = f"{start.state.description}, with the electrons of lowest estimated energy"
    return replace(start, state=start.state.replace_description(description), rival=rival)


def _choose_ground_spin(hamiltonian: ElectronicHamiltonian) -> ElectronicHamiltonian:
    """Leave the lowest spin if a selected CI finds a higher one lower, as it does for O2."""
    state = find_electron_start(hamiltonian).state
    # A determinant in its own mean field has weight on the higher spins already.
    if not (hamiltonian.symmetries.total_spin and state.is_basis_state):
        return hamiltonian
    if not hamiltonian.can_be_mapped:
        return hamiltonian
    _, terms = hamiltonian.split_terms()
    ci = solve_small_ci(terms, state, hamiltonian.sector)
    if ci is None:
        return hamiltonian
    alpha, beta = hamiltonian.integrals.electrons
    square = compute_spin_squared(ci.states, ci.vectors[:, 0], hamiltonian.integrals.qubits)
    twice_spin = math.sqrt(1 + 4 * square) - 1  # from ⟨S²⟩ = S(S + 1)
    flips = round((twice_spin - (alpha - beta)) / 2)
    if flips <= 0:
        return hamiltonian
    return hamiltonian.with_electrons((alpha + flips, beta - flips))


def find_correlated_energy(
    hamiltonian: ElectronicHamiltonian, sector: Sector | None = None
) -> float:
    """Return the energy of a selected CI in the mean field's orbitals, or infinity if too dear.

    The ``sector`` is by default that of the stated electrons.
    """
    sector = sector or hamiltonian.sector or Sector()
    if hamiltonian.num_qubits > _MAX_CORRELATED_QUBITS or not survives_rotation(sector):
        return math.inf
    orbitals = rotate_to_mean_field(hamiltonian)
    if orbitals is None:
        energy = find_ci_energy(hamiltonian, find_electron_start(hamiltonian).state, sector)
    else:
        within = sector if sector.counts else orbitals.hamiltonian.sector
        energy = find_ci_energy(orbitals.hamiltonian, orbitals.start.state, within)
    return math.inf if energy is None else energy


def survives_rotation(sector: Sector) -> bool:
    """Tell whether a sector is the same in any orbitals: it fixes only numbers and a total spin."""
    has_only_numbers = not sector.num_parities
    return has_only_numbers and all(isinstance(space, ElectronSpin) for space in sector.eigenspaces)


@remember
def rotate_to_mean_field(hamiltonian: Hamiltonian) -> MeanFieldOrbitals | None:
    """Return H in the orbitals of its mean field, or None if it has no others than its own."""
    if not isinstance(hamiltonian, ElectronicHamiltonian):
        return None
    start = find_electron_start(hamiltonian)
    if start.state.gates is None:  # It is a determinant of the given orbitals.
        return None
    integrals = with_electrons(hamiltonian.integrals, start.electrons or ())
    orbitals, rotation = find_mean_field_orbitals(integrals)
    cutoff = _ROTATED_CUTOFF * np.abs(integrals.one_body).max(initial=0)
    in_orbitals = ElectronicHamiltonian.from_integrals(
        rotate_integrals(integrals, orbitals), cutoff
    )
    lowest = np.arange(integrals.num_orbitals) < np.array(integrals.electrons)[:, None]
    determinant = build_basis_determinant(integrals, lowest, "determinant")
    return MeanFieldOrbitals(
        in_orbitals, Start(determinant, Origin.TOOLKIT, in_orbitals.electrons), rotation
    )

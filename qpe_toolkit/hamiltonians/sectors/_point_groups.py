"""The sector of an irreducible representation of a molecule's point group."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import warn
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import split_mapping
from qpe_toolkit.hamiltonians._sector import Parity, Sector
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Dipole, Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import (
    LINEAR_GROUPS,
    UNMIXED,
    OrbitalSymmetry,
)
from qpe_toolkit.hamiltonians.electronic._tensors import rotate_integrals
from qpe_toolkit.hamiltonians.sectors._angular_momentum import AxialMomentum
from qpe_toolkit.hamiltonians.sectors._irrep_labels import name_subgroup_irrep, read_irrep

#: D2h has eight representations, so three parities tell them apart.
_GENERATORS = 3
#: In hartree. An integral up to this size may break a symmetry. PySCF finds a point group to 1e-5
#: bohr, and levels of different irreps that are not degenerate feel only the integral's square.
_NEGLIGIBLE = 1e-5
#: Entries of L_z that are this near to integers are integers, and smaller ones are 0.
_ROUNDING = 1e-6
#: No state has an odd number of ones on no qubits.
_NO_STATES = Sector((Parity(()),), (-1,))


def adapt_to_irrep(hamiltonian: Hamiltonian, irrep: str) -> ElectronicHamiltonian:
    """Return H in orbitals that each have an irrep. Refuse a label or a symmetry that it lacks."""
    hamiltonian, symmetry = require_point_group(hamiltonian)
    asked = read_irrep(irrep, symmetry)
    integrals = hamiltonian.integrals
    assert symmetry.irreps is not None
    mixing = np.abs(np.triu(symmetry.irreps, 1)).max()
    if mixing > UNMIXED or (mixing and not has_irreps(integrals)):
        integrals = _adapt_orbitals(integrals)
    if not has_irreps(integrals):
        raise ValueError(
            "H lacks the symmetry that its orbitals' irreps (ORBSYM, in a file) imply: an integral "
            f"that should vanish is {_measure_forbidden_integrals(integrals):.2g}"
        )
    if asked.momentum is not None and not has_axial_symmetry(integrals):
        raise ValueError(
            f"{irrep} needs the rotations about the molecule's axis, which H lacks in these "
            "orbitals; does the active space cut a degenerate shell, or has an open shell split "
            "one? The irreps of "
            f"{LINEAR_GROUPS[symmetry.group]} remain, such as "
            f"{name_subgroup_irrep(symmetry.group, asked.number)!r}"
        )
    if integrals is hamiltonian.integrals:
        return hamiltonian
    if mixing > UNMIXED:
        is_mixed = np.abs(symmetry.irreps - symmetry.irreps * np.eye(integrals.num_orbitals))
        orbitals = np.flatnonzero(is_mixed.max(axis=(0, 1)) > UNMIXED) + 1
        warn(
            f"the active orbitals {', '.join(map(str, orbitals))} mix irreps, so they are rotated "
            "among themselves; energies stay, but take operators and states from the new problem"
        )
    return replace(hamiltonian, integrals=integrals)


def build_irrep_sector(hamiltonian: Hamiltonian, irrep: str) -> Sector:
    """Return the states of an irrep, for a Hamiltonian that `adapt_to_irrep` has passed."""
    hamiltonian, symmetry = require_point_group(hamiltonian)
    asked = read_irrep(irrep, symmetry)
    integrals = hamiltonian.integrals
    qubits = integrals.qubits[: integrals.num_spins]
    numbers = symmetry.numbers[: integrals.num_spins]
    sector = Sector()
    for bit in range(_GENERATORS):
        odd_qubits = tuple(qubits[numbers >> bit & 1 == 1].tolist())
        is_odd = (asked.number ^ symmetry.core_irrep) >> bit & 1
        if odd_qubits or is_odd:
            sector = sector.intersect(Sector((Parity(odd_qubits),), (-1 if is_odd else 1,)))
    if asked.momentum is None:
        return sector
    rotation = _round_rotation(symmetry)
    axial = AxialMomentum.from_rotation(asked.momentum, rotation, qubits, integrals.electrons)
    if asked.momentum > axial.largest:
        return sector.intersect(_NO_STATES)
    has_other_momenta = asked.momentum % 2 + 2 <= axial.largest
    return sector.intersect(Sector(eigenspaces=(axial,))) if has_other_momenta else sector


def has_same_orbitals(first: Hamiltonian, second: Hamiltonian) -> bool:
    """Tell whether `adapt_to_irrep` has left the orbitals as they were, between two forms of H."""
    first, _ = split_mapping(first)
    second, _ = split_mapping(second)
    if isinstance(first, ElectronicHamiltonian) and isinstance(second, ElectronicHamiltonian):
        return first.integrals.one_body is second.integrals.one_body
    return True


def has_irreps(integrals: Integrals) -> bool:
    """Tell whether the integrals conserve the irreps that their orbitals are said to have."""
    return _measure_forbidden_integrals(integrals) <= _NEGLIGIBLE


def has_axial_symmetry(integrals: Integrals) -> bool:
    """Tell whether the integrals commute with L_z, by how a small rotation changes them."""
    symmetry = integrals.orbital_symmetry
    if symmetry is None or symmetry.rotation is None:
        return False
    rotation = _round_rotation(symmetry)
    changes = [np.abs(rotation @ integrals.one_body - integrals.one_body @ rotation).max()]
    generators = [scipy.sparse.csr_array(matrix) for matrix in rotation]
    on_pairs = [scipy.sparse.kronsum(generator, generator) for generator in generators]
    for block, left, right in _list_blocks(integrals):
        whole = block.add_exchanged_pairs() if left == right else block
        matrix = whole.list_every_order().to_matrix(integrals.num_orbitals).tocsr()
        changes.append(abs(on_pairs[left] @ matrix - matrix @ on_pairs[right]).max())
    return bool(max(changes) <= _NEGLIGIBLE)


def require_point_group(hamiltonian: Hamiltonian) -> tuple[ElectronicHamiltonian, OrbitalSymmetry]:
    """Return a molecule's H with the symmetry of its orbitals, or say why that is not known."""
    if not isinstance(hamiltonian, ElectronicHamiltonian):
        raise ValueError("only a molecule has irreps; for Pauli terms give symmetries")
    symmetry = hamiltonian.integrals.orbital_symmetry
    if symmetry is None:
        raise ValueError(
            "the irreps of this problem's orbitals are not known; they come with a geometry, a "
            "PySCF object, or an FCIDUMP whose ORBSYM tells the orbitals apart"
        )
    if symmetry.irreps is None:
        raise ValueError(
            f"the active orbitals lack the symmetry {symmetry.group}: the active space cuts a "
            "degenerate shell, or the mean field has broken the symmetry; take whole shells, or "
            "give a PySCF mean field with symmetry=True"
        )
    return hamiltonian, symmetry


def _list_blocks(integrals: Integrals) -> list[tuple[TwoBody, int, int]]:
    """Return the two-electron integrals that differ, each with the spins of its two electrons."""
    alpha, beta = integrals.same_spin
    if integrals.restricted:
        return [(alpha, 0, 0)]
    return [(alpha, 0, 0), (beta, 1, 1), (integrals.opposite_spin, 0, 1)]


def _measure_forbidden_integrals(integrals: Integrals) -> float:
    """Return the largest integral whose orbitals' product is not totally symmetric."""
    assert integrals.orbital_symmetry is not None
    numbers = integrals.orbital_symmetry.numbers.astype(np.int8)
    forbidden = [integrals.one_body[numbers[:, :, None] != numbers[:, None, :]]]
    for block, left, right in _list_blocks(integrals):
        products = np.bitwise_xor.reduce(numbers[[left, left, right, right], block.indices], axis=1)
        forbidden.append(block[products != 0].list_every_order().values)
    return float(np.abs(np.concatenate(forbidden)).max(initial=0))


def _round_rotation(symmetry: OrbitalSymmetry) -> np.ndarray:
    """Return i·L_z with eigenvalues that are exact integers, as a projector needs them."""
    assert symmetry.rotation is not None
    numbers = symmetry.numbers
    # L_z has the irrep number 1 in both D2h and C2v.
    is_allowed = numbers[:, :, None] ^ numbers[:, None, :] == 1
    rotation = symmetry.rotation * is_allowed
    if np.abs(rotation - rotation.round()).max() <= _ROUNDING:
        return rotation.round()
    momenta, vectors = np.linalg.eigh(1j * rotation)
    rounded = (vectors * momenta.round()[:, None, :]) @ vectors.conj().swapaxes(1, 2)
    return rounded.imag * (is_allowed & (np.abs(rounded) > _ROUNDING**2))


def _adapt_orbitals(integrals: Integrals) -> Integrals:
    """Return the integrals in the nearest orbitals that each have an irrep."""
    symmetry = integrals.orbital_symmetry
    assert symmetry is not None
    assert symmetry.irreps is not None
    orbitals = np.array([_find_adapted_orbitals(matrix) for matrix in symmetry.irreps])

    def transform(matrices: np.ndarray) -> np.ndarray:
        return orbitals.swapaxes(1, 2) @ matrices @ orbitals

    rotation = None if symmetry.rotation is None else transform(symmetry.rotation)
    symmetry = replace(symmetry, irreps=transform(symmetry.irreps).round(), rotation=rotation)
    dipole = integrals.dipole
    if dipole is not None:
        dipole = Dipole(dipole.constant, transform(dipole.matrices))
    return replace(rotate_integrals(integrals, orbitals), orbital_symmetry=symmetry, dipole=dipole)


def _find_adapted_orbitals(irreps: np.ndarray) -> np.ndarray:
    """Return eigenvectors of the matrix of irreps, as near to the identity as they can be."""
    from scipy.optimize import linear_sum_assignment

    eigenvalues, vectors = np.linalg.eigh(irreps)
    numbers = eigenvalues.round()
    # Each orbital goes to an irrep in which it has much of its weight.
    weights = vectors**2 @ (numbers[:, None] == numbers)
    _, places = linear_sum_assignment(weights, maximize=True)
    orbitals = np.zeros_like(vectors)
    for number in np.unique(numbers):
        space = vectors[:, numbers == number]
        members = numbers[places] == number
        left, _, right = np.linalg.svd(space[members].T)
        orbitals[:, members] = space @ left @ right
    return orbitals

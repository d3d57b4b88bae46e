"""The hydrogen molecule at any bond length. Its integrals have closed forms."""

from dataclasses import replace

import numpy as np
from scipy.special import hyp1f1

from qpe_toolkit._checks import require_real
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import OrbitalSymmetry
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems.chemistry._active_problem import build_molecular_problem

#: The Bohr radius in ångström, as PySCF has it.
_BOHR = 0.52917721092
#: Hydrogen's STO-3G orbital: the exponents of three Gaussians, and their weights.
_EXPONENTS = np.array([3.42525091, 0.62391373, 0.16885540])
_WEIGHTS = np.array([0.15432897, 0.53532814, 0.44463454])
#: Nearer than this the two orbitals are almost one, and their difference is lost in rounding.
_SHORTEST = 0.05
#: Long before this the molecule is two separate atoms.
_LONGEST = 1000.0
#: The group, and PySCF's numbers of the orbitals σg and σu.
H2_IRREPS = "Dooh", (0, 5)


def h2(distance: float = 0.7414) -> Problem:
    """Return H2 in the STO-3G basis, on four qubits, with its Hartree-Fock state.

    Args:
        distance: The bond length in ångström, from 0.05 to 1000.

    Returns:
        The `Problem`, in hartree.

    >>> h2(1.5)
    <Problem 'H2 at 1.5 Å' on 4 qubits>
    """
    distance = require_real("distance", distance)
    if not _SHORTEST <= distance <= _LONGEST:
        raise ValueError(f"distance must be from {_SHORTEST} to {_LONGEST:g} Å, got {distance}")
    core_hamiltonian, repulsion = _compute_integrals(distance / _BOHR)
    # All others vanish by symmetry, or are permutations of these.
    indices = np.array([[0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]])
    pairs = TwoBody(indices, repulsion[tuple(indices.T)])
    one_body = np.diag(core_hamiltonian.diagonal())
    integrals = Integrals.from_shared_orbitals(_BOHR / distance, one_body, pairs, (1, 1))
    integrals = replace(integrals, orbital_symmetry=OrbitalSymmetry.from_numbers(*H2_IRREPS))
    return build_molecular_problem(integrals, f"H2 at {distance:g} Å", OrbitalChoice(), 0.0)


def _compute_integrals(distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return h and (pq|rs) in the sum and the difference of the two atoms' orbitals.

    The product of two Gaussians is a third, between them. Its Coulomb energy is a Boys function.
    """
    # There are six Gaussians, three on each atom.
    exponents = np.tile(_EXPONENTS, 2)
    positions = np.repeat([0.0, distance], 3)

    # These matrices describe the product of each two.
    total = np.add.outer(exponents, exponents)
    reduced = np.outer(exponents, exponents) / total
    squared_distance = np.subtract.outer(positions, positions) ** 2
    centre = np.add.outer(exponents * positions, exponents * positions) / total
    overlap = (np.pi / total) ** 1.5 * np.exp(-reduced * squared_distance)

    kinetic = reduced * (3 - 2 * reduced * squared_distance)
    first_nucleus = _compute_potential(total, centre)
    second_nucleus = _compute_potential(total, centre - distance)
    one_body = overlap * (kinetic - first_nucleus - second_nucleus)
    joint = np.multiply.outer(total, total) / np.add.outer(total, total)
    repulsion = _compute_potential(joint, np.subtract.outer(centre, centre))
    two_body = np.multiply.outer(overlap, overlap) * repulsion

    orbitals = np.kron([[1, 1], [1, -1]], _WEIGHTS * _EXPONENTS**0.75)
    orbitals /= np.sqrt((orbitals @ overlap @ orbitals.T).diagonal())[:, None]
    one_body = orbitals @ one_body @ orbitals.T
    two_body = np.einsum(
        "pi,qj,rk,sl,ijkl->pqrs", orbitals, orbitals, orbitals, orbitals, two_body, optimize=True
    )
    return one_body, two_body


def _compute_potential(exponent: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return the Coulomb potential of a Gaussian cloud of unit charge, away from its centre."""
    return 2 * np.sqrt(exponent / np.pi) * hyp1f1(0.5, 1.5, -exponent * distance**2)

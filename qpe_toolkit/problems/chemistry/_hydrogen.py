"""The hydrogen molecule at any bond length. Its integrals have closed forms."""

import numpy as np
from scipy.special import hyp1f1

from qpe_toolkit._checks import require_real
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems.chemistry._active_problem import molecular_problem

_BOHR = 0.52917721092  # ångström
#: Hydrogen's STO-3G orbital: the exponents of three Gaussians, and their weights.
_EXPONENTS = np.array([3.42525091, 0.62391373, 0.16885540])
_WEIGHTS = np.array([0.15432897, 0.53532814, 0.44463454])
#: Nearer than this the two orbitals are almost one, and their difference is lost in rounding.
_SHORTEST, _LONGEST = 0.05, 1000.0


def h2(distance: float = 0.7414) -> Problem:
    """Return H2 in the STO-3G basis, on four qubits, with its Hartree-Fock state.

    Args:
        distance: The bond length in ångström, from 0.05 to 1000.

    Returns:
        The `Problem`, in hartree.

    >>> h2(1.5)
    <Problem 'H2 at 1.5 Å' on 4 qubits>
    """
    if not _SHORTEST <= (distance := require_real("distance", distance)) <= _LONGEST:
        raise ValueError(f"distance must be from {_SHORTEST} to {_LONGEST:g} Å, got {distance}")
    one, two = _molecular_integrals(distance / _BOHR)
    # All others vanish by symmetry, or are permutations of these.
    indices = np.array([[0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]])
    pairs = TwoBody(indices, two[tuple(indices.T)])
    one_body = np.diag(one.diagonal())
    integrals = Integrals.from_shared_orbitals(_BOHR / distance, one_body, pairs, (1, 1))
    return molecular_problem(integrals, f"H2 at {distance:g} Å", OrbitalChoice(), 0.0)


def _molecular_integrals(distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return h and (pq|rs) in the sum and the difference of the two atoms' orbitals.

    The product of two Gaussians is a third, between them. Its Coulomb energy is a Boys function.
    """
    a, x = np.tile(_EXPONENTS, 2), np.repeat([0.0, distance], 3)
    p, apart = np.add.outer(a, a), np.subtract.outer(x, x) ** 2
    reduced, centre = np.outer(a, a) / p, np.add.outer(a * x, a * x) / p
    overlap = (np.pi / p) ** 1.5 * np.exp(-reduced * apart)

    def coulomb(exponent: np.ndarray, length: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(exponent / np.pi) * hyp1f1(0.5, 1.5, -exponent * length**2)

    kinetic = reduced * (3 - 2 * reduced * apart)
    one = overlap * (kinetic - coulomb(p, centre) - coulomb(p, centre - distance))
    joint = np.multiply.outer(p, p) / np.add.outer(p, p)
    two = np.multiply.outer(overlap, overlap) * coulomb(joint, np.subtract.outer(centre, centre))
    c = np.kron([[1, 1], [1, -1]], _WEIGHTS * _EXPONENTS**0.75)
    c /= np.sqrt((c @ overlap @ c.T).diagonal())[:, None]
    return c @ one @ c.T, np.einsum("pi,qj,rk,sl,ijkl->pqrs", c, c, c, c, two, optimize=True)

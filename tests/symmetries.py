"""Conserved operators as dense matrices, from their definitions. Qubit 0 is the lowest bit."""

import functools

import numpy as np
from scipy.linalg import null_space

from tests import dense


def on_site(size, letter, site):
    return dense.pauli("I" * (size - site - 1) + letter + "I" * site)


def total(size, letter):
    return sum(on_site(size, letter, site) for site in range(size))


def spin_squared(size):
    return sum(np.linalg.matrix_power(total(size, letter) / 2, 2) for letter in "XYZ")


def number(size, qubits):
    return sum(np.eye(2**size) - on_site(size, "Z", qubit) for qubit in qubits) / 2


def permutation(destinations):
    """Move the value of each qubit to its destination."""
    size = len(destinations)
    matrix = np.zeros((2**size, 2**size))
    for state in range(2**size):
        matrix[sum(1 << destinations[q] for q in range(size) if state >> q & 1), state] = 1
    return matrix


@functools.cache
def creation(size, mode):
    raising = np.array([[0.0, 0.0], [1.0, 0.0]])
    factors = [np.eye(2)] * (size - mode - 1) + [raising] + [np.diag([1.0, -1.0])] * mode
    return functools.reduce(np.kron, factors)


def fermion_permutation(destinations):
    """Replace each a†_q of a determinant by that of its destination."""
    size = len(destinations)
    matrix = np.zeros((2**size, 2**size))
    for state in range(2**size):
        vector = np.eye(2**size)[0]
        for mode in reversed([q for q in range(size) if state >> q & 1]):
            vector = creation(size, destinations[mode]) @ vector
        matrix[:, state] = vector
    return matrix


def electron_spin_squared(orbitals):
    """With the α electrons on the lower half of the qubits."""
    size = 2 * orbitals
    raising = sum(creation(size, p) @ creation(size, p + orbitals).T for p in range(orbitals))
    along = (number(size, range(orbitals)) - number(size, range(orbitals, size))) / 2
    return raising.T @ raising + along @ along + along


def joint_eigenspace(*conditions):
    """Orthonormal columns on which each operator has its eigenvalue."""
    basis = np.eye(len(conditions[0][0]))
    for operator, eigenvalue in conditions:
        basis = basis @ null_space(operator @ basis - eigenvalue * basis, rcond=1e-9)
    return basis


def ring_sector(size, spin=None, magnetization=None, momentum=None, flip=None):
    """Orthonormal columns for a ring of spins with this 2S, 2·S_z, momentum and product of X."""
    conditions = []
    if spin is not None:
        conditions.append((spin_squared(size), spin * (spin + 2) / 4))
    if magnetization is not None:
        conditions.append((total(size, "Z"), magnetization))
    if momentum is not None:
        shift = permutation([(site + 1) % size for site in range(size)])
        conditions.append((shift, np.exp(2j * np.pi * momentum / size)))
    if flip is not None:
        conditions.append((dense.pauli("X" * size), flip))
    return joint_eigenspace(*conditions) if conditions else np.eye(2**size)


def levels_in(operator, basis):
    return np.linalg.eigvalsh(basis.conj().T @ dense.matrix(operator) @ basis)


def distinct(levels):
    """The distinct levels, and the degeneracy of each."""
    firsts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-8)
    return levels[firsts], np.diff(firsts, append=len(levels)).tolist()

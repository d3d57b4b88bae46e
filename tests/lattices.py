"""Lattices, and their ground states from the definitions. They use no algebra of the package."""

import itertools

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh


def grid(rows, columns):
    sites = np.arange(rows * columns).reshape(rows, columns)
    across, down = (zip(own[:, :-1].flat, own[:, 1:].flat, strict=True) for own in (sites, sites.T))
    return [(int(i), int(j), 1.0) for i, j in (*across, *down)]


def triangular(rows, columns):
    corners = [row * columns + k for row in range(rows - 1) for k in range(columns - 1)]
    return grid(rows, columns) + [(k, k + columns + 1, 1.0) for k in corners]


def j1_j2(size, second, ring=True):
    steps = (1, 1.0), (2, second)
    return [(i, (i + d) % size, j) for d, j in steps for i in range(size) if ring or i + d < size]


def with_ones(size, count):
    return np.flatnonzero(np.bitwise_count(np.arange(2**size)) == count)


def _moves(states, i, j):
    """Where exchanging two different bits takes each state, as (targets, sources)."""
    sources = np.flatnonzero((states >> i ^ states >> j) & 1)
    return np.searchsorted(states, states[sources] ^ (1 << i | 1 << j)), sources


def heisenberg(bonds, ones=None, anisotropy=1.0):
    """Return the basis states with so many ones, and H among them."""
    size = 1 + max(max(bond[:2]) for bond in bonds)
    states = with_ones(size, size // 2 if ones is None else ones)
    diagonal = sum(
        s * anisotropy * (1 - 2 * ((states >> i ^ states >> j) & 1)) for i, j, s in bonds
    )
    matrix = scipy.sparse.diags_array(diagonal.astype(float))
    for i, j, strength in bonds:
        places = _moves(states, i, j)
        values = np.full(len(places[0]), 2.0 * strength)
        matrix = matrix + scipy.sparse.csr_array((values, places), shape=matrix.shape)
    return states, matrix


def hubbard(bonds, interaction, electrons):
    """Return the basis states with these electrons, and H among them."""
    size, strings, hops = 1 + max(max(bond[:2]) for bond in bonds), [], []
    for count in electrons:
        strings.append(states := with_ones(size, count))
        hops.append(hop := np.zeros((len(states),) * 2))
        for i, j, strength in bonds:
            targets, sources = _moves(states, i, j)
            between = sum(1 << k for k in range(min(i, j) + 1, max(i, j)))
            hop[targets, sources] -= strength * (-1.0) ** np.bitwise_count(
                states[sources] & between
            )
    up, down = np.array([(a, b) for b, a in itertools.product(*strings[::-1])]).T
    doubles = scipy.sparse.diags_array(float(interaction) * np.bitwise_count(up & down))
    return up | down << size, scipy.sparse.kronsum(*hops) + doubles


def ground(matrix):
    """Return the lowest energy, and a basis of its eigenspace."""
    if matrix.shape[0] < 600:
        energies, vectors = np.linalg.eigh(matrix.toarray())
    else:
        first = np.random.default_rng(0).normal(size=matrix.shape[0])
        energies, vectors = eigsh(matrix, 4, which="SA", v0=first, tol=1e-10)
    return energies.min(), vectors[:, energies < energies.min() + 1e-7]


def hubbard_file(path, bonds, interaction, electrons):
    size = 1 + max(max(bond[:2]) for bond in bonds)
    lines = [f"&FCI NORB={size},NELEC={electrons},MS2={electrons % 2} &END"]
    lines += [f"{interaction} {k} {k} {k} {k}" for k in range(1, size + 1)]
    lines += [f"{-strength} {i + 1} {j + 1} 0 0" for i, j, strength in bonds]
    path.write_text("\n".join([*lines, "0 0 0 0 0\n"]))
    return path

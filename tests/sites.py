"""Spins, bosons and fermions on sites, from the definitions. They use no algebra of the package.

Site 0 is the lowest digit of a row's number.
"""

import functools
import itertools

import numpy as np
import scipy.sparse

import qpe_toolkit as qt


def ring(size):
    return [(i, (i + 1) % size) for i in range(size)]


def chain(size):
    return ring(size)[:-1]


def place(factors, sizes):
    """Return the product of some sites' matrices, with the identity on the others."""
    matrices = [factors.get(site, np.eye(size)) for site, size in enumerate(sizes)]
    kron = functools.partial(scipy.sparse.kron, format="csr")
    return scipy.sparse.csr_array(functools.reduce(kron, matrices[::-1], np.eye(1)))


def spin_matrices(s):
    m = np.arange(s, -s - 1, -1)
    raising = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


def spins(size, s):
    """Return the three components of each site's spin."""
    sizes = [round(2 * s + 1)] * size
    return [[place({site: part}, sizes) for part in spin_matrices(s)] for site in range(size)]


def magnet(size, s, bonds, anisotropy=1.0, single_ion=0.0, field=0.0):
    spin = spins(size, s)
    total = sum(single_ion * z @ z + field * z for _, _, z in spin)
    for i, j in bonds:
        for axis, factor in enumerate([1, 1, anisotropy]):
            total = total + factor * spin[i][axis] @ spin[j][axis]
    return total.real


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def annihilators(sizes, fermions=()):
    """Return the annihilator of each site. Those of the listed sites anticommute."""
    operators = []
    for site, size in enumerate(sizes):
        before = [other for other in fermions if other < site and site in fermions]
        factors = dict.fromkeys(before, np.diag([1, -1])) | {site: lowering(size)}
        operators.append(place(factors, sizes))
    return operators


def count(modes):
    """Return how many particles some modes hold in each basis state."""
    return sum((mode.T @ mode).diagonal() for mode in modes).round()


def within(matrix, is_kept):
    rows = np.flatnonzero(is_kept)
    return matrix[rows][:, rows]


def hopping(modes, bonds):
    hops = sum(modes[i].T @ modes[j] for i, j in bonds)
    return -(hops + hops.T)


def bose_hubbard(size, bonds, bosons, interaction, most):
    """Return H among the states with so many bosons, and whether each has a full site."""
    b = annihilators([most + 1] * size)
    pairs = sum(mode.T @ mode.T @ mode @ mode for mode in b)
    is_kept = count(b) == bosons
    is_full = np.any([count([mode]) == most for mode in b], axis=0)
    return within(hopping(b, bonds) + interaction / 2 * pairs, is_kept), is_full[is_kept]


def nucleons(size, bonds, two_body, three_body):
    """Return H of three nucleons of different flavours, in first quantisation."""
    hops = np.zeros((size, size))
    for i, j in bonds:
        hops[i, j] = hops[j, i] = -1
    kinetic = sum(place({nucleon: hops}, [size] * 3) for nucleon in range(3))
    contacts = [
        two_body * ((a == b) + (b == c) + (a == c)) + three_body * (a == b == c)
        for a, b, c in itertools.product(range(size), repeat=3)
    ]
    return kinetic + scipy.sparse.diags_array(np.array(contacts, dtype=float))


def holstein(size, electrons, coupling, most):
    """Return H of a ring among the states with so many electrons, with t = ω = 1."""
    modes = annihilators([2] * size + [most + 1] * size, fermions=range(size))
    c, b = modes[:size], modes[size:]
    total = hopping(c, ring(size))
    for electron, phonon in zip(c, b, strict=True):
        total = total + phonon.T @ phonon + coupling * electron.T @ electron @ (phonon + phonon.T)
    return within(total, count(c) == electrons)


def holstein_problem(size, electrons, coupling, most, encoding="binary"):
    """Return the same model as a user of the package writes it."""
    phonons = qt.Species.bosons(size, max_occupation=most, encoding=encoding)
    sites = qt.Sites(electron=qt.Species.fermions(size), phonon=phonons)
    hops = sum(sites.create(i, "electron") @ sites.annihilate(j, "electron") for i, j in ring(size))
    total = sites.number(species="phonon") - hops - hops.adjoint()
    for site in range(size):
        total += coupling * 2**0.5 * sites.number(site, "electron") @ sites.position(site)
    return qt.Problem(total).in_sector(particles={"electron": electrons})


def word(level, encoding):
    return {"binary": level, "gray": level ^ level >> 1, "unary": 1 << level}[encoding]


def used_states(sizes, encoding):
    """Return the basis state of the qubits for each row."""
    states = np.zeros(1, dtype=int)
    first = 0
    for size in sizes:
        words = np.array([word(level, encoding) for level in range(size)])
        states = (words[:, None] << first | states).ravel()
        first += size if encoding == "unary" else (size - 1).bit_length()
    return states

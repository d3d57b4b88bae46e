"""Random integrals, FCIDUMP text for them, and their Hamiltonian from the ladder operators."""

import functools
import itertools
import re
from importlib.resources import files

import numpy as np


def random_integrals(seed, size=2, restricted=True):
    """Return h[spin], g[spin, spin] in chemists' order, and the core energy."""
    rng = np.random.default_rng(seed)

    def symmetric(*shape):
        values = rng.normal(size=(*shape, size, size))
        return values + values.swapaxes(-1, -2)

    h, factors = 0.1 * symmetric(2) + np.diag(np.arange(size) - 2.0), 0.1 * symmetric(2, 4)
    if restricted:
        h[1], factors[1] = h[0], factors[0]
    return h, np.einsum("akpq,bkrs->abpqrs", factors, factors), float(rng.normal())


def annihilators(size):
    """Return the Jordan-Wigner matrix of each a_j, with mode j on qubit j."""
    return [
        functools.reduce(
            np.kron, [np.eye(2 ** (size - 1 - k)), [[0, 1], [0, 0]], *[np.diag([1, -1])] * k]
        )
        for k in range(size)
    ]


def second_quantised(h, g, core, interleaved=False):
    size = h.shape[1]
    lowering = annihilators(2 * size)
    a = np.array(lowering).reshape(2, size, 4**size, 4**size)
    if interleaved:
        a = np.array([lowering[::2], lowering[1::2]])
    total = core * np.eye(4**size) + np.einsum("xpq,xpji,xqjk->ik", h, a, a, optimize=True)
    for x, y in itertools.product(range(2), repeat=2):
        for p, q, r, s in itertools.product(range(size), repeat=4):
            total += g[x, y, p, q, r, s] / 2 * a[x, p].T @ a[y, r].T @ a[y, s] @ a[x, q]
    return total


def fcidump(h, g, core, layout="restricted", electrons=2):
    size = h.shape[1]
    number = {
        "interleaved": lambda spin, p: 2 * p + spin + 1,
        "offset": lambda spin, p: p + size * spin + 1,
    }.get(layout, lambda spin, p: p + 1)
    pairs = [(p, q) for p in range(size) for q in range(p + 1)]

    def two(x, y):
        return [
            f"{g[x, y, p, q, r, s]:.17g} {number(x, p)} {number(x, q)} "
            f"{number(y, r)} {number(y, s)}"
            for (p, q), (r, s) in itertools.product(pairs, repeat=2)
            if x != y or (p, q) >= (r, s)
        ]

    def one(x):
        return [f"{h[x, p, q]:.17g} {number(x, p)} {number(x, q)} 0 0" for p, q in pairs]

    blocks = [two(0, 0), two(1, 1), two(0, 1), one(0), one(1)]
    if layout == "restricted":
        blocks = blocks[::3]
    if layout == "blocks":
        blocks = [[*block, "0.0 0 0 0 0"] for block in blocks]
    flag = {"blocks": " IUHF=1,", "interleaved": " UHF=.TRUE.,"}.get(layout, "")
    orbitals = size * (2 if layout == "interleaved" else 1)
    header = f" &FCI NORB={orbitals},NELEC={electrons},MS2={electrons % 2},{flag}\n &END"
    return "\n".join([header, *itertools.chain(*blocks), f"{core:.17g} 0 0 0 0\n"])


def renumbered(name, order):
    """A shipped molecule whose orbital i is called order[i - 1]."""
    header, body = (
        (files("qpe_toolkit.problems") / f"data/{name}.fcidump").read_text().split("&END")
    )
    rows = [line.split() for line in body.strip().splitlines()]
    lines = [" ".join([row[0], *(str([0, *order][int(i)]) for i in row[1:])]) for row in rows]
    return "\n".join([header + "&END", *lines, ""])


def lowest(problem):
    """The lowest level with the problem's electrons."""
    states, half = np.arange(2**problem.num_qubits), problem.num_qubits // 2
    counts = np.bitwise_count([states % 2**half, states >> half]).T
    inside = np.flatnonzero((counts == problem.electrons).all(axis=1))
    return np.linalg.eigvalsh(problem.hamiltonian.to_matrix(True)[inside][:, inside].toarray())[0]


def shipped_integrals(name):
    """Return h, g, the core energy and the electrons of a shipped molecule."""
    text = (files("qpe_toolkit.problems") / f"data/{name}.fcidump").read_text()
    table = np.loadtxt(text.split("&END")[1].splitlines())
    size = int(table[:, 1:].max())
    # The index 0 is kept as a row, so that h and the core energy lie in the same array.
    full = np.zeros((size + 1,) * 4)
    full[tuple(table[:, 1:].astype(int).T)] = table[:, 0]
    for order in (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1):
        full = np.where(full != 0, full, full.transpose(order))
    electrons = sum(map(int, re.findall(r"NELEC= *(\d+)", text)))
    return full[1:, 1:, 0, 0], full[1:, 1:, 1:, 1:], full[0, 0, 0, 0], electrons


def listed_fcidump(h, g, core, electrons, flag="", number="{:.17g}"):
    """Return a file with a line for every entry that is not 0."""
    lines = [f"&FCI NORB={len(h)},NELEC={electrons},{flag}", "&END"]
    for tensor in g, h, np.array(core, dtype=g.dtype):
        for place in np.argwhere(abs(tensor) > 1e-14):
            indices = [*(place + 1), 0, 0, 0, 0][:4]
            lines.append(" ".join([number.format(tensor[tuple(place)]), *map(str, indices)]))
    return "\n".join([*lines, ""])


def spinor_hamiltonian(h, g, core):
    """Return E₀ + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, with mode j on qubit j."""
    size = len(h)
    a = annihilators(size)
    total = core * np.eye(2**size, dtype=complex)
    for p, q in itertools.product(range(size), repeat=2):
        total += h[p, q] * a[p].T @ a[q]
        for r, s in itertools.product(range(size), repeat=2):
            total += g[p, q, r, s] / 2 * a[p].T @ a[r].T @ a[s] @ a[q]
    return total


def broombridge(h, g, core, version="0.2"):
    """Return a file of two electrons, in which the one-electron integrals are in electronvolts."""

    def rows(tensor, keys):
        row = (
            "      - {{key: [{}], value: {:.15f}}}" if version == "0.3" else "      - [{}, {:.15f}]"
        )
        return "\n".join(
            row.format(", ".join(str(k + 1) for k in key), tensor[key]) for key in keys
        )

    pairs = [(p, q) for p in range(len(h)) for q in range(p + 1)]
    quartets = [left + right for left in pairs for right in pairs if left >= right]
    return f"""format: {{version: '{version}'}}
{"integral_sets" if version == "0.1" else "problem_description"}:
- metadata: {{molecule_name: unknown}}
  coulomb_repulsion: {{units: hartree, value: {core - 0.25:.15f}}}
  energy_offset: {{units: hartree, value: 0.25}}
  n_orbitals: {len(h)}
  n_electrons: 2
  hamiltonian:
    one_electron_integrals:
      format: sparse
      units: ev
      values:
{rows(h * 27.2113831301723, pairs)}
    two_electron_integrals:
      format: sparse
      index_convention: mulliken
      units: hartree
      values:
{rows(g, quartets)}
"""


def dense_integrals(size):
    """Return h and (pq|rs) of a repulsion in real orbitals, in which no entry is zero."""
    rng = np.random.default_rng(size)
    one_body = rng.normal(size=(size, size))
    factors = rng.normal(size=(size, size, size)) / size
    factors = factors + factors.swapaxes(1, 2)
    return one_body + one_body.T, np.tensordot(factors, factors, (0, 0))

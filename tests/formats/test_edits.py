"""A clean input with one token or line edited gives what that text means, or says why not.

Each kind of input has a table of rows, and a plain reading of those rows that is written here. A
reader may always refuse or warn. If it does neither, it must agree with the plain reading.
"""

import itertools
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto

import qpe_toolkit as qt
from qpe_toolkit.formats._basis_set import parse_basis_set
from tests import dense, geometries, molecules

CHARGES = {"H": 1, "He": 2, "2": 2, "O": 8}
JUNK = ["?", "1.2.3", "0.5q", "nan", "1e999", "print(1)", "Qq"]


class Kind(NamedTuple):
    text: str
    is_row: str
    read: Callable
    mean: Callable


def number(token):
    value = float(token)
    if not np.isfinite(value):
        raise ValueError(token)
    return value


def load_matrix(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.dat"
        path.write_text(text)
        return dense.matrix(qt.load(path).hamiltonian)


def describe(elements, positions, charge=1, spin=1):
    return np.r_[[CHARGES[e] for e in elements], geometries.shape(positions), charge, spin]


def read_geometry(text):
    return describe(*geometries.read(text))


def mean_cartesian(scale=1.0, skipped=0, by_charge=False):
    """Further numbers may follow the coordinates. GAMESS tells the element by its charge."""

    def mean(rows):
        elements = [row[0] for row in rows]
        if by_charge:
            elements = [{n: e for e, n in CHARGES.items()}[number(row[1])] for row in rows]
        numbers = [[number(token) for token in row[1:]] for row in rows]
        positions = np.array([row[skipped : skipped + 3] for row in numbers]).reshape(len(rows), 3)
        return describe(elements, scale * positions)

    return mean


def mean_zmatrix(rows):
    for place, row in enumerate(rows):
        if len(row) != 1 + 2 * min(place, 3) or not all(1 <= int(k) <= place for k in row[1::2]):
            raise ValueError(row)
    checked = [" ".join([row[0], *(f"{number(token):g}" for token in row[1:])]) for row in rows]
    return describe(*zip(*gto.from_zmatrix("\n".join(checked)), strict=True))


def indices(tokens, most):
    if not all(0 <= int(token) <= most for token in tokens):
        raise ValueError(tokens)
    return tuple(int(token) for token in tokens)


def mean_fcidump(rows):
    """A line sets an integral with its images. One with a single index is an orbital energy."""
    full = np.zeros((3,) * 4)
    for value, p, q, r, s in ((number(row[0]), *indices(row[1:], 2)) for row in rows):
        for left, right in itertools.product({(p, q), (q, p)}, {(r, s), (s, r)}):
            full[left + right] = full[right + left] = value
    h, g = full[1:, 1:, 0, 0], full[1:, 1:, 1:, 1:]
    return molecules.second_quantised(np.array([h, h]), np.array([[g, g]] * 2), full[0, 0, 0, 0])


def mean_spinors(rows):
    full = np.zeros((4,) * 4, dtype=complex)
    for real, imaginary, *rest in rows:
        p, q, r, s = indices(rest, 3)
        value = complex(number(real), number(imaginary))
        full[p, q, r, s] = full[r, s, p, q] = value
        full[q, p, s, r] = full[s, r, q, p] = value.conjugate()
    return molecules.spinor_hamiltonian(full[1:, 1:, 0, 0], full[1:, 1:, 1:, 1:], full[0, 0, 0, 0])


def mean_broombridge(rows):
    lines = [[str(INTEGRALS[2]), "0", "0", "0", "0"]]
    for row in rows:
        *orbitals, value = re.fullmatch(r"- \[ (.*) \]", " ".join(row))[1].split(" , ")
        scale = 27.2113831301723 if len(orbitals) == 2 else 1
        lines.append([str(number(value) / scale), *[*orbitals, "0", "0"][:4]])
    return mean_fcidump(lines)


def mean_paulis(rows):
    """A string alone has the coefficient 1. Within a row, a minus sign begins another term."""
    terms = []
    for row in rows:
        if len(row) == 1:
            terms.append(["1", *row])
            continue
        for term in re.split(r" (?=-)", " ".join(row)):
            is_constant = " " not in term
            terms.append([term, "II"] if is_constant else term.split())
    return sum(number(value) * dense.pauli(label) for value, label in terms)


def mean_ladders(rows):
    """The end of a line stands for a plus sign, and a bracket alone has the coefficient 1."""
    terms = [" ".join(row).removesuffix(" +") for row in rows]
    found = [re.fullmatch(r"(?:(\S+) )?\[ (\d)\^ (\d) \]", term).groups("1") for term in terms]
    size = 1 + max(int(mode) for _, *modes in found for mode in modes)
    h = np.zeros((size, size))
    for value, p, q in found:
        h[int(p), int(q)] += number(value)
    return molecules.spinor_hamiltonian(h, np.zeros((size,) * 4), 0)


def mean_market(rows):
    matrix = np.zeros((2, 2))
    for *place, value in rows:
        i, j = indices(place, 2)
        matrix[i - 1, j - 1] = matrix[j - 1, i - 1] = number(value)
    return matrix


def geometry_kind(name, mean):
    return Kind(geometries.CATIONS[name], r"[OH]( |$)", read_geometry, mean)


INTEGRALS = molecules.random_integrals(0)
_TURN = np.diag(np.exp([0, 1j, 2j]))
_H, _G, _ = molecules.random_integrals(0, 3)
_PHASES = np.einsum("pp,qq->pq", _TURN.conj(), _TURN)
SPINORS = _H[0] * _PHASES, _G[0, 0] * np.multiply.outer(_PHASES, _PHASES), 0.5, 2
BROOMBRIDGE = molecules.broombridge(INTEGRALS[0][0], INTEGRALS[1][0, 0], INTEGRALS[2])
KINDS = {
    **{
        name: geometry_kind(name, mean_cartesian(geometries.BOHR))
        for name in ("bare", "gaussian", "orca")
    },
    "gamess": geometry_kind("gamess", mean_cartesian(geometries.BOHR, 1, by_charge=True)),
    "extended": geometry_kind("extended", mean_cartesian(skipped=1)),
    "zmatrix": geometry_kind("zmatrix", mean_zmatrix),
    "psi4": Kind(
        f"molecule {{\n1 2\n{geometries.ZMATRIX}\n}}\n", r"[OH]( |$)", read_geometry, mean_zmatrix
    ),
    "xyz": Kind(
        f"4\nperoxide\n{geometries.rows()}\n",
        r"[OH] ",
        lambda text: read_geometry(text)[:-2],
        lambda rows: mean_cartesian()(rows)[:-2],
    ),
    "basis": Kind(
        "H S\n3.42 0.15\n0.62 0.53\n0.17 0.44\n",
        r"\d",
        lambda text: np.array(parse_basis_set(text).shells["H"][0][1:]),
        lambda rows: np.array([[number(token) for token in row] for row in rows]),
    ),
    "fcidump": Kind(molecules.fcidump(*INTEGRALS), r"-?\d", load_matrix, mean_fcidump),
    "spinors": Kind(
        molecules.listed_fcidump(*SPINORS, "IUHF=1,", "{0.real} {0.imag}"),
        r"-?\d",
        load_matrix,
        mean_spinors,
    ),
    "broombridge": Kind(
        re.sub(r"\[(.*)\]", lambda row: f"[ {row[1].replace(',', ' ,')} ]", BROOMBRIDGE),
        r" +- \[",
        load_matrix,
        mean_broombridge,
    ),
    "paulis": Kind("0.5 XZ\n-1.5 ZI\n0.25 YY\n", r"-?\d", load_matrix, mean_paulis),
    "ladders": Kind(
        "FermionOperator:\n0.5 [ 0^ 0 ] +\n-1.5 [ 0^ 1 ] +\n-1.5 [ 1^ 0 ] +\n2.5 [ 1^ 1 ]\n",
        r"-?\d",
        load_matrix,
        mean_ladders,
    ),
    "market": Kind(
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 0.5\n2 1 -1.5\n2 2 2.5\n",
        r".*\d\.",
        load_matrix,
        mean_market,
    ),
}


def find_meaning(kind, lines, is_row):
    """Return the plain reading of the rows, or None if they mean nothing."""
    rows = [line.split() for line in itertools.compress(lines, is_row) if line.strip()]
    try:
        return kind.mean(rows)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError):
        return None


def read_silently(kind, lines):
    """Return the reader's result, or None if it refuses or warns."""
    try:
        with warnings.catch_warnings(action="error", category=qt.QPEWarning):
            return kind.read("\n".join([*lines, ""]))
    except (qt.FormatError, qt.QPEWarning):
        return None


def edit(draw, lines, is_row):
    """Change, add or remove one token of a row, or remove or repeat one row."""
    place = draw(st.sampled_from(np.flatnonzero(is_row).tolist()))
    action = draw(st.sampled_from(["change", "change", "add", "remove", "drop row", "repeat row"]))
    if action == "drop row":
        del lines[place], is_row[place]
    elif action == "repeat row":
        lines.insert(place, lines[place])
        is_row.insert(place, True)
    else:
        tokens = lines[place].split()
        column = draw(st.integers(0, len(tokens) - (action != "add")))
        new = draw(st.sampled_from([*JUNK, "0.875", "-2.25", "2"]))
        tokens[column : column + (action != "add")] = [] if action == "remove" else [new]
        lines[place] = re.match(" *", lines[place])[0] + " ".join(tokens)


def split(kind):
    lines = kind.text.splitlines()
    return lines, [bool(re.match(kind.is_row, line)) for line in lines]


@pytest.mark.parametrize("name", KINDS)
def test_the_clean_inputs_are_read_as_they_are_meant(name):
    lines, is_row = split(KINDS[name])
    meaning = find_meaning(KINDS[name], lines, is_row)
    assert read_silently(KINDS[name], lines) == pytest.approx(meaning, abs=1e-6)


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(data=st.data())
def test_an_edited_row_is_read_as_it_is_meant_or_not_in_silence(name, data):
    lines, is_row = split(KINDS[name])
    edit(data.draw, lines, is_row)
    found = read_silently(KINDS[name], lines)
    if found is not None:
        meaning = find_meaning(KINDS[name], lines, is_row)
        assert meaning is not None, "\n".join(lines)
        assert found == pytest.approx(meaning, abs=1e-6), "\n".join(lines)


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=20, derandomize=True, database=None, deadline=None)
@given(data=st.data())
def test_a_stray_line_changes_nothing_in_silence(name, data):
    lines, _ = split(KINDS[name])
    clean = read_silently(KINDS[name], lines)
    lines.insert(data.draw(st.integers(0, len(lines))), data.draw(st.sampled_from([*JUNK, ""])))
    found = read_silently(KINDS[name], lines)
    assert found is None or found == pytest.approx(clean), "\n".join(lines)

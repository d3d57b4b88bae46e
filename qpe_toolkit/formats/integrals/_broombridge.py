"""Broombridge, the YAML format for molecular integrals that NWChem writes for Q#.

Versions 0.1 to 0.3 are read. The integrals are of real, restricted orbitals, which count from 1,
and are in chemists' order, which the format calls Mulliken's.

References:
    - Low et al., Q# and NWChem: tools for scalable quantum chemistry on quantum computers,
      arXiv:1904.01131.
"""

import re

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.formats._limits import MAX_ORBITALS
from qpe_toolkit.formats.integrals._index_order import require_chemists_order
from qpe_toolkit.formats.integrals._lines import (
    IntegralLines,
    gather_one_body,
    gather_two_body,
)
from qpe_toolkit.formats.integrals._yaml import Node, parse_yaml
from qpe_toolkit.hamiltonians._spin import split_by_lowest_spin
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

_PROBLEMS = re.compile(
    r"""^[ \t{]*+["']?(?:problem_description|integral_sets)["']?[ \t]*:""", re.MULTILINE
)
#: Each unit in hartree. The format's specification fixes this value of the electronvolt.
_UNITS = {"hartree": 1.0, "ev": 1 / 27.2113831301723}
#: These keys say where the integrals came from, or what others made of them. They are no part of H.
_FILE_NOTES = ("$schema", "bibliography", "generator")
_PROBLEM_NOTES = (
    "metadata",
    "basis_set",
    "geometry",
    "initial_state_suggestions",
    "scf_energy",
    "scf_energy_offset",
    "fci_energy",
)
#: The search for a determinant is bounded, since aliases can make a small file a huge tree.
_MAX_SEARCHED_NODES = 1000
_SYMMETRIES = {"eightfold": 8, "fourfold": 4, "trivial": 1}


def holds_broombridge(text: str) -> bool:
    """Whether a text has the key under which the format lists its problems."""
    named = "problem_description" in text or "integral_sets" in text
    return named and bool(_PROBLEMS.search(text))


def parse_broombridge(text: str, electrons: int | None) -> Integrals:
    """Return the integrals. The given total of ``electrons`` serves if the file states none."""
    node = _find_problem(parse_yaml(text))
    optional = "energy_offset", "n_orbitals", "n_electrons", *_PROBLEM_NOTES
    problem = node.read_mapping("the problem", ["hamiltonian", "coulomb_repulsion"], optional)
    core = sum(
        _read_energy(problem[key], key)
        for key in ("coulomb_repulsion", "energy_offset")
        if key in problem
    )
    keys = "one_electron_integrals", "two_electron_integrals"
    tables = problem["hamiltonian"].read_mapping("the hamiltonian", keys)
    singles, _ = _read_table(tables["one_electron_integrals"], "one_electron_integrals", 2)
    pairs, symmetry = _read_table(tables["two_electron_integrals"], "two_electron_integrals", 4)
    size = _count_orbitals(problem, singles, pairs)
    if "n_electrons" in problem:
        electrons = problem["n_electrons"].read_count("n_electrons", 0, 2 * size)
    if electrons is None:
        raise node.make_error("the problem has no n_electrons; pass electrons")
    if "initial_state_suggestions" in problem:
        _warn_of_other_spin(problem["initial_state_suggestions"], electrons)
    require_chemists_order(singles, pairs, size, symmetry)
    one_body = gather_one_body(singles, size)
    shared = _gather_pairs(pairs, symmetry)
    return Integrals.from_shared_orbitals(core, one_body, shared, split_by_lowest_spin(electrons))


def _find_problem(root: Node) -> Node:
    is_first_version = isinstance(root.content, dict) and "integral_sets" in root.content
    key = "integral_sets" if is_first_version else "problem_description"
    file = root.read_mapping("the file", [key], ["format", *_FILE_NOTES])
    if "format" in file:
        version = file["format"].read_mapping("the format", ["version"])["version"]
        version.read_choice("the format's version", ("0.1", "0.2", "0.3"))
    problems = file[key].read_list(key)
    if len(problems) != 1:
        raise file[key].make_error(f"{key} must list one problem, but has {len(problems)}")
    return problems[0]


def _read_energy(node: Node, what: str) -> float:
    quantity = node.read_mapping(what, ["units", "value"])
    energy = quantity["value"].read_real(what)
    unit = quantity["units"].read_choice("units", _UNITS)
    return energy * _UNITS[unit]


def _read_table(node: Node, what: str, rank: int) -> tuple[IntegralLines, int | None]:
    """Return a table's rows, and its permutation symmetry if it states one."""
    table = node.read_mapping(what, ["units", "values"], ["format", "index_convention", "symmetry"])
    unit = _UNITS[table["units"].read_choice("units", _UNITS)]
    symmetry = None
    if "format" in table:
        table["format"].read_choice("a table's format", ["sparse"])
    if "index_convention" in table:
        table["index_convention"].read_choice("index_convention", ["mulliken"])
    if "symmetry" in table:
        permutation = table["symmetry"].read_mapping("the symmetry", ["permutation"])["permutation"]
        symmetry = _SYMMETRIES[permutation.read_choice("the permutation symmetry", _SYMMETRIES)]
    rows = table["values"].read_list(f"the values of {what}")
    indices = np.zeros((len(rows), 4), dtype=np.int16)
    values = np.zeros(len(rows))
    for place, row in enumerate(rows):
        *orbitals, integral = _split_row(row, rank)
        indices[place, :rank] = [
            index.read_count("an orbital", 1, MAX_ORBITALS) for index in orbitals
        ]
        values[place] = unit * integral.read_real("an integral")
    line_numbers = np.array([row.line for row in rows], dtype=int)
    return IntegralLines(line_numbers, values, indices), symmetry


def _split_row(row: Node, rank: int) -> list[Node]:
    """A row is ``[i, j, value]``, or from version 0.3 on ``{key: [i, j], value: ...}``."""
    if isinstance(row.content, dict):
        entry = row.read_mapping("an integral", ["key", "value"])
        items = [*entry["key"].read_list("an integral's key"), entry["value"]]
    else:
        items = row.read_list("an integral")
    if len(items) != rank + 1:
        raise row.make_error(f"expected {rank} orbitals and a value, got {len(items)} numbers")
    return items


def _count_orbitals(problem: dict[str, Node], singles: IntegralLines, pairs: IntegralLines) -> int:
    if not len(singles.values):
        raise problem["hamiltonian"].make_error("there are no one-electron integrals")
    size = int(max(singles.indices.max(), pairs.indices.max(initial=0)))
    if "n_orbitals" in problem:
        size = problem["n_orbitals"].read_count("n_orbitals", 1, MAX_ORBITALS)
    for lines in singles, pairs:
        lines.refuse(lines.indices.max(axis=1) > size, f"go beyond n_orbitals, which is {size}")
    repelled = pairs.indices[(pairs.indices == pairs.indices[:, :1]).all(axis=1)]
    for kind, named in ("one", singles.indices), ("two", repelled):
        idle = np.setdiff1d(np.arange(1, size + 1), named)
        if len(idle):
            warn(f"orbital {idle[0]} has no {kind}-electron integral; is the file cut short?")
    return size


def _gather_pairs(lines: IntegralLines, symmetry: int | None) -> TwoBody:
    if symmetry == 1:
        # With no symmetry, what is not listed is 0. H is Hermitian only if the images are listed.
        lines = lines[lines.values != 0]
        listed = set(map(tuple, lines.indices.tolist()))
        for order in [1, 0, 3, 2], [2, 3, 0, 1]:
            alone = [tuple(row) not in listed for row in lines.indices[:, order].tolist()]
            lines.refuse(np.array(alone), "lack an equal integral, which no symmetry supplies here")
    return gather_two_body(lines, None, 8 if symmetry in (None, 8) else 4)


def _warn_of_other_spin(suggestions: Node, electrons: int) -> None:
    """The format has no key for the spin, but the first determinant that it suggests shows one."""
    waiting = [suggestions]
    for _ in range(_MAX_SEARCHED_NODES):
        if not waiting:
            return
        content = waiting.pop().content
        if isinstance(content, str):
            continue
        items = list(content.values()) if isinstance(content, dict) else content
        words = " ".join(item.content for item in items if isinstance(item.content, str))
        if "|vacuum>" in words:
            alpha = len(re.findall(r"\([0-9]+a\)\+", words))
            beta = len(re.findall(r"\([0-9]+b\)\+", words))
            if alpha + beta == electrons and abs(alpha - beta) > 1:
                warn(
                    f"the file suggests a state with {alpha} α and {beta} β electrons, but the "
                    f"lowest spin is used; for that state pass spin={alpha - beta}"
                )
            return
        waiting += reversed(items)

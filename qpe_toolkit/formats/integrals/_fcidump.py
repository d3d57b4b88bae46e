"""Read FCIDUMP text: a Fortran namelist, then lines ``value i j k l``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.classical.electrons._spin_orbitals import has_kramers_pairs, has_spin_pair
from qpe_toolkit.formats._number_rows import read_complex_rows
from qpe_toolkit.formats.integrals._complex_integrals import ComplexMolecule, map_complex_integrals
from qpe_toolkit.formats.integrals._fcidump_header import Header, parse_header
from qpe_toolkit.formats.integrals._index_order import require_chemists_order
from qpe_toolkit.formats.integrals._lines import (
    IntegralLines,
    drop_repeats,
    gather_one_body,
    gather_two_body,
)
from qpe_toolkit.hamiltonians._spin import list_spin_qubits, split_by_lowest_spin
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import OrbitalSymmetry


class _Blocks(NamedTuple):
    """The two-electron and the one-electron lines of unrestricted integrals, by their spins."""

    alpha_alpha: IntegralLines
    beta_beta: IntegralLines
    alpha_beta: IntegralLines
    alpha: IntegralLines
    beta: IntegralLines


def parse_fcidump(
    text: str, start: int, permutation_symmetry: int | None, spin_orbitals: bool | None
) -> Integrals | ComplexMolecule:
    """Read real or complex integrals, of spatial orbitals or of spinors."""
    header = parse_header(text, start)
    size = header.read_num_orbitals()
    header.warn_of_unread_energies()
    lines = _read_lines(text, header.end, size)
    if np.iscomplexobj(lines.values):
        return _read_complex(header, lines, permutation_symmetry, spin_orbitals)
    if _claims_spinors(header, lines):
        return _read_spinors(header, lines, permutation_symmetry, spin_orbitals)
    return _read_orbitals(header, lines, permutation_symmetry)


def _claims_spinors(header: Header, lines: IntegralLines) -> bool:
    """Molpro marks spinors by TREL. DIRAC writes IUHF=1, with none of its blocks."""
    if header.read_flag("TREL"):
        return True
    if not header.read_flag("IUHF"):
        return False
    has_separators = len(lines.select_rank(0).values) > 1
    return not (has_separators or _has_offset_spins(lines, header.read_num_orbitals()))


def _require_spinors(header: Header, spin_orbitals: bool | None, *, pairs_up: bool) -> None:
    """A flag alone may be left over from another file, so the integrals have to bear it out."""
    key = "TREL" if header.read_flag("TREL") else "IUHF"
    if spin_orbitals is False:
        raise FormatError(
            header.describe_fault(key, "marks spinors here, but spin_orbitals is False")
        )
    if not (pairs_up or spin_orbitals):
        needs = "complex integrals" if key == "TREL" else "five blocks"
        cause = (
            f"needs {needs}, or spinors in Kramers pairs; for other spinors pass spin_orbitals=True"
        )
        raise FormatError(header.describe_fault(key, cause))


def _read_spinors(
    header: Header, lines: IntegralLines, symmetry: int | None, spin_orbitals: bool | None
) -> Integrals:
    """Read real integrals of spinors. Their ORBSYM is of a double group, and is not used."""
    size = header.read_num_orbitals()
    lines.refuse(lines.indices.max(axis=1) > size, f"go beyond NORB={size}")
    singles = lines.select_rank(2)
    pairs = lines.select_rank(4)
    one_body = gather_one_body(singles, size)
    require_chemists_order(singles, pairs, size, symmetry)
    shared = gather_two_body(pairs, None, symmetry)
    core = lines.select_rank(0)
    spatial = Integrals.from_shared_orbitals(_sum_core(core), one_body, shared, (0, 0))
    pairs_up = has_kramers_pairs(one_body) or has_spin_pair(spatial)
    _require_spinors(header, spin_orbitals, pairs_up=pairs_up)
    _require_whole(spatial, lines, has_core=bool(len(core.values)))
    electrons = split_by_lowest_spin(header.read_total_electrons(size))
    return replace(spatial, electrons=electrons).as_spin_orbitals()


def _read_complex(
    header: Header, lines: IntegralLines, symmetry: int | None, spin_orbitals: bool | None
) -> ComplexMolecule:
    """Read complex integrals of spinors, of α and β orbitals in turns, or of spatial orbitals."""
    size = header.read_num_orbitals()
    lines.refuse(lines.indices.max(axis=1) > size, f"go beyond NORB={size}")
    if symmetry == 8:
        raise FormatError("complex integrals have no eight-fold symmetry")
    require_chemists_order(lines.select_rank(2), lines.select_rank(4), size, symmetry)
    if _claims_spinors(header, lines):
        _require_spinors(header, spin_orbitals, pairs_up=True)
    elif header.read_flag("IUHF") or len(lines.select_rank(0).values) >= 5:
        raise FormatError("complex integrals are not read in the five blocks of an IUHF file")
    elif header.read_flag("UHF"):
        num_spatial = _count_orbitals_of_each_spin(header)
        spins = (lines.indices - 1) % 2
        mixed = _pairs_unlike_spins(spins, lines.indices != 0)
        lines.refuse(mixed & (lines.values != 0), "pair an α orbital with a β orbital")
        qubits = list_spin_qubits(num_spatial, interleaved=False).T.reshape(1, size)
        return map_complex_integrals(
            lines, qubits, header.read_electrons(num_spatial), spin_orbitals=True
        )
    elif not spin_orbitals:
        qubits = list_spin_qubits(size, interleaved=False)
        return map_complex_integrals(lines, qubits, header.read_electrons(size), spin_orbitals)
    electrons = (header.read_total_electrons(size),)
    return map_complex_integrals(lines, np.arange(size)[None], electrons, spin_orbitals=True)


def _count_orbitals_of_each_spin(header: Header) -> int:
    """Return the orbitals of each spin, where NORB counts both spins."""
    size, odd = divmod(header.read_num_orbitals(), 2)
    if odd:
        raise FormatError(
            header.describe_fault("NORB", "must be even: with UHF it counts both spins")
        )
    return size


def _sum_core(core: IntegralLines) -> float:
    return float(drop_repeats(core[core.values != 0]).values.sum())


def _read_orbitals(header: Header, lines: IntegralLines, symmetry: int | None) -> Integrals:
    """Read restricted integrals, or unrestricted ones in any of the three usual layouts."""
    size = header.read_num_orbitals()
    momenta = header.read_integers("SYMLZ", size)
    irreps, numbering, irrep = header.read_irreps(size)
    core = lines.select_rank(0)
    is_unrestricted = header.read_flag("UHF")
    has_offset_spins = _has_offset_spins(lines, size)
    highest_index = 2 * size if has_offset_spins else size
    lines.refuse(lines.indices.max(axis=1) > highest_index, f"go beyond NORB={size}")

    blocks = None
    if has_offset_spins:
        # All β orbitals are numbered after the α ones.
        spins, orbitals = np.divmod(lines.indices - 1, size)
        blocks = _split_by_spin(lines, spins, orbitals)
    elif header.read_flag("IUHF") or (is_unrestricted and len(core.values) >= 5):
        blocks, core = _split_at_separators(lines)
    elif is_unrestricted:
        # The α and β orbitals take turns, in the header's lists too.
        size = _count_orbitals_of_each_spin(header)
        if momenta is not None:
            momenta = momenta.reshape(-1, 2).T
        if irreps is not None:
            irreps = irreps.reshape(-1, 2).T
        orbitals, spins = np.divmod(lines.indices - 1, 2)
        blocks = _split_by_spin(lines, spins, orbitals)
    electrons = header.read_electrons(size)

    if blocks is None:
        singles = lines.select_rank(2)
        pairs = lines.select_rank(4)
        require_chemists_order(singles, pairs, size, symmetry)
        shared = gather_two_body(pairs, momenta, symmetry)
        same_spin = (shared, shared)
        opposite_spin = shared.add_exchanged_pairs()
        one_body = [gather_one_body(singles, size)] * 2
    else:
        require_chemists_order(blocks.alpha, blocks.alpha_alpha, size, symmetry)
        same_spin, opposite_spin = _gather_spin_blocks(blocks, size, momenta, symmetry)
        one_body = [gather_one_body(blocks.alpha, size), gather_one_body(blocks.beta, size)]
    integrals = Integrals(
        _sum_core(core),
        np.array(one_body),
        same_spin,
        opposite_spin,
        electrons,
        restricted=blocks is None,
    )
    _require_whole(integrals, lines, has_core=bool(len(core.values)))
    orbital_symmetry = None if irreps is None else OrbitalSymmetry.from_numbers(numbering, irreps)
    return replace(integrals, orbital_symmetry=orbital_symmetry, irrep=irrep)


def _read_lines(text: str, start: int, size: int) -> IntegralLines:
    """Lines of rank 1 are orbital energies, which are no part of H."""
    line_numbers, values, indices = read_complex_rows(text, start, 4, "a number and four indices")
    if not len(values):
        raise FormatError("there is a header, but no integrals")
    lines = IntegralLines(line_numbers, values, indices)
    lines.refuse(indices.max(axis=1) > 2 * size, f"go beyond NORB={size}")
    lines.refuse(indices.min(axis=1) < 0, "name no integral")
    integers = indices.astype(np.int16)
    used = integers != 0
    misplaced = (used[:, 1:] & ~used[:, :-1]).any(axis=1) | (used[:, 2] & ~used[:, 3])
    lines.refuse(misplaced | (integers != indices).any(axis=1), "name no integral")
    if not (used[:, 1] & ~used[:, 2]).any():
        raise FormatError("there are no one-electron integrals; is the file cut short?")
    return IntegralLines(line_numbers, lines.values, integers)


def _pairs_unlike_spins(spins: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Mark the lines in which one electron has an α index and a β index."""
    return (used[:, 1] & (spins[:, 0] != spins[:, 1])) | (spins[:, 2] != spins[:, 3])


def _has_offset_spins(lines: IntegralLines, size: int) -> bool:
    """Tell β orbitals that follow the α ones, with no flag, from a stray index or a wrong NORB."""
    beta = lines.indices > size
    used = lines.indices != 0
    if not beta.any():
        return False
    mixed = _pairs_unlike_spins(beta, used)
    named = np.isin(np.arange(1, 2 * size + 1), lines.select_rank(2).indices).reshape(2, size)
    coupled = (used[:, 3] & (beta[:, 0] != beta[:, 2])).any() or not used[:, 3].any()
    return bool(coupled and (named[0] == named[1]).all() and not lines.values[mixed].any())


def _require_whole(integrals: Integrals, lines: IntegralLines, *, has_core: bool) -> None:
    """Catch a file that is cut between two lines, by what every orbital of a molecule has."""
    alpha_beta = integrals.opposite_spin.indices
    on_one_orbital = (alpha_beta == alpha_beta[:, :1]).all(axis=1)
    has_repulsion = np.isin(np.arange(integrals.num_orbitals), alpha_beta[on_one_orbital, 0])
    # A lattice model has only terms (pp|qq), and may well leave a site without any.
    molecular = (alpha_beta[:, 0] != alpha_beta[:, 1]).any()
    diagonal = integrals.one_body.diagonal(axis1=1, axis2=2)
    lacks_one = molecular and diagonal[0, 0] != 0 and diagonal[1, -1] == 0
    lacks_two = not has_repulsion[-1] and (has_repulsion[0] or not len(alpha_beta))
    ends_with_core = not lines.indices[-1].any()
    if not ends_with_core and (lacks_one or (lacks_two and (molecular or integrals.core))):
        raise FormatError(
            f"line {lines.line_numbers[-1]}: the file ends before the last orbital's "
            f"{'one' if lacks_one else 'two'}-electron integrals; is it cut short?"
        )
    if not has_core:
        warn("the file has no core energy (a line 0 0 0 0), so 0 is used; is it cut short?")
    if not len(alpha_beta):
        warn("the file has no two-electron integrals")
    idle = ~(integrals.one_body.any(axis=(0, 1)) | has_repulsion)
    if idle.any():
        warn(f"orbital {idle.argmax() + 1} has no integrals of its own; is NORB too large?")


def _split_by_spin(lines: IntegralLines, spins: np.ndarray, orbitals: np.ndarray) -> _Blocks:
    """Sort lines whose indices count spin orbitals."""
    used = lines.indices != 0
    mixed = _pairs_unlike_spins(spins, used)
    lines.refuse(mixed & (lines.values != 0), "pair an α orbital with a β orbital")
    indices = np.where(used, orbitals + 1, 0)
    beta_first = used[:, 3] & (spins[:, 0] > spins[:, 2])
    indices[beta_first] = indices[beta_first][:, [2, 3, 0, 1]]
    renumbered = IntegralLines(lines.line_numbers, lines.values, indices)
    # These are the spins of the two electrons. A line that mixes spins is 0, and joins no block.
    left = np.where(mixed, -1, spins[:, 0])
    right = np.where(mixed, -1, spins[:, 2])
    return _Blocks(
        alpha_alpha=renumbered[(left == 0) & (right == 0)].select_rank(4),
        beta_beta=renumbered[(left == 1) & (right == 1)].select_rank(4),
        alpha_beta=renumbered[left != right].select_rank(4),
        alpha=renumbered[left == 0].select_rank(2),
        beta=renumbered[left == 1].select_rank(2),
    )


def _split_at_separators(lines: IntegralLines) -> tuple[_Blocks, IntegralLines]:
    """Cut lines into five blocks, each closed by a zero line, and the core energy."""
    closing = ~lines.indices.any(axis=1)
    if closing.sum() < 5:
        raise FormatError(
            f"IUHF needs five blocks, each closed by a zero line, but {closing.sum()} are closed"
        )
    block: np.ndarray = np.cumsum(closing) - closing
    rank = np.count_nonzero(lines.indices, axis=1)
    expected = np.array([4, 4, 4, 2, 2, 0])[np.minimum(block, 5)]
    lines.refuse((rank > 1) & (rank != expected), "stand in the wrong block of an IUHF file")
    blocks = _Blocks._make(lines[(block == number) & (rank > 1)] for number in range(5))
    core = lines[closing & ((block >= 5) | (lines.values != 0))]
    return blocks, core


def _gather_spin_blocks(
    blocks: _Blocks, size: int, momenta: np.ndarray | None, symmetry: int | None
) -> tuple[tuple[TwoBody, TwoBody], TwoBody]:
    """Return the αα and ββ integrals, and the αβ ones.

    All three must have one symmetry, so they are gathered together. For that the β orbitals are
    numbered after the α ones.
    """
    parts = (blocks.alpha_alpha, blocks.beta_beta, blocks.alpha_beta)
    shifts = size * np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1]], dtype=np.int16)
    lines = IntegralLines(
        np.concatenate([part.line_numbers for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.indices + shift for part, shift in zip(parts, shifts, strict=True)]),
    )
    if momenta is not None:
        momenta = np.broadcast_to(momenta, (2, size)).ravel()
    two_body = gather_two_body(lines, momenta, symmetry)
    beta_electrons = (two_body.indices[:, ::2] >= size).sum(axis=1)
    two_body = replace(two_body, indices=two_body.indices % size)
    same_spin = (two_body[beta_electrons == 0], two_body[beta_electrons == 2])
    opposite_spin = two_body[beta_electrons == 1].exchange_electrons()
    ascending = np.lexsort(opposite_spin.indices.T[::-1])
    return same_spin, opposite_spin[ascending]

"""Read FCIDUMP text: a Fortran namelist, then lines ``value i j k l``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.classical.electrons._spin_orbitals import has_kramers_pairs, has_spin_pair
from qpe_toolkit.formats._complex_integrals import ComplexMolecule, map_complex_integrals
from qpe_toolkit.formats._fcidump_header import Header
from qpe_toolkit.formats._index_order import require_chemists_order
from qpe_toolkit.formats._integral_lines import (
    IntegralLines,
    drop_repeats,
    gather_one_body,
    gather_two_body,
)
from qpe_toolkit.formats._rows import read_complex_rows
from qpe_toolkit.hamiltonians._spin import lowest_spin, spin_qubits
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: Two-electron αα, ββ and αβ, and one-electron α and β.
_Blocks = tuple[IntegralLines, IntegralLines, IntegralLines, IntegralLines, IntegralLines]


def parse_fcidump(
    text: str, start: int, permutation_symmetry: int | None, spin_orbitals: bool | None
) -> Integrals | ComplexMolecule:
    """Read real or complex integrals, of spatial orbitals or of spinors."""
    header = Header(text, start)
    size = header.num_orbitals()
    header.warn_of_unread_energies()
    lines = _read_lines(text, header.end, size)
    if np.iscomplexobj(lines.values):
        return _read_complex(header, lines, permutation_symmetry, spin_orbitals)
    if _claims_spinors(header, lines):
        return _read_spinors(header, lines, permutation_symmetry, spin_orbitals)
    return _read_orbitals(header, lines, permutation_symmetry)


def _claims_spinors(header: Header, lines: IntegralLines) -> bool:
    """Molpro marks spinors by TREL. DIRAC writes IUHF=1, with none of its blocks."""
    if header.flag("TREL"):
        return True
    if not header.flag("IUHF"):
        return False
    has_separators = len(lines.of_rank(0).values) > 1
    return not (has_separators or _has_offset_spins(lines, header.num_orbitals()))


def _require_spinors(header: Header, pairs_up: bool, spin_orbitals: bool | None) -> None:
    """A flag alone may be left over from another file, so the integrals have to bear it out."""
    key = "TREL" if header.flag("TREL") else "IUHF"
    if spin_orbitals is False:
        raise FormatError(header.about(key, "marks spinors here, but spin_orbitals is False"))
    if not (pairs_up or spin_orbitals):
        needs = "complex integrals" if key == "TREL" else "five blocks"
        cause = (
            f"needs {needs}, or spinors in Kramers pairs; for other spinors pass spin_orbitals=True"
        )
        raise FormatError(header.about(key, cause))


def _read_spinors(
    header: Header, lines: IntegralLines, symmetry: int | None, spin_orbitals: bool | None
) -> Integrals:
    """Read real integrals of spinors. Their ORBSYM is of a double group, and is not used."""
    size = header.num_orbitals()
    lines.refuse(lines.indices.max(axis=1) > size, f"go beyond NORB={size}")
    singles, pairs = lines.of_rank(2), lines.of_rank(4)
    one_body = gather_one_body(singles, size)
    require_chemists_order(singles, pairs, size, symmetry)
    shared = gather_two_body(pairs, None, symmetry)
    core = lines.of_rank(0)
    spatial = Integrals.from_shared_orbitals(_sum_core(core), one_body, shared, (0, 0))
    _require_spinors(header, has_kramers_pairs(one_body) or has_spin_pair(spatial), spin_orbitals)
    _require_whole(spatial, lines, has_core=bool(len(core.values)))
    return replace(spatial, electrons=lowest_spin(header.total_electrons(size))).as_spin_orbitals()


def _read_complex(
    header: Header, lines: IntegralLines, symmetry: int | None, spin_orbitals: bool | None
) -> ComplexMolecule:
    """Read complex integrals of spinors, of α and β orbitals in turns, or of spatial orbitals."""
    size = header.num_orbitals()
    lines.refuse(lines.indices.max(axis=1) > size, f"go beyond NORB={size}")
    if symmetry == 8:
        raise FormatError("complex integrals have no eight-fold symmetry")
    require_chemists_order(lines.of_rank(2), lines.of_rank(4), size, symmetry)
    if _claims_spinors(header, lines):
        _require_spinors(header, True, spin_orbitals)
    elif header.flag("IUHF") or len(lines.of_rank(0).values) >= 5:
        raise FormatError("complex integrals are not read in the five blocks of an IUHF file")
    elif header.flag("UHF"):
        halves = _require_even(header)
        spins = (lines.indices - 1) % 2
        mixed = _pairs_unlike_spins(spins, lines.indices != 0)
        lines.refuse(mixed & (lines.values != 0), "pair an α orbital with a β orbital")
        qubits = spin_qubits(halves, interleaved=False).T.reshape(1, size)
        return map_complex_integrals(lines, qubits, header.electrons(halves), spin_orbitals=True)
    elif not spin_orbitals:
        qubits = spin_qubits(size, interleaved=False)
        return map_complex_integrals(lines, qubits, header.electrons(size), spin_orbitals)
    electrons = (header.total_electrons(size),)
    return map_complex_integrals(lines, np.arange(size)[None], electrons, spin_orbitals=True)


def _require_even(header: Header) -> int:
    """Return the orbitals of each spin, where NORB counts both spins."""
    size, odd = divmod(header.num_orbitals(), 2)
    if odd:
        raise FormatError(header.about("NORB", "must be even: with UHF it counts both spins"))
    return size


def _sum_core(core: IntegralLines) -> float:
    return float(drop_repeats(core[core.values != 0]).values.sum())


def _read_orbitals(
    header: Header, lines: IntegralLines, permutation_symmetry: int | None
) -> Integrals:
    """Read restricted integrals, or unrestricted ones in any of the three usual layouts."""
    size = header.num_orbitals()
    momenta, (irreps, irrep) = header.labels("SYMLZ", size), header.symmetries(size)
    core, blocks = lines.of_rank(0), None
    flagged, offset = header.flag("UHF"), _has_offset_spins(lines, size)
    lines.refuse(lines.indices.max(axis=1) > size * (1 + offset), f"go beyond NORB={size}")
    if offset:
        blocks = _by_spin(lines, (lines.indices - 1) // size, (lines.indices - 1) % size)
    elif header.flag("IUHF") or (flagged and len(core.values) >= 5):
        blocks, core = _by_separators(lines)
    elif flagged:
        size = _require_even(header)
        momenta, irreps = (
            own if own is None else own.reshape(-1, 2).T for own in (momenta, irreps)
        )
        blocks = _by_spin(lines, (lines.indices - 1) % 2, (lines.indices - 1) // 2)
    electrons = header.electrons(size)

    singles = lines.of_rank(2) if blocks is None else blocks[3]
    pairs = lines.of_rank(4) if blocks is None else blocks[0]
    require_chemists_order(singles, pairs, size, permutation_symmetry)
    read = partial(gather_two_body, momenta=momenta, symmetry=permutation_symmetry)
    if blocks is None:
        shared = read(pairs)
        same_spin, opposite_spin = (shared, shared), shared.both_ways()
        one_body = [gather_one_body(singles, size)] * 2
    else:
        if momenta is not None:
            read = partial(read, momenta=np.broadcast_to(momenta, (2, size)).ravel())
        same_spin, opposite_spin = _spin_blocks(read, blocks[:3], size)
        one_body = [gather_one_body(block, size) for block in blocks[3:]]
    energy = _sum_core(core)
    integrals = Integrals(
        energy, np.array(one_body), same_spin, opposite_spin, electrons, blocks is None
    )
    _require_whole(integrals, lines, has_core=bool(len(core.values)))
    if irreps is None:
        return integrals
    return replace(integrals, irreps=np.broadcast_to(irreps, (2, size)), irrep=irrep)


def _read_lines(text: str, start: int, size: int) -> IntegralLines:
    """Lines of rank 1 are orbital energies, which are no part of H."""
    numbers, values, indices = read_complex_rows(text, start, 4, "a number and four indices")
    if not len(values):
        raise FormatError("there is a header, but no integrals")
    lines = IntegralLines(numbers, values, indices)
    lines.refuse(indices.max(axis=1) > 2 * size, f"go beyond NORB={size}")
    lines.refuse(indices.min(axis=1) < 0, "name no integral")
    whole = indices.astype(np.int16)
    used = whole != 0
    misplaced = (used[:, 1:] & ~used[:, :-1]).any(axis=1) | (used[:, 2] & ~used[:, 3])
    lines.refuse(misplaced | (whole != indices).any(axis=1), "name no integral")
    if not (used[:, 1] & ~used[:, 2]).any():
        raise FormatError("there are no one-electron integrals; is the file cut short?")
    return IntegralLines(numbers, lines.values, whole)


def _pairs_unlike_spins(spins: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Mark the lines in which one electron has an α index and a β index."""
    return (used[:, 1] & (spins[:, 0] != spins[:, 1])) | (spins[:, 2] != spins[:, 3])


def _has_offset_spins(lines: IntegralLines, size: int) -> bool:
    """Tell β orbitals that follow the α ones, with no flag, from a stray index or a wrong NORB."""
    beta, used = lines.indices > size, lines.indices != 0
    if not beta.any():
        return False
    mixed = _pairs_unlike_spins(beta, used)
    named = np.isin(np.arange(1, 2 * size + 1), lines.of_rank(2).indices).reshape(2, size)
    coupled = (used[:, 3] & (beta[:, 0] != beta[:, 2])).any() or not used[:, 3].any()
    return bool(coupled and (named[0] == named[1]).all() and not lines.values[mixed].any())


def _require_whole(integrals: Integrals, lines: IntegralLines, *, has_core: bool) -> None:
    """Catch a file that is cut between two lines, by what every orbital of a molecule has."""
    size, mixed = integrals.num_orbitals, integrals.opposite_spin.indices
    repelled = np.isin(np.arange(size), mixed[(mixed == mixed[:, :1]).all(axis=1), 0])
    # A lattice model has only terms (pp|qq), and may well leave a site without any.
    molecular = (mixed[:, 0] != mixed[:, 1]).any()
    diagonal = integrals.one_body.diagonal(axis1=1, axis2=2)
    lacks_one = molecular and diagonal[0, 0] != 0 and diagonal[1, -1] == 0
    lacks_two = not repelled[-1] and (repelled[0] or not len(mixed))
    if lines.indices[-1].any() and (lacks_one or (lacks_two and (molecular or integrals.core))):
        raise FormatError(
            f"line {lines.numbers[-1]}: the file ends before the last orbital's "
            f"{'one' if lacks_one else 'two'}-electron integrals; is it cut short?"
        )
    if not has_core:
        warn("the file has no core energy (a line 0 0 0 0), so 0 is used; is it cut short?")
    if not len(mixed):
        warn("the file has no two-electron integrals")
    if (idle := ~(integrals.one_body.any(axis=(0, 1)) | repelled)).any():
        warn(f"orbital {idle.argmax() + 1} has no integrals of its own; is NORB too large?")


def _by_spin(lines: IntegralLines, spins: np.ndarray, orbitals: np.ndarray) -> _Blocks:
    """Sort lines whose indices count spin orbitals."""
    used = lines.indices != 0
    mixed = _pairs_unlike_spins(spins, used)
    lines.refuse(mixed & (lines.values != 0), "pair an α orbital with a β orbital")
    indices = np.where(used, orbitals + 1, 0)
    beta_first = used[:, 3] & (spins[:, 0] > spins[:, 2])
    indices[beta_first] = indices[beta_first][:, [2, 3, 0, 1]]
    renumbered = IntegralLines(lines.numbers, lines.values, indices)
    left, right = np.where(mixed, -1, spins[:, 0]), np.where(mixed, -1, spins[:, 2])
    return (
        renumbered[(left == 0) & (right == 0)].of_rank(4),
        renumbered[(left == 1) & (right == 1)].of_rank(4),
        renumbered[left != right].of_rank(4),
        renumbered[left == 0].of_rank(2),
        renumbered[left == 1].of_rank(2),
    )


def _by_separators(lines: IntegralLines) -> tuple[_Blocks, IntegralLines]:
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
    aa, bb, ab, a, b = (lines[(block == number) & (rank > 1)] for number in range(5))
    return (aa, bb, ab, a, b), lines[closing & ((block >= 5) | (lines.values != 0))]


def _spin_blocks(
    read: Callable[[IntegralLines], TwoBody], blocks: tuple[IntegralLines, ...], size: int
) -> tuple[tuple[TwoBody, TwoBody], TwoBody]:
    """Read the αα, ββ and αβ integrals together, with the β orbitals numbered after the α ones."""
    shifts = size * np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1]], dtype=np.int16)
    parts = [(b.numbers, b.values, b.indices + own) for b, own in zip(blocks, shifts, strict=True)]
    whole = read(IntegralLines(*map(np.concatenate, zip(*parts, strict=True))))
    betas = (whole.indices[:, ::2] >= size).sum(axis=1)
    whole = replace(whole, indices=whole.indices % size)
    mixed = whole[betas == 1].transposed()
    return (whole[betas == 0], whole[betas == 2]), mixed[np.lexsort(mixed.indices.T[::-1])]

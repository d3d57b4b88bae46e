"""The Fortran namelist that opens an FCIDUMP."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_ORBITALS
from qpe_toolkit.formats._text import find_line_number, quote
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import MOLPRO_NUMBERS, PYSCF_NUMBERS

_START = re.compile(r"[&$][ \t]*FCI\b", re.IGNORECASE)
#: Comments and strings may hold a slash, which would else end the header.
_ASIDE = r"""[!#][^\n]*+|'[^'\n]*+'|"[^"\n]*+\""""
_BODY = re.compile(rf"((?:{_ASIDE}|[^/&$])*+)(?:(?:/|[&$][ \t]*(?:END\b)?)\s*+)++", re.IGNORECASE)
_NEEDED_KEY = re.compile(r"\b(NORB|NELEC|MS2|I?UHF|TREL)\s*=\s*([^\s,']*(?:, *\d+\b)?)")
#: Keys that are not read, but may hold a part of H or the spin.
_ENERGY = re.compile("CONST|OFFSET|SHIFT|NUC|CORE|SCALE|FACTOR|MADELUNG|^E_?0")
_SPIN = re.compile(r"I?MULT\w*|I?SPIN\w*|MS|SZ|N_?(?:ALPHA|BETA|UP|DOWN)")
#: An integer, perhaps with a count of repeats before it, as in 3*1.
_REPEATED_INTEGER = re.compile(r"(?:([0-9]{1,3})\*)?([+-]?[0-9]{1,9})")
#: The header is looked for among so many characters, and may be as long.
_MAX_LENGTH = 10**5


def find_header_start(text: str) -> int | None:
    """Return where the keys of an FCIDUMP's header begin, or None for another kind of file."""
    # An opening with no key after it counts only at the start of a line, and if none is better.
    alone = None
    for found in _START.finditer(text, 0, _MAX_LENGTH):
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        keys_follow = re.match(r"[\s,]*\w+\s*=", text[found.end() : found.end() + 200])
        if keys_follow and not re.search("[!#]", before):
            return found.end()
        if not before.strip():
            alone = found.end()
    return alone


class _Entry(NamedTuple):
    """The first value of a key, and the number of its line."""

    text: str
    line: int


@dataclass(frozen=True)
class Header:
    """An FCIDUMP's keys.

    Attributes:
        entries: For each key that is needed, its first value and its line.
        texts: For every key, the text of all its values.
        end: The place in the file where the header ends.
    """

    entries: dict[str, _Entry]
    texts: dict[str, str]
    end: int

    def read_flag(self, key: str) -> bool:
        """Return a logical value, false by default."""
        if key not in self.entries:
            return False
        word = self.entries[key].text.lstrip(".")
        return word != "" and not word.startswith(("0", "F"))

    def read_num_orbitals(self) -> int:
        """Return NORB."""
        size = self._read_integer("NORB")
        if size > MAX_ORBITALS:
            raise PastLimitError(
                self.describe_fault("NORB", f"is beyond the limit of {MAX_ORBITALS}")
            )
        if size < 1:
            raise FormatError(self.describe_fault("NORB", "must be at least 1"))
        return size

    def read_total_electrons(self, spin_orbitals: int) -> int:
        """Return NELEC."""
        total = self._read_integer("NELEC")
        if not 0 <= total <= spin_orbitals:
            cause = f"electrons do not fit in {spin_orbitals} spin orbitals"
            raise FormatError(self.describe_fault("NELEC", cause))
        return total

    def read_electrons(self, size: int) -> tuple[int, int]:
        """Return the numbers of α and β electrons, for ``size`` orbitals of each spin."""
        total = self.read_total_electrons(2 * size)
        excess = self._read_integer("MS2") if "MS2" in self.entries else total % 2
        spin_keys = [key for key in self.texts if _SPIN.fullmatch(key)]
        if spin_keys and "MS2" not in self.entries:
            warn(f"the header's key {spin_keys[0]} is not read, so MS2={excess} is used")
        if excess == 0 and total % 2:
            warn(
                f"MS2=0 is impossible for NELEC={total}; the lowest spin that fits, MS2=1, is used"
            )
            excess = 1
        alpha = (total + excess) // 2
        beta = (total - excess) // 2
        if (total + excess) % 2 or not (0 <= alpha <= size and 0 <= beta <= size):
            cause = f"is impossible for NELEC={total} in {size} orbitals"
            raise FormatError(self.describe_fault("MS2", cause))
        return alpha, beta

    def read_integers(self, key: str, size: int) -> np.ndarray | None:
        """Return a key's integers, or None unless it has ``size`` of them. 3*1 is three ones."""
        integers: list[int] = []
        for word in self.texts.get(key, "").replace(",", " ").split():
            found = _REPEATED_INTEGER.fullmatch(word)
            if found is None:
                return None
            repeats = int(found[1] or 1)
            integers += [int(found[2])] * repeats
        return np.array(integers) if len(integers) == size else None

    def read_irreps(self, size: int) -> tuple[np.ndarray | None, str, int | None]:
        """Return the orbitals' irreps from 0, whose numbering they have, and the state's irrep.

        Molpro counts both from 1. PySCF by default counts the orbitals' from 0, and then writes
        ISYM=1 for any state. The last digit of its numbers is the irrep in D2h or a subgroup.
        Beyond those eight, the rules for products differ among other programs.
        """
        orbitals = self.read_integers("ORBSYM", size)
        if orbitals is None:
            orbitals = np.ones(size, dtype=int)
        counts_from_one = bool(orbitals.all())
        numbering = MOLPRO_NUMBERS if counts_from_one else PYSCF_NUMBERS
        irreps = orbitals - 1 if counts_from_one else orbitals % 10
        state = self.read_integers("ISYM", 1)
        irrep = None if state is None else int(state[0]) - 1
        if irrep is not None and (irrep < 0 or (irrep == 0 and not counts_from_one)):
            irrep = None
        is_usable = orbitals.min() >= 0 and 0 < irreps.max() < 8
        return irreps if is_usable else None, numbering, irrep

    def warn_of_unread_energies(self) -> None:
        """Point out a key that may hold a constant or a factor of H."""
        for key, text in self.texts.items():
            if _ENERGY.search(key) and re.search(r"[1-9]", text) and "." in text:
                warn(f"the header's key {key}={text.strip(', ').split()[0]} is no part of H")

    def describe_fault(self, key: str, cause: str) -> str:
        """Return the message that refuses a key."""
        text, line = self.entries[key]
        return f"line {line}: {key}={quote(text)[1:-1]} {cause}"

    def _read_integer(self, key: str) -> int:
        if key not in self.entries:
            raise FormatError(f"the header has no {key}")
        text = self.entries[key].text
        if not re.fullmatch(r"[+-]?[0-9]{1,100}", text):
            raise FormatError(self.describe_fault(key, "must be an integer"))
        return int(text)


def parse_header(text: str, start: int) -> Header:
    """Read the header whose keys begin at ``start``."""
    first_line = find_line_number(text, start)
    body = _BODY.match(text, start, start + _MAX_LENGTH)
    if body is None:
        raise FormatError(f"line {first_line}: the header is never closed by &END or a slash")
    namelist = re.sub(_ASIDE, "''", body[1]).upper()
    entries: dict[str, _Entry] = {}
    for found in _NEEDED_KEY.finditer(namelist):
        key = found[1]
        entry = _Entry(found[2], first_line + find_line_number(namelist, found.start()) - 1)
        earlier = entries.setdefault(key, entry)
        if earlier.text != entry.text:
            raise FormatError(
                f"line {entry.line}: {key}={quote(entry.text)} contradicts {quote(earlier.text)} "
                f"on line {earlier.line}"
            )
    pieces = re.split(r"\b([A-Z]\w*)\s*=", namelist)
    texts = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    return Header(entries, texts, body.end())

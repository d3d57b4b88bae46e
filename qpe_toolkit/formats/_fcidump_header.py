"""The Fortran namelist that opens an FCIDUMP."""

import re

import numpy as np

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_ORBITALS
from qpe_toolkit.formats._text import line_at, quoted

_START = re.compile(r"[&$][ \t]*FCI\b", re.IGNORECASE)
#: Comments and strings may hold a slash, which would else end the header.
_ASIDE = r"""[!#][^\n]*+|'[^'\n]*+'|"[^"\n]*+\""""
_BODY = re.compile(rf"((?:{_ASIDE}|[^/&$])*+)(?:(?:/|[&$][ \t]*(?:END\b)?)\s*+)++", re.IGNORECASE)
_NEEDED_KEY = re.compile(r"\b(NORB|NELEC|MS2|I?UHF|TREL)\s*=\s*([^\s,']*(?:, *\d+\b)?)")
_ENERGY = re.compile("CONST|OFFSET|SHIFT|NUC|CORE|SCALE|FACTOR|MADELUNG|^E_?0")
_SPIN = re.compile(r"I?MULT\w*|I?SPIN\w*|MS|SZ|N_?(?:ALPHA|BETA|UP|DOWN)")
_MAX_LENGTH = 10**5


def header_start(text: str) -> int | None:
    """Return where the keys of an FCIDUMP's header begin, or None for another kind of file."""
    alone = None
    for found in _START.finditer(text, 0, _MAX_LENGTH):
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        keys_follow = re.match(r"[\s,]*\w+\s*=", text[found.end() : found.end() + 200])
        if keys_follow and not re.search("[!#]", before):
            return found.end()
        alone = alone if before.strip() else found.end()
    return alone


class Header:
    """An FCIDUMP's keys.

    Attributes:
        entries: For each key that is needed, its first value and its line.
        texts: For every key, the text of all its values.
        end: The place in the file where the header ends.
    """

    def __init__(self, text: str, start: int) -> None:
        first = line_at(text, start)
        if (body := _BODY.match(text, start, start + _MAX_LENGTH)) is None:
            raise FormatError(f"line {first}: the header is never closed by &END or a slash")
        keys = re.sub(_ASIDE, "''", body[1]).upper()
        self.entries: dict[str, tuple[str, int]] = {}
        for found in _NEEDED_KEY.finditer(keys):
            key, value, line = found[1], found[2], first + line_at(keys, found.start()) - 1
            if (earlier := self.entries.setdefault(key, (value, line)))[0] != value:
                raise FormatError(
                    f"line {line}: {key}={quoted(value)} contradicts {quoted(earlier[0])} "
                    f"on line {earlier[1]}"
                )
        pieces = re.split(r"\b([A-Z]\w*)\s*=", keys)
        self.texts, self.end = dict(zip(pieces[1::2], pieces[2::2], strict=True)), body.end()

    def flag(self, key: str) -> bool:
        """Return a logical value, false by default."""
        return (self.entries.get(key, ("", 0))[0].lstrip(".") or "0")[0] not in "0F"

    def num_orbitals(self) -> int:
        """Return NORB."""
        if (size := self._integer("NORB")) > MAX_ORBITALS:
            raise PastLimitError(self.about("NORB", f"is beyond the limit of {MAX_ORBITALS}"))
        if size < 1:
            raise FormatError(self.about("NORB", "must be at least 1"))
        return size

    def total_electrons(self, spin_orbitals: int) -> int:
        """Return NELEC."""
        total = self._integer("NELEC")
        if not 0 <= total <= spin_orbitals:
            cause = f"electrons do not fit in {spin_orbitals} spin orbitals"
            raise FormatError(self.about("NELEC", cause))
        return total

    def electrons(self, size: int) -> tuple[int, int]:
        """Return the numbers of α and β electrons, for ``size`` orbitals of each spin."""
        total = self.total_electrons(2 * size)
        excess = self._integer("MS2") if "MS2" in self.entries else total % 2
        spin_keys = [key for key in self.texts if _SPIN.fullmatch(key)]
        if spin_keys and "MS2" not in self.entries:
            warn(f"the header's key {spin_keys[0]} is not read, so MS2={excess} is used")
        if excess == 0 and total % 2:
            warn(
                f"MS2=0 is impossible for NELEC={total}; the lowest spin that fits, MS2=1, is used"
            )
            excess = 1
        alpha, beta = (total + excess) // 2, (total - excess) // 2
        if (total + excess) % 2 or not (0 <= alpha <= size and 0 <= beta <= size):
            cause = f"is impossible for NELEC={total} in {size} orbitals"
            raise FormatError(self.about("MS2", cause))
        return alpha, beta

    def labels(self, key: str, size: int) -> np.ndarray | None:
        """Return a key's integers, or None unless it has ``size`` of them. 3*1 is three ones."""
        words = self.texts.get(key, "").replace(",", " ").split()
        found = [re.fullmatch(r"(?:([0-9]{1,3})\*)?([+-]?[0-9]{1,9})", word) for word in words]
        values = [int(own[2]) for own in found if own for _ in range(int(own[1] or 1))]
        return np.array(values) if all(found) and len(values) == size else None

    def symmetries(self, size: int) -> tuple[np.ndarray | None, int | None]:
        """Return the irreducible representations of the orbitals and of the state, from 0.

        Molpro counts both from 1. PySCF by default counts the orbitals' from 0, and then writes
        ISYM=1 for any state. Beyond D2h's eight, the rules for products differ among programs.
        """
        orbitals, state = self.labels("ORBSYM", size), self.labels("ISYM", 1)
        orbitals = np.ones(size, dtype=int) if orbitals is None else orbitals
        lowest = 1 if orbitals.all() else 2
        if state is None or state[0] < lowest or not 0 <= orbitals.min() <= orbitals.max() <= 8:
            return None, None
        return orbitals - orbitals.all(), int(state[0]) - 1

    def warn_of_unread_energies(self) -> None:
        """Point out a key that may hold a constant or a factor of H."""
        for key, text in self.texts.items():
            if _ENERGY.search(key) and re.search(r"[1-9]", text) and "." in text:
                warn(f"the header's key {key}={text.strip(', ').split()[0]} is no part of H")

    def about(self, key: str, cause: str) -> str:
        """Return the message that refuses a key."""
        value, line = self.entries[key]
        return f"line {line}: {key}={quoted(value)[1:-1]} {cause}"

    def _integer(self, key: str) -> int:
        if key not in self.entries:
            raise FormatError(f"the header has no {key}")
        if not re.fullmatch(r"[+-]?[0-9]{1,100}", value := self.entries[key][0]):
            raise FormatError(self.about(key, "must be an integer"))
        return int(value)

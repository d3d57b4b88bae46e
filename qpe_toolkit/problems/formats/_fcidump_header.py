"""The Fortran namelist that opens an FCIDUMP."""

import re
from dataclasses import dataclass

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.problems.formats._refusals import MAX_ORBITALS, PastLimitError, quoted
from qpe_toolkit.problems.formats._text import line_at

_START = re.compile(r"[&$][ \t]*FCI\b", re.IGNORECASE)
#: Comments and strings may hold a slash, which would else end the header.
_ASIDE = r"""[!#][^\n]*+|'[^'\n]*+'|"[^"\n]*+\""""
_BODY = re.compile(rf"((?:{_ASIDE}|[^/&$])*+)(?:(?:/|[&$][ \t]*(?:END\b)?)\s*+)++", re.IGNORECASE)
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


@dataclass(frozen=True)
class Header:
    """Each key's first value and its line, and the place in the text where the header ends."""

    entries: dict[str, tuple[str, int]]
    end: int

    @classmethod
    def read(cls, text: str, start: int) -> "Header":
        """Read the keys from ``start`` on."""
        first = line_at(text, start)
        if (body := _BODY.match(text, start, start + _MAX_LENGTH)) is None:
            raise FormatError(f"line {first}: the header is never closed by &END or a slash")
        keys = re.sub(_ASIDE, "''", body[1]).upper()
        entries: dict[str, tuple[str, int]] = {}
        for found in re.finditer(
            r"\b(NORB|NELEC|MS2|I?UHF|TREL)\s*=\s*([^\s,']*(?:, *\d+\b)?)", keys
        ):
            key, value, line = found[1], found[2], first + line_at(keys, found.start()) - 1
            if (earlier := entries.setdefault(key, (value, line)))[0] != value:
                raise FormatError(
                    f"line {line}: {key}={quoted(value)} contradicts {quoted(earlier[0])} "
                    f"on line {earlier[1]}"
                )
        return cls(entries, body.end())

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

    def electrons(self, size: int) -> tuple[int, int]:
        """Return the numbers of α and β electrons, for ``size`` orbitals of each spin."""
        if not 0 <= (total := self._integer("NELEC")) <= 2 * size:
            cause = f"electrons do not fit in {2 * size} spin orbitals"
            raise FormatError(self.about("NELEC", cause))
        excess = self._integer("MS2") if "MS2" in self.entries else total % 2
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

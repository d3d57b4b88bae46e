"""Split a geometry's text into rows, and a row into its fields."""

import re
from typing import NamedTuple

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._limits import MAX_GEOMETRY_LINES
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._elements import Species, find_species
from qpe_toolkit.formats.geometry._values import is_number

#: A ``#`` between a symbol and a number belongs to the label, as in ``H#2``.
_COMMENT = re.compile(r"(?<![A-Za-z])#|#(?!\d)|(?<![^\s\d])!|(?<!\S)%|//")
#: Quotes and parentheses keep their content in one field.
_FIELD = r"""(?:"[^"]*+"|\([^()]*+\)|[^\s{separators}])++"""
_BETWEEN_COMMAS = re.compile(_FIELD.format(separators=",;") + r"|(?<=[,;])(?=\s*+[,;])")
_BETWEEN_SPACES = re.compile(_FIELD.format(separators=";") + r"|(?<=;)(?=\s*+;)")
#: Coordinates as Python prints a tuple, a list or an array.
_BRACKETED = re.compile(r"([^\s(\[]+)[\s,]+[(\[]([^()\[\]]*+)[)\]]")


class Row(NamedTuple):
    """A line that is not blank, or the part of one between semicolons.

    Attributes:
        line: The number of the line.
        text: The row without its comment.
        fields: The columns of that text.
        comment: The comment, with the mark that opens it.
        after_blank: Whether a blank line stands directly above.
    """

    line: int
    text: str
    fields: tuple[str, ...]
    comment: str = ""
    after_blank: bool = False

    @property
    def whole(self) -> str:
        """The row with its comment."""
        return f"{self.text} {self.comment}".strip()

    @property
    def species(self) -> Species | None:
        """What the first field means as an atom's label."""
        return find_species(self.fields[0]) if self.fields else None

    @property
    def is_atom(self) -> bool:
        """Whether the row begins with a label and three numbers."""
        return len(self.fields) > 3 and all(map(is_number, self.fields[1:4])) and bool(self.species)

    def error(self, cause: str) -> FormatError:
        """Return the refusal of this row."""
        return FormatError(f"line {self.line}: {cause}, got {quote(self.whole)}")


def split_rows(text: str) -> list[Row]:
    """Return the rows of a text."""
    if text.count("\n") + text.count(";") // 4 > MAX_GEOMETRY_LINES:
        raise PastLimitError(f"there are more than {MAX_GEOMETRY_LINES:,} lines, the limit")
    lines = text.split("\n")
    is_one_line = "\n" not in text.strip()
    rows = []
    after_blank = False
    for number, line in enumerate(lines, 1):
        if not line.strip(',;" \t\f\v'):
            after_blank = True
            continue
        is_commented_out = _COMMENT.match(line.lstrip()) and not is_one_line
        pieces = [line] if is_commented_out else _split_at_semicolons(line)
        for piece in pieces:
            rows.append(make_row(number, piece)._replace(after_blank=after_blank))
            after_blank = False
    return rows


def make_row(line: int, text: str) -> Row:
    """Return the row of one piece of text."""
    text = text.strip()
    if re.fullmatch(r'"[^"]*"[,;\s]*', text):  # A spreadsheet quotes a line that is one cell.
        text = text.rstrip(",; \t").strip('"').strip()
    mark = _COMMENT.search(text)
    end = mark.start() if mark else len(text)
    content = text[:end].strip(",; \t\f\v")
    return Row(line, content, _split_fields(content), text[end:])


def require_species(row: Row, *, dummies: bool) -> Species:
    """Return the species of an atom's row."""
    species = row.species
    if row.fields[0].lower() == "tv":
        raise row.error("a translation vector makes a crystal, and only molecules are read")
    if species is None or (species.kind == "dummy" and not dummies):
        raise row.error(f"there is no element {quote(row.fields[0])}")
    return species


def refuse_stray_atoms(rows: list[Row]) -> None:
    """Refuse an atom that stands outside the block of the geometry."""
    for row in rows:
        if row.is_atom and not is_number(row.fields[0]):
            raise row.error("an atom stands outside the geometry")


def _split_at_semicolons(line: str) -> list[str]:
    """Semicolons part either atoms or, as a European spreadsheet writes them, columns."""
    pieces = [piece for piece in line.split(";") if piece.strip(", \t")]
    rows = [make_row(0, piece) for piece in pieces]
    has_number_cell = any(is_number(row.text) for row in rows[1:])
    has_only_cells = all(len(row.fields) <= 1 for row in rows)
    if has_number_cell or has_only_cells:
        return [line]
    kept: list[str] = []
    in_comment = False
    for piece, row in zip(pieces, rows, strict=True):
        if in_comment and not row.species:
            kept[-1] += f";{piece}"
        else:
            kept.append(piece)
            in_comment = bool(row.comment)
    return kept


def _split_fields(text: str) -> tuple[str, ...]:
    bracketed = _BRACKETED.fullmatch(text)
    if bracketed:
        inside = _split_fields(bracketed[2])
        if len(inside) == 3:
            return bracketed[1], *inside
    fields = [field.removesuffix(",") for field in _BETWEEN_SPACES.findall(text) if field != ","]
    with_comma = [field for field in fields if "," in field]
    has_decimal_commas = len(fields) >= 3 and with_comma and all(map(is_number, with_comma))
    if not has_decimal_commas:
        fields = _BETWEEN_COMMAS.findall(text)
    return tuple(field.strip('"').strip() for field in fields)

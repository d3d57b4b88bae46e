"""Read a file's bytes, decode them however the file was saved, and split the text into lines."""

import codecs
import contextlib
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from qpe_toolkit._errors import FormatError, PastLimitError, TooLargeError
from qpe_toolkit._files import PathLike
from qpe_toolkit.formats._limits import MAX_BYTES

#: The first two bytes of a gzip file.
_GZIP = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: How files of other kinds begin, and what to say of each.
_NOT_TEXT = (
    (rb"\x80[\x02-\x05](?!\x00)", "is a pickle, and those are never opened"),
    (rb"\x89HDF", "is HDF5, which can hold only a molecule of OpenFermion's, for load"),
    (rb"MATLAB [\d.]+ MAT-file", "is a MATLAB file; save it as .npy or as text"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "is packed, but not with gzip; unpack it"),
    (rb"\xd0\xcf\x11\xe0|\{\\rtf|%PDF", "is a document; save it as plain text or CSV"),
)
#: What word processors and web pages put in the place of plain characters.
_PLAIN = {
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d",
    " ": "\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000",
    "\n": "\u0085\u2028\u2029",
    '"': "\u201c\u201d\u201e",
    "'": "\u2018\u2019",
    **{str(digit): chr(0x2080 + digit) for digit in range(10)},
    "": "\u200b\u200e\u200f\u2060\ufeff",
}
#: Neither a spreadsheet's error value nor the sign in 50% opens a comment.
_COMMENT = re.compile(r"#(?!NAME\?|REF!|DIV/0!|VALUE!|NUM!|NULL!|N/A)|(?<!\S)[%!]|//")
_LINE = re.compile(r"\S[^\n]*+")
#: A file is read in pieces of so many bytes, so that reading can stop at the limit.
_PIECE = 2**22
#: So many bytes at the start show whether a text without a byte order mark is UTF-16.
_SAMPLE = 2000


def quote(text: str) -> str:
    """Show a piece of a file in a message, short and on one line."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextlib.contextmanager
def name_source_in_errors(path: PathLike) -> Iterator[None]:
    """Put the file's name before what goes wrong in reading it."""
    try:
        yield
    except TooLargeError as error:
        raise PastLimitError(f"{path}: {error}") from None
    except ValueError as error:
        kind = type(error) if isinstance(error, FormatError) else FormatError
        raise kind(f"{path}: {error}") from None
    except MemoryError:
        raise PastLimitError(f"{path}: there is not enough memory to read it") from None


def read_bytes(path: PathLike, *, any_size: bool = False) -> bytes:
    """Return what a file holds, unpacked if it is gzip. What we stored may have ``any_size``."""
    try:
        with Path(path).open("rb") as file:
            data = file.read() if any_size else _read_within_limit(file)
    except OSError as error:
        raise FormatError(f"cannot be read: {error.strerror}") from None
    for _ in range(2):  # A browser may pack a download that is packed already.
        if data.startswith(_GZIP):
            try:
                data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
            except (OSError, EOFError, zlib.error):
                raise FormatError("the gzip data is damaged or cut short") from None
    return data


def as_text(data: bytes) -> str:
    """Decode a file, with every line ended by a newline alone, and plain signs and spaces."""
    for start, cause in _NOT_TEXT:
        if re.match(start, data):
            raise FormatError(f"the file {cause}")
    text = clean_text(_decode(data))
    if "\0" in text:
        raise FormatError(
            f"line {find_line_number(text, text.index(chr(0)))}: the file is not text"
        )
    if not text or text.isspace():
        raise FormatError("the file is empty")
    return text


def decode_stored_text(data: bytes) -> str:
    """Decode a stored file, and keep the subscripts, dashes and quotation marks of its names.

    We write those as escapes, but another program may write them out. `as_text` would make them
    plain, so it has such a file only if that is no JSON as it stands.
    """
    with contextlib.suppress(ValueError, RecursionError):
        text = data.decode(json.detect_encoding(data))
        if not text.isascii():
            json.loads(text)
            return text
    return as_text(data)


def clean_text(text: str) -> str:
    """Return a text with every line ended by a newline alone, and plain signs and spaces."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for plain, look_alikes in _PLAIN.items():
            for look_alike in look_alikes:
                text = text.replace(look_alike, plain)
    return text.rstrip("\x1a")  # The end-of-file mark of DOS.


def find_line_number(text: str, place: int) -> int:
    """Return the number of the line that holds ``text[place]``."""
    return text.count("\n", 0, place) + 1


def iterate_filled_lines(text: str, start: int = 0) -> Iterator[tuple[int, int, str]]:
    """Yield each line that is not blank: its number, its place in the text, and the line."""
    number = 1
    counted = 0
    for found in _LINE.finditer(text, start):
        number += text.count("\n", counted, found.start())
        counted = found.end()
        yield number, found.start(), found[0]


def find_line_end(text: str, place: int) -> int:
    """Return the place after the first newline from ``place`` on, or else the end of the text."""
    newline = text.find("\n", place)
    return len(text) if newline < 0 else newline + 1


def strip_comment(line: str) -> str:
    """Return a line up to its comment."""
    found = _COMMENT.search(line)
    return (line[: found.start()] if found else line).strip()


def _read_within_limit(file: io.BufferedIOBase) -> bytes:
    kept = io.BytesIO()
    while True:
        piece = file.read(_PIECE)
        if not piece:
            return kept.getvalue()
        if kept.tell() + len(piece) > MAX_BYTES:
            raise PastLimitError(f"the file holds more than {MAX_BYTES // 10**6} MB, the limit")
        kept.write(piece)


def _detect_wide_encoding(data: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that a text is in, or None if it is in neither."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every second byte of a plain text is zero.
    sample = data[:_SAMPLE]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) <= len(sample) / 4:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _decode(data: bytes) -> str:
    encoding = _detect_wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding is not None:
            raise FormatError("the file is not text, or is cut in the middle") from None
        # Numbers are the same in every Windows code page; only titles and comments can differ.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")

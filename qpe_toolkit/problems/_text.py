"""Read a text file, however it was saved."""

import codecs
from pathlib import Path

from qpe_toolkit._errors import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Return a file's text, with every line ended by a newline alone and plain minus signs."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FormatError(f"cannot be read: {error.strerror}") from None
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if not text.strip():
        raise FormatError("the file is empty")
    return text


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if encoding is None and max(even, odd) > len(data[:200]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding is not None:
            raise FormatError("the file is not text, or is cut in the middle") from None
        # Numbers are the same in every Windows code page; only titles and comments can differ.
        return data.decode("cp1252", errors="replace")

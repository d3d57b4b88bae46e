"""The limits on files, and the errors that name a file, a line and a cause."""

import cmath
import contextlib
from collections.abc import Iterator

from qpe_toolkit._errors import FormatError, TooLargeError
from qpe_toolkit._files import PathLike

#: Of a file, once it is unpacked. The largest complex matrix fits.
MAX_BYTES = 300 * 10**6
MAX_LINES = 10**7
MAX_ORBITALS = 512
MAX_QUBITS = 4096
#: Of a Pauli sum: its terms, and its terms times its qubits.
MAX_TERMS, MAX_LETTERS = 2 * 10**6, 25 * 10**7
#: Error bounds take a coefficient to the third power and higher.
MAX_MAGNITUDE = 1e50


class PastLimitError(FormatError, TooLargeError):
    """A file is beyond one of the limits."""


def quoted(text: str) -> str:
    """Show a piece of a file in a message, short and on one line."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def why_refused(value: complex) -> str:
    """Say what is wrong with a value that is not within `MAX_MAGNITUDE`."""
    return f"is beyond the limit of {MAX_MAGNITUDE:g}" if cmath.isfinite(value) else "is not finite"


def require_sum_size(terms: int, num_qubits: int, advice: str = "") -> None:
    """Refuse a Pauli sum that is too large to hold."""
    if terms > (most := min(MAX_TERMS, MAX_LETTERS // max(1, num_qubits))):
        raise PastLimitError(
            f"there are more than {most:,} Pauli terms, the limit on {num_qubits:,} qubits{advice}"
        )


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before what goes wrong in reading it."""
    try:
        yield
    except TooLargeError as error:
        raise PastLimitError(f"{path}: {error}") from None
    except ValueError as error:
        raise FormatError(f"{path}: {error}") from None
    except MemoryError:
        raise PastLimitError(f"{path}: there is not enough memory to read it") from None

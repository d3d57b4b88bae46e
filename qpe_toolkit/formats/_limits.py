"""The limits on what a file may hold, and the errors for going beyond them."""

import cmath
from collections.abc import Sequence

from qpe_toolkit._errors import FormatError, TooLargeError

#: Of a file, once it is unpacked. The largest complex matrix fits.
MAX_BYTES = 300 * 10**6
MAX_LINES = 10**7
#: Of a geometry. A molecule with so many atoms is far beyond a Hartree-Fock calculation here.
MAX_GEOMETRY_LINES = 20_000
MAX_ORBITALS = 512
MAX_QUBITS = 4096
#: Of ladder operators. The mapping holds a table of so many modes squared, which takes 400 MB.
MAX_MODES = 20_000
#: Of a Pauli sum: its terms, and its terms times its qubits.
MAX_TERMS, MAX_LETTERS = 2 * 10**6, 25 * 10**7
#: Error bounds take a coefficient to the third power and higher.
MAX_MAGNITUDE = 1e50


class PastLimitError(FormatError, TooLargeError):
    """A file is beyond one of the limits."""


def why_refused(value: complex) -> str:
    """Say what is wrong with a value that is not within `MAX_MAGNITUDE`."""
    return f"is beyond the limit of {MAX_MAGNITUDE:g}" if cmath.isfinite(value) else "is not finite"


def require_sum_size(terms: int, num_qubits: int, advice: str = "") -> None:
    """Refuse a Pauli sum that is too large to hold."""
    if terms > (most := min(MAX_TERMS, MAX_LETTERS // max(1, num_qubits))):
        raise PastLimitError(
            f"there are more than {most:,} Pauli terms, the limit on {num_qubits:,} qubits{advice}"
        )


def require_product_size(shapes: Sequence[tuple[int, ...]], num_modes: int) -> None:
    """Refuse too many products of ladder operators, given their numbers and their lengths."""
    if num_modes > MAX_MODES:
        raise PastLimitError(f"there are {num_modes:,} modes, and the limit is {MAX_MODES:,}")
    # A product of n operators has 2^n strings. Up to sixteen of different products fall together.
    require_sum_size(sum(count << length for count, length in shapes) // 16, num_modes)


def require_magnitude(value: complex, line: int) -> complex:
    """Return a coefficient, which must be finite and within the limit."""
    if not (abs(value.real) <= MAX_MAGNITUDE and abs(value.imag) <= MAX_MAGNITUDE):
        shown = value.real if value.imag == 0 else value
        raise FormatError(f"line {line}: the value {shown} {why_refused(value)}")
    return value

"""The limits on what a file may hold, and the errors for going beyond them."""

import cmath

from qpe_toolkit._errors import FormatError

#: Of a file, once it is unpacked. The largest complex matrix fits.
MAX_BYTES = 300 * 10**6
MAX_LINES = 10**7
#: Of a geometry. A molecule with so many atoms is far beyond a Hartree-Fock calculation here.
MAX_GEOMETRY_LINES = 20_000
MAX_ORBITALS = 512
MAX_QUBITS = 4096
#: Error bounds take a coefficient to the third power and higher.
MAX_MAGNITUDE = 1e50


def why_refused(value: complex) -> str:
    """Say what is wrong with a value that is not within `MAX_MAGNITUDE`."""
    return f"is beyond the limit of {MAX_MAGNITUDE:g}" if cmath.isfinite(value) else "is not finite"


def require_magnitude(value: complex, line: int) -> complex:
    """Return a coefficient, which must be finite and within the limit."""
    if not (abs(value.real) <= MAX_MAGNITUDE and abs(value.imag) <= MAX_MAGNITUDE):
        shown = value.real if value.imag == 0 else value
        raise FormatError(f"line {line}: the value {shown} {why_refused(value)}")
    return value

"""The limits on what a file may hold, and the errors for going beyond them."""

import cmath

from qpe_toolkit._errors import FormatError

#: The bytes of a file, once it is unpacked. The largest complex matrix fits.
MAX_BYTES = 300 * 10**6
#: The lines of a text. Each takes memory and time to read, however short it is.
MAX_LINES = 10**7
#: The lines of a geometry. So many atoms are far beyond a Hartree-Fock calculation here.
MAX_GEOMETRY_LINES = 20_000
#: The orbitals that a file may claim. Their matrices are made before any integral is read.
MAX_ORBITALS = 512
#: The qubits that a file may name. A mistyped index would otherwise take all the memory.
MAX_QUBITS = 4096
#: Error bounds take a coefficient to the third power and higher.
MAX_MAGNITUDE = 1e50


def explain_magnitude(number: complex) -> str:
    """Say what is wrong with a value that is not within `MAX_MAGNITUDE`."""
    return (
        f"is beyond the limit of {MAX_MAGNITUDE:g}" if cmath.isfinite(number) else "is not finite"
    )


def require_magnitude(coefficient: complex, line: int) -> complex:
    """Return a coefficient, which must be finite and within the limit."""
    if not (abs(coefficient.real) <= MAX_MAGNITUDE and abs(coefficient.imag) <= MAX_MAGNITUDE):
        shown = coefficient.real if coefficient.imag == 0 else coefficient
        raise FormatError(f"line {line}: the value {shown} {explain_magnitude(coefficient)}")
    return coefficient

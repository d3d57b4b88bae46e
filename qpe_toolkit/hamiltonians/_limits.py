"""The limits on a Pauli sum. They are checked before one is made."""

from qpe_toolkit._errors import PastLimitError

#: Making so many terms from integrals takes about a gigabyte.
MAX_TERMS = 2 * 10**6
#: Terms times qubits. Qiskit holds two bytes for each, so this is half a gigabyte.
MAX_LETTERS = 25 * 10**7
#: Of ladder operators. The mapping holds a table of so many modes squared, which takes 400 MB.
MAX_MODES = 20_000


def count_allowed_terms(num_qubits: int) -> int:
    """Return the most terms that a Pauli sum on so many qubits may have."""
    return min(MAX_TERMS, MAX_LETTERS // max(1, num_qubits))


def require_sum_size(terms: int, num_qubits: int, advice: str = "") -> None:
    """Refuse a Pauli sum that is too large to hold."""
    most = count_allowed_terms(num_qubits)
    if terms > most:
        raise PastLimitError(
            f"there are more than {most:,} Pauli terms, the limit on {num_qubits:,} qubits{advice}"
        )


def require_modes(num_modes: int) -> None:
    """Refuse more fermionic modes than can be mapped to qubits."""
    if num_modes > MAX_MODES:
        raise PastLimitError(f"there are {num_modes:,} modes, and the limit is {MAX_MODES:,}")

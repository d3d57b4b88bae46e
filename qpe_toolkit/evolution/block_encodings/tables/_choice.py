"""Check a user's settings for tables, factorise H, and choose the threshold and the bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from qpe_toolkit._checks import require_choice, require_flag, require_integer, require_real
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings._oracles import find_spare_norm
from qpe_toolkit.evolution.block_encodings.tables._base import Bits, Source, Tables
from qpe_toolkit.evolution.block_encodings.tables._double import DoubleSource
from qpe_toolkit.evolution.block_encodings.tables._integrals import IntegralSource
from qpe_toolkit.evolution.block_encodings.tables._paulis import PauliSource
from qpe_toolkit.gates.tables._alias import MOST_BITS
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsPauliSum
from qpe_toolkit.hamiltonians._sector import NumberOperator
from qpe_toolkit.hamiltonians.electronic._centred import has_real_shared_orbitals
from qpe_toolkit.hamiltonians.electronic._electrons import recognise_electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, find_sector

#: One number for the coefficients and the angles alike, or one for each.
BitsLike: TypeAlias = int | tuple[int, int]

FINEST = Bits(MOST_BITS, MOST_BITS)
#: With these bits, the tables of a small molecule err by far less than chemical accuracy.
_USUAL_BITS = Bits(20, 20)
#: The thresholds that are tried, as powers of 2 times the allowed error, from the coarsest down.
_THRESHOLD_EXPONENTS = range(2, -30, -1)


def check_factorization(factorization: Any) -> str:
    """Return the name of a factorisation."""
    return require_choice("factorization", factorization, ("sparse", "double"))


def check_bits(bits: Any) -> Bits:
    """Return a user's bits as a pair."""
    if isinstance(bits, np.ndarray):
        bits = bits.tolist()
    if isinstance(bits, list | tuple) and len(bits) != 2:
        raise ValueError(f"bits must be one number, or those of coefficients and angles: {bits!r}")
    coefficients, angles = bits if isinstance(bits, list | tuple) else (bits, bits)
    coefficients = require_integer("bits", coefficients, least=2, most=MOST_BITS)
    return Bits(coefficients, require_integer("bits", angles, least=2, most=MOST_BITS))


def check_threshold(threshold: Any) -> float:
    """Return a threshold, which may be 0."""
    if require_real("threshold", threshold) < 0:
        raise ValueError(f"threshold must not be negative, got {threshold}")
    return float(threshold)


def require_unset(**settings: object) -> None:
    """Refuse settings of the tables, in a call that has no factorisation."""
    for name, setting in settings.items():
        if setting is not None:
            raise ValueError(f"{name} goes with factorization='sparse' or 'double'")


@dataclass(frozen=True)
class TableRequest:
    """What a user asks of the tables of a `BlockEncoding`, a `QSP` or a `QSVT`."""

    factorization: str
    bits: Bits | None
    threshold: float | None
    symmetry_shift: bool

    @classmethod
    def check(
        cls, factorization: Any, bits: Any, threshold: Any, symmetry_shift: Any, work_qubits: Any
    ) -> Self | None:
        """Return None if no tables are asked for. A shift is taken unless it is turned off."""
        shift = symmetry_shift is None or require_flag("symmetry_shift", symmetry_shift)
        if factorization is None:
            require_unset(bits=bits, threshold=threshold, symmetry_shift=symmetry_shift or None)
            return None
        if work_qubits is not None and not work_qubits:
            raise ValueError("look-up tables need work qubits, so work_qubits cannot be False")
        return cls(
            check_factorization(factorization),
            None if bits is None else check_bits(bits),
            None if threshold is None else check_threshold(threshold),
            shift,
        )

    def build_tables(
        self,
        hamiltonian: HamiltonianLike,
        *,
        normalization: float | None = None,
        allowed: float | None = None,
    ) -> Tables:
        """Return the tables. What is not set follows from an ``allowed`` error, if there is one."""
        operator = as_hamiltonian(hamiltonian)
        counts = {}
        is_untapered = operator.before_tapering is operator
        if self.symmetry_shift and is_untapered and isinstance(hamiltonian, Problem):
            counts = find_sector(hamiltonian).counts
        source = factorize(operator, self.factorization, counts)
        if allowed is not None:
            return choose_tables(source, allowed, threshold=self.threshold, bits=self.bits)
        threshold, bits = self.threshold or 0.0, self.bits or _USUAL_BITS
        tables = source.round(threshold, bits, 0.0)
        spare = find_spare_norm(normalization, tables.normalization)
        return source.round(threshold, bits, spare) if spare else tables


def factorize(
    hamiltonian: Hamiltonian, factorization: str, counts: dict[NumberOperator, int]
) -> Source:
    """Return H in a factorisation, with the symmetry shift for some conserved numbers."""
    if not isinstance(hamiltonian, SupportsPauliSum):
        raise ValueError("a SparseHamiltonian has its own oracles, and takes no factorization")
    hamiltonian = recognise_electrons(hamiltonian)
    counted = sum(len(number.qubits) for number in counts)
    electrons = sum(counts.values()) if counted == hamiltonian.num_qubits else None
    if factorization == "double":
        if not isinstance(hamiltonian, ElectronicHamiltonian):
            raise ValueError(
                "factorization='double' needs the integrals of electrons, with no tapering; this "
                "Hamiltonian takes factorization='sparse'"
            )
        return DoubleSource.from_integrals(hamiltonian.integrals, electrons)
    if isinstance(hamiltonian, ElectronicHamiltonian) and _has_many_terms(hamiltonian):
        return IntegralSource.from_integrals(hamiltonian.integrals, electrons)
    return PauliSource.from_hamiltonian(hamiltonian, counts)


def _has_many_terms(hamiltonian: ElectronicHamiltonian) -> bool:
    """On a lattice only densities interact. Its Pauli terms are few, with a smaller 1-norm."""
    p, q, r, s = hamiltonian.integrals.opposite_spin.indices.T
    is_lattice = (p == q).all() and (r == s).all()
    return has_real_shared_orbitals(hamiltonian.integrals) and not is_lattice


@track_progress("choosing the tables")
def choose_tables(
    source: Source,
    allowed: float,
    *,
    threshold: float | None = None,
    bits: Bits | None = None,
    spare: float = 0.0,
    find_error: Callable[[Tables], float] = lambda tables: tables.error,
) -> Tables:
    """Return small tables whose error is ``allowed``. A given threshold or given bits are kept.

    Dropping takes up to half of the error. The coefficients take half of what is left, or all of it
    if there are no angles.
    """

    def measure(threshold: float, bits: Bits) -> float:
        return find_error(source.round(threshold, bits, spare))

    if threshold is None:
        thresholds = [allowed * 2.0**exponent for exponent in _THRESHOLD_EXPONENTS]
        threshold = _find_first(thresholds, lambda one: measure(one, FINEST) <= allowed / 2)
    if threshold is None:
        raise TooLargeError(
            f"tables of {MOST_BITS} bits err by more than the {allowed / 2:.2g} that is left for "
            "them; ask for less precision"
        )
    if bits is not None:
        return source.round(threshold, bits, spare)

    dropped = measure(threshold, FINEST)
    allowed = max(allowed, 2 * dropped)
    share = (allowed + dropped) / 2 if source.has_angles else allowed
    widths = range(2, MOST_BITS + 1)
    coefficients = _find_first(
        widths, lambda one: measure(threshold, Bits(one, MOST_BITS)) <= share
    )
    angles = MOST_BITS
    if source.has_angles:
        angles = _find_first(
            widths, lambda one: measure(threshold, Bits(coefficients, one)) <= allowed
        )
    return source.round(threshold, Bits(coefficients, angles), spare)


def _find_first(options: Sequence[Any], suffices: Callable[[Any], bool]) -> Any:
    """Bisect for an early option that suffices. Errors need not fall steadily, so it is tested."""
    found = None
    low, high = 0, len(options)
    while low < high:
        middle = (low + high) // 2
        if suffices(options[middle]):
            found, high = options[middle], middle
        else:
            low = middle + 1
    return found

"""Polynomials of a Hamiltonian, as blocks of a unitary."""

import itertools
import math
from typing import Any

import numpy as np
from numpy import polynomial as series
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.evolution.blocks._angles import largest_modulus, realised, signal_rotations
from qpe_toolkit.evolution.blocks._encoding import BlockEncoding
from qpe_toolkit.problems._paulis import merge_terms, split_constant
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum

#: The angles take time in the square of the degree: for this one, about half a minute.
MAX_DEGREE = 20_000
#: The normalization is so many times the polynomial's largest value, which keeps the angles stable.
_HEADROOM = 1.01

_BASES = (
    *(series.Polynomial, series.Chebyshev, series.Legendre),
    *(series.Laguerre, series.Hermite, series.HermiteE),
)
#: diag(1, W) and diag(W†, 1) in turn. The PREPARE of one undoes the PREPARE† of the other.
_ANY_PARITY = (("c_select", "unprepare", "c_reflect"), ("not_c_reflect", "prepare", "not_c_select"))
#: diag(W†, W), which skips every other power.
_ONE_PARITY = (("not_c_reflect", "prepare", "select", "unprepare", "c_reflect"),)


class Centred:
    """A Hamiltonian as H = ``constant`` + ``scale``·X, where X has a block encoding."""

    def __init__(self, hamiltonian: HamiltonianLike, work_qubits: bool | None) -> None:
        self.constant, terms = split_constant(merge_terms(as_pauli_sum(hamiltonian)))
        self.scale = terms.one_norm
        self.block = BlockEncoding(terms.operator(), work_qubits=work_qubits)


class Transformation:
    """The circuit whose top-left block is Σ a_k T_k(X), for a sum that is below 1 on [−1, 1].

    Since the block of both W^k and W^−k is T_k(X), that is a Laurent polynomial of the walk.

    Attributes:
        angles: The rotations of the signal qubit, as `signal_rotations` gives them.
        rounding: A bound on how far the sum that they give lies from the one asked for.
    """

    def __init__(self, block: BlockEncoding, chebyshev: np.ndarray) -> None:
        self._block, self.degree = block, len(chebyshev) - 1
        powers = laurent(chebyshev)
        self._any_parity = bool(powers[1::2].any())
        powers = powers if self._any_parity else powers[::2]
        self._signals = _ANY_PARITY if self._any_parity else _ONE_PARITY
        self.angles = signal_rotations(powers)
        self.rounding = largest_modulus(realised(self.angles) - powers)

    @property
    def num_ancillas(self) -> int:
        """The block encoding's ancillas, and above them the signal qubit."""
        return self._block._oracles.ancillas(controlled=self._any_parity) + 1

    @property
    def size(self) -> int:
        """About how many gates the circuit has."""
        return 1 + self.degree * self._block._parts.size(*itertools.chain(*self._signals))

    def circuit(self, name: str, *, controlled: bool = False) -> QuantumCircuit:
        """Return the circuit. Only one of mixed parity, or of degree 0, can be ``controlled``."""
        parts, system = self._block._parts, self._block._oracles.terms.num_qubits
        circuit = QuantumCircuit(controlled + system + self.num_ancillas, name=name)
        *qubits, signal = circuit.qubits[controlled:]
        parts.append(circuit, qubits, *["prepare"] * self._any_parity)
        for k, (*euler, phase) in enumerate(self.angles.tolist()):
            if k:
                names = self._signals[(k - 1) % len(self._signals)]
                parts.append(circuit, qubits, *names, control=signal)
            if not controlled:
                circuit.u(*euler, signal)
                circuit.global_phase += phase
                continue
            if k:
                # Where the control is 0, the signal qubit is flipped out of each step's way.
                circuit.x(signal)
                circuit.cx(0, signal)
            circuit.cu(*euler, phase, 0, signal)
        parts.append(circuit, qubits, *["unprepare"] * self._any_parity)
        return circuit


def laurent(chebyshev: np.ndarray) -> np.ndarray:
    """Return the coefficients of z^−d to z^d, from those of T_k = (z^k + z^−k)/2."""
    return np.concatenate([chebyshev[:0:-1] / 2, chebyshev[:1], chebyshev[1:] / 2])


class QSVT:
    r"""A circuit whose top-left block is :math:`p(H)` / `normalization`.

    Rotations of one more qubit alternate with steps of the `Walk`, as in generalised quantum signal
    processing. The polynomial may be complex and of mixed parity. Degree :math:`d` takes :math:`d`
    SELECTs if it is even or odd about the identity term, and else :math:`2d` controlled ones.

    Args:
        hamiltonian: Any Hamiltonian.
        polynomial: A ``numpy.polynomial`` series in any basis, on any domain. It is a function of
            the energy. For a high degree use ``Chebyshev``, on a domain that holds `energy_range`.
        work_qubits: As for `BlockEncoding`.

    >>> from numpy.polynomial import Polynomial
    >>> from qiskit.quantum_info import Operator, SparsePauliOp
    >>> square = QSVT(SparsePauliOp(["X", "Z"], [3, 4]), Polynomial([0, 1, 1]))  # H + H²
    >>> (Operator(square.circuit()).data[:2, :2] * square.normalization).real.round(9)
    array([[29.,  3.],
           [ 3., 21.]])
    """

    def __init__(
        self, hamiltonian: HamiltonianLike, polynomial: Any, *, work_qubits: bool | None = None
    ) -> None:
        self._centred = Centred(hamiltonian, work_qubits)
        chebyshev = _expanded(polynomial, self._centred)
        self._normalization = _HEADROOM * largest_modulus(laurent(chebyshev)) or 1.0
        self._transformation = Transformation(self._centred.block, chebyshev / self._normalization)

    @property
    def normalization(self) -> float:
        """The factor for the block: 1% above the largest size of p in `energy_range`."""
        return self._normalization

    @property
    def energy_range(self) -> tuple[float, float]:
        """The identity term, minus and plus the 1-norm of the others."""
        centre, half = self._centred.constant, self._centred.scale
        return centre - half, centre + half

    @property
    def degree(self) -> int:
        """The degree of the polynomial."""
        return self._transformation.degree

    @property
    def angles(self) -> np.ndarray:
        """A row for each rotation of the signal qubit: a U gate's three angles, and its phase."""
        return self._transformation.angles.copy()

    @property
    def num_ancillas(self) -> int:
        """The qubits of `circuit` above the system. The signal qubit is the highest."""
        return self._transformation.num_ancillas

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        return self._transformation.circuit("QSVT")

    def error_bound(self) -> float:
        """Return how far `normalization` times the block may be from p(H), through rounding."""
        # At the ends of the range a polynomial may be as steep as the square of its degree.
        offset = abs(self._centred.constant) / (self._centred.scale or math.inf)
        steepest = (1 + offset) * self.degree**2 / 8
        return self._normalization * (
            self._transformation.rounding + rounding_at(self.degree + steepest)
        )

    def __repr__(self) -> str:
        return (
            f"<QSVT of degree {self.degree}, with {self.num_ancillas} ancillas and normalization "
            f"{self.normalization:.6g}>"
        )


def rounding_at(degree: float) -> float:
    """Allow for rounding in a series of this degree and in the gates of its walk."""
    return 4e-15 * (degree + 10)


def _expanded(polynomial: Any, centred: Centred) -> np.ndarray:
    """Return a user's polynomial of H in the Chebyshev polynomials of X."""
    import scipy.fft

    if not isinstance(polynomial, _BASES):
        raise TypeError(
            "polynomial must be a numpy.polynomial series, such as Polynomial([0, 1, 2]) or "
            f"Chebyshev([0, 1, 2]), got {type(polynomial).__name__}"
        )
    if not np.isfinite(polynomial.coef.astype(complex)).all():
        raise ValueError("the polynomial has a coefficient that is not finite")
    if (count := polynomial.trim().degree() + 1) > MAX_DEGREE + 1:
        raise TooLargeError(f"the degree may be {MAX_DEGREE:,} at most, got {count - 1:,}")
    nodes = np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count))
    span = f"{centred.constant - centred.scale:.6g} to {centred.constant + centred.scale:.6g}"
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(polynomial(centred.constant + centred.scale * nodes), dtype=complex)
    if not (largest := np.abs(values).max()) < 1e300:
        raise ValueError(f"the polynomial overflows in the Hamiltonian's range, {span}")
    if isinstance(polynomial, series.Chebyshev) and largest > 1e3 * np.abs(polynomial.coef).sum():
        warn(
            f"the polynomial reaches {largest:.2g} outside its domain, so the block may be tiny; "
            f"give it a domain that holds the Hamiltonian's range, {span}"
        )
    chebyshev = scipy.fft.dct(values, type=2) / count
    chebyshev[0] /= 2
    # Rounding would hide that a polynomial is even or odd.
    for first, part in enumerate([values + values[::-1], values - values[::-1]]):
        if np.abs(part).max() <= rounding_at(count) * largest:
            chebyshev[first::2] = 0
    return chebyshev[: np.flatnonzero(chebyshev).max(initial=0) + 1]

"""A Hamiltonian that depends on the time, and the forms in which users give one."""

import cmath
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.quantum_info import Pauli, SparsePauliOp

from qpe_toolkit.gates._paulis import Terms, build_pauli_sum, label_rows, pack
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator
from qpe_toolkit.problems._operator import as_operator
from qpe_toolkit.problems._other_packages import Register, convert_operator
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    find_start,
    get_state,
)
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike

_Function: TypeAlias = Callable[[float], complex]
TimeDependentLike: TypeAlias = (
    SparsePauliOp | Sequence[HamiltonianLike | tuple[HamiltonianLike, _Function]]
)

#: An imaginary part below this share of the largest coefficient is rounding, as for a constant H.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class _Constant:
    """A number that was given in the place of a function."""

    value: complex

    def __call__(self, time: float) -> complex:
        return self.value


class TimeDependent:
    """H(t) = Σ f_k(t)·H_k. The sum must be Hermitian, though its parts need not be.

    It is held in real numbers: a *drive* is the real or the imaginary part of a function, and the
    coefficient of string l is Σ_k drive_k(t)·weights[k, l].

    Attributes:
        x: The X bits of each distinct string, the identity included.
        z: The Z bits.
        weights: A row for each drive, and a column for each string.
        functions: The function f_k of each part.
        local_terms: Those parts that are operators of sites.
    """

    def __init__(self, parts: list[tuple[Any, _Function]]) -> None:
        operators = [operator for operator, _ in parts]
        self._source = _find_source(operators)
        checked = _check_parts(operators, self.source)
        sums = [terms for terms, _ in checked]
        sizes = {rows or 2**terms.num_qubits for terms, rows in checked}
        if len(sizes) > 1:
            raise ValueError(f"the parts of H(t) must have one size, got {sorted(sizes)} rows")
        self._size = sizes.pop()

        x = np.vstack([terms.paulis.x for terms in sums])
        z = np.vstack([terms.paulis.z for terms in sums])
        first_places, strings = label_rows(np.hstack([pack(x), pack(z)]))
        self.x = x[first_places]
        self.z = z[first_places]

        part_of_term = np.repeat(np.arange(len(parts)), [len(terms) for terms in sums])
        coefficients = np.concatenate([terms.coeffs for terms in sums])
        #: A row for each part, and a column for each string.
        self._coefficients = np.zeros((len(parts), len(first_places)), dtype=complex)
        np.add.at(self._coefficients, (part_of_term, strings), coefficients)
        # The real part of f·c is Re f · Re c − Im f · Im c.
        weights = np.vstack([self._coefficients.real, -self._coefficients.imag])
        self._is_used = weights.any(axis=1)
        self.weights = weights[self._is_used]

        self.functions = [function for _, function in parts]
        self.local_terms = [part for part in operators if isinstance(part, SiteOperator)]

    @property
    def source(self) -> Hamiltonian | None:
        """The part that says what the qubits stand for, if any does."""
        return None if self._source is None else as_hamiltonian(self._source)

    def drives(self, times: np.ndarray) -> np.ndarray:
        """Return the drives, with a row for each time."""
        values = np.array([self._evaluate_all(time) for time in times.tolist()])
        if values.imag.any() or self._coefficients.imag.any():
            self._require_hermitian(values, times)
        return np.hstack([values.real, values.imag])[:, self._is_used]

    def _evaluate_all(self, time: float) -> list[complex]:
        return [_evaluate(function, time) for function in self.functions]

    def _require_hermitian(self, values: np.ndarray, times: np.ndarray) -> None:
        imaginary = np.abs((values @ self._coefficients).imag)
        largest = (np.abs(values) @ np.abs(self._coefficients)).max()
        if imaginary.max() > _ROUNDING * largest:
            row, string = np.unravel_index(imaginary.argmax(), imaginary.shape)
            raise ValueError(
                f"H(t) is not Hermitian: at t = {times[row]:.6g}, "
                f"{Pauli((self.z[string], self.x[string]))} has the coefficient "
                f"{values[row] @ self._coefficients[:, string]:.6g}"
            )

    def is_constant(self, part: int) -> bool:
        """Tell whether a part was given with a number, and not with a function."""
        return isinstance(self.functions[part], _Constant)

    def sample(self, part: int, times: np.ndarray) -> np.ndarray:
        """Return the values of one part's function."""
        return np.array([_evaluate(self.functions[part], time) for time in times.tolist()])

    def terms(self, drives: np.ndarray) -> Terms:
        """Return all strings, with the coefficients that one row of drives gives them."""
        return Terms(self.x, self.z, drives @ self.weights)

    def at_start(self, state: StateLike | None) -> Problem:
        """Return H(0), with a given state or else that of a part that is a `Problem`."""
        operator = build_pauli_sum(self.x, self.z, self.drives(np.zeros(1))[0] @ self.weights)
        if self._size < 2**operator.num_qubits:
            operator = operator.to_matrix()[: self._size, : self._size]
        if self._source is None:
            return Problem(operator, state)
        if find_sites(as_hamiltonian(self._source)) is not None:
            # The terms alone do not know which words are unused, so the sites check the state.
            return Problem(operator, get_state(attach_state(self._source, state)))
        start = find_start(self._source) if state is None else None
        return Problem(operator, state if start is None else start.state)


def _find_source(operators: list[Any]) -> Problem | None:
    """Return the first part that is a problem, or else the Hermitian part of any local terms."""
    for operator in operators:
        if isinstance(operator, Problem):
            return operator
    for operator in operators:
        if isinstance(operator, SiteOperator):
            return Problem((operator + operator.adjoint()) / 2)
    return None


def _check_parts(
    operators: list[Any], source: Hamiltonian | None
) -> list[tuple[SparsePauliOp, int | None]]:
    """Convert the parts. Those that name only the qubits they act on get the widest one's."""
    known = Register() if source is None else Register.of(source)
    first = Register() if known.layout is None else known
    checked = [as_operator(operator, "part of H(t)", first) for operator in operators]
    if any(rows is not None for _, rows in checked):
        return checked
    widest = max(terms.num_qubits for terms, _ in checked)
    register = Register(widest) if source is None else known
    for place, operator in enumerate(operators):
        widened = convert_operator(operator, register)
        if widened is not None:
            checked[place] = widened, None
    return checked


def as_time_dependent(value: Any) -> TimeDependent | None:
    """Check a user's H(t), or return None for what may be a constant Hamiltonian."""
    if isinstance(value, SparsePauliOp) and value.parameters:
        return TimeDependent(_split_by_coefficient(value))
    if _is_pair(value):
        value = [value]
    if not isinstance(value, list | tuple) or not any(map(_is_pair, value)):
        return None
    pairs = [part if _is_pair(part) else (part, 1.0) for part in value]
    symbols = set()
    for _, factor in pairs:
        if isinstance(factor, ParameterExpression):
            symbols |= factor.parameters
    _require_one_symbol(symbols)
    return TimeDependent([(operator, _as_function(factor)) for operator, factor in pairs])


def _is_pair(value: Any) -> bool:
    """Tell an operator with its factor from two rows of a matrix, or from a row of two entries."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    operator, factor = value
    if _varies(operator):
        raise TypeError("a part of H(t) must be a pair (operator, function), in that order")
    constant = isinstance(factor, numbers.Number) and not isinstance(operator, numbers.Number | str)
    return constant or _varies(factor)


def _varies(value: Any) -> bool:
    """Qiskit's operators can be called too, to name their qubits."""
    is_function = callable(value) and not hasattr(value, "num_qubits")
    return is_function or isinstance(value, ParameterExpression)


def _as_function(factor: Any) -> _Function:
    if isinstance(factor, ParameterExpression):
        return partial(_bind_time, factor)
    return factor if callable(factor) else _Constant(factor)


def _split_by_coefficient(operator: SparsePauliOp) -> list[tuple[Any, _Function]]:
    """Gather the constant terms, and those that have one coefficient but for its sign."""
    _require_one_symbol(set(operator.parameters))
    groups: dict[str, tuple[Any, list[int], list[complex]]] = {}
    for row, coefficient in enumerate(operator.coeffs):
        factor = 1.0
        weight = coefficient
        if getattr(coefficient, "parameters", None):
            # Of c and −c, the one whose text comes first stands for both.
            is_negated = str(-coefficient) < str(coefficient)
            factor = -coefficient if is_negated else coefficient
            weight = -1 if is_negated else 1
        _, rows, weights = groups.setdefault(str(factor), (factor, [], []))
        rows.append(row)
        weights.append(complex(weight))
    return [
        (SparsePauliOp(operator.paulis[rows], weights), _as_function(factor))
        for factor, rows, weights in groups.values()
    ]


def _require_one_symbol(symbols: set[Parameter]) -> None:
    if len(symbols) > 1:
        names = ", ".join(sorted(map(str, symbols)))
        raise ValueError(f"H(t) may have one parameter, the time, but has {names}; assign the rest")


def _bind_time(expression: ParameterExpression, time: float) -> complex:
    try:
        return expression.bind(dict.fromkeys(expression.parameters, time)).numeric()
    except ZeroDivisionError:
        return np.nan


def _evaluate(function: _Function, time: float) -> complex:
    value = function(time)
    if type(value) in (float, int) and cmath.isfinite(value):  # The usual case, made quick.
        return complex(value)
    if isinstance(value, np.ndarray) and value.size == 1:  # SciPy's interpolants give such arrays.
        value = value.item()
    if not isinstance(value, numbers.Number | np.bool_):
        raise TypeError(
            f"a function of H(t) must give a number, but gave {value!r} at t = {time:g}"
        )
    number = complex(value)
    if not cmath.isfinite(number):
        raise ValueError(f"a coefficient of H(t) is not finite at t = {time:g}")
    return number

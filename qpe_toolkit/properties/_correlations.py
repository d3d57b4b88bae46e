"""Correlation functions: the means of all products of two operators."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, require_flag
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.hamiltonians._limits import require_sum_size
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator
from qpe_toolkit.problems._operator import are_several, as_operator
from qpe_toolkit.problems._other_packages import Register
from qpe_toolkit.problems._problem import as_hamiltonian
from qpe_toolkit.problems._state_input import keep_used_words
from qpe_toolkit.properties._level_states import StatesLike, as_states, find_mapped_problem
from qpe_toolkit.properties._shared_shots import SharedAnalysis, SharedOperators, SharedSamples
from qpe_toolkit.storage._results import Result

#: A report shows a matrix of up to so many rows and columns whole.
_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Correlations(Result, Tabulated):
    r"""A matrix $C_{ij} = \langle A_i^\dagger B_j \rangle$, with standard errors.

    Attributes:
        values: The matrix. It is real if every product is Hermitian, and else complex.
        std_errors: The root-mean-square error of each entry. It covers the shot noise, but not the
            noise of a device.
        connected: Whether $\langle A_i^\dagger \rangle \langle B_j \rangle$ was subtracted.
        shots: The shots of all circuits together.
        engine: The name of what ran them.
    """

    values: np.ndarray
    std_errors: np.ndarray
    connected: bool
    shots: int
    engine: str

    def __post_init__(self) -> None:
        if self.values.ndim != 2 or self.values.shape != self.std_errors.shape:
            raise ValueError("each entry of the matrix needs one standard error")

    def _rows(self) -> Rows:
        text = np.array2string(
            self.values,
            precision=3,
            floatmode="fixed",
            suppress_small=True,
            threshold=_SHOWN**2,
            max_line_width=200,
        )
        first, *others = text.splitlines()
        return [
            ("connected" if self.connected else "values", first),
            *(("", line) for line in others),
            ("errors", f"up to {self.std_errors.max():.2g}"),
            ("shots", f"{self.shots:,}"),
            ("engine", self.engine),
        ]


@dataclass(frozen=True, eq=False)
class CorrelationAnalysis(SharedAnalysis[Correlations]):
    """Gives the matrix. The operators are its entries, row by row.

    If it is connected, the components of each A† follow them, and then those of each B.
    """

    shape: tuple[int, int]
    connected: bool

    def build_result(self, samples: SharedSamples) -> Correlations:
        """Return the matrix."""
        means = samples.compute_means()
        size = self.shape[0] * self.shape[1]
        values = means.values[:size].reshape(self.shape)
        if self.connected:
            factors = means.values[size:].reshape(sum(self.shape), -1)
            left, right = np.split(factors, [self.shape[0]])
            values = values - left @ right.T
            means = samples.compute_means(_linearise(left, right))
        if not means.imaginary_errors.any() and not values.imag.any():
            values = values.real
        std_errors = means.std_errors[:size].reshape(self.shape)
        return Correlations(values, std_errors, self.connected, samples.shots, samples.engine)


def _linearise(left: np.ndarray, right: np.ndarray) -> scipy.sparse.sparray:
    """Return the weights of A†B − A†⟨B⟩ − ⟨A†⟩B, which errs as a connected entry does."""
    rows, columns = len(left), len(right)
    of_left = scipy.sparse.kron(scipy.sparse.eye_array(rows), right)
    of_right = scipy.sparse.vstack(
        [scipy.sparse.kron(scipy.sparse.eye_array(columns), means[None]) for means in left]
    )
    return scipy.sparse.hstack([scipy.sparse.eye_array(rows * columns), -of_left, -of_right])


@track_progress("measuring")
def correlations(
    operators: Sequence[Any],
    state: StatesLike,
    *,
    others: Sequence[Any] | None = None,
    connected: bool = False,
    grouping: str = "commuting",
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> Correlations:
    r"""Measure a correlation function: the means of all products of two operators.

    $$C_{ij} = \langle A_i^\dagger B_j \rangle$$

    All entries share their shots, as in `expectations`. The spins $A_i = B_i = S^z_i$ take one
    circuit in all. Ladder operators $A_i = B_i = a_i$ give $\langle a_i^\dagger a_j \rangle$.

    Args:
        operators: The $A_i$, such as the ``SparsePauliOp``s of `Problem.operators`. They need not
            be Hermitian. If each is a list of components, the products are scalar products, such
            as $\mathbf S_i \cdot \mathbf S_j$.
        state: A label such as ``"01+"`` with qubit 0 last, a circuit, a vector of amplitudes, a
            file or a `FilterResult`. A list of states, such as those of a degenerate level from
            `LevelsResult.filter_states`, is averaged over.
        others: The $B_j$. By default they are the $A_j$.
        connected: Whether to subtract $\langle A_i^\dagger \rangle \langle B_j \rangle$. The errors
            then count the covariances of the three means, to first order.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. ``"qubitwise"``
            needs none.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of all circuits together. By default there are 10,000, or 100 for each
            circuit if that is more.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        The matrix, with the standard error of each entry.

    >>> from qpe_toolkit import models
    >>> spin = models.heisenberg(2).operators.spin
    >>> correlations([spin("z", 0), spin("z", 1)], "10", seed=1).values
    array([[ 0.25, -0.25],
           [-0.25,  0.25]])
    """
    connected = require_flag("connected", connected)
    states = as_states(state, None)
    num_qubits = states[0].num_qubits
    mapped = find_mapped_problem(state)
    register = Register(num_qubits) if mapped is None else Register.of(as_hamiltonian(mapped))
    given = _list_vectors("operators", operators)
    given_others = given if others is None else _list_vectors("others", others)
    if len({len(vector) for vector in (*given, *given_others)}) > 1:
        raise ValueError("all operators must have the same number of components")
    left = _read_vectors(given, register)
    right = left if others is None else _read_vectors(given_others, register)
    left = [[component.adjoint() for component in vector] for vector in left]
    sizes = [np.sum([list(map(len, vector)) for vector in side], axis=0) for side in (left, right)]
    require_sum_size(int(sizes[0] @ sizes[1]), num_qubits)
    components = list(itertools.chain(*given, *given_others))
    of_sites = [part for part in components if isinstance(part, SiteOperator)]
    if of_sites:
        # This sum is 0, but it refuses operators on other sites, and knows the unused words.
        sites = SiteHamiltonian(0 * sum(of_sites[1:], of_sites[0]))
        states = [keep_used_words(state, sites.used_words) for state in states]
    if len(of_sites) == len(components):
        sums = _multiply_on_sites(given, given_others, register)
    else:
        sums = [
            SparsePauliOp.sum([a.dot(b) for a, b in zip(first, second, strict=True)])
            for first in left
            for second in right
        ]
    if connected:
        sums += [component for vector in (*left, *right) for component in vector]
    shared = SharedOperators.from_sums(sums, len(states), shots, grouping)
    analysis = CorrelationAnalysis(shared, (len(left), len(right)), connected)
    return analysis.measure(states, backend, seed, record)


def _list_vectors(name: str, given: Any) -> list[list[Any]]:
    """Return the components of each of a user's operators."""
    if not isinstance(given, list | tuple) or not given:
        raise TypeError(f"{name} must be a list of at least one operator, got {given!r:.60}")
    return [list(entry) if are_several("component", entry) else [entry] for entry in given]


def _read_vectors(vectors: list[list[Any]], register: Register) -> list[list[SparsePauliOp]]:
    return [[_read_operator(component, register) for component in vector] for vector in vectors]


def _multiply_on_sites(
    left: list[list[SiteOperator]], right: list[list[SiteOperator]], register: Register
) -> list[SparsePauliOp]:
    """Return each A†·B. Pauli sums would lose the part that passes beyond a boson's cut-off."""
    sums = []
    for first, second in itertools.product(left, right):
        products = [a.adjoint() @ b for a, b in zip(first, second, strict=True)]
        sums.append(_read_operator(sum(products[1:], products[0]), register))
    return sums


def _read_operator(given: Any, register: Register) -> SparsePauliOp:
    terms, _ = as_operator(given, "operator", register)
    num_qubits = register.num_qubits
    if terms.num_qubits != num_qubits:
        raise ValueError(
            f"an operator has {terms.num_qubits} qubits, but the state has {num_qubits}"
        )
    return terms

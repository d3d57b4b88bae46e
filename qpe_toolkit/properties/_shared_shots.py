"""Measure many operators from the same shots, in one state or in an even mixture of some."""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, make_random_generator
from qpe_toolkit._counts import Outcome
from qpe_toolkit._files import PathLike
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, group_terms
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.engines._base import Sampling
from qpe_toolkit.engines._choice import BackendLike, choose_engine
from qpe_toolkit.gates._paulis import Terms, add_by_label, label_rows, pack
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._means import JointSample
from qpe_toolkit.observables._analysis import Analysis, make_recorder, warn_of_noise
from qpe_toolkit.observables._estimate import DEFAULT_SHOTS
from qpe_toolkit.observables._grouped import choose_shots, run_with_pilot, warn_of_lone_pilot
from qpe_toolkit.storage._results import Result

#: A coefficient below this share of its operator's largest is what is left of terms that cancel.
_ROUNDING = 1e-14

_Result = TypeVar("_Result", bound=Result)


class Means(NamedTuple):
    """The means of some operators, and the standard errors of their real and imaginary parts."""

    values: np.ndarray
    real_errors: np.ndarray
    imaginary_errors: np.ndarray

    @property
    def std_errors(self) -> np.ndarray:
        """The root-mean-square distance of each value from the true one."""
        return np.hypot(self.real_errors, self.imaginary_errors)


@dataclass(frozen=True, eq=False)
class SharedOperators:
    """Operators as sums of the same Pauli strings, which are measured in commuting groups.

    Attributes:
        constants: Each operator's multiple of the identity.
        units: Each operator's largest other coefficient. In it no variance overflows or underflows.
        groups: The strings. They are numbered in this order, group after group.
        places: For each coefficient, a column with its operator and its string.
        coeffs: The coefficients in those units, with the signs that the groups' rotations give.
        num_states: How many states are averaged over. Each has a circuit for each group.
        shots: The shots of all circuits together.
        pilot_shots: How many of those go into the pilot run; 0 if there is none.
    """

    constants: np.ndarray
    units: np.ndarray
    groups: tuple[MeasurementGroup, ...]
    places: np.ndarray
    coeffs: np.ndarray
    num_states: int
    shots: int
    pilot_shots: int

    @classmethod
    def from_sums(
        cls, sums: Sequence[SparsePauliOp], num_states: int, shots: int | None, grouping: str
    ) -> Self:
        """Group the strings of some Pauli sums, and check or choose the shots."""
        owners = np.repeat(np.arange(len(sums)), [len(terms) for terms in sums])
        return cls.from_terms(SparsePauliOp.sum(list(sums)), owners, num_states, shots, grouping)

    @classmethod
    def from_terms(
        cls,
        terms: SparsePauliOp,
        owners: np.ndarray,
        num_states: int,
        shots: int | None,
        grouping: str,
        default_shots: int = DEFAULT_SHOTS,
    ) -> Self:
        """Do as `from_sums`, given all terms in one list, with the operator that each is from."""
        constants, units, strings, table = _tabulate_terms(terms, owners)
        grouped = group_terms(strings, grouping)
        order = np.concatenate([np.zeros(0, dtype=int), *(rows for rows, _ in grouped)])
        groups = tuple(group for _, group in grouped)
        signs = np.concatenate([[], *(np.sign(group.diagonal.coeffs.real) for group in groups)])
        entries = table[:, order].tocoo()
        places = np.array([entries.row, entries.col])
        coeffs = entries.data * signs[entries.col]
        shots, pilot_shots = choose_shots(shots, num_states * len(groups), default_shots)
        return cls(constants, units, groups, places, coeffs, num_states, shots, pilot_shots)

    @cached_property
    def table(self) -> scipy.sparse.csr_array:
        """The coefficients, with a row for each operator and a column for each string."""
        shape = len(self.constants), sum(len(group.terms) for group in self.groups)
        return scipy.sparse.csr_array((self.coeffs, tuple(self.places)), shape=shape)

    def split_by_circuit(self, table: scipy.sparse.csr_array) -> list[scipy.sparse.csr_array]:
        """Return the columns of each circuit, with the real parts above the imaginary ones."""
        parts = scipy.sparse.vstack([table.real, table.imag], format="csc")
        parts.eliminate_zeros()
        edges = np.cumsum([0, *(len(group.terms) for group in self.groups)])
        blocks = [parts[:, low:high].tocsr() for low, high in itertools.pairwise(edges)]
        return blocks * self.num_states

    def read_samples(self, outcome: Outcome) -> list[JointSample]:
        """Return what each circuit's shots gave for its strings."""
        return [
            JointSample.from_parities(counts, group.diagonal.paulis.z)
            for counts, group in zip(outcome.counts, self.groups * self.num_states, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class SharedSamples:
    """The shots of some operators. They also give any sum of those, with all covariances counted.

    Attributes:
        operators: What was measured.
        samples: The main run's shots of each circuit.
        shots: The shots of all runs.
        engine: The name of what ran them.
    """

    operators: SharedOperators
    samples: list[JointSample]
    shots: int
    engine: str

    def compute_means(self, weights: scipy.sparse.sparray | None = None) -> Means:
        """Return the mean of each operator, or of the sum that each row of ``weights`` makes."""
        operators = self.operators
        count = len(operators.constants)
        mixing = scipy.sparse.csr_array(
            scipy.sparse.eye_array(count) if weights is None else weights
        )
        in_units = mixing @ scipy.sparse.diags_array(operators.units)
        units = abs(in_units).sum(axis=1)
        table = scipy.sparse.diags_array(1 / units) @ in_units @ operators.table
        means = np.zeros(2 * len(units))
        variances = np.zeros(2 * len(units))
        for sample, block in zip(self.samples, operators.split_by_circuit(table), strict=True):
            means += block @ sample.means
            variances += sample.estimate_variances(block) / sample.shots
        scale = units / operators.num_states
        real, imaginary = scale * means.reshape(2, -1)
        real_errors, imaginary_errors = scale * np.sqrt(variances).reshape(2, -1)
        values = mixing @ operators.constants + real + 1j * imaginary
        return Means(values, real_errors, imaginary_errors)


@dataclass(frozen=True, eq=False)
class SharedAnalysis(Analysis, Generic[_Result]):
    """A measurement of some operators, with what turns their shots into a call's result."""

    operators: SharedOperators

    @abstractmethod
    def build_result(self, samples: SharedSamples) -> _Result:
        """Return the result."""

    def measure(
        self, states: Sequence[State], backend: BackendLike, seed: Seed, record: PathLike | None
    ) -> _Result:
        """Share the shots so that the operators' relative variances have the least sum."""
        operators = self.operators
        rng = make_random_generator(seed)
        recorder = make_recorder(record, lambda: self)
        engine = choose_engine(backend, recorder)
        norms = np.sqrt(abs(operators.table).power(2).sum(axis=1))
        # A norm is 1 at least, unless the operator is a constant.
        relative = scipy.sparse.diags_array(1 / np.maximum(norms, 1)) @ operators.table
        blocks = operators.split_by_circuit(relative)

        def estimate_variances(pilot: Outcome) -> np.ndarray:
            pairs = zip(operators.read_samples(pilot), blocks, strict=True)
            return np.array([sample.estimate_variances(block).sum() for sample, block in pairs])

        outcomes = []
        if blocks:
            rotations = [group.rotation for group in operators.groups]
            trials = [Measurement(state, rotation) for state in states for rotation in rotations]
            spreads = np.array([np.linalg.norm(block.data) for block in blocks])
            sampling = Sampling(trials, operators.shots)
            outcomes = run_with_pilot(
                sampling, operators.pilot_shots, spreads, estimate_variances, engine, rng
            )
        samples = self._gather_samples(outcomes)
        result = self.build_result(samples)
        recorder.keep_result(result, samples.engine, engine.noise)
        return result

    def analyze(self, outcomes: list[Outcome]) -> _Result:
        """Return the result from the jobs of a measurement."""
        samples = self._gather_samples(outcomes)
        if self.operators.pilot_shots and len(outcomes) == 1:
            warn_of_lone_pilot(samples.shots)
        warn_of_noise(outcomes[-1])
        return self.build_result(samples)

    def _gather_samples(self, outcomes: list[Outcome]) -> SharedSamples:
        """The pilot run has chosen the main run's shots, and so would bias the means."""
        if not outcomes:
            return SharedSamples(self.operators, [], 0, "none")
        shots = sum(sum(counts.values()) for outcome in outcomes for counts in outcome.counts)
        main = outcomes[-1]
        return SharedSamples(self.operators, self.operators.read_samples(main), shots, main.engine)


def _tabulate_terms(
    terms: SparsePauliOp, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Terms, scipy.sparse.csr_array]:
    """Return the constants, the units, the distinct strings, and their coefficients in those units.

    Each string comes with its largest coefficient, by which the groups are filled.
    """
    count = owners.max() + 1
    x, z = terms.paulis.x, terms.paulis.z
    acts_on_qubits = (x | z).any(axis=1)
    constants = add_by_label(owners, np.where(acts_on_qubits, 0, terms.coeffs))
    coeffs = np.where(acts_on_qubits, terms.coeffs, 0)
    largest = np.zeros(count)
    np.maximum.at(largest, owners, np.abs(coeffs))
    first, labels = label_rows(np.hstack([pack(x), pack(z)]))
    table = scipy.sparse.csr_array((coeffs, (owners, labels)), shape=(count, len(first))).tocoo()
    for part in table.data.real, table.data.imag:
        part[np.abs(part) <= _ROUNDING * largest[table.row]] = 0
    table.eliminate_zeros()

    units = abs(table).max(axis=1).toarray().ravel()
    units[units == 0] = 1
    table.data /= units[table.row]
    priorities = abs(table).max(axis=0).toarray().ravel()
    used = np.flatnonzero(priorities)
    # The strings of one excitation flip the same qubits. Side by side, they join the same group.
    used = used[np.lexsort(x[first[used]].T)]
    strings = Terms(x[first[used]], z[first[used]], priorities[used])
    return constants, units, strings, table.tocsr()[:, used]

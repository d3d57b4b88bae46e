"""The one- and two-electron reduced density matrices of a state or of a level."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, make_random_generator, require_flag
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._limits import require_sum_size
from qpe_toolkit.hamiltonians._particles import Fermions
from qpe_toolkit.hamiltonians._tapering import taper_terms
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import Products
from qpe_toolkit.preparation._filter import FilterResult
from qpe_toolkit.problems._operator_builders import list_removed_strings, require_fermions
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_problem,
    get_state,
)
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.properties._level_states import StatesLike, as_states
from qpe_toolkit.properties._shared_shots import SharedAnalysis, SharedOperators, SharedSamples
from qpe_toolkit.storage._results import Result

#: With hundreds of circuits, so many shots give each entry to about 0.01.
_DEFAULT_SHOTS = 10**6
#: States count as real if their complex conjugates have less than this weight outside their span.
#: `LevelsResult.filter_states` leaves up to a hundredth of that on other levels.
_COMPLEX_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class DensityMatrices(Result, Tabulated):
    r"""Reduced density matrices in the orbitals that have qubits, with PySCF's order of indices.

    $$\gamma^\sigma_{pq} = \langle a^\dagger_{q\sigma} a_{p\sigma} \rangle, \qquad
    \Gamma^{\sigma\tau}_{pqrs} =
    \langle a^\dagger_{p\sigma} a^\dagger_{r\tau} a_{s\tau} a_{q\sigma} \rangle$$

    The energy is $E_0 + \sum h_{pq} \gamma_{qp} + \tfrac12 \sum (pq|rs)\, \Gamma_{pqrs}$. An array
    is None if it was not asked for or has no meaning: a sum over spins where α and β orbitals
    differ, and the parts by spin for modes that have none. Each array of errors has the standard
    error of each entry. Those cover the shot noise, but not the noise of a device.

    Attributes:
        one_body: $\gamma$, summed over the spins, as from PySCF's ``make_rdm1``.
        one_body_errors: Its errors.
        one_body_by_spin: The α and the β part, as from ``make_rdm1s``.
        one_body_by_spin_errors: Their errors.
        two_body: $\Gamma$, summed over the spins, as from ``make_rdm12``.
        two_body_errors: Its errors.
        two_body_by_spin: The αα, αβ and ββ parts, as from ``make_rdm12s``.
        two_body_by_spin_errors: Their errors.
        shots: The shots of all circuits together.
        engine: The name of what ran them.
    """

    one_body: np.ndarray | None
    one_body_errors: np.ndarray | None
    one_body_by_spin: np.ndarray | None
    one_body_by_spin_errors: np.ndarray | None
    two_body: np.ndarray | None
    two_body_errors: np.ndarray | None
    two_body_by_spin: np.ndarray | None
    two_body_by_spin_errors: np.ndarray | None
    shots: int
    engine: str

    @property
    def natural_occupations(self) -> np.ndarray:
        """The eigenvalues of `one_body`, largest first. Noise pushes close ones apart."""
        if self.one_body is None:
            raise ValueError("α and β orbitals differ here, so diagonalise each one_body_by_spin")
        return np.linalg.eigvalsh(self.one_body)[::-1]

    def _rows(self) -> Rows:
        rows = []
        if self.one_body is not None:
            listed = " ".join(f"{number:.3f}" for number in self.natural_occupations)
            rows.append(("natural occupations", listed))
        for name, summed, by_spin in (
            ("one-body", self.one_body_errors, self.one_body_by_spin_errors),
            ("two-body", self.two_body_errors, self.two_body_by_spin_errors),
        ):
            errors = by_spin if summed is None else summed
            if errors is not None:
                rows.append((name, f"{errors.shape[-1]} orbitals, errors up to {errors.max():.2g}"))
        return [*rows, ("shots", f"{self.shots:,}"), ("engine", self.engine)]


@dataclass(frozen=True, eq=False)
class DensityAnalysis(SharedAnalysis[DensityMatrices]):
    """Gives the matrices. The operators are the entries of `_list_products`, in that order.

    Attributes:
        num_orbitals: The orbitals of each spin.
        has_spin: Whether there are α and β modes, and not modes of one kind.
        sums_spins: Whether a sum over the spins has a meaning.
        is_complex: Whether the imaginary parts are measured.
    """

    num_orbitals: int
    has_spin: bool
    sums_spins: bool
    is_complex: bool

    def build_result(self, samples: SharedSamples) -> DensityMatrices:
        """Return the matrices by spin, and their sums."""
        size = self.num_orbitals
        places = np.arange(len(self.operators.constants))
        singles, pairs = np.split(places, [(1 + self.has_spin) * size**2])
        singles = singles.reshape(-1, size, size)
        pairs = pairs.reshape(-1, size, size, size, size)
        all_pairs = pairs
        if self.has_spin and len(pairs):
            # The βα part is the αβ part with the two electrons exchanged.
            all_pairs = np.array([*pairs, pairs[1].transpose(2, 3, 0, 1)])
        return DensityMatrices(
            *self._add_entries(samples, singles, is_wanted=self.sums_spins),
            *self._add_entries(samples, singles[None], is_wanted=self.has_spin),
            *self._add_entries(samples, all_pairs, is_wanted=self.sums_spins),
            *self._add_entries(samples, pairs[None], is_wanted=self.has_spin),
            samples.shots,
            samples.engine,
        )

    def _add_entries(
        self, samples: SharedSamples, places: np.ndarray, *, is_wanted: bool
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return the sums of some operators over the first axis of ``places``, and their errors."""
        if not is_wanted or not places.size:
            return None, None
        shape = places.shape[1:]
        rows = np.tile(np.arange(places[0].size), len(places))
        weights = scipy.sparse.csr_array(
            (np.ones(places.size), (rows, places.ravel())),
            shape=(places[0].size, len(self.operators.constants)),
        )
        means = samples.compute_means(weights)
        values = means.values if self.is_complex else means.values.real
        return values.reshape(shape), means.std_errors.reshape(shape)


@track_progress("measuring")
def density_matrices(
    problem: HamiltonianLike | FilterResult | LevelsResult,
    state: StatesLike | None = None,
    *,
    level: int | None = None,
    two_body: bool = True,
    imaginary: bool | None = None,
    grouping: str = "commuting",
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> DensityMatrices:
    r"""Measure the one- and two-electron reduced density matrices of a level, or of any state.

    Each entry is a sum of Pauli strings, and all share their shots as in `expectations`. For $n$
    orbitals the two-electron matrix has about $3n^4$ strings, so it suits up to about ten.

    Args:
        problem: A `FilterResult` or a `LevelsResult`, which brings its own states. Or else the
            `Problem` whose orbitals a ``state`` is in.
        state: A label such as ``"0101"`` with qubit 0 last, a circuit, a vector of amplitudes, a
            file or a `FilterResult`. A list of states is averaged over. For a tapered problem they
            may be on its own qubits or on all. By default it is the problem's initial state.
        level: The place of a level in a `LevelsResult`, by default the lowest. A degenerate level
            is averaged over its `LevelsResult.filter_states`.
        two_body: False measures the one-electron matrix alone, with far fewer circuits.
        imaginary: Whether to measure the imaginary parts too, which doubles the circuits. By
            default they are left out if $H$ is real and the states are, up to a phase.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. ``"qubitwise"``
            needs none.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of all circuits together. By default there are a million.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        The `DensityMatrices`, summed over the spins and by spin, with standard errors.

    Raises:
        ValueError: The problem has no electrons, or its mapping to qubits is not known.

    >>> from qpe_toolkit import estimate_levels, example
    >>> levels = estimate_levels(example("h2"), 1, precision=1e-3, seed=1)
    >>> density_matrices(levels, two_body=False, seed=1).natural_occupations.round(1)
    array([2., 0.])
    """
    two_body = require_flag("two_body", two_body)
    rng = make_random_generator(seed)
    problem, states = _find_states(problem, state, level, rng)
    fermions = require_fermions(problem.operators)
    if imaginary is None:
        imaginary = not _is_real(fermions.hamiltonian) or not _are_real(states)
    is_complex = require_flag("imaginary", imaginary)
    terms, owners = _map_entries(fermions, two_body=two_body)
    if not is_complex:
        terms = SparsePauliOp(terms.paulis, terms.coeffs.real)
    if states[0].num_qubits != terms.num_qubits:
        terms, _ = taper_terms(terms, list_removed_strings(as_hamiltonian(problem)))
    shared = SharedOperators.from_terms(terms, owners, len(states), shots, grouping, _DEFAULT_SHOTS)
    sums_spins = not fermions.has_spin or fermions.shares_orbitals
    analysis = DensityAnalysis(
        shared, fermions.num_orbitals, fermions.has_spin, sums_spins, is_complex
    )
    return analysis.measure(states, backend, rng, record)


def _find_states(
    source: HamiltonianLike | FilterResult | LevelsResult,
    state: StatesLike | None,
    level: int | None,
    rng: np.random.Generator,
) -> tuple[Problem, list[State]]:
    """Return the problem, and the states on its own qubits or on those before any tapering."""
    if isinstance(source, FilterResult | LevelsResult) and state is not None:
        raise ValueError(f"a {type(source).__name__} brings its own state, so give no other")
    if isinstance(source, LevelsResult):
        problem = source.runs[0].plan.problem
        require_fermions(problem.operators)
        return problem, as_states(source.filter_states(level or 0, seed=rng), None)
    if level is not None:
        raise ValueError("level chooses among the levels of a LevelsResult, and none is given")
    if isinstance(source, FilterResult):
        return source.run.plan.problem, as_states(source, None)
    problem = as_problem(source)
    if state is None:
        return problem, [get_state(attach_state(problem, None))]
    whole = as_hamiltonian(problem).before_tapering.num_qubits
    is_on_all_qubits = whole != problem.num_qubits and as_states(state, None)[0].num_qubits == whole
    return problem, as_states(state, whole if is_on_all_qubits else problem.num_qubits)


def _is_real(hamiltonian: Hamiltonian) -> bool:
    """Integrals are real, and need not be mapped to show it."""
    return isinstance(hamiltonian, ElectronicHamiltonian) or hamiltonian.is_real


def _are_real(states: list[State]) -> bool:
    """Tell whether the mixture of some states is known to equal its complex conjugate."""
    if states[0].num_qubits > MAX_SIMULATED_QUBITS:
        return False
    vectors = np.array([state.to_vector() for state in states])
    purity = np.linalg.norm(vectors.conj() @ vectors.T) ** 2
    overlap_with_conjugate = np.linalg.norm(vectors @ vectors.T) ** 2
    return bool(purity - overlap_with_conjugate < _COMPLEX_WEIGHT)


def _map_entries(fermions: Fermions, *, two_body: bool) -> tuple[SparsePauliOp, np.ndarray]:
    """Return the Pauli terms of all entries, and the entry that each is from."""
    parts = []
    owners = []
    num_entries = 0
    for modes in _list_products(fermions, two_body=two_body):
        terms, places = fermions.map_each(Products.from_normal_order(modes, np.ones(len(modes))))
        parts.append(terms)
        owners.append(num_entries + places)
        num_entries += len(modes)
    return SparsePauliOp.sum(parts), np.concatenate(owners)


def _list_products(fermions: Fermions, *, two_body: bool) -> list[np.ndarray]:
    """Return the modes of each entry's ladder operators: for α and β, then for αα, αβ and ββ."""
    size = fermions.num_orbitals
    p, q = np.indices((size, size)).reshape(2, -1)
    products = [np.column_stack([modes[q], modes[p]]) for modes in fermions.modes]
    if two_body:
        spins = list(itertools.combinations_with_replacement(fermions.modes, 2))
        # A product of four ladder operators has 16 strings.
        num_strings = 16 * len(spins) * size**4
        require_sum_size(num_strings, fermions.modes.size, "; set two_body=False")
        p, q, r, s = np.indices((size,) * 4).reshape(4, -1)
        products += [np.column_stack([a[p], b[r], b[s], a[q]]) for a, b in spins]
    return products

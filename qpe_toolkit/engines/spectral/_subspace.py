"""The basis states that an initial state can reach, and how the terms move among them."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates._paulis import FlipGroups, Terms, group_rows_by_label
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, look_up
from qpe_toolkit.gates.states._state import State

if TYPE_CHECKING:
    from qpe_toolkit.engines.compiled._rotations import Rotations

#: A subspace holds so many states at most. A job on them takes 1.6 GiB.
MAX_STATES = 2**24
#: It holds so many states times groups of terms at most. At this limit a molecule's step takes
#: about a second, and an energy up to an hour.
_MAX_ENTRIES = 2**31
#: Up to so many states a step can be diagonalised, so they are allowed whatever the terms.
DENSE_STATES = 5000
#: A job takes so many bytes for each state: the state itself, and six complex amplitudes.
_BYTES_PER_STATE = 104
#: The search is compiled from so many states on. NumPy would then take about as long as the
#: compiled code takes to load.
_COMPILED_STATES = 2**16
#: For the same reason, it is compiled from so many states times terms on.
_COMPILED_TERMS = 2**24
#: The search tries at least so many pairs of a state and a group at a time.
_BATCH = 2**18
#: Costs are judged from a sample of so many states times terms.
_SAMPLED_TERMS = 2**17
#: However many the terms, that sample has so many states.
_SAMPLED_STATES = 64
#: A real or an imaginary part of the state with a smaller norm is only rounding.
_NEGLIGIBLE_NORM = 1e-10


class FlipMatrix(NamedTuple):
    """The sparse matrix of a group G of commuting terms that all flip the same qubits.

    Its entries are ⟨target|G|source⟩ = phase · value, with one at most in each row and column.
    For a diagonal group, ``targets`` and ``sources`` are one and the same array.
    """

    sources: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    phase: complex

    @property
    def is_diagonal(self) -> bool:
        """Whether the group flips no qubit."""
        return self.targets is self.sources


class Subspace:
    """The span of the basis states that terms in layers can reach from an initial state.

    It is found by a search, so no symmetry needs to be known. Building it raises `TooLargeError`
    if the states are too many.

    Args:
        terms: The terms.
        starts: The first term of each layer.
        state: The initial state.

    Attributes:
        states: The basis states, sorted.
        is_complete: Whether those are all that there are.
        amplitudes: The initial state on them.
        num_terms: How many terms there are.
        groups: The terms in groups. A group lies in one layer, and flips one set of qubits.
        layers: The numbers of each layer's groups.
        is_real: Whether the Hamiltonian is a real matrix. A symmetric step is then symmetric.
    """

    def __init__(self, terms: Terms, starts: tuple[int, ...], state: State) -> None:
        labels = terms.label_by_layer_and_flip(starts)
        num_groups = 1 + int(labels.max(initial=0))
        self._most_states = min(MAX_STATES, max(DENSE_STATES, _MAX_ENTRIES // num_groups))
        if terms.num_qubits > MAX_INDEXED_QUBITS:
            raise TooLargeError(
                f"the engines number basis states on up to {MAX_INDEXED_QUBITS} qubits"
            )
        self.num_terms = len(terms)
        self.groups = FlipGroups(terms, labels)
        self.is_real = terms.is_real
        # Without any term there is no layer, though ``starts`` may name one.
        first_groups = labels[list(starts)[: len(terms)]].tolist()
        layer_edges = [*first_groups, len(self.groups)]
        self.layers = [range(start, end) for start, end in itertools.pairwise(layer_edges)]

        fewest_states = 2 ** self._count_independent_flips()
        self._require_room(fewest_states)
        support = state.find_support(self._most_states)
        if support is None:
            raise self._make_size_error()
        initial_states, initial_amplitudes = support
        if fewest_states < 2**terms.num_qubits:
            self.states = self._find_reachable_states(initial_states)
        else:
            self.states = np.arange(fewest_states, dtype=np.uint64)
        self.is_complete = len(self.states) == 2**terms.num_qubits
        self.amplitudes = np.zeros(len(self.states), dtype=complex)
        self.amplitudes[np.searchsorted(self.states, initial_states)] = initial_amplitudes

    @cached_property
    def real_parts(self) -> list[np.ndarray]:
        """The initial state's real and imaginary part, or one alone if it is real but for a phase.

        A symmetric step has real eigenvectors, so the two parts count separately.
        """
        largest = self.amplitudes[np.abs(self.amplitudes).argmax()]
        state = self.amplitudes * np.exp(-1j * np.angle(largest))
        parts = state.real, state.imag
        return [part for part in parts if np.linalg.norm(part) > _NEGLIGIBLE_NORM]

    @cached_property
    def matrices(self) -> list[FlipMatrix]:
        """Each group's matrix."""
        table = self._sample if self._is_sample_whole else self._evaluate_groups(self.states)
        phases = self.groups.phases.tolist()
        matrices = []
        for values, flip, phase in zip(table.T, self.groups.flips, phases, strict=True):
            sources = np.flatnonzero(values)
            targets = np.searchsorted(self.states, self.states[sources] ^ flip) if flip else sources
            matrices.append(FlipMatrix(sources, targets, values[sources], phase))
        return matrices

    @cached_property
    def rotations(self) -> "Rotations":
        """The groups' rotations, for the compiled code."""
        from qpe_toolkit.engines.compiled._rotations import Rotations

        return Rotations(self.groups, self.states, self.layers, _BYTES_PER_STATE * len(self.states))

    @cached_property
    def states_per_group(self) -> np.ndarray:
        """For each group, about how many states it acts on."""
        return np.count_nonzero(self._sample, axis=0) * (len(self.states) / len(self._sample))

    def build_hamiltonian(self) -> scipy.sparse.csr_array:
        """Return the matrix of all the terms."""
        entries = np.concatenate([[], *(group.values * group.phase for group in self.matrices)])
        if self.is_real:
            entries = entries.real
        sources, targets = self._list_links()
        size = len(self.states)
        return scipy.sparse.csr_array((entries, (targets, sources)), shape=(size, size))

    def find_components(self) -> list[np.ndarray]:
        """Return the sets of states that the terms link. H has a block for each."""
        from scipy.sparse.csgraph import connected_components

        sources, targets = self._list_links()
        is_linked = np.ones(len(sources), dtype=bool)
        size = len(self.states)
        graph = scipy.sparse.coo_array((is_linked, (sources, targets)), shape=(size, size))
        _, labels = connected_components(graph, directed=False)
        return group_rows_by_label(labels)

    def estimate_num_rotations(self) -> float:
        """Estimate how many `rotations` are stored. One serves all values of idle low qubits."""
        qubits = self.groups.qubits
        lowest_bits = qubits & -qubits
        states_sharing_one = lowest_bits if self.is_complete else 1
        return float((self.states_per_group / states_sharing_one).sum()) / 2

    def bound_energies(self, *, rough: bool = False) -> tuple[float, float]:
        """Return Gershgorin's bounds on the levels, or ``rough`` ones from a sample of states."""
        tables: Iterable[np.ndarray]
        if rough or self._is_sample_whole or not self.groups:
            tables = [self._sample]
        else:
            tables = (table for _, table in self.groups.compute_value_blocks(self.states))
        is_flipping = self.groups.flips != 0
        low, high = np.inf, -np.inf
        for table in tables:
            centres = table @ ~is_flipping
            radii = np.abs(table) @ is_flipping
            low = min(low, (centres - radii).min())
            high = max(high, (centres + radii).max())
        return float(low), float(high)

    @cached_property
    def _sample(self) -> np.ndarray:
        """The groups' values in a few random states. A stride could match a pattern of qubits."""
        size = max(_SAMPLED_STATES, _SAMPLED_TERMS // (1 + self.num_terms))
        if size >= len(self.states):
            return self._evaluate_groups(self.states)
        return self._evaluate_groups(np.random.default_rng(0).choice(self.states, size))

    @property
    def _is_sample_whole(self) -> bool:
        return len(self._sample) == len(self.states)

    def _evaluate_groups(self, states: np.ndarray) -> np.ndarray:
        """Return every group's value, with a row for each state."""
        return self.groups.compute_values(states) if self.groups else np.zeros((len(states), 0))

    def _list_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the source and the target of each entry, of one group after another."""
        empty = np.zeros(0, dtype=int)
        sources = np.concatenate([empty, *(group.sources for group in self.matrices)])
        targets = np.concatenate([empty, *(group.targets for group in self.matrices)])
        return sources, targets

    def _count_independent_flips(self) -> int:
        """Count the independent flips of groups with one term, which never cancels.

        Each doubles the subspace, so a transverse field needs no search.
        """
        has_one_term = np.diff(self.groups.edges) == 1
        basis: list[int] = []
        for flip in self.groups.flips[has_one_term].tolist():
            # Gaussian elimination leaves nothing of a flip that is in the span already.
            for earlier in basis:
                flip = min(flip, flip ^ earlier)
            if flip:
                basis.append(flip)
        return len(basis)

    def _find_reachable_states(self, states: np.ndarray) -> np.ndarray:
        """Search breadth first from some sorted states."""
        waiting = states
        workers = None
        with track_progress("finding the sector"):
            while len(waiting) and self.groups:
                batch_size = 1 + max(_BATCH, len(states)) // len(self.groups)
                sources, waiting = waiting[:batch_size], waiting[batch_size:]
                if len(states) < min(_COMPILED_STATES, _COMPILED_TERMS / self.num_terms):
                    found = self._find_new_neighbours(sources, states)
                else:
                    from qpe_toolkit.engines.compiled._rotations import find_new_neighbours

                    workers = workers or Workers()
                    found = find_new_neighbours(self.groups, sources, states, workers)
                    found = _drop_repeats(found)
                self._require_room(len(states) + len(found))
                waiting = np.concatenate([waiting, found])
                states = np.sort(np.concatenate([states, found]), kind="stable")
        return states

    def _find_new_neighbours(self, sources: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the distinct states that are one group away from ``sources`` and not ``known``."""
        flipped = sources[:, None] ^ self.groups.flips
        neighbours = _drop_repeats(flipped[self._evaluate_groups(sources) != 0])
        _, is_known = look_up(known, neighbours)
        return neighbours[~is_known]

    def _require_room(self, size: int) -> None:
        if size > self._most_states:
            raise self._make_size_error()
        require_memory(
            size * _BYTES_PER_STATE, f"the initial state's {size:,} or more basis states"
        )

    def _make_size_error(self) -> TooLargeError:
        return TooLargeError(
            f"the initial state reaches more than {self._most_states:,} basis states, "
            "the engines' limit for so many terms"
        )


def make_too_slow_error(size: int) -> TooLargeError:
    """Return the refusal of a job that would take too long on a subspace of so many states."""
    return TooLargeError(
        f"the initial state reaches {size:,} basis states, and at this precision "
        "the simulation would take more than an hour; ask for less precision"
    )


def _drop_repeats(states: np.ndarray) -> np.ndarray:
    """Sort some states in place, and return the distinct ones.

    This is several times faster than ``np.unique``.
    """
    states.sort()
    is_first = np.ones(len(states), dtype=bool)
    is_first[1:] = states[1:] != states[:-1]
    return states[is_first]

"""The basis states that an initial state can reach, and how the terms move among them."""

import itertools
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit._progress import progress
from qpe_toolkit.gates._paulis import FlipGroups, Terms
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, look_up
from qpe_toolkit.gates.states._state import State

if TYPE_CHECKING:
    from qpe_toolkit.engines.compiled._rotations import Rotations

#: A sector holds so many states at most, and so many states times groups of terms. At the second
#: limit a molecule's step takes about a second, and an energy up to an hour.
_MAX_STATES, _MAX_ENTRIES = 2**24, 2**31
#: Whatever the terms, it holds so many states.
DENSE_STATES = 5000
#: The bytes that a job takes for each state: the state itself, and six complex amplitudes.
_BYTES_PER_STATE = 104
#: The search is compiled from so many states on, or so many states times terms. NumPy would then
#: take about as long as the compiled code takes to load.
_COMPILED_STATES, _COMPILED_TERMS = 2**16, 2**24
#: The search tries at least so many pairs of a state and a group at a time.
_BATCH = 2**18
#: Costs are judged from a sample of so many states times terms, or else of so many states.
_SAMPLED_TERMS, _SAMPLED_STATES = 2**17, 64


class FlipMatrix(NamedTuple):
    """The sparse matrix of a group G of commuting terms that all flip the same qubits.

    Its entries are ⟨target|G|source⟩ = phase · value, with one at most in each row and column.
    """

    sources: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    phase: complex


class Sector:
    """The reachable states of terms in layers. Building it raises `TooLargeError` if they are many.

    Attributes:
        states: The basis states, sorted.
        complete: Whether those are all that there are.
        amplitudes: The initial state on them.
        labels: For each term, its group. A group lies in one layer, and flips one set of qubits.
        groups: Those groups.
        layers: The numbers of each layer's groups.
        real: Whether the Hamiltonian is a real matrix. A symmetric step is then symmetric.
    """

    def __init__(self, terms: Terms, starts: tuple[int, ...], state: State) -> None:
        self.labels = terms.flip_labels_by_layer(starts)
        num_groups = 1 + int(self.labels.max(initial=0))
        self._limit = min(_MAX_STATES, max(DENSE_STATES, _MAX_ENTRIES // num_groups))
        if terms.num_qubits > MAX_INDEXED_QUBITS:
            raise TooLargeError(
                f"the engines number basis states on up to {MAX_INDEXED_QUBITS} qubits"
            )
        self.groups, self.real = FlipGroups(terms, self.labels), terms.real
        firsts = [*self.labels[list(starts)[: len(terms)]].tolist(), len(self.groups)]
        self.layers = list(itertools.starmap(range, itertools.pairwise(firsts)))
        self._require_room(fewest := 2 ** self._free_qubits())
        if (support := state.support(self._limit)) is None:
            raise self._too_many()
        if fewest < 2**terms.num_qubits:
            self.states = self._reachable(support[0])
        else:
            self.states = np.arange(fewest, dtype=np.uint64)
        self.complete = len(self.states) == 2**terms.num_qubits
        self.amplitudes = np.zeros(len(self.states), dtype=complex)
        self.amplitudes[np.searchsorted(self.states, support[0])] = support[1]

    @cached_property
    def real_parts(self) -> list[np.ndarray]:
        """The initial state's real and imaginary part, or one alone if it is real but for a phase.

        A symmetric step has real eigenvectors, so the two parts count separately.
        """
        state = self.amplitudes
        state = state * np.exp(-1j * np.angle(state[np.abs(state).argmax()]))
        return [part for part in (state.real, state.imag) if np.linalg.norm(part) > 1e-10]

    @cached_property
    def matrices(self) -> list[FlipMatrix]:
        """Each group's matrix."""
        groups, matrices = self.groups, []
        table = self._sample if len(self._sample) == len(self.states) else self._values(self.states)
        for values, flip, phase in zip(table.T, groups.flips, groups.phases.tolist(), strict=True):
            sources = np.flatnonzero(values)
            targets = np.searchsorted(self.states, self.states[sources] ^ flip) if flip else sources
            matrices.append(FlipMatrix(sources, targets, values[sources], phase))
        return matrices

    @cached_property
    def rotations(self) -> "Rotations":
        """The groups' rotations, for the compiled code."""
        from qpe_toolkit.engines.compiled._rotations import Rotations

        return Rotations(self.groups, self.states, self.layers, _BYTES_PER_STATE * len(self.states))

    def hamiltonian(self) -> scipy.sparse.csr_array:
        """Return the matrix of all the terms."""
        groups, size = self.matrices, len(self.states)
        values = np.concatenate([[], *(group.values * group.phase for group in groups)])
        ends = np.hstack([np.zeros((2, 0), int), *((own.targets, own.sources) for own in groups)])
        entries = values.real if self.real else values, tuple(ends)
        return scipy.sparse.csr_array(entries, shape=(size, size))

    @cached_property
    def moved(self) -> np.ndarray:
        """For each group, about how many states it acts on."""
        return np.count_nonzero(self._sample, axis=0) * (len(self.states) / len(self._sample))

    def listed_rotations(self) -> float:
        """Estimate how many `rotations` are stored. One serves all values of idle low qubits."""
        qubits = self.groups.qubits
        return float((self.moved / (qubits & -qubits if self.complete else 1)).sum()) / 2

    def energy_bounds(self, *, rough: bool = False) -> tuple[float, float]:
        """Return Gershgorin's bounds on the levels, or ``rough`` ones from a sample of states."""
        whole = rough or len(self._sample) == len(self.states) or not self.groups
        tables = [self._sample] if whole else (own for _, own in self.groups.blocks(self.states))
        low, high, flipping = np.inf, -np.inf, self.groups.flips != 0
        for table in tables:
            centres, radii = table @ ~flipping, np.abs(table) @ flipping
            low, high = min(low, (centres - radii).min()), max(high, (centres + radii).max())
        return float(low), float(high)

    @cached_property
    def _sample(self) -> np.ndarray:
        """The groups' values in a few states. A stride could match a pattern of the qubits."""
        size = max(_SAMPLED_STATES, _SAMPLED_TERMS // (1 + len(self.labels)))
        if size >= len(self.states):
            return self._values(self.states)
        return self._values(np.random.default_rng(0).choice(self.states, size))

    def _values(self, states: np.ndarray) -> np.ndarray:
        return self.groups.values(states) if self.groups else np.zeros((len(states), 0))

    def _free_qubits(self) -> int:
        """Count the independent flips of groups with one term, which never cancels.

        Each doubles the sector, so a transverse field needs no search.
        """
        basis: list[int] = []
        for flip in self.groups.flips[np.diff(self.groups.edges) == 1].tolist():
            for earlier in basis:
                flip = min(flip, flip ^ earlier)
            basis += [flip] if flip else []
        return len(basis)

    def _reachable(self, states: np.ndarray) -> np.ndarray:
        waiting, workers = states, None
        with progress("finding the sector"):
            while len(waiting) and self.groups:
                rows = 1 + max(_BATCH, len(states)) // len(self.groups)
                sources, waiting = waiting[:rows], waiting[rows:]
                if len(states) < min(_COMPILED_STATES, _COMPILED_TERMS / len(self.labels)):
                    found = (sources[:, None] ^ self.groups.flips)[self._values(sources) != 0]
                    found = _distinct(found)
                    found = found[~look_up(states, found)[1]]
                else:
                    from qpe_toolkit.engines.compiled._rotations import unknown_neighbours

                    workers = workers or Workers()
                    found = _distinct(unknown_neighbours(self.groups, sources, states, workers))
                self._require_room(len(states) + len(found))
                waiting = np.concatenate([waiting, found])
                states = np.sort(np.concatenate([states, found]), kind="stable")
        return states

    def _require_room(self, size: int) -> None:
        if size > self._limit:
            raise self._too_many()
        require_memory(
            size * _BYTES_PER_STATE, f"the initial state's {size:,} or more basis states"
        )

    def _too_many(self) -> TooLargeError:
        return TooLargeError(
            f"the initial state reaches more than {self._limit:,} basis states, "
            "the engines' limit for so many terms"
        )


def too_slow(size: int) -> TooLargeError:
    """Return the refusal of a job on a sector of so many states."""
    return TooLargeError(
        f"the initial state reaches {size:,} basis states, and at this precision "
        "the simulation would take more than an hour; ask for less precision"
    )


def _distinct(values: np.ndarray) -> np.ndarray:
    """Return the distinct values in order.

    Sorting is several times faster than ``np.unique``.
    """
    values.sort()
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]

"""Lean Trotter steps: the candidate Pauli networks, and the gates of the cheapest one."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import track_items
from qpe_toolkit.gates._block import Block, BlockSequence, LazyBlock, Part, Repetition
from qpe_toolkit.gates._paulis import Terms, pack
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import RealLike
from qpe_toolkit.gates.networks._cliffords import (
    CircuitWriter,
    Operation,
    PauliString,
    Rotation,
    count_cx,
)
from qpe_toolkit.gates.networks._closed_networks import find_parity_network, make_local_networks
from qpe_toolkit.gates.networks._directional_control import (
    DirectionalControl,
    find_anticommuting_string,
)
from qpe_toolkit.gates.networks._pauli_network import find_pauli_network
from qpe_toolkit.gates.networks._step_network import (
    FIRST,
    LAST,
    MIDDLE,
    Mode,
    Segment,
    StepKind,
    StepNetwork,
    list_step_kinds,
)

#: About what a lean circuit spends, single-qubit gates included.
LEAN_GATES_PER_ROTATION = 6

#: A small search is quick, so it is repeated with new seeds until this many terms are handled.
_SEARCHED_TERMS = 400
#: It is made so many times at most, however small it is.
_MOST_SEARCHES = 6
#: With more terms than this a search is slow, so only one network is searched for.
_MANY_TERMS = 4000
#: On a lattice with more sites, the greedy search does no better than one network for each bond.
_WIDE_LATTICE = 128
#: To bound the beam search's work, its width is this number over the terms.
_BEAM_TERMS = 100_000
#: The beam keeps so many partial solutions however many terms there are.
_NARROWEST_BEAM = 4
#: It keeps no more than so many, however few terms there are.
_WIDEST_BEAM = 64


class CandidateNetworks:
    """Pauli networks for ``terms``, whose layers begin at ``starts``. They are found on demand."""

    def __init__(self, terms: Terms, starts: tuple[int, ...]) -> None:
        self.terms = terms
        self._spans = list(itertools.pairwise((*starts, len(terms))))
        self._positions: list[int] = []
        for start, end in self._spans:
            self._positions += [_locate_layer(start, end, len(terms))] * (end - start)
        self._parity_networks: dict[int, list[Operation] | None] = {}
        self._seeds = range(min(_MOST_SEARCHES, 1 + _SEARCHED_TERMS // max(1, len(terms))))

    def make_steps(self, scheme: Scheme, time: RealLike) -> "LeanSteps":
        """Return what writes steps of one scheme and length."""
        return LeanSteps(self, scheme, time)

    def find_leanest(self, scheme: Scheme, mode: Mode, steps: int) -> StepNetwork:
        """Return the network with the fewest two-qubit gates in a run of ``steps`` steps."""
        if mode is Mode.UNCONTROLLED or scheme.order == 1:
            candidates = self._uncontrolled
        else:
            candidates = self._directional
        kinds = list_step_kinds(scheme, mode, steps)
        return min(candidates, key=lambda network: network.count_run(kinds).two_qubit)

    @cached_property
    def _uncontrolled(self) -> list[StepNetwork]:
        """The candidates. The one that keeps to a lattice's bonds is first, and so wins a tie."""
        terms = self.terms
        is_lattice = terms.weights.max(initial=0) <= 2
        candidates = []
        if is_lattice or len(terms) <= _MANY_TERMS:
            candidates.append(self._close_all_layers(parity=False))
        if not is_lattice or terms.num_qubits <= _WIDE_LATTICE:
            candidates += self._search_networks()
        return [self._join_segments(segments) for segments in candidates]

    @cached_property
    def _directional(self) -> list[StepNetwork]:
        """The candidates with directional control added.

        That adds less than one gate for each rotation, so a much longer network is left out.
        """
        four_steps = list_step_kinds(Scheme(2), Mode.UNCONTROLLED, 4)
        counts = [network.count_run(four_steps) for network in self._uncontrolled]
        limit = min(count.two_qubit + count.rotations // 2 for count in counts)
        candidates = []
        for network, count in zip(self._uncontrolled, counts, strict=True):
            if count.two_qubit <= limit:
                entries = self._list_entry_strings(network)
                candidates += [self._add_control(network, entry) for entry in entries]
        return candidates

    def _join_segments(self, segments: list[Segment]) -> StepNetwork:
        """Join segments. The leading Clifford operations of an open network become its prefix."""
        if not segments or segments[0].position is not None:
            return StepNetwork(segments, self._positions)
        ops = segments[0].ops
        start = next(index for index, op in enumerate(ops) if isinstance(op, Rotation))
        return StepNetwork([Segment(ops[start:])], self._positions, ops[:start])

    def _search_networks(self) -> Iterator[list[Segment]]:
        """Yield the segments of each network that needs a greedy search."""
        if not self._spans:
            return
        terms = self.terms
        has_many_terms = len(terms) > _MANY_TERMS
        if not has_many_terms:
            yield self._close_all_layers(parity=True)
            for seed in self._seeds:
                yield [Segment(find_pauli_network(terms, seed=seed))]
        if len(self._spans) == 1:
            if has_many_terms:
                yield [Segment(find_pauli_network(terms))]
        elif has_many_terms or count_cx(self._find_parity_network(0) or []):
            # The first layer gets closed networks, so that the sweep back can skip it.
            first = [Segment(ops, FIRST) for ops in self._close_layer(0, parity=True)]
            start = self._spans[1][0]
            for seed in self._seeds:
                yield [*first, Segment(find_pauli_network(terms[start:], start, seed=seed))]

    def _close_all_layers(self, *, parity: bool) -> list[Segment]:
        """Return closed networks for all layers.

        The middle layers form one segment, since the controlled string of directional control need
        not be restored between them.
        """
        networks: dict[int, list[list[Operation]]] = {FIRST: [], MIDDLE: [], LAST: []}
        for layer, (start, _) in enumerate(self._spans):
            position = self._positions[start]
            networks[position] += self._close_layer(layer, parity=parity and position != MIDDLE)
        segments = [Segment(ops, FIRST) for ops in networks[FIRST]]
        if networks[MIDDLE]:
            segments.append(Segment(list(itertools.chain.from_iterable(networks[MIDDLE])), MIDDLE))
        return segments + [Segment(ops, LAST) for ops in networks[LAST]]

    def _close_layer(self, layer: int, *, parity: bool) -> list[list[Operation]]:
        """Return a layer's local networks, or its parity network if that is allowed and shorter."""
        start, end = self._spans[layer]
        local = make_local_networks(self.terms[start:end], start)
        joint = self._find_parity_network(layer) if parity else None
        if joint and count_cx(joint) < sum(map(count_cx, local)):
            return [joint]
        return local

    def _find_parity_network(self, layer: int) -> list[Operation] | None:
        """Return the shortest parity network that is found for a layer, if it has any."""
        if layer not in self._parity_networks:
            start, end = self._spans[layer]
            terms = self.terms[start:end]
            found = [find_parity_network(terms, start, seed=seed) for seed in self._seeds]
            self._parity_networks[layer] = min(filter(None, found), key=count_cx, default=None)
        return self._parity_networks[layer]

    @cached_property
    def _strings(self) -> list[PauliString]:
        return list(map(PauliString, _as_integers(self.terms.x), _as_integers(self.terms.z)))

    def _list_entry_strings(self, network: StepNetwork) -> list[PauliString]:
        """Return the controlled strings with which directional control may begin.

        Such a string is applied only at the two ends of a run, but reverses the first terms of
        every step.
        """
        ops = itertools.chain.from_iterable(segment.ops for segment in network.segments)
        strings = [self._strings[op.term] for op in ops if isinstance(op, Rotation)]
        entries = [find_anticommuting_string(strings, self.terms.num_qubits)]
        # Where searches are quick enough to be repeated, the identity is tried too.
        if len(self._seeds) > 1:
            entries.append(PauliString(0, 0))
        return entries

    def _add_control(self, network: StepNetwork, entry: PauliString) -> StepNetwork:
        """Return a network with the controlled Paulis of directional control inserted."""
        beam = int(np.clip(_BEAM_TERMS // max(1, len(self.terms)), _NARROWEST_BEAM, _WIDEST_BEAM))
        control = DirectionalControl(self.terms.num_qubits, network.prefix, entry, beam)
        entry_paulis = control.list_paulis()
        segments = [
            Segment(control.insert(ops, restore=position in (FIRST, LAST)), position)
            for ops, position in network.segments
        ]
        return replace(network, segments=segments, entry=entry_paulis, exit=control.list_paulis())


def _locate_layer(start: int, end: int, num_terms: int) -> int:
    """Return the position of the layer with these rows. An only layer counts as the last."""
    if end == num_terms:
        return LAST
    return FIRST if start == 0 else MIDDLE


def _as_integers(bits: np.ndarray) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in pack(bits)]


@dataclass(frozen=True, eq=False)
class LeanSteps:
    """Trotter steps of one scheme and length as Pauli networks, without the identity term.

    Each kind of step is one block, and so is written only once.
    """

    candidates: CandidateNetworks
    scheme: Scheme
    time: RealLike
    _steps: dict[tuple[StepNetwork, StepKind], Block] = field(default_factory=dict, init=False)

    def make_run(self, mode: Mode, steps: int) -> Block:
        """Return ``steps`` steps in a row. If the mode has a control, that is qubit 0."""
        network = self.candidates.find_leanest(self.scheme, mode, steps)
        width = self.candidates.terms.num_qubits + (mode is not Mode.UNCONTROLLED)
        parts = []
        for kind, times in list_step_kinds(self.scheme, mode, steps):
            if (network, kind) not in self._steps:
                self._steps[network, kind] = LazyBlock(
                    width,
                    count=partial(network.count_step, kind),
                    write=partial(_write_step, self.candidates.terms, network, kind, self.time),
                )
            parts.append(Part(Repetition(self._steps[network, kind], times)))
        return BlockSequence(width, parts)


def _write_step(
    terms: Terms, network: StepNetwork, kind: StepKind, time: RealLike
) -> QuantumCircuit:
    """Write one step. Within a run, it begins and ends in the frame of the network's prefix."""
    writer = CircuitWriter(terms.num_qubits, controlled=kind.mode is not Mode.UNCONTROLLED)
    sweeps = kind.sweeps
    mode = sweeps[0].mode
    if kind.opens:
        writer.write(network.list_opening(mode))
    else:
        writer.track(network.list_opening(mode))
    for sweep in sweeps:
        if sweep.mode is not mode:
            writer.write(network.exit)
            mode = sweep.mode
        # The controlled Paulis reverse time where the control is 1, where it must run forward.
        signed_time = -time if mode is Mode.DIRECTIONAL else time
        rates = 2 * terms.coeffs * np.array(sweep.fractions)[network.positions]
        angles = [rate * signed_time for rate in rates.tolist()]
        writer.write(network.list_operations(sweep), angles, controlled=mode is Mode.CONTROLLED)
    closing = network.list_opening(mode)[::-1]
    if kind.closes:
        writer.write(closing)
    else:
        writer.track(closing)
    return writer.finish()


def write_varying_steps(
    candidates: CandidateNetworks, areas: np.ndarray, weights: np.ndarray
) -> QuantumCircuit:
    """Return second-order steps in a row, whose coefficients change from one step to the next.

    In step j, the coefficients times its length are ``areas[j] @ weights``. The gates are those of
    equal steps, and only their angles differ.
    """
    scheme = Scheme(2)
    network = candidates.find_leanest(scheme, Mode.UNCONTROLLED, len(areas))
    positions = np.array(network.positions, dtype=int)
    writer = CircuitWriter(candidates.terms.num_qubits, controlled=False)
    writer.write(network.prefix)
    previous_areas = None
    for index in track_items(range(len(areas)), "writing gates"):
        term_areas = areas[index] @ weights
        kind = StepKind(scheme, Mode.UNCONTROLLED, opens=index == 0, closes=index == len(areas) - 1)
        for sweep in kind.sweeps:
            angles = 2 * term_areas * np.array(sweep.fractions)[positions]
            if sweep.forward and previous_areas is not None:
                # The first layer acts once between two steps, with half of each.
                angles += (previous_areas - term_areas) * (positions == FIRST)
            writer.write(network.list_operations(sweep), angles.tolist())
        previous_areas = term_areas
    writer.write(network.prefix[::-1])
    return writer.finish()

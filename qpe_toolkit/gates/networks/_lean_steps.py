"""Lean Trotter steps: the candidate Pauli networks, and the gates of the cheapest one."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import tracked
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
from qpe_toolkit.gates.networks._closed_networks import local_networks, parity_network
from qpe_toolkit.gates.networks._directional_control import (
    DirectionalControl,
    anticommuting_string,
)
from qpe_toolkit.gates.networks._pauli_network import pauli_network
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

#: A small search is quick, so it is repeated until this many terms are handled, or so many times.
_SEARCHED_TERMS, _MOST_SEARCHES = 400, 6
#: With more terms than this a search is slow, so only one network is searched for.
_MANY_TERMS = 4000
#: On a lattice with more sites, the greedy search does no better than one network for each bond.
_WIDE_LATTICE = 128
#: To bound the beam search's work, its width is this number over the terms, within these limits.
_BEAM_TERMS, _BEAM_LIMITS = 100_000, (4, 64)


class CandidateNetworks:
    """Pauli networks for ``terms``, whose layers begin at ``starts``. They are found on demand."""

    def __init__(self, terms: Terms, starts: tuple[int, ...]) -> None:
        self.terms = terms
        self._spans = list(itertools.pairwise((*starts, len(terms))))
        self._positions = [
            LAST if end == len(terms) else MIDDLE if start else FIRST
            for start, end in self._spans
            for _ in range(start, end)
        ]
        self._parities: dict[int, list[Operation] | None] = {}
        self._seeds = range(min(_MOST_SEARCHES, 1 + _SEARCHED_TERMS // max(1, len(terms))))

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
        lattice = terms.weights.max(initial=0) <= 2
        segments = []
        if lattice or len(terms) <= _MANY_TERMS:
            segments.append(self._by_layers(parity=False))
        if not lattice or terms.num_qubits <= _WIDE_LATTICE:
            segments += self._searched()
        return [self._network(own) for own in segments]

    @cached_property
    def _directional(self) -> list[StepNetwork]:
        """The candidates with directional control added.

        That adds less than one gate for each rotation, so a much longer network is left out.
        """
        four_steps = list_step_kinds(Scheme(2), Mode.UNCONTROLLED, 4)
        counts = [network.count_run(four_steps) for network in self._uncontrolled]
        limit = min(count.two_qubit + count.rotations // 2 for count in counts)
        return [
            self._with_control(network, entry)
            for network, count in zip(self._uncontrolled, counts, strict=True)
            if count.two_qubit <= limit
            for entry in self._entry_strings(network)
        ]

    def _network(self, segments: list[Segment]) -> StepNetwork:
        """Join segments. The leading Clifford operations of an open network become its prefix."""
        if not segments or segments[0].position is not None:
            return StepNetwork(segments, self._positions)
        ops = segments[0].ops
        start = next(index for index, op in enumerate(ops) if isinstance(op, Rotation))
        return StepNetwork([Segment(ops[start:])], self._positions, ops[:start])

    def _searched(self) -> Iterator[list[Segment]]:
        """Yield the segments of each network that needs a greedy search."""
        if not self._spans:
            return
        terms, second = self.terms, self._spans[0][1]
        if len(terms) <= _MANY_TERMS:
            yield self._by_layers(parity=True)
            for seed in self._seeds:
                yield [Segment(pauli_network(terms, seed=seed))]
        if second < len(terms) and (len(terms) > _MANY_TERMS or count_cx(self._parity(0) or [])):
            first = [Segment(ops, FIRST) for ops in self._closed(0, parity=True)]
            for seed in self._seeds:
                yield [*first, Segment(pauli_network(terms[second:], second, seed=seed))]
        elif len(terms) > _MANY_TERMS:
            yield [Segment(pauli_network(terms))]

    def _by_layers(self, *, parity: bool) -> list[Segment]:
        """Return closed networks for all layers.

        The middle layers form one segment, since the controlled string of directional control need
        not be restored between them.
        """
        closed: list[list[list[Operation]]] = [[], [], []]
        for layer, (start, _) in enumerate(self._spans):
            position = self._positions[start]
            closed[position] += self._closed(layer, parity=parity and position != MIDDLE)
        if closed[MIDDLE]:
            closed[MIDDLE] = [list(itertools.chain.from_iterable(closed[MIDDLE]))]
        return [Segment(ops, position) for position, own in enumerate(closed) for ops in own]

    def _closed(self, layer: int, *, parity: bool) -> list[list[Operation]]:
        """Return a layer's local networks, or its parity network if that is allowed and shorter."""
        start, end = self._spans[layer]
        local = local_networks(self.terms[start:end], start)
        joint = self._parity(layer) if parity else None
        return [joint] if joint and count_cx(joint) < sum(map(count_cx, local)) else local

    def _parity(self, layer: int) -> list[Operation] | None:
        """Return the shortest parity network that is found for a layer, if it has any."""
        if layer not in self._parities:
            start, end = self._spans[layer]
            found = [
                parity_network(self.terms[start:end], start, seed=seed) for seed in self._seeds
            ]
            self._parities[layer] = min(filter(None, found), key=count_cx, default=None)
        return self._parities[layer]

    @cached_property
    def _strings(self) -> list[PauliString]:
        def integers(bits: np.ndarray) -> list[int]:
            return [int.from_bytes(row.tobytes(), "little") for row in pack(bits)]

        return list(map(PauliString, integers(self.terms.x), integers(self.terms.z)))

    def _entry_strings(self, network: StepNetwork) -> list[PauliString]:
        """Return the controlled strings with which directional control may begin.

        Such a string is applied only at the two ends of a run, but reverses the first terms of
        every step.
        """
        ops = (op for segment in network.segments for op in segment.ops)
        strings = [self._strings[op.term] for op in ops if isinstance(op, Rotation)]
        string = anticommuting_string(strings, self.terms.num_qubits)
        return [string, PauliString(0, 0)] if len(self._seeds) > 1 else [string]

    def _with_control(self, network: StepNetwork, entry: PauliString) -> StepNetwork:
        """Return a network with the controlled Paulis of directional control inserted."""
        beam = int(np.clip(_BEAM_TERMS // max(1, len(self.terms)), *_BEAM_LIMITS))
        control = DirectionalControl(self.terms.num_qubits, network.prefix, entry, beam)
        paulis = control.paulis()
        segments = [
            Segment(control.insert(ops, restore=position in (FIRST, LAST)), position)
            for ops, position in network.segments
        ]
        return replace(network, segments=segments, entry=paulis, exit=control.paulis())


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
    for index in tracked(range(len(areas)), "writing gates"):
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

"""Lean Trotter steps: the candidate Pauli networks, and the gates of the cheapest one."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import progress, tracked
from qpe_toolkit.gates._lazy import GateCount, repeat
from qpe_toolkit.gates._paulis import Terms, pack
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import (
    RealLike,
)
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
    StepNetwork,
    kinds_of_step,
    step_sweeps,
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

    def leanest(self, scheme: Scheme, mode: Mode, steps: int) -> StepNetwork:
        """Return the network with the fewest two-qubit gates in a run of ``steps`` steps."""
        candidates = (
            self._uncontrolled
            if mode is Mode.UNCONTROLLED or scheme.order == 1
            else self._directional
        )
        return min(candidates, key=lambda network: network.count(scheme, mode, steps).two_qubit)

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
        counts = [network.count(Scheme(2), Mode.UNCONTROLLED, 4) for network in self._uncontrolled]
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

    Each kind of step is written only once.
    """

    candidates: CandidateNetworks
    scheme: Scheme
    time: RealLike
    _written: dict[object, QuantumCircuit] = field(default_factory=dict, init=False)

    def count(self, mode: Mode, steps: int) -> GateCount:
        """Count the gates of `circuit`, without writing them."""
        return self.candidates.leanest(self.scheme, mode, steps).count(self.scheme, mode, steps)

    @progress("writing gates")
    def circuit(self, mode: Mode, steps: int) -> QuantumCircuit:
        """Return ``steps`` steps in a row. If the mode has a control, that is qubit 0."""
        network = self.candidates.leanest(self.scheme, mode, steps)
        circuit = QuantumCircuit(self.candidates.terms.num_qubits + (mode is not Mode.UNCONTROLLED))
        for opens, closes, times in kinds_of_step(mode, steps):
            key = network, mode, opens, closes
            if key not in self._written:
                self._written[key] = self._step(*key)
            circuit.compose(repeat(self._written[key], times), inplace=True, copy=False)
        return circuit

    def _step(self, network: StepNetwork, mode: Mode, opens: bool, closes: bool) -> QuantumCircuit:
        terms = self.candidates.terms
        writer = CircuitWriter(terms.num_qubits, controlled=mode is not Mode.UNCONTROLLED)
        sweeps = step_sweeps(self.scheme, mode, opens=opens, closes=closes)
        start, end = (
            [*network.prefix, *network.entry * (sweep.mode is Mode.DIRECTIONAL)]
            for sweep in (sweeps[0], sweeps[-1])
        )
        (writer.write if opens else writer.track)(start)
        for before, sweep in zip([sweeps[0], *sweeps], sweeps, strict=False):
            if sweep.mode is not before.mode:
                writer.write(network.exit)
            # The controlled Paulis reverse time where the control is 1, where it must run forward.
            time = -self.time if sweep.mode is Mode.DIRECTIONAL else self.time
            rates = 2 * terms.coeffs * np.array(sweep.fractions)[network.positions]
            angles = [rate * time for rate in rates.tolist()]
            writer.write(network.ops(sweep), angles, controlled=sweep.mode is Mode.CONTROLLED)
        (writer.write if closes else writer.track)(end[::-1])
        return writer.finish()


def varying_steps(
    candidates: CandidateNetworks, areas: np.ndarray, weights: np.ndarray
) -> QuantumCircuit:
    """Return second-order steps in a row, whose coefficients change from one step to the next.

    In step j, the coefficients times its length are ``areas[j] @ weights``. The gates are those of
    equal steps, and only their angles differ.
    """
    scheme, mode = Scheme(2), Mode.UNCONTROLLED
    network = candidates.leanest(scheme, mode, len(areas))
    writer = CircuitWriter(candidates.terms.num_qubits, controlled=False)
    positions, before = np.array(network.positions, dtype=int), None
    writer.write(network.prefix)
    for index in tracked(range(len(areas)), "writing gates"):
        own, last = areas[index] @ weights, index == len(areas) - 1
        for sweep in step_sweeps(scheme, mode, opens=before is None, closes=last):
            angles = 2 * own * np.array(sweep.fractions)[positions]
            if sweep.forward and before is not None:
                # The first layer acts once between two steps, with half of each.
                angles += (before - own) * (positions == FIRST)
            writer.write(network.ops(sweep), angles.tolist())
        before = own
    writer.write(network.prefix[::-1])
    return writer.finish()

"""A Pauli network for all the terms, and the sweeps through it that make Trotter steps.

A second-order step sweeps through the network and back, so its Clifford operations cancel. The last
layer acts only once, in the middle of a step, and the first only once between two steps.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from qpe_toolkit.gates._block import GateCount
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.networks._cliffords import (
    ControlledPauli,
    GeneralisedCX,
    Operation,
    Rotation,
    SqrtPauli,
)

#: The position of a term: in the first layer, in the last, or in one between them.
FIRST, MIDDLE, LAST = range(3)


class Mode(Enum):
    """How a control qubit acts on a Trotter step."""

    #: The step has no control.
    UNCONTROLLED = auto()
    #: Directional control: the step, which must be symmetric, runs backward where the control is 0.
    DIRECTIONAL = auto()
    #: The step is left out where the control is 0.
    CONTROLLED = auto()


class Segment(NamedTuple):
    """A part of a network.

    A closed segment has the ``position`` of its terms, and a sweep in which they do not act skips
    it. An open segment, whose Clifford operations do not cancel, has None.
    """

    ops: list[Operation]
    position: int | None = None


class TrotterSweep(NamedTuple):
    """One sweep through a network. The terms at each position act for a fraction of the step."""

    forward: bool
    fractions: tuple[float, float, float]
    mode: Mode


class StepKind(NamedTuple):
    """A step in a run: the first if it ``opens`` the run, and the last if it ``closes`` it."""

    scheme: Scheme
    mode: Mode
    opens: bool
    closes: bool

    @property
    def sweeps(self) -> list[TrotterSweep]:
        """The step's sweeps, forward and backward in turn."""
        if self.scheme.order == 1:
            # The sweep back only undoes the Clifford operations.
            return [
                TrotterSweep(True, (1, 1, 1), self.mode),
                TrotterSweep(False, (0, 0, 0), self.mode),
            ]
        fractions = self.scheme.sweeps
        sweeps = []
        # The first layer acts once for a backward sweep and the forward sweep after it.
        carried = 0 if self.opens else fractions[-1]
        for index in range(0, len(fractions), 2):
            forward, backward = fractions[index : index + 2]
            mode_there = self._choose_mode(index, len(fractions))
            mode_back = self._choose_mode(index + 1, len(fractions))
            # So does the last layer for a forward sweep and the one back, if they have one mode.
            returning = 0.0 if mode_there is mode_back else backward
            turning = forward + backward - returning
            final = backward if self.closes and index == len(fractions) - 2 else 0.0
            sweeps.append(TrotterSweep(True, (carried + forward, forward, turning), mode_there))
            sweeps.append(TrotterSweep(False, (final, backward, returning), mode_back))
            carried = backward
        return sweeps

    def _choose_mode(self, sweep: int, num_sweeps: int) -> Mode:
        """Return the mode of one sweep of a symmetric step.

        To control such a step, its second half is put under directional control. Where the control
        is 0, that half then undoes the first.
        """
        if self.mode is not Mode.CONTROLLED:
            return self.mode
        return Mode.UNCONTROLLED if sweep < num_sweeps // 2 else Mode.DIRECTIONAL


@dataclass(frozen=True, eq=False)
class StepNetwork:
    """A Pauli network with a rotation for every term of a Hamiltonian.

    Attributes:
        segments: The operations, in order.
        positions: For each term, whether it is in the first layer, the last, or between.
        prefix: The Clifford operations before the first rotation. They are applied only once for a
            whole run of steps.
        entry: Under directional control, the controlled string that is in force after the prefix.
        exit: The controlled string that is in force at the end of the network.
    """

    segments: list[Segment]
    positions: list[int]
    prefix: list[Operation] = field(default_factory=list)
    entry: list[ControlledPauli] = field(default_factory=list)
    exit: list[ControlledPauli] = field(default_factory=list)
    _step_counts: dict[StepKind, GateCount] = field(default_factory=dict, init=False)
    _sweep_counts: dict[object, GateCount] = field(default_factory=dict, init=False)

    def list_operations(self, sweep: TrotterSweep) -> Iterator[Operation]:
        """Yield the operations of a sweep, in the order in which they act."""
        direction = 1 if sweep.forward else -1
        for ops, position in self.segments[::direction]:
            if position is not None and not sweep.fractions[position]:
                continue
            for op in ops[::direction]:
                if isinstance(op, SqrtPauli):
                    yield op._replace(sign=direction * op.sign)
                elif isinstance(op, Rotation):
                    if sweep.fractions[self.positions[op.term]]:
                        yield op
                elif isinstance(op, GeneralisedCX) or sweep.mode is Mode.DIRECTIONAL:
                    yield op

    def count_run(self, kinds: list[tuple[StepKind, int]]) -> GateCount:
        """Count the gates of a run, from `list_step_kinds`."""
        return sum((self.count_step(kind) * times for kind, times in kinds), GateCount())

    def count_step(self, kind: StepKind) -> GateCount:
        """Count the gates of one step, with what opens or closes a run."""
        if kind not in self._step_counts:
            sweeps = kind.sweeps
            cliffords = len(self.exit) if sweeps[0].mode is not sweeps[-1].mode else 0
            if kind.opens:
                cliffords += len(self.list_opening(sweeps[0].mode))
            if kind.closes:
                cliffords += len(self.list_opening(sweeps[-1].mode))
            self._step_counts[kind] = sum(map(self._count_sweep, sweeps), GateCount(cliffords))
        return self._step_counts[kind]

    def list_opening(self, mode: Mode) -> list[Operation]:
        """Return the operations before a run's first sweep. In reverse, they close the run."""
        if mode is Mode.DIRECTIONAL:
            return [*self.prefix, *self.entry]
        return self.prefix

    def _count_sweep(self, sweep: TrotterSweep) -> GateCount:
        """Count the gates of one sweep. A controlled rotation is two rotations and two CX."""
        key = (sweep.mode, *map(bool, sweep.fractions))
        if key not in self._sweep_counts:
            by_type = Counter(map(type, self.list_operations(sweep)))
            cliffords = GateCount(by_type[GeneralisedCX] + by_type[ControlledPauli])
            rotation = GateCount(2, 2) if sweep.mode is Mode.CONTROLLED else GateCount(0, 1)
            self._sweep_counts[key] = cliffords + rotation * by_type[Rotation]
        return self._sweep_counts[key]


def list_step_kinds(scheme: Scheme, mode: Mode, steps: int) -> list[tuple[StepKind, int]]:
    """Return the kinds of step in a run, in order, each with the number of its repeats."""
    # The two ends of a controlled step differ in mode, so two such steps share no gates.
    if steps == 1 or mode is Mode.CONTROLLED:
        return [(StepKind(scheme, mode, opens=True, closes=True), steps)]
    kinds = [
        (StepKind(scheme, mode, opens=True, closes=False), 1),
        (StepKind(scheme, mode, opens=False, closes=False), steps - 2),
        (StepKind(scheme, mode, opens=False, closes=True), 1),
    ]
    return [(kind, times) for kind, times in kinds if times]

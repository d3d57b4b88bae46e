"""A Pauli network for all the terms, and the sweeps through it that make Trotter steps.

A second-order step sweeps through the network and back, so its Clifford operations cancel. The last
layer acts only once, in the middle of a step, and the first only once between two steps.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from qpe_toolkit.gates._lazy import GateCount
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
    _counts: dict[object, GateCount] = field(default_factory=dict, init=False)

    def ops(self, sweep: TrotterSweep) -> Iterator[Operation]:
        """Yield the operations of a sweep."""
        direction = 1 if sweep.forward else -1
        for ops, position in self.segments[::direction]:
            if position is not None and not sweep.fractions[position]:
                continue
            for op in ops[::direction]:
                if isinstance(op, SqrtPauli):
                    yield op._replace(sign=direction * op.sign)
                elif (
                    isinstance(op, GeneralisedCX)
                    or (isinstance(op, ControlledPauli) and sweep.mode is Mode.DIRECTIONAL)
                    or (isinstance(op, Rotation) and sweep.fractions[self.positions[op.term]])
                ):
                    yield op

    def count(self, scheme: Scheme, mode: Mode, steps: int) -> GateCount:
        """Count the gates of ``steps`` steps in a row."""
        total = GateCount()
        for opens, closes, times in kinds_of_step(mode, steps):
            for sweep in step_sweeps(scheme, mode, opens=opens, closes=closes):
                total += self._count_sweep(sweep) * times
        ends = 2 * len(self.prefix)
        if mode is Mode.CONTROLLED:
            return total + GateCount(ends + len(self.exit) + len(self.entry)) * steps
        return total + GateCount(ends + 2 * len(self.entry) * (mode is Mode.DIRECTIONAL))

    def _count_sweep(self, sweep: TrotterSweep) -> GateCount:
        """Count the gates of one sweep. A controlled rotation is two rotations and two CX."""
        key = (sweep.mode, *map(bool, sweep.fractions))
        if key not in self._counts:
            kinds = Counter(map(type, self.ops(sweep)))
            cx, rotations = kinds[GeneralisedCX] + kinds[ControlledPauli], kinds[Rotation]
            extra = rotations * (sweep.mode is Mode.CONTROLLED)
            self._counts[key] = GateCount(cx + 2 * extra, rotations + extra)
        return self._counts[key]


def step_sweeps(scheme: Scheme, mode: Mode, *, opens: bool, closes: bool) -> list[TrotterSweep]:
    """Return the sweeps of one step: the first of a run if it ``opens``, the last if it ``closes``.

    To control a symmetric step, its second half is put under directional control. Where the control
    is 0, that half then undoes the first.
    """
    if scheme.order == 1:
        return [TrotterSweep(True, (1, 1, 1), mode), TrotterSweep(False, (0, 0, 0), mode)]
    pairs = list(zip(scheme.sweeps[::2], scheme.sweeps[1::2], strict=True))
    sweeps, before = [], 0 if opens else pairs[-1][1]
    for index, (forward, backward) in enumerate(pairs):
        side = index - len(pairs) // 2
        there = back = mode
        if mode is Mode.CONTROLLED:
            there, back = (
                Mode.DIRECTIONAL if side > edge else Mode.UNCONTROLLED for edge in (0, -1)
            )
        returning = backward * (there is not back)
        final = backward * (closes and index == len(pairs) - 1)
        turning = forward + backward - returning
        sweeps.append(TrotterSweep(True, (before + forward, forward, turning), there))
        sweeps.append(TrotterSweep(False, (final, backward, returning), back))
        before = backward
    return sweeps


def kinds_of_step(mode: Mode, steps: int) -> list[tuple[bool, bool, int]]:
    """Group the steps of a run: whether they open it, whether they close it, and their number."""
    if steps == 1 or mode is Mode.CONTROLLED:  # A controlled step's two ends differ in mode.
        return [(True, True, steps)]
    kinds = [(True, False, 1), (False, False, steps - 2), (False, True, 1)]
    return [kind for kind in kinds if kind[2]]

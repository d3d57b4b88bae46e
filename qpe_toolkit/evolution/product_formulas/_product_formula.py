"""A product formula over fragments of any kind: its gates, and its action on a vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.product_formulas._fragments import Factor, Fragment, chain_factors
from qpe_toolkit.gates._block import Block, BlockSequence, GateCount, Part, Repetition
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import RealLike, list_symbols
from qpe_toolkit.gates.networks._framed_steps import FramedLayers, FramedSteps
from qpe_toolkit.gates.networks._ladders import make_constant_block
from qpe_toolkit.gates.networks._lean_steps import CandidateNetworks, LeanSteps
from qpe_toolkit.gates.networks._step_network import Mode


@dataclass(frozen=True, eq=False)
class ProductFormula(Evolution):
    """Steps that approximate exp(−iHt), where H is a constant plus a list of fragments.

    Attributes:
        width: The number of qubits.
        fragments: The fragments, in the order in which they act in a step's first sweep.
        constant: The identity term of H.
        time: The evolution time t.
        steps: How many steps share the time.
        scheme: The sweeps of a step.
        bound_step_error: Takes a scheme and a step's time, and bounds that step's error.
        networks: What shares gates between the fragments: the networks of Pauli layers, or the
            frames of any. With None, each fragment writes its gates for itself.
    """

    width: int
    fragments: Sequence[Fragment]
    constant: float
    time: RealLike
    steps: int
    scheme: Scheme
    bound_step_error: Callable[[Scheme, float], float]
    networks: CandidateNetworks | FramedLayers | None = None
    repeats_itself = True

    @property
    def num_qubits(self) -> int:
        return self.width + self.num_ancillas

    @property
    def num_ancillas(self) -> int:
        return self.networks.num_ancillas if isinstance(self.networks, FramedLayers) else 0

    @property
    def parameters(self) -> list[Parameter]:
        return list_symbols(self.time)

    @property
    def step_time(self) -> RealLike:
        """The length of one step."""
        return self.time / self.steps

    @property
    def merges_steps(self) -> bool:
        """Whether all terms commute, and one pass through a network takes all the time at once."""
        return self.networks is not None and len(self.fragments) < 2

    def circuit(self) -> QuantumCircuit:
        return self.make_block().circuit()

    def controlled(self, power: int = 1) -> QuantumCircuit:
        return self.make_power_block(power, exact=True).circuit()

    def phase_kickback(self, power: int) -> QuantumCircuit:
        return self.make_power_block(power, exact=False).circuit()

    def phase_kickback_count(self, power: int) -> GateCount:
        return self.make_power_block(power, exact=False).counts()

    def backward_power(self, power: int) -> Fraction:
        steps_in_u = 2 if self.merges_steps else self.steps
        return Fraction(self.count_backward_steps(power), steps_in_u)

    def make_block(self) -> Block:
        """Return the gates of U. They stand for exp(−iHt)."""
        steps = 1 if self.merges_steps else self.steps
        run = _Run(self, self._choose_writer(1), Mode.UNCONTROLLED, steps)
        constant = make_constant_block(self.num_qubits, self.constant, self.time, controlled=False)
        return BlockSequence(self.num_qubits, [Part(run), Part(constant)], "U")

    def make_power_block(self, power: int, *, exact: bool) -> Block:
        """Return the gates of `controlled` if ``exact``, and else those of `phase_kickback`."""
        writer = self._choose_writer(power / 2)
        system = range(1, 1 + self.num_qubits)
        parts = []
        for mode, steps in self.list_runs(power, exact=exact):
            qubits = system if mode is Mode.UNCONTROLLED else None
            parts.append(Part(_Run(self, writer, mode, steps), qubits))
        constant = make_constant_block(0, self.constant, self.time * power, controlled=True)
        parts.append(Part(constant, [0]))
        return BlockSequence(1 + self.num_qubits, parts, "c-U")

    def list_runs(self, power: int, *, exact: bool) -> list[tuple[Mode, int]]:
        """Say how many steps of each mode make a controlled power.

        A symmetric step has S(−δ) = S(δ)†. So k steps forward where the control is 1, and backward
        where it is 0, are 2k controlled steps, once k plain ones are added to make it ``exact``.
        """
        steps = 2 if self.merges_steps else self.steps * power
        is_symmetric = self.scheme.order > 1 or self.merges_steps
        if self.networks is None or not is_symmetric:
            return [(Mode.CONTROLLED, steps)]
        half, odd = divmod(steps, 2)
        runs = [
            (Mode.UNCONTROLLED, half if exact else 0),
            (Mode.CONTROLLED, odd),
            (Mode.DIRECTIONAL, half),
        ]
        return [(mode, count) for mode, count in runs if count]

    def count_backward_steps(self, power: int) -> int:
        """Count the steps that `phase_kickback` runs backward where the control is 0.

        If the formula `merges_steps`, U counts as two half steps.
        """
        if self.merges_steps:
            return power
        return dict(self.list_runs(power, exact=False)).get(Mode.DIRECTIONAL, 0)

    def make_step_factor(self, states: np.ndarray) -> Factor:
        """Return the function that applies one step to the amplitudes of some basis states.

        It leaves out the identity term. No fragment may lead out of the ``states``.
        """
        schedule = self.scheme.schedule(len(self.fragments))
        factors = {
            (index, fraction): self.fragments[index].make_factor(fraction * self.step_time, states)
            for index, fraction in set(schedule)
        }
        return chain_factors([factors[stage] for stage in schedule])

    def _choose_writer(self, power: float) -> "_StepWriter":
        """Return what writes the steps. If they are merged, one of them is this power of U."""
        if self.networks is not None and self.merges_steps:
            return self.networks.make_steps(Scheme(2), self.time * power)
        return self._writer

    @cached_property
    def _writer(self) -> "_StepWriter":
        if self.networks is None:
            return _FragmentSteps(self.width, self.fragments, self.scheme, self.step_time)
        return self.networks.make_steps(self.scheme, self.step_time)


@dataclass(frozen=True, eq=False)
class _FragmentSteps:
    """Steps of one scheme and length, in which each fragment has its gates to itself."""

    width: int
    fragments: Sequence[Fragment]
    scheme: Scheme
    time: RealLike
    _steps: dict[Mode, Block] = field(default_factory=dict, init=False)

    def make_run(self, mode: Mode, steps: int) -> Block:
        """Return ``steps`` steps in a row, with a plain control or with none."""
        if mode not in self._steps:
            self._steps[mode] = self._make_step(controlled=mode is Mode.CONTROLLED)
        return Repetition(self._steps[mode], steps)

    def _make_step(self, *, controlled: bool) -> Block:
        schedule = self.scheme.schedule(len(self.fragments))
        blocks = {}
        for index, fraction in set(schedule):
            time = fraction * self.time
            blocks[index, fraction] = self.fragments[index].make_block(time, controlled=controlled)
        return BlockSequence(self.width + controlled, [Part(blocks[stage]) for stage in schedule])


_StepWriter = LeanSteps | FramedSteps | _FragmentSteps


@dataclass(frozen=True, eq=False)
class _Run(Block):
    """Steps of one mode in a row. They stand for the exact evolution over their time.

    The search for a network is slow, so it waits until the gates are counted or written.
    """

    formula: ProductFormula
    writer: _StepWriter
    mode: Mode
    steps: int

    @property
    def num_qubits(self) -> int:
        return self.formula.num_qubits + (self.mode is not Mode.UNCONTROLLED)

    def counts(self) -> GateCount:
        return self.writer.make_run(self.mode, self.steps).counts()

    def error_bound(self) -> float:
        return self.steps * self.formula.bound_step_error(self.writer.scheme, self.writer.time)

    @track_progress("writing gates")
    def circuit(self) -> QuantumCircuit:
        return self.writer.make_run(self.mode, self.steps).circuit()

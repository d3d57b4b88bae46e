"""Product formulas for exp(−iHt)."""

import contextlib
import weakref
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer, require_positive, require_real
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._cost import GateCount, is_rotation
from qpe_toolkit.evolution._ladders import LadderSteps
from qpe_toolkit.evolution._layers import ORDERINGS, Splitting, append_constant
from qpe_toolkit.evolution._suzuki import require_order, rotations_per_step
from qpe_toolkit.evolution.bounds._errors import fewest_steps, while_cheaper
from qpe_toolkit.evolution.lean._route import Mode
from qpe_toolkit.evolution.lean._steps import LeanSteps
from qpe_toolkit.problems._paulis import split_constant
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, as_pauli_sum, matrix_size

SYNTHESES = ("lean", "ladder")

#: About what a lean circuit spends, single-qubit gates included.
_LEAN_GATES_PER_ROTATION = 6

#: Splitting a Hamiltonian takes a while, and planning, running and counting gates all need it.
_FORMULAS: weakref.WeakKeyDictionary[Problem, dict[str, "Trotter"]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class Trotter(Evolution):
    r"""A product formula for :math:`U = \exp(-iHt)`, identity term and global phase included.

    A first-order step of length :math:`\delta` applies each :math:`\exp(-iH_a\delta)` in turn. A
    second-order step goes through the terms and back, for :math:`\delta/2` each way. Higher orders
    follow Suzuki's recursion, with :math:`p = 1 / (4 - 4^{1/(k-1)})`:

    .. math:: S_k(\delta) = S_{k-2}(p\delta)^2\, S_{k-2}((1 - 4p)\delta)\, S_{k-2}(p\delta)^2

    Args:
        hamiltonian: Any Hamiltonian. It is kept as a Pauli sum.
        time: :math:`t`. It may be negative.
        steps: How many steps share the time.
        order: 1, or an even number up to 12.
        ordering: With ``"given"`` the first listed term acts first. ``"auto"`` regroups the terms
            as `commuting_layers` does.
        synthesis: ``"lean"`` shares gates between terms and between steps. ``"ladder"`` writes each
            term as its own `pauli_rotation`, which is easier to read. The operator is the same.

    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> print(Trotter(h, 1.0, ordering="given").circuit())
       ┌─────────┐┌─────────┐┌─────────┐
    q: ┤ Rx(0.6) ├┤ Rz(1.6) ├┤ Rx(0.6) ├
       └─────────┘└─────────┘└─────────┘
    >>> round(Trotter(h, 1.0, steps=10).error_bound(), 5)
    0.0016
    """

    hamiltonian: SparsePauliOp
    time: float
    _: KW_ONLY
    steps: int = 1
    order: int = 2
    ordering: str = "auto"
    synthesis: str = "lean"

    def __post_init__(self) -> None:
        vars(self).update(
            _size=matrix_size(operator := as_hamiltonian(self.hamiltonian)),
            hamiltonian=as_pauli_sum(operator),
            time=require_real("time", self.time),
            steps=require_integer("steps", self.steps),
            order=require_order(self.order),
            ordering=require_choice("ordering", self.ordering, ORDERINGS),
            synthesis=require_choice("synthesis", self.synthesis, SYNTHESES),
        )

    @classmethod
    def for_error(
        cls,
        hamiltonian: SparsePauliOp,
        time: float,
        error: float,
        *,
        ordering: str = "auto",
        synthesis: str = "lean",
    ) -> "Trotter":
        """Return the formula with the fewest rotations whose `error_bound` is within ``error``.

        >>> formula = Trotter.for_error(SparsePauliOp(["X", "Z"], [0.6, 0.8]), 1.0, 1e-3)
        >>> formula.order, formula.steps
        (4, 2)
        """
        error = require_positive("error", error)
        return cls(hamiltonian, time, ordering=ordering, synthesis=synthesis)._cheapest(error)

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self.hamiltonian.num_qubits

    def circuit(self) -> QuantumCircuit:
        """Return the formula in explicit gates."""
        circuit = self._steps(1).circuit(Mode.PLAIN, 1 if self._commutes else self.steps)
        circuit.name = "U"
        append_constant(circuit, self._constant * self.time, controlled=False)
        return circuit

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return the formula repeated ``power`` times, controlled by qubit 0."""
        return self._controlled(require_integer("power", power), exact=True)

    @progress("bounding the error")
    def error_bound(self) -> float:
        """Return a proven bound on the operator norm of `circuit` minus exp(−iHt)."""
        return self._bound(self.order, self.steps)

    def __repr__(self) -> str:
        return (
            f"Trotter(<{len(self.hamiltonian)} terms on {self.num_qubits} qubits>, {self.time:g}, "
            f"steps={self.steps}, order={self.order}, ordering={self.ordering!r}, "
            f"synthesis={self.synthesis!r})"
        )

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting.of(self.hamiltonian, self.ordering)

    @classmethod
    def _of(cls, problem: Problem, ordering: str) -> "Trotter":
        """Return a formula for a problem's terms, to derive others from."""
        known = _FORMULAS.setdefault(problem, {})
        if ordering not in known:
            known[ordering] = cls(problem, 1.0, ordering=ordering)
        return known[ordering]

    def _with(self, *, shift: float = 0.0, **settings: Any) -> "Trotter":
        """Return a formula for H + ``shift``, which shares this one's layers and bounds."""
        hamiltonian = self.hamiltonian
        if shift:
            hamiltonian = hamiltonian + SparsePauliOp("I" * self.num_qubits, shift)
        other = replace(self, hamiltonian=hamiltonian, **settings)
        vars(other).update(_splitting=self._splitting, _size=self._size)
        return other

    @progress("bounding the error")
    def _cheapest(self, error: float) -> "Trotter":
        def formulas(*orders: int) -> Iterator["Trotter"]:
            for order in orders:
                with contextlib.suppress(TooLargeError):
                    steps = fewest_steps(partial(self._bound, order), error)
                    yield self._with(order=order, steps=steps)

        candidates = [*formulas(1), *while_cheaper(formulas(2, 4, 6, 8), Trotter._rotations)]
        if not candidates:
            raise TooLargeError(f"an error of {error:g} needs more than 2^62 Trotter steps")
        return min(candidates, key=Trotter._rotations)

    @cached_property
    def _constant(self) -> float:
        return split_constant(self.hamiltonian)[0]

    def _bound(self, order: int, steps: int) -> float:
        return min(2.0, steps * self._splitting.bounds.step_error(order, self.time / steps))

    def _rotations(self) -> int:
        sizes = self._splitting.sizes
        return self.steps * self._rotations_per_step(self.order) + sum(sizes[: self.order > 1])

    def _rotations_per_step(self, order: int) -> int:
        return rotations_per_step(self._splitting.sizes, order)

    @property
    def _lean(self) -> bool:
        return self.synthesis == "lean"

    def _kickback(self, power: int) -> QuantumCircuit:
        return self._controlled(power, exact=False)

    def _kickback_count(self, power: int) -> GateCount:
        steps = self._steps(power / 2)
        counts = (steps.count(*run) for run in self._runs(power, exact=False))
        return sum(counts, GateCount(rotations=is_rotation(self._constant * self.time * power)))

    def _steps_back(self, power: int) -> int:
        """Return the plain steps that `_kickback` lacks, where the terms do not all commute."""
        return sum(count for mode, count in self._runs(power, exact=False) if mode is Mode.STEERED)

    def _controlled_size(self, power: int) -> int:
        steps = sum(count for _, count in self._runs(power, exact=False))
        return 1 + steps * self._step_size()

    def _controlled_step(self, power: int) -> tuple[QuantumCircuit, int]:
        step = self._with(time=self.time / self.steps, order=self.order, steps=1)
        return step.controlled(), self.steps * power

    def _step_size(self) -> int:
        terms = self._splitting.terms
        ladder = 2 * int(terms.weights.sum() + terms.x.sum()) / max(1, len(terms)) - 1
        each = min(ladder, _LEAN_GATES_PER_ROTATION) if self._lean else ladder
        return 1 + int(each * self._rotations_per_step(self.order))

    @property
    def _commutes(self) -> bool:
        """Whether a lean circuit may take all the time at once."""
        return self._lean and len(self._splitting.starts) < 2

    def _steps(self, power: float) -> LeanSteps | LadderSteps:
        """Return the steps that make a power. Where the terms commute, one step is all of it."""
        if self._commutes:
            return LeanSteps(self._splitting.routes, 2, self.time * power)
        return self._own_steps

    @cached_property
    def _own_steps(self) -> LeanSteps | LadderSteps:
        if self._lean:
            return LeanSteps(self._splitting.routes, self.order, self.time / self.steps)
        return LadderSteps(self._splitting, self.order, self.time / self.steps)

    def _runs(self, power: int, *, exact: bool) -> list[tuple[Mode, int]]:
        """Say how a controlled power is made.

        A symmetric step has S(−δ) = S(δ)†. So k steps forward where the control is 1, and backward
        where it is 0, are 2k controlled steps, once k plain ones are added to make it ``exact``.
        """
        steps = 2 if self._commutes else self.steps * power
        if not self._lean or (self.order == 1 and not self._commutes):
            return [(Mode.CONTROLLED, steps)]
        half, odd = divmod(steps, 2)
        runs = [(Mode.PLAIN, half * exact), (Mode.CONTROLLED, odd), (Mode.STEERED, half)]
        return [run for run in runs if run[1]]

    def _controlled(self, power: int, *, exact: bool) -> QuantumCircuit:
        circuit, steps = QuantumCircuit(self.num_qubits + 1, name="c-U"), self._steps(power / 2)
        for run in self._runs(power, exact=exact):
            block = steps.circuit(*run)
            circuit.compose(block, circuit.qubits[-block.num_qubits :], inplace=True, copy=False)
        append_constant(circuit, self._constant * self.time * power, controlled=True)
        return circuit

"""Product formulas for exp(−iHt)."""

import contextlib
import weakref
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer, require_positive, require_real
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution._base import Evolution, repeat
from qpe_toolkit.evolution._bounds import fewest_steps
from qpe_toolkit.evolution._layers import ORDERINGS, Splitting, append_constant, append_layer
from qpe_toolkit.evolution._suzuki import require_order, rotations_per_step, schedule
from qpe_toolkit.problems._paulis import split_constant
from qpe_toolkit.problems._problem import Problem, as_pauli_sum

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

    def __post_init__(self) -> None:
        vars(self).update(
            hamiltonian=as_pauli_sum(self.hamiltonian),
            time=require_real("time", self.time),
            steps=require_integer("steps", self.steps),
            order=require_order(self.order),
            ordering=require_choice("ordering", self.ordering, ORDERINGS),
        )

    @classmethod
    def for_error(
        cls, hamiltonian: SparsePauliOp, time: float, error: float, *, ordering: str = "auto"
    ) -> "Trotter":
        """Return the formula with the fewest rotations whose `error_bound` is within ``error``.

        >>> formula = Trotter.for_error(SparsePauliOp(["X", "Z"], [0.6, 0.8]), 1.0, 1e-3)
        >>> formula.order, formula.steps
        (2, 13)
        """
        error = require_positive("error", error)
        base = cls(hamiltonian, time, ordering=ordering)
        candidates = []
        for order in (1, 2, 4, 6, 8):
            with contextlib.suppress(TooLargeError):
                steps = fewest_steps(partial(base._bound, order), error)
                candidates.append(base._with(order=order, steps=steps))
        if not candidates:
            raise TooLargeError(f"an error of {error:g} needs more than 2^62 Trotter steps")
        return min(candidates, key=Trotter._rotations)

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self.hamiltonian.num_qubits

    def circuit(self) -> QuantumCircuit:
        """Return the formula in explicit gates."""
        return self._build(1, controlled=False)

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return the formula repeated ``power`` times, controlled by qubit 0."""
        return self._build(require_integer("power", power), controlled=True)

    def error_bound(self) -> float:
        """Return a proven bound on the operator norm of `circuit` minus exp(−iHt)."""
        return self._bound(self.order, self.steps)

    def __repr__(self) -> str:
        return (
            f"Trotter(<{len(self.hamiltonian)} terms on {self.num_qubits} qubits>, {self.time:g}, "
            f"steps={self.steps}, order={self.order}, ordering={self.ordering!r})"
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

    def _with(
        self, *, time: float | None = None, order: int, steps: int, shift: float = 0.0
    ) -> "Trotter":
        """Return a formula for H + ``shift``, which shares this one's layers and bounds."""
        hamiltonian, time = self.hamiltonian, self.time if time is None else time
        if shift:
            hamiltonian = hamiltonian + SparsePauliOp("I" * self.num_qubits, shift)
        other = replace(self, hamiltonian=hamiltonian, time=time, order=order, steps=steps)
        vars(other)["_splitting"] = self._splitting
        return other

    @cached_property
    def _constant(self) -> float:
        return split_constant(self.hamiltonian)[0]

    def _bound(self, order: int, steps: int) -> float:
        return min(2.0, steps * self._splitting.bounds.step_error(order, self.time / steps))

    def _rotations(self) -> int:
        return self.steps * self._rotations_per_step(self.order)

    def _rotations_per_step(self, order: int) -> int:
        return rotations_per_step([len(layer) for layer in self._splitting.layers], order)

    def _controlled_size(self, power: int) -> int:
        terms = self._splitting.terms
        ladder = 2 * int((terms.x | terms.z).sum() + terms.x.sum()) - len(terms)
        return 1 + power * self._rotations() * ladder // max(1, len(terms))

    def _controlled_step(self, power: int) -> tuple[QuantumCircuit, int]:
        step = self._with(time=self.time / self.steps, order=self.order, steps=1)
        return step.controlled(), self.steps * power

    def _step_size(self) -> int:
        return self._controlled_size(1) // self.steps

    def _build(self, power: int, *, controlled: bool) -> QuantumCircuit:
        layers = self._splitting.layers
        step = QuantumCircuit(self.num_qubits + controlled, name="c-U" if controlled else "U")
        for layer, fraction in schedule(len(layers), self.order):
            append_layer(step, layers[layer], fraction * self.time / self.steps, controlled)
        circuit = repeat(step, self.steps * power)
        append_constant(circuit, self._constant * self.time * power, controlled)
        return circuit

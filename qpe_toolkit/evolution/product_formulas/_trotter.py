"""Product formulas for exp(−iHt)."""

import threading
import weakref
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.product_formulas._error_bounds import (
    find_fewest_steps,
    take_while_cheaper,
)
from qpe_toolkit.evolution.product_formulas._product_formula import ProductFormula
from qpe_toolkit.evolution.product_formulas._splitting import ORDERINGS, Splitting
from qpe_toolkit.evolution.product_formulas.fermions._choice import split_fermions
from qpe_toolkit.evolution.product_formulas.fermions._fragments import FermionicSplitting
from qpe_toolkit.gates._block import Block, GateCount
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates._schemes import Scheme, require_order
from qpe_toolkit.gates._symbolic import (
    RealLike,
    list_symbols,
    require_bound,
    require_real_or_symbolic,
    require_representable,
)
from qpe_toolkit.gates.networks._framed_steps import FramedLayers
from qpe_toolkit.gates.networks._lean_steps import LEAN_GATES_PER_ROTATION, CandidateNetworks
from qpe_toolkit.gates.networks._line_steps import make_line_steps
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, as_pauli_sum

SYNTHESES = ("lean", "ladder", "hamming")
SPLITTINGS = ("pauli", "fermionic", "plaquettes")

#: A Hamiltonian in fragments, of either kind.
AnySplitting = Splitting | FermionicSplitting

#: Splitting a Hamiltonian takes a while, and planning, running and counting gates all need it. So
#: the formulas for one Hamiltonian share it, by kind, ordering and thread: its bounds keep state.
_SPLITTINGS = weakref.WeakKeyDictionary[Hamiltonian, dict[tuple[str, str, int], AnySplitting]]()


@dataclass(frozen=True, eq=False, repr=False)
class Trotter(Evolution):
    r"""A product formula for $U = \exp(-iHt)$, identity term and global phase included.

    A first-order step of length $\delta$ applies each $\exp(-iH_a\delta)$ in turn. A
    second-order step goes through the terms and back, for $\delta/2$ each way. Higher orders
    follow Suzuki's recursion, with $p = 1 / (4 - 4^{1/(k-1)})$:

    $$S_k(\delta) = S_{k-2}(p\delta)^2\, S_{k-2}((1 - 4p)\delta)\, S_{k-2}(p\delta)^2$$

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        time: The evolution time $t$. It may be negative, or a Qiskit ``Parameter`` or an expression
            in some. The circuits then have those parameters, in their global phase too.
        steps: How many steps share the time.
        order: 1, or an even number up to 12.
        scheme: ``"suzuki"``, or at order 4 ``"ostmeyer"``. That has the same gates with optimised
            angles, and as a rule a smaller error.
        ordering: With ``"given"`` the first listed term acts first. ``"auto"`` and ``"line"``
            regroup the terms as `commuting_layers` does.
        synthesis: ``"lean"`` shares gates between terms and between steps. ``"ladder"`` writes each
            term as its own `pauli_rotation`, which is easier to read. ``"hamming"`` saves T gates:
            it adds up the terms of a layer that have one angle on ancillas, and rotates only the
            bits of that sum. The operator is the same.
        splitting: The parts $H_a$. With ``"pauli"`` they are layers of Pauli terms. With
            ``"fermionic"``, a lattice of fermions has two: its interaction, and all its hopping as
            one rotation of the orbitals. A molecule then has the factors of its double
            factorisation. ``"plaquettes"`` splits a lattice's hopping into layers of plaquettes and
            bonds, whose angles are equal.

    References:
        - Hatano and Suzuki, Finding exponential product formulas of higher orders,
          arXiv:math-ph/0506007.
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Ostmeyer, Optimised Trotter decompositions for classical and quantum computing,
          arXiv:2211.02691.
        - Campbell, Early fault-tolerant simulations of the Hubbard model, arXiv:2012.09238.
        - Motta et al., Low rank representations for quantum simulation of electronic structure,
          arXiv:1808.02625.

    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> print(Trotter(h, 1.0, ordering="given").circuit())
       ┌─────────┐┌─────────┐┌─────────┐
    q: ┤ Rx(0.6) ├┤ Rz(1.6) ├┤ Rx(0.6) ├
       └─────────┘└─────────┘└─────────┘
    >>> round(Trotter(h, 1.0, steps=10).error_bound(), 5)
    0.0016
    """

    hamiltonian: SparsePauliOp
    time: RealLike
    _: KW_ONLY
    steps: int = 1
    order: int = 2
    scheme: str = "suzuki"
    ordering: str = "auto"
    synthesis: str = "lean"
    splitting: str = "pauli"
    repeats_itself = True
    _is_static = False
    if TYPE_CHECKING:
        # It is no field, since those are public.
        _operator: Hamiltonian = field(init=False)
        _used_words: Sector | None = field(init=False)

    def __post_init__(self) -> None:
        operator = as_hamiltonian(self.hamiltonian)
        # The fields are frozen, so the checked values are put in past the dataclass.
        object.__setattr__(self, "_operator", operator)
        object.__setattr__(self, "matrix_size", operator.matrix_size)
        object.__setattr__(self, "_used_words", operator.used_words)
        object.__setattr__(self, "hamiltonian", as_pauli_sum(operator))
        object.__setattr__(self, "time", require_real_or_symbolic("time", self.time))
        object.__setattr__(self, "steps", require_integer("steps", self.steps))
        object.__setattr__(self, "order", require_order(self.order))
        object.__setattr__(self, "scheme", Scheme(self.order, self.scheme).name)
        object.__setattr__(self, "ordering", require_choice("ordering", self.ordering, ORDERINGS))
        synthesis = require_choice("synthesis", self.synthesis, SYNTHESES)
        object.__setattr__(self, "synthesis", synthesis)
        require_splitting(self.splitting, self.ordering)
        if self.parameters:
            require_representable(self.time, abs(self.hamiltonian.coeffs).max() / self.steps)

    @classmethod
    def for_error(
        cls,
        hamiltonian: HamiltonianLike,
        time: float,
        error: float,
        *,
        ordering: str = "auto",
        synthesis: str = "lean",
        splitting: str = "pauli",
    ) -> "Trotter":
        """Return the formula with the fewest rotations whose `error_bound` is within ``error``.

        Args:
            hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian
                matrix.
            time: The evolution time $t$. It may be negative.
            error: The largest distance from $e^{-iHt}$, in the operator norm.
            ordering: With ``"given"`` the first listed term acts first. ``"auto"`` regroups the
                terms as `commuting_layers` does.
            synthesis: ``"lean"`` shares gates between terms. ``"ladder"`` writes each on its own.
                ``"hamming"`` saves T gates where angles are equal.
            splitting: ``"pauli"``, ``"fermionic"`` or ``"plaquettes"``, as the class describes.

        Returns:
            The formula, with the order and the steps that were chosen.

        >>> formula = Trotter.for_error(SparsePauliOp(["X", "Z"], [0.6, 0.8]), 1.0, 1e-3)
        >>> formula.order, formula.steps
        (4, 2)
        """
        error = require_positive("error", error)
        base = cls(hamiltonian, time, ordering=ordering, synthesis=synthesis, splitting=splitting)
        return choose_cheapest_formula(base, error)

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on: the system, and then any ancillas."""
        return self.hamiltonian.num_qubits + self.num_ancillas

    @property
    def num_ancillas(self) -> int:
        """The work qubits of Hamming-weight phasing. They start and end in |0⟩."""
        return self._formula.num_ancillas if self.synthesis == "hamming" else 0

    @cached_property
    def static_form(self) -> "Trotter":
        """The same formula in gates alone. Hamming-weight phasing otherwise has measurements."""
        if self._is_static or not self.num_ancillas:
            return self
        twin = derive_formula(self)
        object.__setattr__(twin, "_is_static", True)
        return twin

    @property
    def parameters(self) -> list[Parameter]:
        """The unbound parameters of the time."""
        return list_symbols(self.time)

    @cached_property
    def constant(self) -> float:
        """The coefficient of the identity term, which gives U its global phase."""
        return split_constant(self.hamiltonian)[0]

    def circuit(self) -> QuantumCircuit:
        """Return the formula in explicit gates."""
        return self._formula.circuit()

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return the formula repeated $k$ times, under a control.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        return self._formula.controlled(require_integer("power", power))

    @track_progress("bounding the error")
    def error_bound(self) -> float:
        r"""Return a proven bound on $\Vert S - e^{-iHt} \Vert$, with $S$ the matrix of `circuit`.

        It is the least of several bounds, most of them sums of nested commutators of the layers.
        """
        require_bound(self.parameters, "an error bound")
        return min(2.0, self._formula.make_block().error_bound())

    def __repr__(self) -> str:
        scheme = "" if self.scheme == "suzuki" else f"scheme={self.scheme!r}, "
        splitting = "" if self.splitting == "pauli" else f", splitting={self.splitting!r}"
        time = self.time if self.parameters else f"{self.time:g}"
        return (
            f"Trotter(<{len(self.hamiltonian)} terms on {self.num_system_qubits} qubits>, {time}, "
            f"steps={self.steps}, order={self.order}, {scheme}ordering={self.ordering!r}, "
            f"synthesis={self.synthesis!r}{splitting})"
        )

    @property
    def omits_swaps(self) -> bool:
        return self.synthesis != "ladder"

    def phase_kickback(self, power: int) -> QuantumCircuit:
        return self._formula.phase_kickback(power)

    def backward_power(self, power: int) -> Fraction:
        return self._formula.backward_power(power)

    def phase_kickback_count(self, power: int) -> GateCount:
        return self._formula.phase_kickback_count(power)

    def phase_kickback_size(self, power: int) -> int:
        steps = sum(count for _, count in self._formula.list_runs(power, exact=False))
        return 1 + steps * self.repeating_unit_size()

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        step = derive_formula(self, time=self.time / self.steps, steps=1)
        return step.controlled(), self.steps * power

    def repeating_unit_size(self) -> int:
        if not isinstance(self._splitting, Splitting):
            sizes = [layer.estimate_size() for layer in self._splitting.frames.layers]
            return 1 + get_scheme(self).count_step_rotations(sizes)
        terms = self._splitting.terms
        gates_per_rotation = 2 * int(terms.weights.sum() + terms.x.sum()) / max(1, len(terms)) - 1
        if self.synthesis == "lean":
            gates_per_rotation = min(gates_per_rotation, LEAN_GATES_PER_ROTATION)
        rotations = get_scheme(self).count_step_rotations(self._splitting.sizes)
        return 1 + int(gates_per_rotation * rotations)

    def _count_rotations(self) -> int:
        sizes = self._splitting.sizes
        rotations = self.steps * get_scheme(self).count_step_rotations(sizes)
        # Symmetric steps share their first layer, which acts once more at the very end.
        return rotations + sizes[0] if sizes and self.order > 1 else rotations

    @cached_property
    def _splitting(self) -> AnySplitting:
        known = _SPLITTINGS.setdefault(self._operator, {})
        key = (self.splitting, self.ordering, threading.get_ident())
        if key in known:
            return known[key]
        if self.splitting == "pauli":
            whole = self._operator.keeps_flips_together
            known[key] = Splitting.of(self._operator.pauli_sum, self.ordering, whole_flips=whole)
        else:
            known[key] = split_fermions(self._operator, self.splitting)
        return known[key]

    def _choose_networks(self) -> CandidateNetworks | FramedLayers | None:
        splitting = self._splitting
        if self.synthesis == "hamming":
            return replace(splitting.frames, by_weight=True, static=self._is_static)
        if self.synthesis == "ladder":
            return None
        return splitting.networks if isinstance(splitting, Splitting) else splitting.frames

    @cached_property
    def _formula(self) -> ProductFormula:
        splitting = self._splitting
        return ProductFormula(
            width=self.hamiltonian.num_qubits,
            fragments=splitting.fragments,
            constant=self.constant,
            time=self.time,
            steps=self.steps,
            scheme=get_scheme(self),
            bound_step_error=splitting.bound_step_error,
            networks=self._choose_networks(),
        )


def require_splitting(splitting: object, ordering: str) -> None:
    """Refuse a splitting that is unknown, or does not go with an ordering."""
    name = require_choice("splitting", splitting, SPLITTINGS)
    if name != "pauli" and ordering != "auto":
        raise ValueError(f"ordering={ordering!r} is for Pauli terms, not for splitting={name!r}")


def get_fragments(formula: Trotter) -> AnySplitting:
    """Return a formula's fragments in the order in which they act, with the bounds on its error."""
    return formula._splitting


def get_splitting(formula: Trotter) -> Splitting:
    """Do as `get_fragments`, for a call that takes only Pauli layers."""
    if not isinstance(formula._splitting, Splitting):
        raise ValueError(f"this call needs splitting='pauli', got {formula.splitting!r}")
    return formula._splitting


def get_product_formula(formula: Trotter) -> ProductFormula:
    """Return a formula in the form that serves fragments of any kind."""
    return formula._formula


def get_used_words(unitary: Evolution) -> Sector | None:
    """Return the basis states that a formula for sites is meant for, unless all are."""
    return unitary._used_words if isinstance(unitary, Trotter) else None


def get_scheme(formula: Trotter) -> Scheme:
    """Return the sweeps of a formula's step."""
    return Scheme(formula.order, formula.scheme)


def require_formula(formula: object) -> Trotter:
    """Return a user's product formula, whose time must be a number."""
    if not isinstance(formula, Trotter):
        raise TypeError(f"formula must be a Trotter, got {type(formula).__name__}")
    require_bound(formula.parameters, "a circuit with no control")
    if formula.splitting != "pauli" or formula.synthesis == "hamming":
        raise ValueError("a circuit with no control needs Pauli layers, in lean gates or ladders")
    return formula


def make_uncontrolled_steps(formula: Trotter, power: int) -> Block:
    """Return a power of U, up to a global phase. On a line, only neighbours share a gate."""
    steps = formula.steps * power
    line = get_splitting(formula).line
    if line is None or formula.order == 1:
        return derive_formula(formula, time=formula.time * power, steps=steps)._formula.make_block()
    return make_line_steps(line, get_scheme(formula), formula.time / formula.steps, steps)


def derive_formula(formula: Trotter, *, shift: float = 0.0, **settings: Any) -> Trotter:
    """Return a formula for H + ``shift`` with other settings, which shares this one's splitting."""
    hamiltonian = formula.hamiltonian
    if shift:
        hamiltonian = hamiltonian + SparsePauliOp("I" * hamiltonian.num_qubits, shift)
    variant = replace(formula, hamiltonian=hamiltonian, **settings)
    object.__setattr__(variant, "_splitting", formula._splitting)
    object.__setattr__(variant, "_is_static", formula._is_static)
    object.__setattr__(variant, "matrix_size", formula.matrix_size)
    object.__setattr__(variant, "_used_words", formula._used_words)
    return variant


def find_backward_evolution(formula: Trotter, powers: list[int]) -> tuple[Trotter, int]:
    """Say how far directional control leaves the system evolved backward, after some ``powers``.

    Returns:
        The formula as `Trotter.phase_kickback` applies it, and the number of its steps. Commuting
        terms are applied as two half steps.
    """
    backward_steps = sum(map(formula._formula.count_backward_steps, powers))
    if formula._formula.merges_steps:
        formula = derive_formula(formula, steps=2, order=2, scheme="suzuki")
    return formula, backward_steps


@track_progress("bounding the error")
def choose_cheapest_formula(base: Trotter, error: float) -> Trotter:
    """Return ``base`` with order and steps that keep to ``error`` in the fewest rotations."""
    require_bound(base.parameters, "an error bound")
    first_order = _fit_steps(base, [1], error)
    even_orders = take_while_cheaper(
        _fit_steps(base, [2, 4, 6, 8], error), Trotter._count_rotations
    )
    candidates = [*first_order, *even_orders]
    if not candidates:
        raise TooLargeError(f"an error of {error:g} needs more than 2^62 Trotter steps")
    return min(candidates, key=Trotter._count_rotations)


def _fit_steps(base: Trotter, orders: list[int], error: float) -> Iterator[Trotter]:
    """Yield for each order the formula with the fewest steps that keep to ``error``, if any do."""

    def bound_error(scheme: Scheme, steps: int) -> float:
        return min(2.0, steps * base._splitting.bound_step_error(scheme, base.time / steps))

    for order in orders:
        try:
            steps = find_fewest_steps(partial(bound_error, Scheme(order)), error)
        except TooLargeError:
            continue  # A higher order may still do.
        yield derive_formula(base, order=order, steps=steps)

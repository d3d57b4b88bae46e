"""Split a Hamiltonian into layers of commuting terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_real
from qpe_toolkit.evolution._ordering import (
    arranged_layers,
    commuting_runs,
    listed_layers,
    starts_of,
)
from qpe_toolkit.evolution._rotations import append_rotation
from qpe_toolkit.evolution.bounds._errors import ErrorBounds
from qpe_toolkit.evolution.lean._routes import Routes
from qpe_toolkit.problems._paulis import Terms, merge_terms, split_constant
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum

ORDERINGS = ("auto", "given")

#: A listed order may err far less by luck, which averages out over more terms than this.
_MAX_COMPARED_TERMS = 80
#: The listed order is kept where the arranged one would err so many times as much.
_TOLERATED_ERROR = 2.1


@dataclass(frozen=True, eq=False)
class Splitting:
    """A Hamiltonian's non-identity terms, in the order in which they act.

    Attributes:
        terms: The terms, layer after layer.
        starts: The row at which each layer begins.
    """

    terms: Terms
    starts: tuple[int, ...]

    @classmethod
    def of(cls, operator: SparsePauliOp, ordering: str) -> "Splitting":
        """Split a checked Pauli sum."""
        if require_choice("ordering", ordering, ORDERINGS) == "given":
            terms = split_constant(operator)[1]
            return cls(terms, commuting_runs(terms))
        terms = split_constant(merge_terms(operator))[1]
        if not len(terms):
            return cls(terms, ())
        arranged = cls._from_layers(terms, arranged_layers(terms))
        if len(terms) > _MAX_COMPARED_TERMS or len(arranged.starts) < 2:
            return arranged
        listed = cls._from_layers(terms, listed_layers(terms))
        tolerated = _TOLERATED_ERROR * listed.bounds.typical_error()
        return arranged if arranged.bounds.typical_error() <= tolerated else listed

    @classmethod
    def _from_layers(cls, terms: Terms, layers: list[np.ndarray]) -> "Splitting":
        return cls(terms[np.concatenate(layers)], tuple(starts_of(layers).tolist()))

    @cached_property
    def sizes(self) -> list[int]:
        """How many terms each layer has."""
        return np.diff([*self.starts, len(self.terms)]).tolist()

    @cached_property
    def layers(self) -> list[Terms]:
        """The terms, layer by layer."""
        ends = (*self.starts[1:], len(self.terms))
        return [self.terms[start:end] for start, end in zip(self.starts, ends, strict=False)]

    @cached_property
    def bounds(self) -> ErrorBounds:
        """The error bounds of product formulas in this order of terms."""
        return ErrorBounds(self.terms, self.starts)

    @cached_property
    def routes(self) -> Routes:
        """The lean ways through the terms."""
        return Routes(self.terms, self.starts)


def commuting_layers(
    hamiltonian: HamiltonianLike, *, ordering: str = "auto"
) -> list[SparsePauliOp]:
    """Return the layers of a Trotter step, in the order in which they act.

    The terms of a layer commute, and the layers add up to the Hamiltonian. The identity term goes
    with the first.

    Args:
        hamiltonian: The Hamiltonian.
        ordering: ``"given"`` keeps the listed order. ``"auto"`` keeps together the terms that flip
            the same qubits, so that every layer conserves a molecule's electron number, and orders
            those groups for few gates.

    >>> h = SparsePauliOp(["ZZ", "XI", "IZ", "IX"], [2, 1, 1, 1])
    >>> [layer.paulis.to_labels() for layer in commuting_layers(h)]
    [['ZZ', 'IZ'], ['XI', 'IX']]
    """
    operator = as_pauli_sum(hamiltonian)
    constant = split_constant(operator)[0]
    identity = SparsePauliOp("I" * operator.num_qubits, constant)
    layers = [layer.operator() for layer in Splitting.of(operator, ordering).layers]
    if layers and constant:
        layers[0] = identity + layers[0]
    return layers or [identity]


def layer_circuit(
    layer: HamiltonianLike, time: float, *, controlled: bool = False
) -> QuantumCircuit:
    """Return exp(−i·layer·time), exactly, for a sum of commuting terms.

    Args:
        layer: The terms, such as one of `commuting_layers`.
        time: How long they act.
        controlled: Whether to put a control in front, as qubit 0.

    >>> dict(layer_circuit(SparsePauliOp(["ZZ", "IZ"]), 0.1).count_ops())
    {'cx': 2, 'rz': 2}
    """
    time = require_real("time", time)
    constant, terms = split_constant(as_pauli_sum(layer))
    if len(starts := commuting_runs(terms)) > 1:
        later = terms[starts[1] : starts[1] + 1]
        earlier = terms[np.flatnonzero(later.anticommutes(terms)[0])[:1]]
        first, second = (term.operator().paulis[0] for term in (earlier, later))
        raise ValueError(f"a layer's terms must commute, but {first} and {second} do not")
    circuit = QuantumCircuit(terms.num_qubits + controlled, name="layer")
    append_constant(circuit, constant * time, controlled)
    append_layer(circuit, terms, time, controlled)
    return circuit


def append_layer(circuit: QuantumCircuit, layer: Terms, time: float, controlled: bool) -> None:
    """Append exp(−i·layer·time)."""
    for x, z, coeff in zip(layer.x, layer.z, layer.coeffs.tolist(), strict=True):
        append_rotation(circuit, x, z, 2 * coeff * time, controlled)


def append_constant(circuit: QuantumCircuit, angle: float, controlled: bool) -> None:
    """Append exp(−i·angle), the identity term's evolution."""
    if angle:
        nothing = np.zeros(0, dtype=bool)
        append_rotation(circuit, nothing, nothing, 2 * angle, controlled)

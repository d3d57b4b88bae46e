"""Split a Hamiltonian into layers of commuting terms, ordered for few gates and a small error."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_switch
from qpe_toolkit.evolution.product_formulas._error_bounds import ErrorBounds
from qpe_toolkit.evolution.product_formulas._fragments import PauliLayer
from qpe_toolkit.gates._paulis import (
    Terms,
    group_rows_by_label,
    label_rows,
    merge_terms,
    pack,
    split_constant,
)
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import (
    RealLike,
    require_real_or_symbolic,
    require_representable,
)
from qpe_toolkit.gates.networks._framed_steps import FramedLayer, FramedLayers
from qpe_toolkit.gates.networks._ladders import append_constant, append_layer
from qpe_toolkit.gates.networks._lean_steps import CandidateNetworks
from qpe_toolkit.gates.networks._line import Line, find_line
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, as_pauli_sum

ORDERINGS = ("auto", "given", "line")

#: A listed order may err far less by luck, which averages out over more terms than this.
_MAX_COMPARED_TERMS = 80
#: The listed order is kept where the arranged one would err so many times as much.
_TOLERATED_ERROR = 2.1

#: With more terms than this the groups are not coloured, which takes memory in terms squared.
_MAX_COLOURED_TERMS = 5000


@dataclass(frozen=True, eq=False)
class Splitting:
    """A Hamiltonian's non-identity terms, in the order in which they act.

    Attributes:
        terms: The terms, layer after layer.
        starts: The row at which each layer begins.
        line: The terms on a line of qubits, if that is where their order comes from.
    """

    terms: Terms
    starts: tuple[int, ...]
    line: Line | None = None

    @classmethod
    def of(
        cls, operator: SparsePauliOp, ordering: str, *, whole_flips: bool = False
    ) -> "Splitting":
        """Split a checked Pauli sum, as `Hamiltonian.keeps_flips_together` may ask."""
        if require_choice("ordering", ordering, ORDERINGS) == "given":
            terms = split_constant(operator)[1]
            edges = None
            if whole_flips:
                edges = np.flatnonzero(np.diff(terms.label_by_flip(), prepend=-1))
            return cls(terms, _find_commuting_runs(terms, edges))
        terms = split_constant(merge_terms(operator))[1]
        if not len(terms):
            return cls(terms, ())
        if ordering == "line":
            return cls._from_line(find_line(terms))
        arranged = cls._from_layers(terms, _arrange_layers(terms))
        if whole_flips or len(terms) > _MAX_COMPARED_TERMS or len(arranged.starts) < 2:
            return arranged
        listed = cls._from_layers(terms, _keep_listed_layers(terms))
        tolerated = _TOLERATED_ERROR * listed.bounds.measure_typical_error()
        return arranged if arranged.bounds.measure_typical_error() <= tolerated else listed

    @classmethod
    def _from_line(cls, line: Line | None) -> "Splitting":
        if line is None:
            raise ValueError(
                "ordering='line' takes fields and bonds of XX, YY and ZZ, on a chain, a ladder or "
                "a ring of an even length"
            )
        layers = [layer.terms for layer in line.layers if len(layer.terms)]
        terms = Terms(
            np.vstack([layer.x for layer in layers]),
            np.vstack([layer.z for layer in layers]),
            np.concatenate([layer.coeffs for layer in layers]),
        )
        edges = _find_starts([layer.coeffs for layer in layers])
        return cls(terms, _find_commuting_runs(terms, edges), line)

    @classmethod
    def _from_layers(cls, terms: Terms, layers: list[np.ndarray]) -> "Splitting":
        return cls(terms[np.concatenate(layers)], tuple(_find_starts(layers).tolist()))

    @cached_property
    def sizes(self) -> list[int]:
        """How many terms each layer has."""
        return np.diff([*self.starts, len(self.terms)]).tolist()

    @cached_property
    def fragments(self) -> list[PauliLayer]:
        """The terms, layer by layer."""
        spans = itertools.pairwise((*self.starts, len(self.terms)))
        return [PauliLayer(self.terms[start:end]) for start, end in spans]

    @cached_property
    def bounds(self) -> ErrorBounds:
        """The error bounds of product formulas in this order of terms."""
        return ErrorBounds(self.terms, self.starts)

    @cached_property
    def networks(self) -> CandidateNetworks:
        """The Pauli networks from which lean circuits are made."""
        return CandidateNetworks(self.terms, self.starts)

    @cached_property
    def frames(self) -> FramedLayers:
        """The layers, for a synthesis that treats each by itself."""
        layers = [FramedLayer(fragment.terms) for fragment in self.fragments]
        return FramedLayers(self.terms.num_qubits, layers)

    def bound_step_error(self, scheme: Scheme, time: float) -> float:
        """Bound the error of one step. The `bounds` are not set up before this is asked."""
        return self.bounds.step_error(scheme, time)


def commuting_layers(
    hamiltonian: HamiltonianLike, *, ordering: str = "auto"
) -> list[SparsePauliOp]:
    r"""Return the layers of a Trotter step, in the order in which they act.

    The terms of a layer commute, and the layers add up to the Hamiltonian. The identity term goes
    with the first.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        ordering: ``"given"`` keeps the listed order. ``"auto"`` keeps together the terms that flip
            the same qubits, so that every layer conserves a molecule's electron number, and orders
            those groups for few gates. ``"line"`` is for a chain, a ladder or an even ring on a
            line of qubits: half of the bonds, then the fields and any rungs, and then the others.

    Returns:
        The layers $H_a$, with $H = \sum_a H_a$.

    >>> h = SparsePauliOp(["ZZ", "XI", "IZ", "IX"], [2, 1, 1, 1])
    >>> [layer.paulis.to_labels() for layer in commuting_layers(h)]
    [['ZZ', 'IZ'], ['XI', 'IX']]
    """
    checked = as_hamiltonian(hamiltonian)
    operator = checked.pauli_sum
    constant = split_constant(operator)[0]
    identity = SparsePauliOp("I" * operator.num_qubits, constant)
    splitting = Splitting.of(operator, ordering, whole_flips=checked.keeps_flips_together)
    layers = [layer.terms.to_operator() for layer in splitting.fragments]
    if layers and constant:
        layers[0] = identity + layers[0]
    return layers or [identity]


def layer_circuit(
    layer: HamiltonianLike, time: RealLike, *, controlled: bool = False
) -> QuantumCircuit:
    r"""Return the exact evolution under a sum of commuting terms, as one rotation for each.

    $$e^{-it \sum_l c_l P_l} = \prod_l e^{-i t c_l P_l}$$

    Args:
        layer: The terms $c_l P_l$, such as one of `commuting_layers`.
        time: The evolution time $t$: a number, a Qiskit ``Parameter`` or an expression in some.
        controlled: Whether to put a control in front, as qubit 0.

    Returns:
        The circuit, global phase included.

    Raises:
        ValueError: Two of the terms do not commute.

    >>> dict(layer_circuit(SparsePauliOp(["ZZ", "IZ"]), 0.1).count_ops())
    {'cx': 2, 'rz': 2}
    """
    time = require_real_or_symbolic("time", time)
    controlled = require_switch("controlled", controlled)
    operator = as_pauli_sum(layer)
    constant, terms = split_constant(operator)
    require_representable(time, abs(operator.coeffs).max())
    starts = _find_commuting_runs(terms)
    if len(starts) > 1:
        later = terms[starts[1] : starts[1] + 1]
        earlier = terms[np.flatnonzero(later.anticommutes(terms)[0])]
        first = earlier.to_operator().paulis[0]
        second = later.to_operator().paulis[0]
        raise ValueError(f"a layer's terms must commute, but {first} and {second} do not")
    circuit = QuantumCircuit(terms.num_qubits + controlled, name="layer")
    append_constant(circuit, constant, time, controlled)
    append_layer(circuit, terms, time, controlled)
    return circuit


def _arrange_layers(terms: Terms) -> list[np.ndarray]:
    """Return the rows of each layer. Terms that flip the same qubits stay together."""
    groups = group_rows_by_label(terms.label_by_flip())
    weights = terms.weights
    flips = terms.x[[rows[0] for rows in groups]]
    flipping_groups = flips.any(axis=1).sum()
    flipping_terms = terms.x.any(axis=1).sum()
    # Long strings in large groups, as in a molecule, share most gates with their neighbours.
    shares_gates = weights.max() > 2 and flipping_terms >= 3 * flipping_groups
    if shares_gates or len(terms) > _MAX_COLOURED_TERMS:
        # In the dictionary's order of the flips, the diagonal terms come first.
        return _merge_commuting_groups(terms, [groups[index] for index in np.lexsort(flips.T)])
    layers = _colour_groups(terms, group_rows_by_label(_label_bonds(terms)))
    # The heaviest goes outside, where it errs least. Rounded, so that units break no tie.
    layers.sort(key=lambda rows: -round(terms[rows].one_norm / terms.one_norm, 10))
    if weights.max() <= 2 and len(layers) > 2:
        # The last layer acts once in a step, and those before it twice. So of all layers but the
        # first, the one with the most bonds goes last.
        bonds = [int((weights[rows] == 2).sum()) for rows in layers]
        costliest = max(reversed(range(1, len(layers))), key=lambda layer: bonds[layer])
        layers.append(layers.pop(costliest))
    return layers


def _keep_listed_layers(terms: Terms) -> list[np.ndarray]:
    """Return layers in the listed order, but keep together the terms that conserve a number.

    Those are a hop's two, as in XX + YY, and all that flip the same four or more qubits.
    """
    num_flips = terms.x.sum(axis=1)
    # Of the terms with one flip label, those that get the same subgroup stay together.
    subgroups = np.arange(len(terms), dtype=float)
    sizes = np.round(np.abs(terms.coeffs) / terms.one_norm * 2**40)
    subgroups[num_flips == 2] = sizes[num_flips == 2]
    subgroups[num_flips >= 4] = 0
    _, labels = label_rows(np.column_stack([terms.label_by_flip(), subgroups]))
    return _merge_commuting_groups(terms, group_rows_by_label(labels))


def _find_commuting_runs(terms: Terms, starts: np.ndarray | None = None) -> tuple[int, ...]:
    """Return where each run of commuting terms begins, among ``starts`` or else anywhere."""
    if not len(terms):
        return ()
    edges = list(range(len(terms))) if starts is None else starts.tolist()
    runs = [edges[0]]
    for start, end in itertools.pairwise([*edges[1:], len(terms)]):
        if terms[start:end].anticommutes(terms[runs[-1] : start]).any():
            runs.append(start)
    return tuple(runs)


def _merge_commuting_groups(terms: Terms, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Keep the order of the groups, and put those in a row that commute into one layer."""
    rows = np.concatenate(groups)
    starts = _find_commuting_runs(terms[rows], _find_starts(groups))
    return np.split(rows, starts[1:])


def _label_bonds(terms: Terms) -> np.ndarray:
    """Number the terms by their flips, but put a ZZ with the XX + YY on its bond: it costs less."""
    labels = terms.label_by_flip()
    bonds = label_rows(pack(terms.x | terms.z))[1]
    is_bond = terms.weights == 2
    has_partner = np.bincount(labels)[labels] >= 2
    is_hop = is_bond & (terms.x.sum(axis=1) == 2) & has_partner
    hop_on_bond = np.full(len(terms), -1)
    hop_on_bond[bonds[is_hop]] = labels[is_hop]
    joins_hop = is_bond & ~terms.x.any(axis=1) & (hop_on_bond[bonds] >= 0)
    return label_rows(np.where(joins_hop, hop_on_bond[bonds], labels)[:, None])[1]


def _colour_groups(terms: Terms, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Pack groups of commuting terms into few layers."""
    grouped = terms[np.concatenate(groups)]
    conflicts = grouped.anticommutes(grouped)
    for axis in (0, 1):
        conflicts = np.logical_or.reduceat(conflicts, _find_starts(groups), axis=axis)
    graph = rx.PyGraph.from_adjacency_matrix(conflicts.astype(float))
    colours = rx.graph_greedy_color(graph, strategy=rx.ColoringStrategy.Saturation)
    members = group_rows_by_label(np.array([colours[group] for group in range(len(groups))]))
    return [np.concatenate([groups[group] for group in member]) for member in members]


def _find_starts(groups: list[np.ndarray]) -> np.ndarray:
    """Return where each group begins, once they are put in a row."""
    return np.cumsum([0, *map(len, groups[:-1])])

"""Groups of commuting terms, and the change of basis in which each is measured."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp

from qpe_toolkit._checks import require_choice
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.gates._paulis import Terms, merge_terms, pack, split_constant
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum
from qpe_toolkit.problems._state_input import StateLike, as_state

#: The terms of a group commute as a whole, or on each qubit.
_GROUPINGS = ("commuting", "qubitwise")


@dataclass(frozen=True, eq=False)
class MeasurementGroup:
    """Terms that one circuit measures together.

    Attributes:
        terms: The terms, which commute.
        rotation: The Clifford gates C that make them diagonal.
        diagonal: C·terms·C†, in strings of I and Z. Its value on the measured bits is one sample.
    """

    terms: SparsePauliOp
    rotation: QuantumCircuit
    diagonal: SparsePauliOp

    def circuit(self, state: StateLike) -> QuantumCircuit:
        """Return the circuit that measures the group in a state.

        Args:
            state: The state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector of
                amplitudes or a file.

        Returns:
            A circuit that prepares the state, applies `rotation`, and measures every qubit.
        """
        return Measurement(as_state(state, self.terms.num_qubits), self.rotation).circuit()


def measurement_groups(
    observable: HamiltonianLike, *, grouping: str = "commuting"
) -> list[MeasurementGroup]:
    """Split an observable into groups of terms that can be measured together.

    This is sorted insertion: the terms are taken from the largest down, and each joins the first
    group that it fits.

    Args:
        observable: A `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. With
            ``"qubitwise"`` a group's terms agree on each qubit, and need none.

    Returns:
        The groups. The identity term is in none.

    References:
        - Crawford et al., Efficient quantum measurement of Pauli operators in the presence of
          finite sampling error, arXiv:1908.06942.

    >>> groups = measurement_groups(SparsePauliOp(["XX", "ZZ", "ZI"], [3, 2, 1]))
    >>> [group.terms.paulis.to_labels() for group in groups]
    [['XX', 'ZZ'], ['ZI']]
    """
    _, terms = split_constant(merge_terms(as_pauli_sum(observable)))
    return [group for _, group in group_terms(terms, grouping)]


def group_terms(terms: Terms, grouping: str) -> list[tuple[np.ndarray, MeasurementGroup]]:
    """Return the groups of some distinct terms, each with the places of its terms among them."""
    qubitwise = require_choice("grouping", grouping, _GROUPINGS) == "qubitwise"
    order = np.argsort(-np.abs(terms.coeffs), kind="stable")
    terms = terms[order]
    x, z = pack(terms.x), pack(terms.z)
    ungrouped = np.arange(len(terms))
    groups = []
    while len(ungrouped):
        rows = _fill_group(x, z, ungrouped, qubitwise=qubitwise)
        groups.append((order[rows], _make_group(terms[rows])))
        ungrouped = np.setdiff1d(ungrouped, rows, assume_unique=True)
    return groups


def _fill_group(
    x: np.ndarray, z: np.ndarray, candidates: np.ndarray, *, qubitwise: bool
) -> np.ndarray:
    """Take each of the ``candidates`` in turn, if it fits all that were taken before it."""
    rows = []
    while len(candidates):
        row, candidates = candidates[0], candidates[1:]
        rows.append(row)
        anticommuting_qubits = (x[candidates] & z[row]) ^ (z[candidates] & x[row])
        num_clashes = np.bitwise_count(anticommuting_qubits).sum(axis=1)
        fits = num_clashes == 0 if qubitwise else num_clashes % 2 == 0
        candidates = candidates[fits]
    return np.array(rows)


def _make_group(terms: Terms) -> MeasurementGroup:
    """Return the group of some commuting terms."""
    rotation = _build_rotation(terms)
    operator = terms.to_operator()
    images = operator.paulis.evolve(Clifford(rotation), frame="s")
    return MeasurementGroup(operator, rotation, SparsePauliOp(images, operator.coeffs))


def _build_rotation(terms: Terms) -> QuantumCircuit:
    """Make commuting terms diagonal: gather each term's flips on one qubit, and turn that to Z.

    A term that is diagonal already commutes with that flip, and so stays diagonal.
    """
    circuit = QuantumCircuit(terms.num_qubits, name="measurement")
    # These follow the terms through the gates, but for their signs.
    x, z = terms.x.copy(), terms.z.copy()

    def turn_to_z(row: int, qubit: int) -> None:
        if z[row, qubit]:
            circuit.sdg(qubit)
            z[:, qubit] ^= x[:, qubit]
        circuit.h(qubit)
        x[:, qubit], z[:, qubit] = z[:, qubit].copy(), x[:, qubit].copy()

    # A qubit on which all terms agree needs no CX.
    for qubit, letters in enumerate(terms.letters.T):
        paulis_on_qubit = set(letters.tolist()) - {0}
        if len(paulis_on_qubit) == 1 and x[:, qubit].any():
            turn_to_z(int(x[:, qubit].argmax()), qubit)
    while x.any():
        # The term with the fewest flips takes the fewest CX gates.
        num_flips = x.sum(axis=1)
        flipping_rows = np.flatnonzero(num_flips)
        row = int(flipping_rows[num_flips[flipping_rows].argmin()])
        pivot, *targets = np.flatnonzero(x[row]).tolist()
        for target in targets:
            circuit.cx(pivot, target)
            x[:, target] ^= x[:, pivot]
            z[:, pivot] ^= z[:, target]
        turn_to_z(row, pivot)
    return circuit

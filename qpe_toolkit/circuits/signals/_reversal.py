"""Measure ⟨ψ|U^k|ψ⟩ by controlling only a Pauli string that reverses time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli

from qpe_toolkit.circuits._experiment import as_system, require_powers
from qpe_toolkit.circuits.signals._control_free import ControlFreeExperiment, Interferometer
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    derive_formula,
    get_splitting,
    require_formula,
)
from qpe_toolkit.gates.networks._fan_out import fan_out
from qpe_toolkit.hamiltonians._tapering import find_null_space
from qpe_toolkit.problems._state_input import StateLike


class NoReversalError(ValueError):
    """No Pauli string runs a formula backward."""


@dataclass(frozen=True, eq=False)
class ReversalExperiment(ControlFreeExperiment):
    """The circuits of `reversal_test_circuits`. Each branch takes half of the steps of U."""

    power_label: ClassVar[str] = "U^({}/2)"

    def build_interferometer(self) -> Interferometer:
        """Gather the string on the end of the line, where the ancilla is its neighbour."""
        unitary = self.unitary
        string = find_reversal(unitary)
        support = np.flatnonzero(string.x | string.z).tolist()
        line = get_splitting(unitary).line
        path = support if line is None else line.qubits
        gathering = QuantumCircuit(unitary.num_qubits)
        for qubit in np.flatnonzero(string.z).tolist():
            if string.x[qubit]:
                gathering.sdg(qubit)
            else:
                gathering.h(qubit)
        spreading = fan_out(unitary.num_qubits, path, path[0], support)
        gathering.compose(spreading.inverse(), inplace=True)

        start = self.start_one_ancilla_circuit(1)
        system = range(1, start.num_qubits)
        # Nothing but the ancilla is measured, so the second string need not be spread out again.
        closing = QuantumCircuit(start.num_qubits)
        closing.compose(gathering, system, inplace=True)
        closing.cx(0, 1 + path[0])
        opening = QuantumCircuit(start.qubits)
        for instruction in start.data:
            opening.append(instruction)
        opening.h(0)
        opening.compose(closing, inplace=True)
        opening.compose(gathering.inverse(), system, inplace=True)
        # The ancilla's 0 ran forward, and its phase is to be that of the 1.
        closing.x(0)

        assert unitary.steps % 2 == 0
        half = derive_formula(unitary, time=unitary.time / 2, steps=unitary.steps // 2)
        registers = QuantumCircuit(*start.qregs, *start.cregs)
        known_phase = -unitary.constant * unitary.time
        return Interferometer(registers, opening, half, closing, (0,), known_phase)

    def compute_chances(self, signal: complex) -> np.ndarray:
        """The outcomes are those of a Hadamard test."""
        return np.array([1 + signal.real, 1 - signal.real]) / 2


def find_reversal(formula: Trotter) -> Pauli:
    """Return a string K that anticommutes with every term, so that K U K = U† but for a phase."""
    terms = get_splitting(formula).terms
    if formula.order == 1:
        raise NoReversalError("a formula of order 1 is not undone by running it backward")
    # K anticommutes with a term if x·z' + z·x' is odd. The last column stands for that odd sum.
    equations = np.column_stack([terms.x, terms.z, np.ones(len(terms), dtype=bool)])
    for solution in find_null_space(equations):
        z, x = np.split(solution[:-1], 2)
        if solution[-1] and len(terms):
            return Pauli((z, x))
    raise NoReversalError("no Pauli string anticommutes with every term of H")


def reversal_test_circuits(
    formula: Trotter, powers: Iterable[int], state: StateLike | None = None
) -> list[QuantumCircuit]:
    r"""Return circuits that measure $\langle\psi|U^{2k}|\psi\rangle$ with no control on $U$.

    Where a Pauli string $K$ anticommutes with $H$, as for an Ising chain, $K U K = U^\dagger$. So
    one controlled $K$ before $U^k$ and one after it run the ancilla's two branches in opposite
    directions of time. The ancilla is qubit 0, and circuit $j$ of a power gives

    $$P(0) - P(1) = \mathrm{Re}\,\big(i^{-j} \langle\psi|U^{2k}|\psi\rangle\big), \qquad
    j = 0, 1, 2, 3$$

    Args:
        formula: The product formula $U$, of an even order. With ``ordering="line"`` a chain needs
            no swaps on a line of qubits, unless the state does.
        powers: The powers $k$, from 0 up.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes or a file. By default it is $|0 \dots 0\rangle$.

    Returns:
        For each power in turn, the four circuits. Each measures into a register named ``phase``.

    Raises:
        ValueError: No Pauli string anticommutes with every term of $H$ but the identity.

    References:
        - Dong, Lin and Tong, Ground-state preparation and energy estimation on early fault-tolerant
          quantum computers via quantum eigenvalue transformation of unitary matrices,
          arXiv:2204.05955.

    >>> from qpe_toolkit import Trotter, models
    >>> step = Trotter(models.ising(4), 0.2, ordering="line")
    >>> circuits = reversal_test_circuits(step, [0, 1, 2], "----")
    >>> len(circuits), circuits[0].num_qubits
    (12, 5)
    """
    formula = require_formula(formula)
    _, initial_state = as_system(formula, state, pure=True)
    squared = derive_formula(formula, time=2 * formula.time, steps=2 * formula.steps)
    return ReversalExperiment(squared, initial_state, require_powers(powers, least=0)).circuits()

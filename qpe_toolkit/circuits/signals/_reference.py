"""Measure ⟨ψ|U^k|ψ⟩ against a reference state whose energy is known, with no ancilla."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qpe_toolkit.circuits._experiment import append_stage, as_system, require_powers
from qpe_toolkit.circuits.signals._control_free import ControlFreeExperiment, Interferometer
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, get_splitting, require_formula
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.networks._fan_out import fan_out
from qpe_toolkit.gates.states._branches import Branches, find_branches
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._state_input import StateLike

#: Terms that cancel on the reference do so to this share of their size. Files give eight digits,
#: but both terms of a hop come from one number.
_ROUNDING = 1e-12


class NoReferenceError(ValueError):
    """A formula and a state have no reference state."""


@dataclass(frozen=True, eq=False)
class ReferenceExperiment(ControlFreeExperiment):
    """The circuits of `reference_test_circuits`."""

    def build_interferometer(self) -> Interferometer:
        """Make a GHZ state, and turn its two branches into the reference and the state."""
        energy, branches = find_reference(self.unitary, self.state)
        size = self.unitary.num_qubits
        line = get_splitting(self.unitary).line
        path = branches.flipped if line is None else line.qubits
        in_order = [qubit for qubit in path if qubit in branches.flipped]
        # From the middle, the chain of gates is half as deep.
        root = in_order[len(in_order) // 2]
        spreading = fan_out(size, path, root, branches.flipped)

        registers = QuantumCircuit(*self.registers(), ClassicalRegister(size, "phase"))
        opening = QuantumCircuit(size)
        opening.h(root)
        opening.compose(spreading, inplace=True)
        append_stage(opening, branches.gates, opening.qubits, "state", "state")
        closing = QuantumCircuit(size)
        append_stage(closing, branches.gates.inverse(), closing.qubits, "state_dg", "state†")
        closing.compose(spreading.inverse(), inplace=True)
        # The state came from the root's 0, and its phase is to be that of the 1.
        closing.x(root)
        measured = (root, *(qubit for qubit in range(size) if qubit != root))
        known_phase = -energy * self.unitary.time
        return Interferometer(registers, opening, self.unitary, closing, measured, known_phase)

    def compute_chances(self, signal: complex) -> np.ndarray:
        """The spectrum does not say where the other shots go, so they all get the outcome 2."""
        chances = [abs(1 + signal) ** 2 / 4, abs(1 - signal) ** 2 / 4, (1 - abs(signal) ** 2) / 2]
        return np.array(chances[: 2**self.num_qubits])


def find_reference(formula: Trotter, state: State) -> tuple[float, Branches]:
    """Return the energy of a reference state, and the gates that prepare it beside a state."""
    bits = list_reference_bits(formula)
    if not bits:
        raise NoReferenceError(
            "neither |0…0⟩ nor |1…1⟩ is an eigenstate of each layer of H, as they are where the "
            "number of ones is conserved"
        )
    terms = get_splitting(formula).terms
    diagonal = terms[terms.x.sum(axis=1) == 0]
    for bit in bits:
        branches = find_branches(state, bit)
        if branches is not None:
            return formula.constant + float(_apply_to_reference(diagonal, bit).sum()), branches
    raise NoReferenceError(
        "the initial state cannot be prepared beside |0…0⟩ or |1…1⟩, since it overlaps with them "
        "or has too many amplitudes; give one with a definite number of ones"
    )


def list_reference_bits(formula: Trotter) -> list[int]:
    """Return 0 if |0…0⟩ is an eigenstate of every layer of a formula, and 1 if |1…1⟩ is."""
    splitting = get_splitting(formula)
    terms = splitting.terms
    if not len(terms):
        return [0, 1]
    is_flipping = terms.x.any(axis=1)
    groups = terms.label_by_layer_and_flip(splitting.starts)
    sizes = np.bincount(groups, np.abs(terms.coeffs))
    bits = []
    for bit in (0, 1):
        amplitudes = np.bincount(groups, _apply_to_reference(terms, bit) * is_flipping)
        if (np.abs(amplitudes) <= _ROUNDING * sizes).all():
            bits.append(bit)
    return bits


def _apply_to_reference(terms: Terms, bit: int) -> np.ndarray:
    """Return each term's amplitude from the reference, but for an i where its Ys are odd."""
    signs = (1 - (terms.num_ys & 2)) * (-1) ** (bit * terms.z.sum(axis=1))
    return terms.coeffs * signs


def reference_test_circuits(
    formula: Trotter, powers: Iterable[int], state: StateLike
) -> list[QuantumCircuit]:
    r"""Return circuits that measure $\langle\psi|U^k|\psi\rangle$ with no control and no ancilla.

    Where $H$ conserves the number of ones, the vacuum $|0 \dots 0\rangle$ is an eigenstate whose
    energy is known. A circuit prepares $(|0 \dots 0\rangle + |\psi\rangle) / \sqrt2$, evolves it,
    undoes the preparation with a phase, and measures every qubit. The shots that return have the
    outcome 0 or 1, and circuit $j$ of a power gives

    $$P(0) - P(1) = \mathrm{Re}\,\big(i^{-j} \langle\psi|U^k|\psi\rangle\big), \qquad
    j = 0, 1, 2, 3$$

    An error mostly takes a shot out of the returns. So noise damps the signal, and hardly moves its
    frequencies.

    Args:
        formula: The product formula $U$. With ``ordering="line"`` a chain needs no swaps on a line
            of qubits, unless the state does.
        powers: The powers $k$, from 0 up.
        state: The state $|\psi\rangle$, with a definite number of ones: a label such as ``"0101"``
            with qubit 0 last, a circuit, a vector of amplitudes or a file. A circuit of X gates and
            gates that conserve the number is used as it is.

    Returns:
        For each power in turn, the four circuits. Each measures into a register named ``phase``.

    Raises:
        ValueError: Neither $|0 \dots 0\rangle$ nor $|1 \dots 1\rangle$ can serve as the reference.

    References:
        - O'Brien et al., Error mitigation via verified phase estimation, arXiv:2010.02538.
        - Yoshioka et al., Diagonalization of large many-body Hamiltonians on a quantum processor,
          arXiv:2407.14431.

    >>> from qpe_toolkit import Trotter, models
    >>> step = Trotter(models.heisenberg(4), 0.2, ordering="line")
    >>> circuits = reference_test_circuits(step, [0, 1, 2], "0101")
    >>> len(circuits), circuits[0].num_qubits
    (12, 4)
    """
    formula = require_formula(formula)
    _, initial_state = as_system(formula, state, pure=True)
    return ReferenceExperiment(formula, initial_state, require_powers(powers, least=0)).circuits()

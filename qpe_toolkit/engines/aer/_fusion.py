"""Give Aer each power of a small unitary as one matrix, multiplied out from its own gates."""

import functools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qpe_toolkit.circuits._controlled_power import ControlledPower
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits.signals._control_free import UncontrolledPower
from qpe_toolkit.engines.aer._simulator import compute_circuit_matrix
from qpe_toolkit.evolution._base import Evolution, is_repetition
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    derive_formula,
    make_uncontrolled_steps,
)


def fuse_powers(circuits: list[QuantumCircuit], experiment: Experiment) -> list[QuantumCircuit]:
    """Return an experiment's circuits with a matrix in the place of each power."""

    @functools.cache
    def fuse_controlled() -> dict[int, UnitaryGate]:
        return _fuse_controlled(experiment.unitary, experiment.exponents)

    @functools.cache
    def multiply_out_step(formula: Trotter) -> np.ndarray:
        step = derive_formula(formula, time=formula.time / formula.steps, steps=1)
        return compute_circuit_matrix(make_uncontrolled_steps(step, 1).circuit())

    @functools.cache
    def fuse_uncontrolled(formula: Trotter, power: int) -> UnitaryGate:
        matrix = _raise_to_power(multiply_out_step(formula), formula.steps * power)
        return UnitaryGate(matrix, check_input=False)

    fused_circuits = []
    for circuit in circuits:
        fused = circuit.copy_empty_like()
        for instruction in circuit.data:
            gate = instruction.operation
            if isinstance(gate, ControlledPower):
                instruction = instruction.replace(operation=fuse_controlled()[gate.exponent])
            elif isinstance(gate, UncontrolledPower):
                instruction = instruction.replace(
                    operation=fuse_uncontrolled(gate.formula, gate.exponent)
                )
            fused.append(instruction)
        fused_circuits.append(fused)
    return fused_circuits


def _fuse_controlled(unitary: Evolution, exponents: list[int]) -> dict[int, UnitaryGate]:
    """Return each controlled power as one matrix: a repetition from the power before it."""
    matrices = {1: _multiply_out(unitary, 1)}
    previous = 1
    for exponent in sorted(set(exponents) - {1}):
        if not is_repetition(unitary, exponent):
            matrices[exponent] = _multiply_out(unitary, exponent)
        elif exponent == 2 * previous:
            matrices[exponent] = _raise_to_power(matrices[previous], 2)
        else:
            rest = _raise_to_power(matrices[1], exponent - previous)
            matrices[exponent] = matrices[previous] @ rest
        previous = exponent
    return {power: UnitaryGate(matrix, check_input=False) for power, matrix in matrices.items()}


def _multiply_out(unitary: Evolution, exponent: int) -> np.ndarray:
    step, repeats = unitary.repeating_unit(exponent)
    return _raise_to_power(compute_circuit_matrix(step), repeats)


def _raise_to_power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    """Raise by squaring. A Newton step after each product keeps the result unitary."""
    power = matrix
    # The leading digit is the matrix itself.
    for digit in f"{exponent:b}"[1:]:
        power = power @ power
        if digit == "1":
            power = power @ matrix
        power = 1.5 * power - 0.5 * power @ (power.conj().T @ power)
    return power

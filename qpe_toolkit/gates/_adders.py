"""Add to a register one of several constants, which an address chooses."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UCRZGate
from qiskit.synthesis import adder_modular_v17, synth_qft_full

from qpe_toolkit.gates._lowering import lower


def count_adder_work_qubits(width: int, address_width: int) -> int:
    """Return how many work qubits `build_table_adder` takes, if it may take any."""
    return width + max(0, address_width - 1)


def build_table_adder(width: int, table: Sequence[int], *, work: bool) -> QuantumCircuit:
    """Return |j⟩|l⟩ → |j + table[l] mod 2^width⟩|l⟩, for a table whose length is a power of 2.

    The register has the lowest qubits, then comes the address, and then any ``work`` qubits. With
    those the gates grow in proportion to the width, and without them as its square.
    """
    constants = [constant % 2**width for constant in table]
    address_width = len(table).bit_length() - 1
    num_work_qubits = count_adder_work_qubits(width, address_width) if work else 0
    circuit = QuantumCircuit(width + address_width + num_work_qubits)
    if not any(constants):
        return circuit
    if work:
        _add_by_ripple_carry(circuit, width, constants)
    else:
        _add_in_fourier_basis(circuit, width, constants)
    return lower(circuit)


def append_phases(circuit: QuantumCircuit, angles: np.ndarray, address: Sequence[int]) -> None:
    """Multiply by exp(i·angles[l]), where l is the value of some qubits."""
    if not address:
        circuit.global_phase += angles[0]
    elif angles.any():
        circuit.append(DiagonalGate(np.exp(1j * angles).tolist()), address)


def _add_in_fourier_basis(circuit: QuantumCircuit, width: int, table: list[int]) -> None:
    """Between a QFT and its inverse, a sum is a phase on each qubit (Draper, quant-ph/0008033)."""
    address = list(range(width, circuit.num_qubits))
    qft = synth_qft_full(width, do_swaps=False)
    circuit.compose(qft, range(width), inplace=True)
    phases = np.zeros(len(table))
    for qubit in range(width):
        period = 2 ** (qubit + 1)
        angles = [math.tau * (constant % period / period) for constant in table]
        circuit.append(UCRZGate(angles), [qubit, *address])
        phases += np.array(angles) / 2  # P(θ) is RZ(θ) times this phase.
    append_phases(circuit, phases, address)
    circuit.compose(qft.inverse(), range(width), inplace=True)


def _add_by_ripple_carry(circuit: QuantumCircuit, width: int, table: list[int]) -> None:
    """Write the constant into work qubits, add it, and erase it again."""
    first_work_qubit = width + len(table).bit_length() - 1
    address = range(width, first_work_qubit)
    constant_qubits = range(first_work_qubit, first_work_qubit + width)
    look_up = _build_look_up(circuit.num_qubits, table, address, constant_qubits)
    circuit.compose(look_up, inplace=True)
    circuit.compose(adder_modular_v17(width), [*constant_qubits, *range(width)], inplace=True)
    circuit.compose(look_up, inplace=True)


def _to_algebraic_normal_form(table: list[int]) -> list[int]:
    """Write a table as an XOR of products of the address bits, each times a coefficient.

    Entry ``mask`` of the result is the coefficient of the product of the bits in ``mask``.
    """
    coefficients = list(table)
    for bit in range(len(table).bit_length() - 1):
        for mask in range(len(table)):
            if mask >> bit & 1:
                coefficients[mask] ^= coefficients[mask ^ (1 << bit)]
    return coefficients


def _build_look_up(
    num_qubits: int, table: list[int], address: range, outputs: range
) -> QuantumCircuit:
    """Return |l⟩|0⟩ → |l⟩|table[l]⟩. The qubits after the outputs hold products of address bits."""
    coefficients = _to_algebraic_normal_form(table)
    circuit = QuantumCircuit(num_qubits)

    def write_products(mask: int, control: int | None, spare: int) -> None:
        """Write the product of the bits in ``mask``, and then its multiples by higher bits.

        The qubit ``control`` holds that product. The empty product is 1, and has no qubit.
        """
        for place, qubit in enumerate(outputs):
            if not coefficients[mask] >> place & 1:
                continue
            if control is None:
                circuit.x(qubit)
            else:
                circuit.cx(control, qubit)
        for bit in range(mask.bit_length(), len(address)):
            longer = mask | (1 << bit)
            # These are the coefficients of the longer product and of its multiples by higher bits.
            if not any(coefficients[longer :: 2 << bit]):
                continue
            if control is None:
                write_products(longer, address[bit], spare)
                continue
            # The phases of these two Toffoli gates cancel, since their qubits only control.
            circuit.rccx(control, address[bit], spare)
            write_products(longer, spare, spare + 1)
            circuit.rccx(control, address[bit], spare)

    write_products(0, None, outputs.stop)
    return circuit

"""Add to a register one of several constants, which an address chooses."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UCRZGate
from qiskit.synthesis import adder_modular_v17, synth_qft_full

from qpe_toolkit.gates._lowering import lower


def adder_work(width: int, address: int) -> int:
    """Return how many work qubits `table_adder` takes, if it may take any."""
    return width + max(0, address - 1)


def table_adder(width: int, table: Sequence[int], *, work: bool) -> QuantumCircuit:
    """Return |j⟩|l⟩ → |j + table[l] mod 2^width⟩|l⟩, for a table whose length is a power of 2.

    The register has the lowest qubits, then comes the address, and then any ``work`` qubits. With
    those the gates grow in proportion to the width, and without them as its square.
    """
    table, address = [own % 2**width for own in table], len(table).bit_length() - 1
    circuit = QuantumCircuit(width + address + work * adder_work(width, address))
    if any(table):
        (_add_by_ripple_carry if work else _add_in_fourier_basis)(circuit, width, table)
    return lower(circuit)


def append_phases(circuit: QuantumCircuit, angles: np.ndarray, address: Sequence[int]) -> None:
    """Multiply by exp(i·angles[l]), where l is the value of some qubits."""
    if not address:
        circuit.global_phase += angles[0]
    elif angles.any():
        circuit.append(DiagonalGate(np.exp(1j * angles).tolist()), address)


def _add_in_fourier_basis(circuit: QuantumCircuit, width: int, table: list[int]) -> None:
    """Between a QFT and its inverse, a sum is a phase on each qubit (Draper, quant-ph/0008033)."""
    qft, address = synth_qft_full(width, do_swaps=False), list(range(width, circuit.num_qubits))
    circuit.compose(qft, range(width), inplace=True)
    phases = np.zeros(len(table))
    for qubit in range(width):
        period = 2 ** (qubit + 1)
        angles = [math.tau * (own % period / period) for own in table]
        circuit.append(UCRZGate(angles), [qubit, *address])
        phases += np.array(angles) / 2  # P(θ) is RZ(θ) times this phase.
    append_phases(circuit, phases, address)
    circuit.compose(qft.inverse(), range(width), inplace=True)


def _add_by_ripple_carry(circuit: QuantumCircuit, width: int, table: list[int]) -> None:
    """Write the constant into work qubits, add it, and erase it again.

    The table is written in algebraic normal form: as an XOR of products of the address bits.
    """
    first = width + len(table).bit_length() - 1
    address, constant = range(width, first), range(first, first + width)
    products, look_up = list(table), circuit.copy_empty_like()
    for bit in range(len(address)):
        products = [
            own ^ (products[mask ^ 1 << bit] if mask >> bit & 1 else 0)
            for mask, own in enumerate(products)
        ]

    def write(mask: int, flag: int | None, spare: int) -> None:
        """Write the products that begin with the bits of ``mask``, whose own is in ``flag``."""
        for qubit in (own for place, own in enumerate(constant) if products[mask] >> place & 1):
            if flag is None:
                look_up.x(qubit)
            else:
                look_up.cx(flag, qubit)
        for bit in range(mask.bit_length(), len(address)):
            if not any(products[(longer := mask | 1 << bit) :: 2 << bit]):
                continue
            if flag is None:
                write(longer, address[bit], spare)
                continue
            # The phases of these two Toffoli gates cancel, since their qubits only control.
            look_up.rccx(flag, address[bit], spare)
            write(longer, spare, spare + 1)
            look_up.rccx(flag, address[bit], spare)

    write(0, None, first + width)
    circuit.compose(look_up, inplace=True)
    circuit.compose(adder_modular_v17(width), [*constant, *range(width)], inplace=True)
    circuit.compose(look_up, inplace=True)

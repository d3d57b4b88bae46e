"""Read a sparse matrix's entries from the gates of its oracles, and check them.

Many rows go through a circuit at once. Each pair of a row and a slot has an amplitude of its own
size, by which it is known again afterwards.
"""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from qpe_toolkit.gates.states._factors import Support, evolve_support, look_up

#: An amplitude may be off by this much after the gates, and an entry by this share of the largest.
_TOLERANCE = 1e-9


class Entries(NamedTuple):
    """Entries of a matrix. Those in one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def read_entries(
    num_qubits: int,
    positions: QuantumCircuit,
    values: QuantumCircuit,
    scales: np.ndarray,
    rows: np.ndarray,
    dense_qubits: int,
) -> Entries | None:
    """Return the entries of some sorted rows, or None if the oracles cannot be simulated.

    Oracles that spread a basis state widely are simulated only on up to ``dense_qubits`` qubits.
    """
    slots = np.arange(len(scales), dtype=np.uint64)
    states = (slots[:, None] << num_qubits | rows).ravel()
    sizes = np.linspace(1, 2, len(states), dtype=complex)
    # A flag beyond the last bit of a word belongs to an oracle that is too wide to simulate.
    flag_qubit = min(num_qubits + count_slot_qubits(len(scales)), 63)
    flag = np.uint64(1 << flag_qubit)

    after_positions = _simulate_oracle(positions, states, sizes, dense_qubits)
    if after_positions is None:
        return None
    after_values = _simulate_oracle(values, states, sizes, dense_qubits)
    if after_values is None:
        return None
    after_flagged_values = _simulate_oracle(values, states | flag, sizes, dense_qubits)
    if after_flagged_values is None:
        return None

    targets = _match_targets(after_positions, sizes)
    if (targets >> num_qubits != states >> num_qubits).any():
        raise ValueError("positions must keep the slot as it is, and return its work qubits to 0")
    _require_only_flag_changed(after_values, states, sizes, flag)
    _require_only_flag_changed(after_flagged_values, states, sizes, flag)

    # An entry is the amplitude with which the flag stays 0.
    final_states, amplitudes = after_values
    places, found = look_up(final_states, states)
    entries = found * amplitudes[places] / sizes * np.repeat(scales, len(rows))
    row_mask = np.uint64(2**num_qubits - 1)
    return Entries(states & row_mask, targets & row_mask, entries)


def count_slot_qubits(sparsity: int) -> int:
    """Return the width of the register that numbers a row's entries."""
    return (sparsity - 1).bit_length()


def require_hermitian(entries: Entries, largest: float) -> None:
    """Refuse entries that differ from their mirror images, where both rows were read."""
    read = np.unique(entries.rows)
    rows, _ = look_up(read, entries.rows)
    columns, known = look_up(read, entries.columns)
    shape = len(read), len(read)
    matrix = csr_array((entries.values[known], (rows[known], columns[known])), shape)
    difference = (matrix - matrix.conj().T).tocoo()
    if np.abs(difference.data).max(initial=0) > _TOLERANCE * largest:
        worst = np.abs(difference.data).argmax()
        row, column = difference.row[worst], difference.col[worst]
        entry = np.round(matrix[row, column] / largest, 12) * largest
        mirrored = np.round(matrix[column, row] / largest, 12) * largest
        raise ValueError(
            f"the oracles do not make a Hermitian matrix: entry ({read[row]}, {read[column]}) is "
            f"{entry:.9g} and entry ({read[column]}, {read[row]}) is {mirrored:.9g}"
        )


def _simulate_oracle(
    oracle: QuantumCircuit, states: np.ndarray, sizes: np.ndarray, dense_qubits: int
) -> Support | None:
    """Return the state after an oracle, without the amplitudes that are rounding."""
    support = evolve_support(oracle, (states, sizes), dense_qubits)
    if support is None:
        return None
    final_states, amplitudes = support
    kept = np.abs(amplitudes) > _TOLERANCE / 100
    return final_states[kept], amplitudes[kept]


def _match_targets(after_positions: Support, sizes: np.ndarray) -> np.ndarray:
    """Return where each basis state went, which the rising sizes of the amplitudes tell."""
    targets, amplitudes = after_positions
    order = np.argsort(np.abs(amplitudes))
    if len(amplitudes) != len(sizes) or np.abs(amplitudes[order] - sizes).max() > _TOLERANCE:
        raise ValueError("positions must take each basis state to one basis state, with no phase")
    return targets[order]


def _require_only_flag_changed(
    after_values: Support, states: np.ndarray, sizes: np.ndarray, flag: np.uint64
) -> None:
    """Refuse an oracle after which a basis state, with either flag, has another norm."""
    final_states, amplitudes = after_values
    places, found = look_up(states, final_states & ~flag)
    norms = np.sqrt(np.bincount(places, np.abs(amplitudes) ** 2, len(states)))
    if not found.all() or np.abs(norms - sizes).max() > _TOLERANCE:
        raise ValueError(
            "values must keep the row and the slot as they are, and return its work qubits to "
            "0; it may change only the flag"
        )

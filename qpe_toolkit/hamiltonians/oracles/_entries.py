"""Read a sparse matrix's entries from the gates of its oracles, and check them.

Many rows go through a circuit at once. Each pair of a row and a slot has an amplitude of its own
size, by which it is known again afterwards.
"""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from qpe_toolkit.gates.states._factors import Support, evolved_support, look_up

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
    slots, width = np.arange(len(scales), dtype=np.uint64), num_qubits + slot_qubits(len(scales))
    states = (slots[:, None] << num_qubits | rows).ravel()
    sizes, flag = np.linspace(1, 2, len(states), dtype=complex), np.uint64(1 << min(width, 63))
    runs = (positions, states), (values, states), (values, states | flag)
    results = []
    for circuit, start in runs:
        if (result := evolved_support(circuit, (start, sizes), dense_qubits)) is None:
            return None
        results.append(_significant(result))
    (targets, moved), (kept, amplitudes), flagged = results
    order = np.argsort(np.abs(moved))
    if len(moved) != len(sizes) or np.abs(moved[order] - sizes).max() > _TOLERANCE:
        raise ValueError("positions must take each basis state to one basis state, with no phase")
    if (targets[order] >> num_qubits != states >> num_qubits).any():
        raise ValueError("positions must keep the slot as it is, and return its work qubits to 0")
    for own, masses in ((kept, amplitudes), flagged):
        places, found = look_up(states, own & ~flag)
        norms = np.sqrt(np.bincount(places, np.abs(masses) ** 2, len(states)))
        if not found.all() or np.abs(norms - sizes).max() > _TOLERANCE:
            raise ValueError(
                "values must keep the row and the slot as they are, and return its work qubits to "
                "0; it may change only the flag"
            )
    places, found = look_up(kept, states)
    entries = found * amplitudes[places] / sizes * np.repeat(scales, len(rows))
    mask = np.uint64(2**num_qubits - 1)
    return Entries(states & mask, targets[order] & mask, entries)


def slot_qubits(sparsity: int) -> int:
    """Return the width of the register that numbers a row's entries."""
    return (sparsity - 1).bit_length()


def require_hermitian(entries: Entries, largest: float) -> None:
    """Refuse entries that differ from their mirror images, where both rows were read."""
    read = np.unique(entries.rows)
    (rows, _), (columns, known) = look_up(read, entries.rows), look_up(read, entries.columns)
    matrix = csr_array((entries.values[known], (rows[known], columns[known])), (len(read),) * 2)
    difference = (matrix - matrix.conj().T).tocoo()
    if np.abs(difference.data).max(initial=0) > _TOLERANCE * largest:
        i, j = (own[np.abs(difference.data).argmax()] for own in difference.coords)
        one, other = (np.round(own / largest, 12) * largest for own in (matrix[i, j], matrix[j, i]))
        raise ValueError(
            f"the oracles do not make a Hermitian matrix: entry ({read[i]}, {read[j]}) is "
            f"{one:.9g} and entry ({read[j]}, {read[i]}) is {other:.9g}"
        )


def _significant(support: Support) -> Support:
    kept = np.abs(support[1]) > _TOLERANCE / 100
    return support[0][kept], support[1][kept]

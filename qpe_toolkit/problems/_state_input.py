"""Initial states, in whichever form users give them."""

import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import DensityMatrix, Statevector

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import warn
from qpe_toolkit.formats._content import read_state
from qpe_toolkit.formats._text import name_source_in_errors
from qpe_toolkit.gates._lowering import as_plain_gates, count_original_qubits
from qpe_toolkit.gates._preparation import LABEL_SPINORS, is_state_label
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians.sectors._projection import project_state

StateLike: TypeAlias = (
    QuantumCircuit | Statevector | DensityMatrix | np.ndarray | str | os.PathLike | State
)
#: The key under which a circuit's metadata names the classical approximation that it came from.
ORIGIN = "qpe_toolkit_origin"
#: Amplitudes or populations that were typed to three digits miss a norm of 1 by up to this.
_TYPED = 1e-3
#: An eigenvalue of a density matrix below this is rounding.
_EMPTY = 1e-9


def as_state(value: Any, num_qubits: int | None, *, size: int | None = None) -> State:
    """Check a user's state for a system on ``num_qubits``, of which ``size`` levels are real.

    With no ``num_qubits`` the state says how many there are, and a vector is padded with zeros.
    """
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _names_file(value)):
        with name_source_in_errors(value):
            state = as_state(read_state(value), num_qubits, size=size)
        return state.replace_description(f"the state in {Path(value).name}")
    if isinstance(value, State):
        state = value
    elif isinstance(value, str):
        state = _from_label(value)
    elif isinstance(value, QuantumCircuit | Instruction):
        state = _from_circuit(value, num_qubits)
    elif isinstance(value, DensityMatrix):
        rows = _decompose_mixture(value)
        if len(rows) > 1:
            raise ValueError(
                f"the density matrix is a mixture of {len(rows)} states, and this call needs a "
                "pure one; the calls that estimate an energy or a phase take a mixture"
            )
        state = _from_vector(rows[0], num_qubits, size).replace_description(
            "the given density matrix"
        )
    elif isinstance(value, Statevector | np.ndarray | list | tuple):
        state = _from_vector(np.asarray(value), num_qubits, size)
    else:
        raise TypeError(
            "a state must be a circuit, a Statevector, a DensityMatrix, an array, a path or a "
            f"label such as '01+', got {type(value).__name__}"
        )
    if num_qubits not in (None, state.num_qubits):
        raise ValueError(
            f"the state has {state.num_qubits} qubits, but the system has {num_qubits}"
        )
    return state if size is None else _project_off_padding(state, size)


def as_system_state(value: Any, hamiltonian: Hamiltonian) -> State:
    """Check a user's state for a Hamiltonian, and keep it off any padding and any unused words."""
    state = as_state(value, hamiltonian.num_qubits, size=hamiltonian.matrix_size)
    return keep_used_words(state, hamiltonian.used_words)


def keep_used_words(state: State, used_words: Sector | None) -> State:
    """Drop the part of a state in which a site has a word that is no level."""
    if used_words is None:
        return state
    projected, weight = project_state(state, used_words)
    advice = "problem.sites.encode gives the label of some levels"
    if projected is None:
        raise ValueError(f"the state lies wholly on unused words of the sites' code; {advice}")
    if 1 - weight > _EMPTY:
        warn(f"{1 - weight:.2g} of the state lies on unused words, and is dropped; {advice}")
    return projected


def purify(value: Any, num_qubits: int, size: int | None) -> State | None:
    """Return Σ √pᵢ |i⟩|ψᵢ⟩ for a mixed density matrix Σ pᵢ |ψᵢ⟩⟨ψᵢ|, and None for any other state.

    The system keeps the lowest qubits. If nothing acts on the others, it is in the mixed state.
    """
    if not isinstance(value, DensityMatrix):
        return None
    rows = _decompose_mixture(value)
    if len(rows) == 1:
        return None
    if rows.shape[1] not in (2**num_qubits, size):
        raise ValueError(
            f"the density matrix must have {size or 2**num_qubits} rows, got {rows.shape[1]}"
        )
    if size is not None and np.linalg.norm(rows[:, size:]) ** 2 > _EMPTY:
        raise ValueError(f"the state lies partly outside the matrix's {size} basis states")
    extra = (len(rows) - 1).bit_length()
    table = np.zeros((2**extra, 2**num_qubits), dtype=complex)
    table[: len(rows), :size] = rows[:, :size]
    qubits = "qubit" if extra == 1 else "qubits"
    name = f"the given density matrix, purified by {extra} more {qubits}"
    return State(num_qubits + extra, name, vector=table.ravel() / np.linalg.norm(table))


def _decompose_mixture(density: DensityMatrix) -> np.ndarray:
    """Return a row √pᵢ ψᵢ for each eigenvector of a density matrix that has any weight."""
    matrix = density.data
    if not np.isfinite(matrix).all() or np.abs(matrix - matrix.conj().T).max() > _TYPED:
        raise ValueError("a density matrix must be finite and Hermitian")
    weights, basis = np.linalg.eigh(matrix)
    if abs(weights.sum() - 1) > _TYPED or weights[0] < -_TYPED:
        raise ValueError(
            "a density matrix must have trace 1 and no negative eigenvalue, got the trace "
            f"{weights.sum():.6g} and the eigenvalue {weights[0]:.2g}"
        )
    held = weights > _EMPTY
    return (basis[:, held] * np.sqrt(weights[held])).T[::-1]


def _names_file(text: str) -> bool:
    """A label wins over a file of the same name."""
    if is_state_label(text):
        return False
    return "." in text or os.sep in text or os.path.isfile(text)


def _from_label(label: str) -> State:
    if not is_state_label(label):
        raise ValueError(f"a state label is made of 0, 1, +, -, r and l, got {label!r}")
    # Qubit 0 is the rightmost letter.
    spinors = np.array([LABEL_SPINORS[letter] for letter in reversed(label)], dtype=complex)
    return State(len(label), f"|{label}>", spinors=spinors)


def _from_circuit(circuit: QuantumCircuit | Instruction, num_qubits: int | None) -> State:
    width = count_original_qubits(circuit)
    # A system as wide as the device has had the layout applied, and is on physical qubits.
    physical = num_qubits == circuit.num_qubits > width
    gates = as_plain_gates(circuit, "state", undo_layout=not physical)
    if gates.num_qubits > width and not physical:
        # The routing went through further qubits, which are back in |0⟩ and must not be kept.
        vector = State(gates.num_qubits, "", gates=gates).to_vector()[: 2**width]
        return _from_vector(vector, width, None).replace_description("the given circuit")
    spinors = _find_spinors(gates)
    metadata = getattr(circuit, "metadata", None) or {}
    origin = metadata.get(ORIGIN)
    description = f"the given circuit, from {origin}" if origin else "the given circuit"
    return State(gates.num_qubits, description, spinors=spinors, gates=gates)


def _find_spinors(gates: QuantumCircuit) -> np.ndarray | None:
    """Return the two amplitudes of each qubit, if no gate acts on two qubits."""
    if any(len(gate.qubits) != 1 for gate in gates.data):
        return None
    spinors = np.tile(np.array([1, 0], dtype=complex), (gates.num_qubits, 1))
    spinors[0] *= np.exp(1j * float(gates.global_phase))
    for gate in gates.data:
        qubit = gates.find_bit(gate.qubits[0]).index
        spinors[qubit] = gate.matrix @ spinors[qubit]
    return spinors


def _from_vector(given: np.ndarray, num_qubits: int | None, size: int | None) -> State:
    require_numbers("a state's amplitudes", given)
    if given.ndim == 2 and 1 in given.shape:
        given = given.ravel()
    if num_qubits is None:
        size = given.size
        num_qubits = max(1, (size - 1).bit_length())
    if given.ndim != 1 or len(given) not in (2**num_qubits, size):
        all_states = 2**num_qubits if num_qubits < 40 else f"2^{num_qubits}"
        needed = size or all_states
        raise ValueError(f"the state must have {needed} amplitudes, got shape {given.shape}")
    vector = np.zeros(2**num_qubits, dtype=complex)
    vector[: len(given)] = given
    if not np.isfinite(vector).all():
        raise ValueError("the state has an amplitude that is not finite")
    norm = np.linalg.norm(vector)
    if abs(norm - 1) > _TYPED:
        raise ValueError(f"the state must have norm 1, got {norm:.6g}; divide it by its norm")
    return State(num_qubits, "the given vector", vector=vector / norm)


def _project_off_padding(state: State, size: int) -> State:
    """Project a state onto the first ``size`` basis states."""
    if size == 2**state.num_qubits:
        return state
    vector = state.to_vector().copy()
    outside = np.linalg.norm(vector[size:]) ** 2
    if outside < 1e-18:
        return state
    if outside > 1 - 1e-12:
        raise ValueError(f"the state lies wholly outside the matrix's {size} basis states")
    if outside > 1e-9:
        warn(
            f"{outside:.2g} of the state lies outside the matrix's {size} basis states; "
            "it is dropped"
        )
    vector[size:] = 0
    return State(state.num_qubits, state.description, vector=vector / np.linalg.norm(vector))

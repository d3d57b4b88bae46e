"""The circuit of a CI vector that was computed elsewhere."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer, require_numbers
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.classical._level_starts import NEGLIGIBLE, describe_determinants
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import split_mapping
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian
from qpe_toolkit.problems._state_input import ORIGIN

#: The circuit of so many determinants takes about a minute to build.
_MAX_DETERMINANTS = 20_000


def ci_state(
    problem: HamiltonianLike, vector: Any, *, determinants: int | None = None
) -> QuantumCircuit:
    """Return a circuit for a configuration-interaction (CI) vector that was computed elsewhere.

    The vector must be in the problem's own orbitals, signs included. For PySCF that holds if the
    problem was made by `molecule` from the same mean field or CASSCF object. The circuit has about
    the determinants times the qubits in gates, and is in the problem's mapping.

    Args:
        problem: The `Problem` that the state is for.
        vector: PySCF's CI matrix, with a row for each α string and a column for each β string. Or a
            dictionary from occupations to amplitudes. An occupation is a label such as ``"0101"``,
            with qubit 0 last, or the α orbitals and the β orbitals, counted from 1, such as
            ``((1, 2), (1, 3))``. The vector is normalised here.
        determinants: If given, only so many of the heaviest determinants are kept.

    Returns:
        The circuit, in plain gates. Any call takes it as its ``state``.

    Raises:
        TooLargeError: More than 20,000 determinants would be kept.

    >>> from qiskit.quantum_info import Statevector
    >>> from qpe_toolkit import example
    >>> circuit = ci_state(example("h2"), {"0101": 0.8, ((2,), (2,)): -0.6})
    >>> Statevector(circuit).data[[0b0101, 0b1010]].real.round(3)
    array([ 0.8, -0.6])
    """
    operator, mapping = split_mapping(as_hamiltonian(problem))
    most = None if determinants is None else require_integer("determinants", determinants)
    is_dictionary = isinstance(vector, Mapping)
    amplitudes = _require_amplitudes(list(vector.values()) if is_dictionary else vector)
    sizes = np.abs(amplitudes.ravel())
    rows = _choose_heaviest(sizes, most)
    if is_dictionary:
        bits, signs = _read_keys(operator, vector)
        bits = bits[rows]
        signs = signs[rows]
    else:
        filled = _read_strings(operator, amplitudes.shape, rows)
        bits, signs = _map_to_qubits(operator, filled)
    # Dividing by the largest first keeps the norm from overflowing.
    kept = signs * amplitudes.ravel()[rows] / sizes.max()
    circuit = prepare_sparse(mapping.map_bits(bits), kept / np.linalg.norm(kept))
    circuit.metadata[ORIGIN] = f"{describe_determinants(len(rows))} of a CI vector"
    return circuit


def _choose_heaviest(sizes: np.ndarray, most: int | None) -> np.ndarray:
    """Return the places of the largest amplitudes, in rising order."""
    rows = np.flatnonzero(sizes > NEGLIGIBLE * sizes.max())
    by_size = rows[np.argsort(-sizes[rows], kind="stable")]
    chosen = np.sort(by_size[:most])
    if len(chosen) > _MAX_DETERMINANTS:
        raise TooLargeError(
            f"the vector has {len(chosen):,} determinants, and the limit is {_MAX_DETERMINANTS:,}; "
            "keep the heaviest with determinants="
        )
    return chosen


def _read_keys(operator: Hamiltonian, vector: Mapping) -> tuple[np.ndarray, np.ndarray]:
    """Return the bits and the sign of each determinant in a dictionary."""
    determinants = [_read_occupation(operator, key) for key in vector]
    all_bits = np.array([bits for bits, _ in determinants])
    signs = np.array([sign for _, sign in determinants])
    if len(np.unique(all_bits, axis=0)) < len(all_bits):
        raise ValueError("an occupation is listed twice")
    return all_bits, signs


def _require_amplitudes(values: Any) -> np.ndarray:
    array = require_numbers("a CI vector's amplitudes", values)
    if not np.isfinite(array).all() or not array.any():
        raise ValueError("a CI vector's amplitudes must be finite, and not all zero")
    return array


def _read_occupation(operator: Hamiltonian, key: Any) -> tuple[np.ndarray, float]:
    """Return the bits of a dictionary's key, and the sign of its determinant on the qubits."""
    size = operator.num_qubits
    if isinstance(key, str):
        if len(key) != size or not set(key) <= {"0", "1"}:
            raise ValueError(f"an occupation's label must have {size} zeros and ones, got {key!r}")
        return np.array(list(key[::-1])) == "1", 1.0
    _require_orbitals(operator)
    if operator.spin_qubits is None:
        raise ValueError(f"the problem has no α and β orbitals, so give labels; got {key!r}")
    filled = OrbitalChoice(occupation=key).mark_occupied(size // 2)
    bits, signs = _map_to_qubits(operator, filled[None])
    return bits[0], signs[0]


def _require_orbitals(operator: Hamiltonian) -> None:
    if isinstance(operator, TaperedHamiltonian):
        raise ValueError(
            "the qubits of a tapered problem are no orbitals; make the state for the untapered "
            "problem, and then call taper(problem, state)"
        )


def _read_strings(operator: Hamiltonian, shape: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    """Return the occupations of some entries of a CI matrix, of shape (entries, 2, orbitals)."""
    _require_orbitals(operator)
    if operator.spin_qubits is None or operator.electrons is None or len(operator.electrons) != 2:
        raise ValueError(
            "a CI matrix needs a problem with α and β electrons; choose them with "
            "Problem(h, electrons=(α, β)), or give a dictionary"
        )
    size = operator.num_qubits // 2
    expected = tuple(math.comb(size, count) for count in operator.electrons)
    if shape not in (expected, (math.prod(expected),)):
        raise ValueError(
            f"the electrons {operator.electrons} in {size} orbitals have a CI matrix of shape "
            f"{expected}, got {shape}"
        )
    filled = np.zeros((len(rows), 2, size), dtype=bool)
    for spin, places in enumerate(np.unravel_index(rows, expected)):
        # PySCF sorts the strings as binary numbers, with orbital 1 the lowest bit.
        falling = itertools.combinations(range(size - 1, -1, -1), operator.electrons[spin])
        strings = np.array(list(falling), dtype=int)[::-1]
        np.put_along_axis(filled[:, spin], strings[places], True, axis=1)
    return filled


def _map_to_qubits(operator: Hamiltonian, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bits of occupations, and the signs of sorting their operators by qubit.

    A chemist's determinant has all α operators to the left of the β operators.
    """
    assert operator.spin_qubits is not None
    alpha, beta = operator.spin_qubits
    bits = np.zeros((len(filled), operator.num_qubits), dtype=bool)
    bits[:, operator.spin_qubits] = filled
    # Each β electron passes the α electrons on higher qubits.
    alphas_above = filled[:, 0].astype(int) @ (alpha[:, None] > beta)
    crossings = (alphas_above * filled[:, 1]).sum(axis=1)
    return bits, (-1.0) ** crossings

"""What a sweep hashes to name a point's file.

Every release must find the points of every earlier one, so these descriptions never change. They
are the problem as format version 1 stored it, and what it has gained since.
"""

import hashlib
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix
from qpe_toolkit.hamiltonians._spin import is_interleaved
from qpe_toolkit.hamiltonians._tapered import Determinants, TaperedHamiltonian
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, find_sector, get_state
from qpe_toolkit.storage._converter import Value, to_stored


def describe_problem(problem: Problem) -> Value:
    """Return a problem's operator and its state, to the last bit."""
    return {**describe_operator(problem), "state": _describe_state(get_state(problem))}


def describe_operator(problem: Problem) -> Value:
    """Return a problem's operator, with its name and its unit."""
    return {
        "name": problem.name,
        "unit": problem.unit,
        "truncation_error": problem.truncation_error,
        "hamiltonian": _describe_hamiltonian(as_hamiltonian(problem)),
    }


def describe_sector(problem: Problem) -> Value:
    """Return the conserved operators with their values. An irrep's label would not tell them."""
    sector: Value = to_stored(find_sector(problem))
    return sector


def describe_structure(hamiltonian: Hamiltonian) -> Value:
    """Return what the qubits stand for, which the Pauli terms alone do not tell."""
    structure: Value = {}
    if hamiltonian.electrons is not None:
        structure["electrons"] = [int(count) for count in hamiltonian.electrons]
    if hamiltonian.spin_qubits is not None:
        structure["spins"] = "interleaved" if is_interleaved(hamiltonian.spin_qubits) else "halves"
    if isinstance(hamiltonian, TaperedHamiltonian):
        structure["tapered"] = _describe_determinants(hamiltonian.determinants)
    if isinstance(hamiltonian, MappedHamiltonian):
        structure[hamiltonian.name] = describe_structure(hamiltonian.parent)
    if isinstance(hamiltonian, SiteHamiltonian):
        structure["sites"] = to_stored(hamiltonian.layout)
        structure["particles"] = [[list(names), number] for names, number in hamiltonian.particles]
    return structure


def _describe_determinants(determinants: Determinants | None) -> Value | None:
    if determinants is None:
        return None
    return {
        "reference": determinants.reference,
        "parities": [parity.qubits for parity in determinants.parities],
        "counted": [number.qubits for number in determinants.sector.counts],
        "conserves_spin": determinants.pure_spin,
    }


def _describe_hamiltonian(hamiltonian: Hamiltonian) -> Value:
    if isinstance(hamiltonian, SupportsMatrix):
        return {"matrix": _describe_array(hamiltonian.get_entries())}
    if isinstance(hamiltonian, SparseMatrix):
        entries = hamiltonian.entries.sorted_indices()
        parts = (
            entries.data.astype("<c16"),
            entries.indices.astype("<i8"),
            entries.indptr.astype("<i8"),
        )
        return {"sparse matrix": [hashlib.sha256(part).hexdigest() for part in parts]}
    if isinstance(hamiltonian, Banded):
        bands = [(0, hamiltonian.constant), *hamiltonian.bands]
        return {
            "num_qubits": hamiltonian.num_qubits,
            "bands": [[offset, entry.real, entry.imag] for offset, entry in bands],
            "periodic": hamiltonian.periodic,
        }
    if isinstance(hamiltonian, OracleMatrix):
        oracles = [
            {"num_qubits": oracle.num_qubits, **_describe_gates(oracle)}
            for oracle in hamiltonian.oracles
        ]
        return {
            "num_qubits": hamiltonian.num_qubits,
            "oracles": oracles,
            "scales": hamiltonian.scales.tolist(),
            "constant": hamiltonian.constant,
        }
    terms = hamiltonian.pauli_sum
    return {"labels": terms.paulis.to_labels(), "coefficients": terms.coeffs.real.tolist()}


def _describe_state(state: State) -> Value:
    description: Value = {"num_qubits": state.num_qubits, "description": state.description}
    if state.spinors is not None:
        description["spinors"] = _describe_array(state.spinors)
    if state.vector is not None:
        description["vector"] = _describe_array(state.vector)
    if state.gates is not None or state.product is not None:
        description |= _describe_gates(state.circuit())
    return description


def _describe_array(array: np.ndarray) -> Value:
    if not array.imag.any():
        return {"real": array.real.tolist()}
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def _describe_gates(circuit: QuantumCircuit) -> Value:
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    gates: list[Any] = []
    for instruction in circuit.data:
        qubits = [places[qubit] for qubit in instruction.qubits]
        angles = [float(angle) for angle in instruction.params]
        gates.append([instruction.name, qubits, angles])
    return {"global_phase": float(circuit.global_phase), "gates": gates}

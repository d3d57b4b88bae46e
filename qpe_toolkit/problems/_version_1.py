"""Read a problem from a file of format version 1, which held a molecule as its Pauli terms."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer, require_real
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates._lowering import PLAIN_GATES
from qpe_toolkit.gates._paulis import build_pauli_sum
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._sector import NumberOperator, Parity, Sector
from qpe_toolkit.hamiltonians._spin import list_spin_qubits, require_electrons
from qpe_toolkit.hamiltonians._tapered import Determinants, TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import choose_stated_electrons
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import CircuitOracles
from qpe_toolkit.problems._content import Content
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import Problem, build_problem
from qpe_toolkit.storage._converter import Value, from_stored

#: A damaged width must not fill the memory with qubits.
_MOST_QUBITS = 10**6


def read_problem(stored: Value, survey: Value | None) -> Problem:
    """Return a plan's problem. Its ``survey`` holds the diagnostics, which early files lack."""
    if stored["state"] is None:
        raise ValueError("a plan's problem must have a state")
    state = read_state(stored["state"])
    diagnostics = None if survey is None else _read_diagnostics(survey)
    structure = stored.get("structure")
    if structure is None:
        structure = _infer_structure(state, diagnostics)
    automatic = diagnostics is not None and diagnostics.automatic
    content = Content(
        hamiltonian=_read_hamiltonian(stored["hamiltonian"], structure),
        unit=from_stored(stored["unit"], str),
        name=from_stored(stored["name"], str),
        dropped_norm=stored["truncation_error"],
        start=Start(state, Origin.TOOLKIT if automatic else Origin.USER),
        diagnostics=diagnostics,
    )
    return build_problem(content)


def read_state(stored: Value) -> State:
    """Return a state, from whichever of its spinors, its vector and its gates the file has."""
    num_qubits = require_integer("num_qubits", stored["num_qubits"], most=_MOST_QUBITS)
    parts: dict[str, Any] = {}
    for name in ("spinors", "vector"):
        if name in stored:
            parts[name] = read_array(stored[name]).astype(complex)
    if "gates" in stored or not parts:
        parts["gates"] = read_gates(stored, num_qubits, "state")
    return State(num_qubits, str(stored["description"]), **parts)


def read_array(stored: Value) -> np.ndarray:
    """Return an array from the nested lists of its real and its imaginary part."""
    real = np.array(stored["real"], dtype=float)
    if "imag" not in stored:
        return real
    return real + 1j * np.array(stored["imag"], dtype=float)


def read_gates(stored: Value, num_qubits: int, name: str) -> QuantumCircuit:
    """Return a circuit from a list of each gate's name, qubits and angles."""
    circuit = QuantumCircuit(num_qubits, name=name)
    for gate, qubits, angles in stored["gates"]:
        append = getattr(circuit, require_choice("a gate", gate, PLAIN_GATES))
        checked_angles = [require_real("an angle", angle) for angle in angles]
        append(*checked_angles, *qubits)
    circuit.global_phase = require_real("global_phase", stored["global_phase"])
    return circuit


def _read_diagnostics(survey: Value) -> Diagnostics:
    fields = dict(survey)
    if fields.get("rival") is not None:
        electrons, below = fields["rival"]
        fields["rival"] = {"electrons": electrons, "below": below}
    return from_stored(fields, Diagnostics)


def _infer_structure(state: State, diagnostics: Diagnostics | None) -> Value:
    """A file without a structure has the stated electrons among its state's diagnostics."""
    if " tapered qubit" in state.description:
        return {"tapered": None}
    if diagnostics is None or diagnostics.electrons is None:
        return {}
    if diagnostics.spins is not None and sum(diagnostics.spins) == diagnostics.electrons:
        return {"electrons": diagnostics.spins}
    return {"electrons": diagnostics.electrons}


def _read_hamiltonian(stored: Value, structure: Value) -> Hamiltonian:
    if "matrix" in stored:
        return HermitianMatrix(read_array(stored["matrix"]))
    if "bands" in stored:
        bands = {offset: from_stored(parts, complex) for offset, *parts in stored["bands"]}
        return Banded.from_bands(stored["num_qubits"], bands, stored["periodic"])
    if "oracles" in stored:
        positions, values = (_read_oracle(oracle) for oracle in stored["oracles"])
        return CircuitOracles.from_circuits(
            stored["num_qubits"], positions, values, stored["scales"], stored["constant"]
        )
    terms = _read_terms(stored)
    if "tapered" in structure:
        return _read_tapered(terms, structure["tapered"])
    electrons = None
    if "electrons" in structure:
        electrons = require_electrons(structure["electrons"])
    spins = None
    if "spins" in structure:
        order = require_choice("spins", structure["spins"], ("halves", "interleaved"))
        spins = list_spin_qubits(terms.num_qubits // 2, interleaved=order == "interleaved")
    dipole = None
    if "dipole" in structure:
        dipole = tuple(_read_terms(component) for component in structure["dipole"])
    return choose_stated_electrons(PauliSum(terms, electrons, spins, dipole))


def _read_oracle(stored: Value) -> QuantumCircuit:
    num_qubits = require_integer("num_qubits", stored["num_qubits"], most=_MOST_QUBITS)
    return read_gates(stored, num_qubits, "oracle")


def _read_terms(stored: Value) -> SparsePauliOp:
    return SparsePauliOp(stored["labels"], stored["coefficients"])


def _read_tapered(terms: SparsePauliOp, stored: Value | None) -> TaperedHamiltonian:
    """The file has no terms on all qubits, but some that equal them in the sector follow."""
    if stored is None:
        return TaperedHamiltonian(terms, parent=None, determinants=None)
    numbers = [NumberOperator.on(qubits) for qubits in stored["counted"]]
    parities = [from_stored({"qubits": qubits}, Parity) for qubits in stored["parities"]]
    reference = require_integer("reference", stored["reference"], least=0)
    sector = Sector.containing(reference, [*numbers, *parities])
    determinants = Determinants(sector, reference, from_stored(stored["conserves_spin"], bool))

    width = terms.num_qubits + len(parities)
    kept = determinants.list_kept_qubits(width)
    x = np.zeros((len(terms), width), dtype=bool)
    z = np.zeros_like(x)
    x[:, kept] = terms.paulis.x
    z[:, kept] = terms.paulis.z
    # A term flips a removed qubit just where it would otherwise change that qubit's parity.
    for parity in reversed(parities):
        removed, *others = parity.qubits
        x[:, removed] = x[:, others].sum(axis=1) % 2
    spins = np.array(stored["counted"]) if len(numbers) == 2 else None
    parent = PauliSum(build_pauli_sum(x, z, terms.coeffs), tuple(sector.counts.values()), spins)
    return TaperedHamiltonian(terms, parent, determinants)

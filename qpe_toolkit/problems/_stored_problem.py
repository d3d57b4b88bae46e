"""A problem as it stands in a stored plan, result or record."""

from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice
from qpe_toolkit._storage import Value, decode_array, optional
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._spin import is_interleaved, require_electrons, spin_qubits
from qpe_toolkit.hamiltonians._tapered import TaperedSum, UntaperedSector
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._electrons import in_stated_sector
from qpe_toolkit.problems._problem import Problem


def encode_problem(problem: Problem) -> Value:
    """Return a problem as it is stored."""
    return {
        "name": problem.name,
        "unit": problem.unit,
        "truncation_error": problem.truncation_error,
        "hamiltonian": problem._operator.encode(),
        "state": problem._state and problem._state.encode(),
        "structure": _encode_structure(problem._operator),
    }


def _encode_structure(operator: Hamiltonian) -> Value:
    """Return what the qubits stand for, which the Pauli terms alone do not tell."""
    value: Value = {}
    if operator.electrons is not None:
        value["electrons"] = [int(count) for count in operator.electrons]
    if operator.spin_qubits is not None:
        value["spins"] = "interleaved" if is_interleaved(operator.spin_qubits) else "halves"
    dipole = operator.dipole
    if dipole is not None:
        value["dipole"] = [PauliSum(component).encode() for component in dipole]
    if isinstance(operator, TaperedSum):
        value["tapered"] = operator.sector and operator.sector.encode()
    return value


def decode_problem(value: Value, diagnostics: Diagnostics | None) -> Problem:
    """Undo `encode_problem`."""
    state = optional(State.decode, value["state"])
    structure = value["structure"] if "structure" in value else _infer_structure(state, diagnostics)
    operator = _decode_hamiltonian(value["hamiltonian"], structure)
    dropped = value["truncation_error"]
    problem = Problem(operator, state, value["unit"], name=value["name"], truncation_error=dropped)
    vars(problem)["_diagnostics"] = diagnostics
    return problem


def _infer_structure(state: State | None, diagnostics: Diagnostics | None) -> Value:
    """A file without a structure has the stated electrons among its state's diagnostics."""
    if state is not None and " tapered qubit" in state.description:
        return {"tapered": None}
    if diagnostics is None or diagnostics.electrons is None:
        return {}
    if diagnostics.spins is not None and sum(diagnostics.spins) == diagnostics.electrons:
        return {"electrons": diagnostics.spins}
    return {"electrons": diagnostics.electrons}


def _decode_hamiltonian(stored: Value, structure: Value) -> Hamiltonian:
    if "matrix" in stored:
        return HermitianMatrix(decode_array(stored["matrix"]))
    if "bands" in stored:
        return Banded.decode(stored)
    if "oracles" in stored:
        return OracleMatrix.decode(stored)
    terms = _decode_terms(stored)
    if "tapered" in structure:
        sector = structure["tapered"]
        return TaperedSum(terms, sector and UntaperedSector.decode(sector, terms.num_qubits))
    electrons = optional(require_electrons, structure.get("electrons"))
    spins, dipole = None, None
    if "spins" in structure:
        order = require_choice("spins", structure["spins"], ("halves", "interleaved"))
        spins = spin_qubits(terms.num_qubits // 2, interleaved=order == "interleaved")
    if "dipole" in structure:
        x, y, z = map(_decode_terms, structure["dipole"])
        dipole = x, y, z
    return in_stated_sector(PauliSum(terms, electrons, spins, dipole))


def _decode_terms(stored: Any) -> SparsePauliOp:
    return SparsePauliOp(stored["labels"], stored["coefficients"])

"""The Hamiltonians of the benchmark."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt


def _write_hydrogen_chain(num_atoms: int, spacing: int) -> str:
    return "; ".join(f"H 0 0 {spacing * atom}" for atom in range(num_atoms))


#: The coordinates are in ångström. PySCF writes the integrals, in STO-3G.
GEOMETRIES = {
    "H6": _write_hydrogen_chain(6, spacing=1),
    "H8": _write_hydrogen_chain(8, spacing=1),
    "H10": _write_hydrogen_chain(10, spacing=1),
    "H8, stretched": _write_hydrogen_chain(8, spacing=2),
    "BeH2": "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33",
    "N2": "N 0 0 0; N 0 0 1.0977",
    "CO": "C 0 0 0; O 0 0 1.128",
    "C2": "C 0 0 0; C 0 0 1.2425",
    "CH4": "C 0 0 0; H a a a; H -a -a a; H -a a -a; H a -a -a".replace("a", "0.6276"),
}
_FULL_CI = """
import sys
from pyscf import fci
from pyscf.tools import fcidump
data = fcidump.read(sys.argv[1], verbose=False)
energy, _ = fci.{solver}.kernel(
    data["H1"], data["H2"], data["NORB"], data["NELEC"], ecore=data["ECORE"]
)
print(energy)
"""
#: A program for PySCF's full CI of a file, by the fastest of its solvers for a singlet.
SINGLET_FULL_CI = _FULL_CI.format(solver="direct_spin0")
#: The solver that takes any spin. It starts from the lowest determinant, and keeps its symmetry.
ANY_SPIN_FULL_CI = _FULL_CI.format(solver="direct_spin1")


def prepare_fcidump(name: str, folder: Path) -> str:
    """Return the path of a molecule's file, which is written first unless it exists."""
    if name not in GEOMETRIES:
        return str(Path(qt.__file__).parent / "problems" / "data" / f"{name.lower()}.fcidump")
    from pyscf import gto, scf
    from pyscf.tools.fcidump import from_scf

    path = folder / f"{name}.fcidump"
    if not path.exists():
        molecule = gto.M(atom=GEOMETRIES[name], basis="sto-3g", symmetry=True, verbose=0)
        from_scf(scf.RHF(molecule).run(), str(path))
    return str(path)


def draw_pauli_sum(num_qubits: int, num_terms: int) -> SparsePauliOp:
    """Return seeded random strings, with a 1-norm of 10."""
    rng = np.random.default_rng(0)
    labels = ["".join(row) for row in rng.choice(list("IXYZ"), (num_terms, num_qubits))]
    coeffs = rng.normal(size=num_terms)
    return SparsePauliOp(labels, 10 * coeffs / np.abs(coeffs).sum())


def build_problem(name: str) -> qt.Problem:
    """Return a job by its name in the tables. Spins start in the Néel state."""
    spin_models = {
        "Ising, 8": lambda: qt.models.ising(8),
        "Heisenberg, 8": lambda: qt.models.heisenberg(8),
        "Ising, 3×3": lambda: qt.models.ising((3, 3)),
        "Heisenberg ring, 7": lambda: qt.models.heisenberg(7, periodic=True),
        "60 random strings": lambda: qt.Problem(draw_pauli_sum(8, 60)),
    }
    if name not in spin_models:
        return map_to_qubits(qt.example(name))
    model = spin_models[name]()
    neel_state = ("01" * model.num_qubits)[-model.num_qubits :]
    return qt.Problem(model, neel_state)


def order_terms(job: qt.Problem) -> SparsePauliOp:
    """Return the terms in the toolkit's order, so that every peer runs the same formula."""
    return SparsePauliOp.sum(qt.commuting_layers(job))


def get_state(job: qt.Problem) -> QuantumCircuit:
    """Return the circuit that prepares a job's state."""
    assert job.initial_state is not None
    return job.initial_state


def map_to_qubits(problem: qt.Problem) -> qt.Problem:
    """Return a problem with its Pauli sum made. A molecule waits for that until it is asked."""
    _ = problem.truncation_error
    return problem

"""The Hamiltonians of the benchmark."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt

#: In ångström. PySCF writes their integrals, in STO-3G.
GEOMETRIES = {
    **{f"H{size}": "; ".join(f"H 0 0 {z}" for z in range(size)) for size in (6, 8, 10)},
    "H8, stretched": "; ".join(f"H 0 0 {2 * z}" for z in range(8)),
    "BeH2": "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33",
    "N2": "N 0 0 0; N 0 0 1.0977",
    "CO": "C 0 0 0; O 0 0 1.128",
    "C2": "C 0 0 0; C 0 0 1.2425",
    "CH4": "C 0 0 0; H a a a; H -a -a a; H -a a -a; H a -a -a".replace("a", "0.6276"),
}
#: PySCF's full CI, by the fastest of its solvers for a singlet.
FULL_CI = (
    "import sys; from pyscf import fci; from pyscf.tools import fcidump; "
    "d = fcidump.read(sys.argv[1], verbose=False); "
    "print(fci.direct_spin0.kernel(d['H1'], d['H2'], d['NORB'], d['NELEC'], ecore=d['ECORE'])[0])"
)


def fcidump(name: str, folder: Path) -> str:
    """Return the path of a molecule's file."""
    if name not in GEOMETRIES:
        return str(Path(qt.__file__).parent / "problems" / "data" / f"{name.lower()}.fcidump")
    from pyscf import gto, scf
    from pyscf.tools.fcidump import from_scf

    path = folder / f"{name}.fcidump"
    if not path.exists():
        molecule = gto.M(atom=GEOMETRIES[name], basis="sto-3g", symmetry=True, verbose=0)
        from_scf(scf.RHF(molecule).run(), str(path))
    return str(path)


def random_sum(num_qubits: int, num_terms: int) -> SparsePauliOp:
    """Return seeded random strings, with a 1-norm of 10."""
    rng = np.random.default_rng(0)
    labels = ["".join(row) for row in rng.choice(list("IXYZ"), (num_terms, num_qubits))]
    coeffs = rng.normal(size=num_terms)
    return SparsePauliOp(labels, 10 * coeffs / np.abs(coeffs).sum())


def problem(name: str) -> qt.Problem:
    """Return a job by its name in the tables. Spins start in the Néel state."""
    spins = {
        "Ising, 8": lambda: qt.models.ising(8),
        "Heisenberg, 8": lambda: qt.models.heisenberg(8),
        "Ising, 3×3": lambda: qt.models.ising((3, 3)),
        "Heisenberg ring, 7": lambda: qt.models.heisenberg(7, periodic=True),
        "60 random strings": lambda: qt.Problem(random_sum(8, 60)),
    }
    if name not in spins:
        return mapped(qt.example(name))
    model = spins[name]()
    return qt.Problem(model, ("01" * model.num_qubits)[-model.num_qubits :])


def ordered_terms(job: qt.Problem) -> SparsePauliOp:
    """Return the terms in the toolkit's order, so that every peer runs the same formula."""
    return SparsePauliOp.sum(qt.commuting_layers(job))


def get_state(job: qt.Problem) -> QuantumCircuit:
    """Return the circuit that prepares a job's state."""
    assert job.initial_state is not None
    return job.initial_state


def mapped(problem: qt.Problem) -> qt.Problem:
    """Return a problem with its Pauli sum made. A molecule waits for that until it is asked."""
    _ = problem.truncation_error
    return problem

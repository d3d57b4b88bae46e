"""Systems too large to diagonalise."""

import itertools
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse
from qiskit import transpile
from scipy.sparse.linalg import eigsh

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness, Run, timed
from qpe_toolkit.evolution.product_formulas._trotter import get_scheme

MOLECULES = ("H8", "H8, stretched", "CH4", "CO", "C2", "H10")
#: The model, its rows and columns, and the precision.
LATTICES = (("heisenberg", 2, 10, 0.05), ("hubbard", 2, 5, 0.05), ("heisenberg", 1, 24, 0.05))
SPINS, SITES, TIME, ERROR = 22, (2, 5), 1.0, 0.01
#: The solver that takes any spin. It starts from the lowest determinant, and keeps its symmetry.
FULL_CI = jobs.FULL_CI.replace("direct_spin0", "direct_spin1")


def _bonds(rows: int, columns: int) -> list[tuple[int, int]]:
    sites = np.arange(rows * columns).reshape(rows, columns)
    return [pair for line in (*sites, *sites.T) for pair in itertools.pairwise(line.tolist())]


def lattice_energy(model: str, rows: int, columns: int, precision: float) -> dict[str, Any]:
    """Time an estimate, from the model's name on."""
    build, estimate = getattr(qt.models, model), qt.estimate_energy
    result, seconds = timed(lambda: estimate(build((rows, columns)), precision=precision, seed=0))
    return {"seconds": seconds, "interval": result.interval}


def sparse_energy(model: str, rows: int, columns: int) -> dict[str, Any]:
    """Time the lowest level at half filling, by a sparse matrix and SciPy's Lanczos solver."""
    sites, bonds = rows * columns, _bonds(rows, columns)

    def solve() -> float:
        states = np.flatnonzero(np.bitwise_count(np.arange(2**sites)) == sites // 2)
        parts, aligned = [], np.zeros(len(states))
        for i, j in bonds:
            differ = (states >> i ^ states >> j) & 1
            aligned += 1 - 2 * differ
            moved = states[sources := np.flatnonzero(differ)]
            values = np.full(len(moved), 2.0)
            if model == "hubbard":
                values = -((-1.0) ** np.bitwise_count(moved & (1 << j) - (2 << i)))
            parts.append((values, np.searchsorted(states, moved ^ (1 << i | 1 << j)), sources))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        matrix = scipy.sparse.csr_array((values, places), shape=(len(states),) * 2)
        if model == "hubbard":
            matrix = scipy.sparse.kronsum(matrix, matrix, format="csr")
            diagonal = 4.0 * np.bitwise_count(states[:, None] & states).ravel()
        else:
            diagonal = aligned
        return float(eigsh(matrix + scipy.sparse.diags_array(diagonal), 1, which="SA")[0][0])

    energy, seconds = timed(solve)
    return {"seconds": seconds, "energy": energy}


def _evolved(vector: np.ndarray, seconds: float) -> dict[str, Any]:
    """Sum up a state by how often each qubit is 1."""
    masses, width = np.abs(vector) ** 2, len(vector).bit_length() - 1
    ones = [masses.reshape(-1, 2, 2**qubit)[:, 1].sum() for qubit in range(width)]
    return {"seconds": seconds, "answer": ones}


def evolve_spins(runner: str) -> dict[str, Any]:
    """Time the Ising chain's evolution. The peers are given our formula, and only run it."""
    chain, start, evolve = qt.models.ising(SPINS), "0" * SPINS, qt.evolve
    if runner == "ours":
        return _evolved(*timed(lambda: evolve(chain, start, TIME, error=ERROR).data))
    if runner == "Aer":
        from qiskit_aer import AerSimulator

        circuit = qt.evolution_circuit(chain, start, TIME, error=ERROR)
        circuit = transpile(circuit, simulator := AerSimulator(), optimization_level=0)
        circuit.save_statevector()
        return _evolved(*timed(lambda: simulator.run(circuit).result().get_statevector().data))
    import qulacs

    formula, layers = qt.Trotter.for_error(chain, TIME, ERROR), qt.commuting_layers(chain)
    gates, state = qulacs.QuantumCircuit(SPINS), qulacs.QuantumState(SPINS)
    for layer, part in formula.steps * get_scheme(formula).schedule(len(layers)):
        for letters, qubits, coeff in layers[layer].to_sparse_list():
            # Qulacs rotates by exp(+iθP/2).
            angle = -2 * coeff.real * part * TIME / formula.steps
            gates.add_multi_Pauli_rotation_gate(qubits, ["IXYZ".index(p) for p in letters], angle)

    def run() -> np.ndarray:
        # Merging its Pauli rotations into blocks of two qubits makes it three times faster.
        qulacs.circuit.QuantumCircuitOptimizer().optimize(gates, 2)
        gates.update_quantum_state(state)
        return state.get_vector()

    return _evolved(*timed(run))


def evolve_electrons(runner: str) -> dict[str, Any]:
    """Time the Hubbard ladder's evolution from alternating spins."""
    size, evolve = SITES[0] * SITES[1], qt.evolve
    up, down = range(0, size, 2), range(1, size, 2)
    if runner == "ours":
        ladder, start = qt.models.hubbard(SITES), "10" * (size // 2) + "01" * (size // 2)
        return _evolved(*timed(lambda: evolve(ladder, start, TIME, error=ERROR).data))
    import ffsim
    from ffsim.qiskit import ffsim_vec_to_qiskit_vec

    hops = np.zeros((size, size))
    hops[tuple(np.transpose(_bonds(*SITES)))] = -1
    repulsion = np.array([np.zeros((size, size)), 4 * np.eye(size)])
    hamiltonian = ffsim.DiagonalCoulombHamiltonian(hops + hops.T, repulsion)
    start, sector = ffsim.slater_determinant(size, (up, down)), (size, (len(up), len(down)))

    def run(steps: int) -> np.ndarray:
        options = {"norb": size, "nelec": sector[1], "n_steps": steps, "order": 2}
        return ffsim.simulate_trotter_diag_coulomb_split_op(start, hamiltonian, TIME, **options)

    # It has no bound on its error, so it is given the fewest steps whose true error is allowed.
    converged = run(20)
    steps = next(own for own in itertools.count(1) if np.linalg.norm(run(own) - converged) < ERROR)
    vector, seconds = timed(lambda: run(steps))
    return _evolved(ffsim_vec_to_qiskit_vec(vector, *sector), seconds)


def report(harness: Harness) -> None:
    """Print our time and memory beside each peer's."""
    harness.table(["job", "ours", "peer", "theirs", "our time over theirs"], _rows(harness))


def _rows(harness: Harness) -> Iterator[list[str]]:
    def row(job: str, ours: Run | None, peer: str, theirs: Run | None, whole: bool) -> list[str]:
        other, own, ratio = harness.beside(theirs, ours, whole=whole)
        return [job, own, peer, other, ratio]

    def molecule(name: str, label: str) -> list[str]:
        path = jobs.fcidump(name, harness.folder)
        ours = harness.python(name, "-m", "qpe_toolkit", "energy", path, "--seed", "0", "--json")
        theirs = harness.python(f"full CI of {name}", "-c", FULL_CI, path)
        # For C2 that solver stops at a triplet, so the answer is checked against the singlet one.
        if ours and (singlet := harness.python(f"the singlet of {name}", "-c", jobs.FULL_CI, path)):
            harness.holds(name, ours.value["interval"], singlet.value)
        return row(f"`qpe energy`, {label}", ours, "PySCF's full CI", theirs, whole=True)

    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(harness.folder / "compiled")):
        yield molecule(MOLECULES[0], f"{MOLECULES[0]}, the first run of all")
        yield from (molecule(name, name) for name in MOLECULES)
        for model, rows, columns, precision in LATTICES:
            ours = harness.call(lattice_energy, model, rows, columns, precision)
            theirs = harness.call(sparse_energy, model, rows, columns)
            name = f"{model.title()}, {f'{rows}×' * (rows > 1)}{columns}, to {precision}"
            if ours and theirs:
                harness.holds(name, ours.value["interval"], theirs.value["energy"])
            yield row(name, ours, "a sparse matrix and `eigsh`", theirs, whole=False)
        for name, job, rivals, tolerance in (
            (f"Ising, {SPINS}", evolve_spins, ("Aer", "Qulacs"), 1e-8),
            ("Hubbard, {}×{}".format(*SITES), evolve_electrons, ("ffsim",), 2 * ERROR),
        ):
            ours = harness.call(job, "ours")
            for peer in rivals:
                if (theirs := harness.call(job, peer)) and ours:
                    harness.agree(peer, ours.value["answer"], theirs.value["answer"], tolerance)
                yield row(f"`evolve`, {name}", ours, peer, theirs, whole=False)

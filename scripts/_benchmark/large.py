"""Systems too large to diagonalise."""

import functools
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
from _benchmark import jobs, peers
from _benchmark.harness import Harness, Run, format_time_ratio, time_call
from qpe_toolkit.evolution.product_formulas._trotter import get_scheme

MOLECULES = ("H8", "H8, stretched", "CH4", "CO", "C2", "H10")
#: The model, its rows and columns, and the precision.
LATTICES = (("heisenberg", 2, 10, 0.05), ("hubbard", 2, 5, 0.05), ("heisenberg", 1, 24, 0.05))
#: The length of the ring of spins of 1.
HALDANE_SITES = 12
#: The precision of its energy.
HALDANE_PRECISION = 0.01
#: The length of the Ising chain that is evolved.
SPINS = 22
#: The rows and columns of the Hubbard ladder that is evolved.
LADDER = (2, 5)
#: How long both are evolved.
TIME = 1.0
#: The error that their final states may have.
ERROR = 0.01


def _list_bonds(shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the neighbouring sites of a grid, along the rows and then along the columns."""
    sites = np.arange(shape[0] * shape[1]).reshape(shape)
    bonds = []
    for line in sites.tolist() + sites.T.tolist():
        bonds.extend(itertools.pairwise(line))
    return bonds


def estimate_lattice_energy(
    model: str, rows: int, columns: int, precision: float
) -> dict[str, Any]:
    """Time an estimate, from the model's name on."""
    build_model = getattr(qt.models, model)
    estimate_energy = qt.estimate_energy
    result, seconds = time_call(
        lambda: estimate_energy(build_model((rows, columns)), precision=precision, seed=0)
    )
    return {"seconds": seconds, "interval": result.interval}


def solve_sparse_matrix(model: str, rows: int, columns: int) -> dict[str, Any]:
    """Time the lowest level at half filling, by a sparse matrix and SciPy's Lanczos solver."""
    bonds = _list_bonds((rows, columns))
    energy, seconds = time_call(lambda: _find_lowest_level(model, rows * columns, bonds))
    return {"seconds": seconds, "energy": energy}


def _find_lowest_level(model: str, num_sites: int, bonds: list[tuple[int, int]]) -> float:
    """Solve the Heisenberg or the Hubbard model. A bit is a spin, or an electron of one spin."""
    states = np.flatnonzero(np.bitwise_count(np.arange(2**num_sites)) == num_sites // 2)
    zz_energies = np.zeros(len(states))
    entries_by_bond = []
    for first, second in bonds:
        bits_differ = ((states >> first) ^ (states >> second)) & 1
        zz_energies += 1 - 2 * bits_differ
        sources = np.flatnonzero(bits_differ)
        movable = states[sources]
        if model == "hubbard":
            # An electron changes sign for each one that it hops over.
            sites_between = (1 << second) - (2 << first)
            amplitudes = -((-1.0) ** np.bitwise_count(movable & sites_between))
        else:
            amplitudes = np.full(len(movable), 2.0)
        both_sites = (1 << first) | (1 << second)
        targets = np.searchsorted(states, movable ^ both_sites)
        entries_by_bond.append((amplitudes, targets, sources))
    amplitudes, targets, sources = map(np.concatenate, zip(*entries_by_bond, strict=True))
    shape = (len(states), len(states))
    hopping = scipy.sparse.csr_array((amplitudes, (targets, sources)), shape=shape)
    if model == "hubbard":
        # The two spins hop independently, and each doubly occupied site costs U = 4.
        hopping = scipy.sparse.kronsum(hopping, hopping, format="csr")
        diagonal = 4.0 * np.bitwise_count(states[:, None] & states).ravel()
    else:
        diagonal = zz_energies
    levels, _ = eigsh(hopping + scipy.sparse.diags_array(diagonal), 1, which="SA")
    return float(levels[0])


def estimate_haldane_energy() -> dict[str, Any]:
    """Time the estimate for a ring of spins of 1, from the model's name on."""
    build_ring = functools.partial(qt.models.spin_lattice, HALDANE_SITES, s=1, periodic=True)
    estimate_energy = functools.partial(qt.estimate_energy, precision=HALDANE_PRECISION, seed=0)
    result, seconds = time_call(lambda: estimate_energy(build_ring()))
    return {"seconds": seconds, "interval": result.interval}


def solve_haldane_matrix() -> dict[str, Any]:
    """Time that ring's lowest level with no magnetization, by SciPy's Lanczos solver."""
    energy, seconds = time_call(_find_haldane_level)
    return {"seconds": seconds, "energy": energy}


def _find_haldane_level() -> float:
    """A digit of a state in base 3 is m + 1. Each step of S₊S₋/2 has the amplitude 1."""
    units = 3 ** np.arange(HALDANE_SITES)
    digits = np.arange(3**HALDANE_SITES)[:, None] // units % 3
    states = np.flatnonzero(digits.sum(axis=1) == HALDANE_SITES)
    along_z = digits[states] - 1.0
    matrix = scipy.sparse.diags_array((along_z * np.roll(along_z, 1, axis=1)).sum(axis=1))
    for site in range(HALDANE_SITES):
        sources = np.flatnonzero((along_z[:, site] < 1) & (along_z[:, site - 1] > -1))
        targets = np.searchsorted(states, states[sources] + units[site] - units[site - 1])
        flips = scipy.sparse.csr_array((np.ones(len(sources)), (targets, sources)), matrix.shape)
        matrix = matrix + flips + flips.T
    levels, _ = eigsh(matrix, 1, which="SA")
    return float(levels[0])


def _summarize_evolution(vector: np.ndarray, seconds: float) -> dict[str, Any]:
    """Sum up a state by how often each qubit is 1."""
    probabilities = np.abs(vector) ** 2
    num_qubits = len(vector).bit_length() - 1
    occupations = [
        probabilities.reshape(-1, 2, 2**qubit)[:, 1].sum() for qubit in range(num_qubits)
    ]
    return {"seconds": seconds, "answer": occupations}


def evolve_spins(runner: str) -> dict[str, Any]:
    """Time the Ising chain's evolution. The peers are given our formula, and only run it."""
    chain = qt.models.ising(SPINS)
    start = "0" * SPINS
    if runner == "ours":
        vector, seconds = _evolve_on_toolkit(chain, start)
    elif runner == "Aer":
        vector, seconds = _evolve_on_aer(chain, start)
    else:
        vector, seconds = _evolve_on_qulacs(chain)
    return _summarize_evolution(vector, seconds)


def evolve_electrons(runner: str) -> dict[str, Any]:
    """Time the Hubbard ladder's evolution from alternating spins."""
    num_sites = LADDER[0] * LADDER[1]
    if runner == "ours":
        start = "10" * (num_sites // 2) + "01" * (num_sites // 2)
        vector, seconds = _evolve_on_toolkit(qt.models.hubbard(LADDER), start)
    else:
        vector, seconds = _evolve_on_ffsim(num_sites)
    return _summarize_evolution(vector, seconds)


def _evolve_on_toolkit(model: qt.Problem, start: str) -> tuple[np.ndarray, float]:
    evolve = qt.evolve
    return time_call(lambda: evolve(model, start, TIME, error=ERROR).data)


def _evolve_on_aer(chain: qt.Problem, start: str) -> tuple[np.ndarray, float]:
    from qiskit_aer import AerSimulator

    circuit = qt.evolution_circuit(chain, start, TIME, error=ERROR)
    simulator = AerSimulator()
    circuit = transpile(circuit, simulator, optimization_level=0)
    circuit.save_statevector()
    return time_call(lambda: simulator.run(circuit).result().get_statevector().data)


def _evolve_on_qulacs(chain: qt.Problem) -> tuple[np.ndarray, float]:
    import qulacs

    formula = qt.Trotter.for_error(chain, TIME, ERROR)
    layers = qt.commuting_layers(chain)
    circuit = qulacs.QuantumCircuit(SPINS)
    state = qulacs.QuantumState(SPINS)
    for layer, fraction in formula.steps * get_scheme(formula).schedule(len(layers)):
        for letters, qubits, coeff in layers[layer].to_sparse_list():
            # Qulacs rotates by exp(+iθP/2).
            angle = -2 * coeff.real * fraction * TIME / formula.steps
            circuit.add_multi_Pauli_rotation_gate(qubits, peers.as_qulacs_paulis(letters), angle)

    def run_circuit() -> np.ndarray:
        # Merging its Pauli rotations into blocks of two qubits makes it three times faster.
        qulacs.circuit.QuantumCircuitOptimizer().optimize(circuit, 2)
        circuit.update_quantum_state(state)
        return state.get_vector()

    return time_call(run_circuit)


def _evolve_on_ffsim(num_sites: int) -> tuple[np.ndarray, float]:
    import ffsim
    from ffsim.qiskit import ffsim_vec_to_qiskit_vec

    hopping = np.zeros((num_sites, num_sites))
    for first, second in _list_bonds(LADDER):
        hopping[first, second] = -1
    repulsion = np.array([np.zeros((num_sites, num_sites)), 4 * np.eye(num_sites)])
    hamiltonian = ffsim.DiagonalCoulombHamiltonian(hopping + hopping.T, repulsion)
    up_sites = range(0, num_sites, 2)
    down_sites = range(1, num_sites, 2)
    electrons = (len(up_sites), len(down_sites))
    start = ffsim.slater_determinant(num_sites, (up_sites, down_sites))

    def run_steps(steps: int) -> np.ndarray:
        return ffsim.simulate_trotter_diag_coulomb_split_op(
            start, hamiltonian, TIME, norb=num_sites, nelec=electrons, n_steps=steps, order=2
        )

    # It has no bound on its error, so it is given the fewest steps whose true error is allowed.
    converged = run_steps(20)
    steps = 1
    while np.linalg.norm(run_steps(steps) - converged) >= ERROR:
        steps += 1
    vector, seconds = time_call(lambda: run_steps(steps))
    return ffsim_vec_to_qiskit_vec(vector, num_sites, electrons), seconds


#: The model, the function that evolves it, the peers, and how closely they must agree with us.
EVOLUTIONS = (
    (f"Ising, {SPINS}", evolve_spins, ("Aer", "Qulacs"), 1e-8),
    (f"Hubbard, {LADDER[0]}×{LADDER[1]}", evolve_electrons, ("ffsim",), 2 * ERROR),
)


def print_tables(harness: Harness) -> None:
    """Print our time and memory beside each peer's."""
    header = ["job", "ours", "peer", "theirs", "our time over theirs"]
    # The cache of compiled kernels starts empty, so that the first row pays for compiling them.
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(harness.folder / "compiled")):
        harness.print_table(header, _measure_rows(harness))


def _measure_rows(harness: Harness) -> Iterator[list[str]]:
    yield _measure_molecule(harness, MOLECULES[0], f"{MOLECULES[0]}, the first run of all")
    for name in MOLECULES:
        yield _measure_molecule(harness, name, label=name)
    for model, rows, columns, precision in LATTICES:
        yield _measure_lattice(harness, model, rows, columns, precision)
    yield _measure_haldane_ring(harness)
    for name, evolve, peer_names, tolerance in EVOLUTIONS:
        ours = harness.run_function(evolve, "ours")
        for peer in peer_names:
            theirs = harness.run_function(evolve, peer)
            if ours and theirs:
                harness.check_agreement(
                    peer, ours.output["answer"], theirs.output["answer"], tolerance
                )
            yield _format_row(harness, f"`evolve`, {name}", ours, peer, theirs, whole_process=False)


def _measure_molecule(harness: Harness, name: str, label: str) -> list[str]:
    path = jobs.prepare_fcidump(name, harness.folder)
    ours = harness.run_qpe_energy(name, path)
    theirs = harness.run_python(f"full CI of {name}", "-c", jobs.ANY_SPIN_FULL_CI, path)
    if ours:
        # For C2 that solver stops at a triplet, so the answer is checked against the singlet one.
        singlet = harness.run_python(f"the singlet of {name}", "-c", jobs.SINGLET_FULL_CI, path)
        if singlet:
            harness.check_interval(name, ours.output["interval"], singlet.output)
    job = f"`qpe energy`, {label}"
    return _format_row(harness, job, ours, "PySCF's full CI", theirs, whole_process=True)


def _measure_lattice(
    harness: Harness, model: str, rows: int, columns: int, precision: float
) -> list[str]:
    ours = harness.run_function(estimate_lattice_energy, model, rows, columns, precision)
    theirs = harness.run_function(solve_sparse_matrix, model, rows, columns)
    shape = f"{rows}×{columns}" if rows > 1 else str(columns)
    return _compare_energies(harness, f"{model.title()}, {shape}, to {precision}", ours, theirs)


def _measure_haldane_ring(harness: Harness) -> list[str]:
    ours = harness.run_function(estimate_haldane_energy)
    theirs = harness.run_function(solve_haldane_matrix)
    job = f"spins of 1, ring of {HALDANE_SITES}, to {HALDANE_PRECISION}"
    return _compare_energies(harness, job, ours, theirs)


def _compare_energies(
    harness: Harness, job: str, ours: Run | None, theirs: Run | None
) -> list[str]:
    if ours and theirs:
        harness.check_interval(job, ours.output["interval"], theirs.output["energy"])
    peer = "a sparse matrix and `eigsh`"
    return _format_row(harness, job, ours, peer, theirs, whole_process=False)


def _format_row(
    harness: Harness,
    job: str,
    ours: Run | None,
    peer: str,
    theirs: Run | None,
    *,
    whole_process: bool,
) -> list[str]:
    our_cost = harness.format_cost(ours, whole_process=whole_process)
    their_cost = harness.format_cost(theirs, whole_process=whole_process)
    ratio = format_time_ratio(ours, theirs, whole_process=whole_process)
    return [job, our_cost, peer, their_cost, ratio]

"""The determinant from which the energy calls start, for electrons in any orbitals."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._cluster_start import NEARLY_THE_SAME
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._hartree_fock import (
    Fock,
    find_hartree_fock_occupation,
    is_hartree_fock,
)
from qpe_toolkit.classical.electrons._self_consistent import Determinant, SelfConsistentField
from qpe_toolkit.gates._givens import prepare_determinant, rotate_orbitals
from qpe_toolkit.gates.states._factors import as_bits
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._spin import split_by_lowest_spin
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals

_Pair = tuple[int, int]
#: A longer run of orbitals is named by its two ends, so that a report keeps to one line.
_LONGEST_LISTED_RUN = 7
#: A lower solution of the mean field is looked for in up to so many orbitals, within seconds.
_MAX_FOLLOWED_ORBITALS = 24
#: It must be lower by so many hartree, which is more than loose convergence leaves.
_LEAST_GAIN = 1e-3
#: With more weight than this on the given determinant, it leads to the same level.
_QUITE_DIFFERENT = 0.5


@track_progress("finding a state")
def find_determinant_start(integrals: Integrals) -> Start:
    """Return the start for the integrals' electrons.

    A determinant of the given orbitals is taken if one will do, since it needs no CX gate.
    """
    fock = Fock(integrals)
    filled = find_hartree_fock_occupation(fock)
    electrons = integrals.electrons[: integrals.num_spins]
    # With no hopping every determinant of a lattice's sites is stationary, the highest too.
    indices = integrals.opposite_spin.indices
    are_sites = (indices[:, ::2] == indices[:, 1::2]).all()
    if is_hartree_fock(fock, filled) and not are_sites:
        state = build_basis_determinant(integrals, filled, "Hartree-Fock")
        return Start(state, Origin.TOOLKIT, electrons)

    field = SelfConsistentField(integrals)
    solved = field.solve_screened(filled)
    if _compute_overlap(solved, filled) >= NEARLY_THE_SAME:
        state = build_basis_determinant(integrals, filled, "determinant")
        return Start(state, Origin.TOOLKIT, electrons)
    return _start_from_determinant(integrals, field, solved, "")


def find_restricted_determinant(integrals: Integrals) -> Start:
    """Return the lowest determinant found in which both spins share their orbitals.

    Its unpaired electrons are parallel, so it has the total spin S = |S_z|.
    """
    field = SelfConsistentField(integrals)
    return _start_from_determinant(integrals, field, field.solve_restricted(), "")


def find_lower_determinant(integrals: Integrals, state: State) -> Start | None:
    """Follow a molecule's determinant down to a lower and quite different one of the same spin.

    The Hartree-Fock equations also hold at saddle points, and programs often stop at one. Return
    None if nothing lower is found, or if the orbitals are too many to look.

    References:
        - Seeger and Pople, J. Chem. Phys. 66, 3045 (1977).
    """
    if integrals.num_orbitals > _MAX_FOLLOWED_ORBITALS:
        return None
    filled = as_bits(np.array([state.likeliest], dtype=np.uint64), state.num_qubits)[0]
    filled = filled[integrals.qubits]
    field = SelfConsistentField(integrals)
    solved = field.solve_restricted()
    gain = integrals.core + Fock(integrals).compute_energies(filled) - solved.energy
    if gain < _LEAST_GAIN or _compute_overlap(solved, filled) > _QUITE_DIFFERENT:
        return None
    remark = ", below the unstable one of the given orbitals"
    return _start_from_determinant(integrals, field, solved, remark)


def _compute_overlap(solved: Determinant, filled: np.ndarray) -> float:
    """Return the weight of a determinant on one of the given orbitals."""
    return math.prod(np.linalg.det(solved.occupied[spin][filled[spin]]) for spin in (0, 1)) ** 2


def _start_from_determinant(
    integrals: Integrals, field: SelfConsistentField, solved: Determinant, remark: str
) -> Start:
    gates = _build_for_each_spin(prepare_determinant, integrals, solved.occupied)
    description = f"a mean-field determinant, by Givens rotations{remark}"
    state = State(integrals.num_qubits, description, gates=gates)
    deviation = field.find_deviation(solved)
    moments = None if deviation is None else (solved.energy, deviation)
    return Start(state, Origin.TOOLKIT, integrals.electrons[: integrals.num_spins], moments)


def build_basis_determinant(integrals: Integrals, filled: np.ndarray, kind: str) -> State:
    """Return the basis state with an occupation."""
    bits = np.zeros(integrals.num_qubits, dtype=bool)
    bits[integrals.qubits[filled]] = True
    return State.from_bits(bits, describe_determinant(kind, filled[: integrals.num_spins]))


def describe_determinant(kind: str, filled: np.ndarray, active: np.ndarray | None = None) -> str:
    """Name a determinant's orbitals, and any active ones. Both have a row for each kind of spin."""
    spins = ("spin",) if len(filled) == 1 else ("alpha", "beta")
    parts = [
        f"{spin} orbitals {_list_orbitals(occupied)}"
        for spin, occupied in zip(spins, filled, strict=True)
    ]
    if active is not None:
        distinct = dict.fromkeys(_list_orbitals(orbitals) for orbitals in active)
        parts.append("active orbitals " + ", for beta ".join(distinct))
    return f"{kind} ({'; '.join(parts)})"


def _list_orbitals(is_chosen: np.ndarray) -> str:
    """List orbitals from 1, with a long run as its two ends."""
    numbers = np.flatnonzero(is_chosen) + 1
    gaps = np.flatnonzero(np.diff(numbers) > 1) + 1
    words = []
    for run in np.split(numbers, gaps):
        if len(run) > _LONGEST_LISTED_RUN:
            words.append(f"{run[0]}-{run[-1]}")
        else:
            words.extend(str(number) for number in run)
    return " ".join(words) or "none"


def find_mean_field_orbitals(integrals: Integrals) -> tuple[np.ndarray, QuantumCircuit]:
    """Return each spin's orbitals in the mean field, lowest first, and the circuit to them."""
    field = SelfConsistentField(integrals)
    solved = field.solve_screened(find_hartree_fock_occupation(Fock(integrals)))
    orbitals = solved.orbitals
    if integrals.restricted:
        shared = field.find_shared_orbitals(solved)
        orbitals = np.array([shared, shared])
    return orbitals, _build_for_each_spin(rotate_orbitals, integrals, list(orbitals))


def _build_for_each_spin(
    build: Callable[[np.ndarray], QuantumCircuit], integrals: Integrals, orbitals: list[np.ndarray]
) -> QuantumCircuit:
    """Put the circuit that ``build`` makes of each spin's orbitals on that spin's qubits."""
    size = integrals.num_qubits
    if integrals.interleaved:
        # The rotations need neighbouring qubits, so both spins go through them together.
        columns = np.zeros((size, size))
        for qubits, of_spin in zip(integrals.qubits, orbitals, strict=True):
            columns[np.ix_(qubits, qubits[: of_spin.shape[1]])] = of_spin
        return build(columns[:, columns.any(axis=0)])
    circuit = QuantumCircuit(size, name="state")
    for spin in range(integrals.num_spins):
        circuit.compose(build(orbitals[spin]), integrals.qubits[spin].tolist(), inplace=True)
    return circuit


def rank_sectors(integrals: Integrals, total: int | None) -> list[tuple[float, tuple[int, ...]]]:
    """Walk downhill through the electron numbers, within a total if one is given.

    Returns:
        The mean-field energy and the electrons of each sector that was tried, lowest first.
    """
    field = SelfConsistentField(integrals)
    best = integrals.electrons
    energies: dict[_Pair, float] = {}
    while True:
        nearby = _list_nearby_sectors(integrals, best, total)
        untried = [electrons for electrons in nearby if electrons not in energies]
        if not untried:
            break
        for electrons in untried:
            energies[electrons] = field.solve(electrons).energy
        best = min(energies, key=lambda electrons: energies[electrons])
    spins = integrals.num_spins
    return sorted((energy, electrons[:spins]) for electrons, energy in energies.items())


def _list_nearby_sectors(integrals: Integrals, electrons: _Pair, total: int | None) -> list[_Pair]:
    """Return the sectors within two electrons. Where H conserves spin, the lowest holds all."""
    alpha, beta = electrons
    totals = range(alpha + beta - 2, alpha + beta + 3)
    if integrals.general:
        nearby = [(count, 0) for count in totals]
    elif integrals.restricted:
        nearby = [split_by_lowest_spin(count) for count in totals]
    else:
        nearby = list(itertools.product(range(alpha - 1, alpha + 2), range(beta - 1, beta + 2)))
    fitting = [pair for pair in nearby if min(pair) >= 0 and max(pair) <= integrals.num_orbitals]
    return [pair for pair in fitting if total is None or sum(pair) == total]

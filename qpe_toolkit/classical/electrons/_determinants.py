"""The determinant from which the energy calls start, for electrons in any orbitals."""

import itertools
import math

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import progress
from qpe_toolkit.classical._cluster_start import NEARLY_THE_SAME
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._hartree_fock import (
    Fock,
    hartree_fock_occupation,
    is_hartree_fock,
)
from qpe_toolkit.classical.electrons._self_consistent import SelfConsistentField
from qpe_toolkit.gates._givens import prepare_determinant, rotate_orbitals
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._spin import lowest_spin
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals

_Pair = tuple[int, int]


@progress("finding a state")
def determinant_start(integrals: Integrals) -> Start:
    """Return the start for the integrals' electrons.

    A determinant of the given orbitals is taken if one will do, since it needs no CX gate.
    """
    filled = hartree_fock_occupation(fock := Fock(integrals))
    electrons = integrals.electrons[: integrals.num_spins]
    # With no hopping every determinant of a lattice's sites is stationary, the highest too.
    pairs = integrals.opposite_spin.indices
    in_sites = (pairs[:, ::2] == pairs[:, 1::2]).all()
    if is_hartree_fock(fock, filled) and not in_sites:
        return Start(
            basis_determinant(integrals, filled, "Hartree-Fock"), Origin.TOOLKIT, electrons
        )
    solved = (field := SelfConsistentField(integrals)).screened(filled)
    overlaps = (np.linalg.det(own[rows]) for own, rows in zip(solved.occupied, filled, strict=True))
    if math.prod(overlaps) ** 2 >= NEARLY_THE_SAME:
        return Start(basis_determinant(integrals, filled, "determinant"), Origin.TOOLKIT, electrons)
    gates = _on_qubits(integrals, solved.occupied, whole=False)
    description = "a mean-field determinant, by Givens rotations"
    state = State(integrals.num_qubits, description, gates=gates)
    deviation = field.deviation(solved)
    moments = None if deviation is None else (solved.energy, deviation)
    return Start(state, Origin.TOOLKIT, electrons, moments)


def basis_determinant(integrals: Integrals, filled: np.ndarray, kind: str) -> State:
    """Return the basis state with an occupation."""
    bits = np.zeros(integrals.num_qubits, dtype=bool)
    bits[integrals.qubits[filled]] = True
    return State.of_bits(bits, describe(kind, filled[: integrals.num_spins]))


def describe(kind: str, filled: np.ndarray, active: np.ndarray | None = None) -> str:
    """Name a determinant's orbitals, and any active ones. Both have a row for each kind of spin."""
    spins = ("spin",) if len(filled) == 1 else ("alpha", "beta")
    parts = [f"{spin} orbitals {_listed(own)}" for spin, own in zip(spins, filled, strict=True)]
    if active is not None:
        parts.append("active orbitals " + ", for beta ".join(dict.fromkeys(map(_listed, active))))
    return f"{kind} ({'; '.join(parts)})"


def _listed(orbitals: np.ndarray) -> str:
    """List orbitals from 1, with a long run as its two ends."""
    places = np.flatnonzero(orbitals) + 1
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    words = ([f"{run[0]}-{run[-1]}"] if len(run) > 7 else map(str, run) for run in runs)
    return " ".join(itertools.chain(*words)) or "none"


def mean_field_orbitals(integrals: Integrals) -> tuple[np.ndarray, QuantumCircuit]:
    """Return each spin's orbitals in the mean field, lowest first, and the circuit to them."""
    field = SelfConsistentField(integrals)
    solved = field.screened(hartree_fock_occupation(Fock(integrals)))
    shared = integrals.restricted
    orbitals = np.array([field.shared_orbitals(solved)] * 2) if shared else solved.orbitals
    return orbitals, _on_qubits(integrals, list(orbitals), whole=True)


def _on_qubits(integrals: Integrals, orbitals: list[np.ndarray], *, whole: bool) -> QuantumCircuit:
    """Return the circuit for each spin's occupied orbitals, or for the change of all orbitals."""
    build, size = rotate_orbitals if whole else prepare_determinant, integrals.num_qubits
    if integrals.interleaved:
        # The rotations need neighbouring qubits, so both spins go through them together.
        columns = np.zeros((size, size))
        for qubits, own in zip(integrals.qubits, orbitals, strict=True):
            columns[np.ix_(qubits, qubits[: own.shape[1]])] = own
        return build(columns[:, columns.any(axis=0)])
    circuit = QuantumCircuit(size, name="state")
    for qubits, own in zip(integrals.qubits[: integrals.num_spins], orbitals, strict=False):
        circuit.compose(build(own), qubits.tolist(), inplace=True)
    return circuit


def low_sectors(integrals: Integrals, total: int | None) -> list[tuple[float, tuple[int, ...]]]:
    """Walk downhill through the electron numbers, within a total if one is given.

    Returns:
        The mean-field energy and the electrons of each sector that was tried, lowest first.
    """
    field, best = SelfConsistentField(integrals), integrals.electrons
    energies: dict[_Pair, float] = {}
    while fresh := [own for own in _near(integrals, best, total) if own not in energies]:
        energies |= {own: field.solve(own).energy for own in fresh}
        best = min(energies, key=energies.__getitem__)
    return sorted((energy, own[: integrals.num_spins]) for own, energy in energies.items())


def _near(integrals: Integrals, electrons: _Pair, total: int | None) -> list[_Pair]:
    """Return the sectors within two electrons. Where H conserves spin, the lowest holds all."""
    if integrals.general or integrals.restricted:
        totals = range(sum(electrons) - 2, sum(electrons) + 3)
        near = [(own, 0) if integrals.general else lowest_spin(own) for own in totals]
    else:
        alpha, beta = (range(own - 1, own + 2) for own in electrons)
        near = list(itertools.product(alpha, beta))
    fitting = (own for own in near if min(own) >= 0 and max(own) <= integrals.num_orbitals)
    return [own for own in fitting if total in (None, sum(own))]

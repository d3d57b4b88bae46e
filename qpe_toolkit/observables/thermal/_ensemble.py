"""The states over which a thermal mean is taken."""

import numpy as np

from qpe_toolkit._checks import require_choice
from qpe_toolkit._errors import warn
from qpe_toolkit.gates.states._factors import as_bits, as_states
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites, map_sector, split_mapping
from qpe_toolkit.hamiltonians._sector import LeadingRows, NumberOperator, Sector
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace
from qpe_toolkit.hamiltonians.sectors._tapered_states import remove_tapered_qubits
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, find_sector, get_content

#: What a report says of each ensemble.
_ENSEMBLES = {
    "sector": "the problem's sector",
    "canonical": "the problem's particles, with any spin and symmetry",
    "grand": "every number of particles",
}


def list_ensemble_basis(problem: Problem, ensemble: str) -> np.ndarray | None:
    """Return orthonormal columns that span an ensemble's states, or None if those are all."""
    ensemble = require_choice("ensemble", ensemble, _ENSEMBLES)
    hamiltonian = as_hamiltonian(problem)
    whole = hamiltonian.before_tapering
    if ensemble == "canonical" and not _has_particles(whole):
        raise ValueError(
            "the canonical ensemble needs the problem's electrons= or particles=; a fixed "
            "magnetization is kept by the default ensemble"
        )
    if ensemble == "grand" and hamiltonian is not whole:
        warn(
            "tapering has fixed some symmetries, such as the parity of the electrons, so the trace "
            "lacks the other states; for the grand ensemble use the untapered problem"
        )
    has_sector = whole.sector is not None or get_content(problem).quantum_numbers is not None
    if ensemble == "sector" and (has_sector or whole.matrix_size):
        sector = find_sector(problem)
    else:
        sector = _build_wider_sector(whole, keeps_particles=ensemble == "canonical")
    if sector == Sector():
        return None
    if isinstance(hamiltonian, TaperedHamiltonian):
        is_known = hamiltonian.fixed_strings and hamiltonian.parent is whole
        if ensemble != "sector" or not is_known:
            raise ValueError(
                f"the {ensemble} ensemble is not known on these tapered qubits; use the untapered "
                "problem"
            )
    space = SectorSpace.from_sector(sector, whole.num_qubits)
    columns = space.basis.toarray().T
    if len(columns) == 2**hamiltonian.num_qubits:
        return None
    basis = np.zeros((2**hamiltonian.num_qubits, len(columns)), dtype=columns.dtype)
    for place, amplitudes in enumerate(columns):
        states = space.states[amplitudes != 0]
        amplitudes = amplitudes[amplitudes != 0]
        if isinstance(hamiltonian, TaperedHamiltonian):
            bits = as_bits(states, whole.num_qubits)
            bits, amplitudes = remove_tapered_qubits(hamiltonian, bits, amplitudes)
            states = as_states(bits)
        basis[states, place] = amplitudes if np.iscomplexobj(basis) else amplitudes.real
    return basis


def describe_ensemble(problem: Problem, ensemble: str, basis: np.ndarray | None) -> str:
    """Say over which states the trace is."""
    hamiltonian = as_hamiltonian(problem)
    if basis is None:
        states = f"all {2**hamiltonian.num_qubits:,} states"
    else:
        states = f"{basis.shape[1]:,} states: {_ENSEMBLES[ensemble]}"
    is_tapered = hamiltonian.before_tapering is not hamiltonian
    return f"{states}, within the symmetries that tapering has fixed" if is_tapered else states


def _has_particles(hamiltonian: Hamiltonian) -> bool:
    sites = find_sites(hamiltonian)
    return hamiltonian.electrons is not None if sites is None else bool(sites.particles)


def _build_wider_sector(hamiltonian: Hamiltonian, *, keeps_particles: bool) -> Sector:
    """Return the basis states that stand for anything, or those that have H's particles."""
    if hamiltonian.matrix_size:
        return Sector((LeadingRows(hamiltonian.matrix_size),), (1,))
    if not keeps_particles or hamiltonian.sector is None:
        return hamiltonian.used_words or Sector()
    if hamiltonian.electrons is None:
        return hamiltonian.sector
    _, mapping = split_mapping(hamiltonian)
    total = NumberOperator.on(range(hamiltonian.num_qubits))
    return map_sector(Sector((total,), (sum(hamiltonian.electrons),)), mapping)

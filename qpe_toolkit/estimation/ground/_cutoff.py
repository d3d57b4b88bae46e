"""Say how much the cut-off of bosons matters to a measured level, or to any state."""

from dataclasses import replace

import numpy as np

from qpe_toolkit._tables import Rows, format_unit
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.classical.sites._cutoff import (
    Cutoff,
    estimate_cutoff,
    list_cut_modes,
    mark_highest,
)
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites, split_mapping
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.hamiltonians.sectors._tapered_states import untaper_state
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.problems._problem import as_hamiltonian, get_content, get_diagnostics, get_state

#: The cut-off matters from this share of the precision on, since the estimate is a lower bound.
_NOTICED_SHARE = 1 / 3
#: Where the bosons are not counted, so much weight at the top matters even if no term leads on.
_CROWDED = 0.1
#: In a state that is no level so much weight at the top matters. Its amplitude there is 3%.
_NOTICED_WEIGHT = 1e-3
#: A basis state with less weight holds only rounding.
_STRAY = 1e-12
_ADVICE = "raise max_occupation, or the oscillators' levels"


def check_cutoff(design: Design, levels: list[Peak]) -> tuple[Cutoff | None, list[str]]:
    """Return what the cut-off does to some measured levels, and any warning about it."""
    problem = design.problem
    sites = find_sites(as_hamiltonian(problem))
    if sites is None or not sites.layout.list_names("bosons"):
        return None, []
    if sites.num_qubits > MAX_INDEXED_QUBITS:
        unchecked = f"beyond {MAX_INDEXED_QUBITS} qubits the cut-off of the bosons is not checked"
        return None, [unchecked] if list_cut_modes(sites) else []
    state = get_state(problem)
    is_ground = get_diagnostics(problem).automatic or state.recipe is not None
    # The CI keeps only the particles, so in a narrower sector it has lower levels than this one.
    is_lowest = is_ground and get_content(problem).quantum_numbers in (None, QuantumNumbers())
    start = _restore_start(as_hamiltonian(problem), state, sites)
    cutoff = estimate_cutoff(sites, start, [level.energy for level in levels], is_lowest=is_lowest)
    is_counted = {name for names, _ in sites.particles for name in names}
    is_open = not is_counted.issuperset(sites.layout.list_names("bosons"))
    weight = f"the highest kept occupation has the weight {cutoff.weight:.2g}"
    if cutoff.shift > _NOTICED_SHARE * design.precision:
        shift = f"{cutoff.shift:.2g}{format_unit(problem.unit)}"
        cause = f"the level lies about {shift} lower without it, and {weight}"
    elif is_open and cutoff.mode_weight > _CROWDED:
        cause = weight
    else:
        return cutoff, []
    return cutoff, [f"the cut-off of the bosons matters: {cause}; {_ADVICE}"]


def _restore_start(hamiltonian: Hamiltonian, state: State, sites: SiteHamiltonian) -> State:
    """Return a run's start on the sites' own qubits, or else the usual one."""
    restored: State | None = state
    if isinstance(hamiltonian, TaperedHamiltonian):
        restored = untaper_state(hamiltonian, state)
    if restored is None or restored.recipe is not None:
        return find_ground_start(sites).state
    _, mapping = split_mapping(hamiltonian.before_tapering)
    return mapping.inverse.map_state(restored)


def list_cutoff_rows(cutoff: Cutoff | None, unit: str) -> Rows:
    """Return the rows of a report on the cut-off."""
    if cutoff is None:
        return []
    weights = f"{cutoff.weight:.2g}, and {cutoff.mode_weight:.2g} at most in one mode"
    shift = f"about {cutoff.shift:.2g}{format_unit(unit)} lower without it"
    return [
        ("cut-off", f"the weight on the highest kept occupation is {weights}"),
        ("", f"{shift}, by a classical selected CI of {cutoff.basis_states:,} states"),
    ]


def measure_cut_weight(hamiltonian: Hamiltonian, states: np.ndarray, weights: np.ndarray) -> float:
    """Add up the weights of the basis states in which a mode is at a cut-off that binds."""
    sites = find_sites(hamiltonian)
    if sites is None or sites.num_qubits != hamiltonian.num_qubits:
        return 0.0
    _, mapping = split_mapping(hamiltonian)
    if not sites.sector.holds(mapping.inverse.map_basis_states(states[weights > _STRAY])).all():
        # These states have other numbers of particles, so the fixed ones limit nothing.
        sites = replace(sites, particles=())
    return float(mark_highest(sites.layout, list_cut_modes(sites), states).any(axis=0) @ weights)


def describe_cut_weight(weight: float, holder: str) -> list[str]:
    """Return a warning if a weight from `measure_cut_weight` matters."""
    if weight <= _NOTICED_WEIGHT:
        return []
    return [
        f"the cut-off of the bosons matters: the highest kept occupation holds {weight:.2g} of "
        f"{holder}; {_ADVICE}"
    ]

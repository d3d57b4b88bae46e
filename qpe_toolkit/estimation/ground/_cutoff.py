"""Say how much the cut-off of bosons matters to a measured level."""

from qpe_toolkit._tables import Rows, format_unit
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.classical.sites._cutoff import (
    Cutoff,
    estimate_cutoff,
    list_cut_modes,
    list_free_modes,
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
#: The Tavis-Cummings model, for one, may have a lower level with more excitations.
_CROWDED = 0.01
CUTOFF_ADVICE = "raise max_occupation, or the oscillators' levels"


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
    weight = f"the highest kept occupation has the weight {cutoff.weight:.2g}"
    if cutoff.shift > _NOTICED_SHARE * design.precision:
        shift = f"{cutoff.shift:.2g}{format_unit(problem.unit)}"
        cause = f"the level lies about {shift} lower without it, and {weight}"
    elif list_free_modes(sites) and cutoff.mode_weight > _CROWDED:
        cause = weight
    else:
        return cutoff, []
    return cutoff, [f"the cut-off of the bosons matters: {cause}; {CUTOFF_ADVICE}"]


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

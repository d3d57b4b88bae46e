"""The start of a problem whose sector was chosen."""

import numpy as np

from qpe_toolkit.classical._cluster_start import find_cluster_start
from qpe_toolkit.classical._ground_start import find_ground_start, find_product_state
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates.states._factors import Factor
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians.sectors._projection import project_state
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace


def find_sector_start(hamiltonian: Hamiltonian, sector: Sector) -> Start:
    """Return a state in the sector, with weight on its lowest level."""
    if hamiltonian.sector is None and sector.counts:
        _, terms = hamiltonian.split_terms()
        state = find_cluster_start(terms, find_product_state(hamiltonian), sector)
        start = Start(state, Origin.TOOLKIT)
    else:
        start = find_ground_start(hamiltonian)
    projected, _ = project_state(start.state, sector)
    if projected is start.state:
        return start
    if projected is None:
        size = hamiltonian.num_qubits
        space = SectorSpace.from_sector(sector, size)
        vector = space.draw_vector(np.random.default_rng(0))
        factor = Factor(np.arange(size), space.states, vector / np.linalg.norm(vector))
        projected = State(size, "a random vector of the sector", product=[factor])
    return Start(projected, Origin.TOOLKIT)

"""From a molecule's integrals to a problem."""

import itertools

import numpy as np

from qpe_toolkit.problems._active_space import Orbitals, reduced
from qpe_toolkit.problems._fock import Fock
from qpe_toolkit.problems._hartree_fock import hartree_fock_occupation
from qpe_toolkit.problems._integrals import Integrals
from qpe_toolkit.problems._jordan_wigner import count_terms, jordan_wigner
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems.formats._refusals import require_sum_size


def molecular_problem(integrals: Integrals, name: str, chosen: Orbitals, cutoff: float) -> Problem:
    """Map the chosen orbitals to qubits, with their determinant as the initial state."""
    fock = Fock(integrals)
    if chosen.occupation is None:
        kind, filled = "Hartree-Fock", hartree_fock_occupation(fock)
    else:
        kind, filled = "determinant", chosen.filled(integrals.num_orbitals)
    parts = [f"alpha orbitals {_listed(filled[0])}", f"beta orbitals {_listed(filled[1])}"]
    if chosen.reduces:
        active = chosen.active(fock, filled)
        parts.append("active orbitals " + ", for beta ".join(dict.fromkeys(map(_listed, active))))
        integrals, filled = reduced(fock, filled, active), filled[active]
    require_sum_size(count_terms(integrals), filled.size, "; choose an active space")
    hamiltonian, dropped = jordan_wigner(integrals, cutoff)
    return Problem(
        hamiltonian,
        "".join("01"[int(bit)] for bit in filled.ravel()[::-1]),
        "Ha",
        name=name,
        state_description=f"{kind} ({'; '.join(parts)})",
        truncation_error=dropped,
    )


def _listed(orbitals: np.ndarray) -> str:
    """List orbitals from 1, with a long run as its two ends."""
    places = np.flatnonzero(orbitals) + 1
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    words = ([f"{run[0]}-{run[-1]}"] if len(run) > 7 else map(str, run) for run in runs)
    return " ".join(itertools.chain(*words)) or "none"

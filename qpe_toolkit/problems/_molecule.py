"""From a molecule's integrals to a problem."""

import itertools
from dataclasses import replace

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.problems._active_space import Orbitals, reduced
from qpe_toolkit.problems._fock import Fock
from qpe_toolkit.problems._hartree_fock import hartree_fock_occupation, is_hartree_fock
from qpe_toolkit.problems._integrals import Integrals
from qpe_toolkit.problems._jordan_wigner import count_terms, jordan_wigner
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._states import as_state
from qpe_toolkit.problems.formats._refusals import require_sum_size


def molecular_problem(integrals: Integrals, name: str, chosen: Orbitals, cutoff: float) -> Problem:
    """Map the chosen orbitals to qubits, with their determinant as the initial state."""
    fock, automatic = Fock(integrals), chosen.occupation is None
    filled = hartree_fock_occupation(fock) if automatic else chosen.filled(integrals)
    kind = "Hartree-Fock" if automatic and is_hartree_fock(fock, filled) else "determinant"
    if automatic:
        _warn_of_other_symmetry(integrals, filled)
    spins = ("spin",) if integrals.general else ("alpha", "beta")
    parts = [f"{spin} orbitals {_listed(own)}" for spin, own in zip(spins, filled, strict=False)]
    if chosen.reduces:
        active = chosen.active(fock, filled)
        lists = dict.fromkeys(map(_listed, active[: len(spins)]))
        parts.append("active orbitals " + ", for beta ".join(lists))
        integrals, filled = reduced(fock, filled, active), filled[active].reshape(2, -1)
    require_sum_size(count_terms(integrals), integrals.num_qubits, "; choose an active space")
    hamiltonian, dropped = jordan_wigner(integrals, cutoff)
    label = "".join("01"[int(bit)] for bit in filled[: len(spins)].ravel()[::-1])
    description = f"{kind} ({'; '.join(parts)})"
    state = replace(as_state(label, None), description=description, automatic=automatic)
    problem = Problem(hamiltonian, state, "Ha", name=name, truncation_error=dropped)
    return problem._with_electrons(tuple(filled[: len(spins)].sum(axis=1).tolist()))


def _warn_of_other_symmetry(integrals: Integrals, filled: np.ndarray) -> None:
    """No level of one point-group symmetry has any weight in a determinant of another."""
    if integrals.irreps is None or integrals.irrep is None:
        return
    if (found := int(np.bitwise_xor.reduce(integrals.irreps[filled]))) != integrals.irrep:
        warn(
            f"the header asks for the symmetry ISYM={integrals.irrep + 1}, but by ORBSYM the "
            f"initial state has the symmetry {found + 1}, and so has every level that it can find; "
            "set the occupation to start in another symmetry"
        )


def _listed(orbitals: np.ndarray) -> str:
    """List orbitals from 1, with a long run as its two ends."""
    places = np.flatnonzero(orbitals) + 1
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    words = ([f"{run[0]}-{run[-1]}"] if len(run) > 7 else map(str, run) for run in runs)
    return " ".join(itertools.chain(*words)) or "none"

"""From a file, or the name of a shipped molecule, to a problem."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qpe_toolkit._checks import require_choice, require_integer, require_real
from qpe_toolkit._errors import FormatError
from qpe_toolkit.problems._fcidump import parse_fcidump
from qpe_toolkit.problems._hartree_fock import hartree_fock_occupation
from qpe_toolkit.problems._jordan_wigner import drop_small_terms, jordan_wigner
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._text import read_text

_EXAMPLES = ("h2", "h4", "lih", "h2o")


def load(
    path: str | os.PathLike[str],
    *,
    occupation: tuple[Sequence[int], Sequence[int]] | None = None,
    cutoff: float = 1e-8,
) -> Problem:
    """Read a molecule from an FCIDUMP file, restricted or unrestricted.

    The Hamiltonian is mapped by Jordan-Wigner, with α orbitals on the low qubits and β above. The
    initial state is the Hartree-Fock determinant, found from the integrals.

    Args:
        path: The file.
        occupation: The occupied α orbitals and the occupied β orbitals, counted from 1 as in the
            file, in place of the Hartree-Fock ones.
        cutoff: Pauli terms up to this many hartree are dropped as a chemistry program's noise.
            Their sum is the problem's ``truncation_error``, which every interval includes.

    Raises:
        FormatError: The file is missing or damaged. The message names the line and the cause.
    """
    path = Path(path)
    if require_real("cutoff", cutoff) < 0:
        raise ValueError(f"cutoff must not be negative, got {cutoff}")
    try:
        integrals = parse_fcidump(read_text(path))
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    if occupation is None:
        kind, filled = "Hartree-Fock", hartree_fock_occupation(integrals)
    else:
        kind, filled = "determinant", _chosen_occupation(occupation, integrals.num_orbitals)
    alpha, beta = (" ".join(map(str, np.flatnonzero(row) + 1)) or "none" for row in filled)
    hamiltonian, dropped = drop_small_terms(jordan_wigner(integrals), cutoff)
    return Problem(
        hamiltonian,
        "".join("01"[int(bit)] for bit in filled.ravel()[::-1]),
        "Ha",
        name=path.name,
        state_description=f"{kind} (alpha orbitals {alpha}; beta orbitals {beta})",
        truncation_error=dropped,
    )


def example(name: str) -> Problem:
    """Return a molecule that ships in the package: ``"h2"``, ``"h4"``, ``"lih"`` or ``"h2o"``.

    The integrals are PySCF's, in restricted Hartree-Fock orbitals of the STO-3G basis. In ångström,
    H2 is at 0.7414, H4 a chain at 1.0 and LiH at 1.5949; H2O has O at (0, 0, 0.1173) and H at
    (0, ±0.7572, −0.4692).

    >>> h2 = example("h2")
    >>> h2.num_qubits, len(h2.hamiltonian), h2.unit
    (4, 15, 'Ha')
    """
    name = require_choice("example", name.lower() if isinstance(name, str) else name, _EXAMPLES)
    return load(Path(__file__).parent / "data" / f"{name}.fcidump")


def _chosen_occupation(occupation: Sequence[Sequence[int]], size: int) -> np.ndarray:
    if len(occupation) != 2 or not all(np.ndim(orbitals) == 1 for orbitals in occupation):
        raise ValueError(f"occupation must be (α orbitals, β orbitals), got {occupation!r}")
    filled = np.zeros((2, size), dtype=bool)
    for row, orbitals in zip(filled, occupation, strict=True):
        row[[require_integer("an occupied orbital", i, most=size) - 1 for i in orbitals]] = True
        if row.sum() != len(orbitals):
            raise ValueError(f"an orbital is listed twice for one spin in {occupation!r}")
    return filled

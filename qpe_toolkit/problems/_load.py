"""From a file, or the name of a shipped molecule, to a problem."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_flag, require_integer, require_real
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import progress
from qpe_toolkit.problems._active_space import Orbitals
from qpe_toolkit.problems._integrals import Integrals
from qpe_toolkit.problems._molecule import molecular_problem
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._spin_orbitals import with_spin_settled
from qpe_toolkit.problems.formats._content import read_hamiltonian
from qpe_toolkit.problems.formats._refusals import MAX_QUBITS, naming

_EXAMPLES = ("h2", "h4", "lih", "h2o")


@progress("reading")
def load(
    path: PathLike,
    *,
    occupation: tuple[Sequence[int], Sequence[int]] | None = None,
    frozen_core: int = 0,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    cutoff: float = 1e-8,
    num_qubits: int | None = None,
    spin_orbitals: bool | None = None,
    permutation_symmetry: int | None = None,
) -> Problem:
    """Read a molecule's FCIDUMP, a Pauli sum or a matrix. The content tells which it is.

    A molecule is mapped by Jordan-Wigner, with α orbitals on the low qubits and β above. Its
    initial state is the Hartree-Fock determinant, found from the integrals. Its orbitals are
    counted from 1, as in the file. Other files give no state and no unit.

    Args:
        path: The file.
        occupation: The occupied α orbitals and the occupied β orbitals, in place of the
            Hartree-Fock ones. They set the number of electrons too.
        frozen_core: So many doubly occupied orbitals, the lowest in energy, stay filled and get
            no qubits.
        active_space: The numbers of electrons and of orbitals that get qubits. Orbitals are taken
            by energy: those below stay filled, and those above stay empty.
        active_orbitals: The orbitals that get qubits, in place of ``active_space``.
        cutoff: A molecule's Pauli terms up to this many hartree are dropped as noise. Their sum is
            the problem's ``truncation_error``, which every interval includes.
        num_qubits: The number of qubits, for terms such as ``Z1`` that never name the last one.
        spin_orbitals: Whether an FCIDUMP's orbitals are general spin orbitals, with a qubit each.
            By default the integrals have to show it, and a doubt gets a warning.
        permutation_symmetry: 8 if the integral (qp|rs) equals (pq|rs), as in real orbitals. 4 if
            it is zero unless it is listed, as in plane waves. By default the lines have to show it.

    Raises:
        FormatError: The file is missing or damaged. The message names the line and the cause. If
            the file is beyond a limit, the error is a `TooLargeError` too.
    """
    path = Path(path)
    chosen = Orbitals.checked(occupation, frozen_core, active_space, active_orbitals)
    if require_real("cutoff", cutoff) < 0:
        raise ValueError(f"cutoff must not be negative, got {cutoff}")
    if num_qubits is not None:
        num_qubits = require_integer("num_qubits", num_qubits, most=MAX_QUBITS)
    if spin_orbitals is not None:
        spin_orbitals = require_flag("spin_orbitals", spin_orbitals)
    if permutation_symmetry not in (None, 4, 8):
        raise ValueError(f"permutation_symmetry must be 4 or 8, got {permutation_symmetry!r}")
    with naming(path):
        content, electrons = read_hamiltonian(path, num_qubits, permutation_symmetry)
        if isinstance(content, Integrals):
            content = with_spin_settled(content, spin_orbitals)
            problem = molecular_problem(content, path.name, chosen, cutoff)
        elif chosen.reduces or chosen.occupation is not None:
            kind = "a Pauli sum" if isinstance(content, SparsePauliOp) else "a matrix"
            raise ValueError(f"orbitals can be chosen in an FCIDUMP, but this is {kind}")
        else:
            problem = Problem(content, name=path.name)._with_electrons(electrons)
        if num_qubits not in (None, problem.num_qubits):
            raise ValueError(
                f"it is on {problem.num_qubits} qubits, but num_qubits is {num_qubits}"
            )
    return problem


def example(name: str, **options: Any) -> Problem:
    """Return a molecule that ships in the package: ``"h2"``, ``"h4"``, ``"lih"`` or ``"h2o"``.

    The integrals are PySCF's, in restricted Hartree-Fock orbitals of the STO-3G basis. In ångström,
    H2 is at 0.7414, H4 a chain at 1.0 and LiH at 1.5949; H2O has O at (0, 0, 0.1173) and H at
    (0, ±0.7572, −0.4692). The ``options`` are those of `load`.

    >>> h2 = example("h2")
    >>> h2.num_qubits, len(h2.hamiltonian), h2.unit
    (4, 15, 'Ha')
    >>> example("h2o", active_space=(4, 4)).num_qubits
    8
    """
    name = require_choice("example", name.lower() if isinstance(name, str) else name, _EXAMPLES)
    return load(Path(__file__).parent / "data" / f"{name}.fcidump", **options)

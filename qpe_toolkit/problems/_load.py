"""From a file, or the name of a shipped molecule, to a problem."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qpe_toolkit._checks import require_choice, require_flag, require_integer
from qpe_toolkit._errors import NoElectronsToReplaceError, warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice
from qpe_toolkit.classical.electrons._spin_orbitals import settle_spin_orbitals
from qpe_toolkit.formats._content import Hints, read_hamiltonian
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._text import name_source_in_errors
from qpe_toolkit.formats.geometry._geometry import Geometry
from qpe_toolkit.formats.integrals._complex_integrals import ComplexMolecule
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._mapping import MAPPINGS
from qpe_toolkit.hamiltonians._spin import Electrons, require_electrons
from qpe_toolkit.hamiltonians.electronic._electrons import (
    choose_stated_electrons,
    split_by_spin,
    state_mapping,
)
from qpe_toolkit.hamiltonians.electronic._hamiltonian import with_electrons
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import OrbitalSymmetry
from qpe_toolkit.problems._content import Content
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._sparse_hamiltonian import restore_problem
from qpe_toolkit.problems.chemistry._active_problem import (
    build_molecular_problem,
    require_cutoff,
    require_symmetry,
    settle_start,
)
from qpe_toolkit.problems.chemistry._hydrogen import H2_IRREPS
from qpe_toolkit.problems.chemistry._molecule import GeometryOptions, from_geometry
from qpe_toolkit.storage._converter import from_stored
from qpe_toolkit.storage._stored_files import StoredFile, report_damage

#: Far below chemical accuracy, and above the noise of a converged mean field.
_DEFAULT_CUTOFF = 1e-8
#: The shipped molecules, each with its group and PySCF's numbers of its orbitals' irreps.
_EXAMPLES = {
    "h2": H2_IRREPS,
    "h4": ("Dooh", (0, 5, 0, 5)),
    "lih": ("Coov", (0, 0, 0, 2, 3, 0)),
    "h2o": ("C2v", (0, 0, 3, 0, 2, 0, 3)),
}
_EXAMPLE_FOLDER = Path(__file__).parent / "data"


class _Request(NamedTuple):
    """What the caller of `load` wants to be made of a file's content."""

    orbitals: OrbitalChoice
    cutoff: float
    electrons: tuple[int, ...] | None
    geometry: GeometryOptions

    @property
    def chooses_orbitals(self) -> bool:
        """Whether an occupation or an active space is asked for."""
        return self.orbitals.reduces or self.orbitals.occupation is not None

    def choose_electrons(self, stated: tuple[int, ...] | None) -> tuple[int, ...] | None:
        """Return the electrons that are asked for, or None if the file's own are to stand."""
        spin = self.geometry.spin
        if spin is None:
            return self.electrons
        counts = self.electrons or stated
        if counts is None:
            raise NoElectronsToReplaceError(
                "the file states no electrons, so a spin needs electrons too"
            )
        pair = split_by_spin(sum(counts), spin)
        if self.electrons is not None and len(self.electrons) == 2 and self.electrons != pair:
            raise ValueError(f"the electrons {self.electrons} do not have spin={spin}")
        return pair


@track_progress("reading")
def load(
    path: PathLike,
    *,
    occupation: tuple[Sequence[int], Sequence[int]] | None = None,
    frozen_core: int = 0,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    cutoff: float = _DEFAULT_CUTOFF,
    num_qubits: int | None = None,
    spin_orbitals: bool | None = None,
    permutation_symmetry: int | None = None,
    electrons: Electrons | None = None,
    spin: int | None = None,
    basis: Any = None,
    ecp: Any = None,
    charge: int | None = None,
    unit: str | None = None,
    mapping: str | None = None,
) -> Problem:
    """Read a molecule, a Pauli sum, a matrix or a saved problem. The content tells which it is.

    A molecule is an FCIDUMP, a Broombridge file, OpenFermion's HDF5 file, or a geometry, which
    goes through `molecule`. It is mapped by Jordan-Wigner, with α orbitals on the low qubits and β
    above. Its orbitals are counted from 1, as in the file. Its initial state is the Hartree-Fock
    determinant, found from the integrals. In other orbitals it is a low determinant of them, which
    the energy calls replace by a mean-field one. What `Problem.save` wrote comes back whole.
    Other files give no state and no unit.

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
        electrons: The numbers of α and β electrons, or their total, which takes the lowest spin.
            They replace those of the file, frozen ones included. Pauli terms take them too.
        spin: $2S$, the excess of α over β electrons, in place of the file's.
        basis: For a geometry, the basis set, such as ``"sto-3g"``.
        ecp: For a geometry, effective core potentials, as in `molecule`.
        charge: For a geometry, the net charge, in place of the file's.
        unit: For a geometry that states none, the unit of length: ``"angstrom"`` or ``"bohr"``.
        mapping: ``"jordan_wigner"``, ``"bravyi_kitaev"`` or ``"parity"``. Pauli terms are taken to
            be in this mapping. A molecule or ladder operators are put into it.

    Returns:
        The `Problem`, named after the file. A saved one keeps its name.

    Raises:
        FormatError: The file is missing or damaged. The message names the line and the cause. If
            the file is beyond a limit, the error is a `TooLargeError` too.
    """
    path = Path(path)
    request = _Request(
        orbitals=OrbitalChoice(occupation, frozen_core, active_space, active_orbitals),
        cutoff=require_cutoff(cutoff),
        electrons=None if electrons is None else require_electrons(electrons),
        geometry=GeometryOptions.check(basis, ecp, charge, spin, unit),
    )
    if num_qubits is not None:
        num_qubits = require_integer("num_qubits", num_qubits, most=MAX_QUBITS)
    if spin_orbitals is not None:
        spin_orbitals = require_flag("spin_orbitals", spin_orbitals)
    if mapping is not None:
        mapping = require_choice("mapping", mapping, MAPPINGS)
    if occupation is not None and electrons is not None:
        raise ValueError("give occupation or electrons, not both")
    hints = Hints(
        num_qubits=num_qubits,
        permutation_symmetry=require_symmetry(permutation_symmetry),
        spin_orbitals=spin_orbitals,
        electrons=None if request.electrons is None else sum(request.electrons),
        geometry=basis is not None,
    )
    with name_source_in_errors(path):
        content = read_hamiltonian(path, hints)
        _warn_of_idle_hints(content, hints)
        if isinstance(content, Integrals):
            _refuse_geometry_options(request.geometry)
            if path.parent == _EXAMPLE_FOLDER:
                content = _add_point_group(content, path.stem)
            problem = _pose_integrals(
                settle_spin_orbitals(content, spin_orbitals), path.name, request
            )
        elif isinstance(content, ComplexMolecule):
            _refuse_geometry_options(request.geometry)
            problem = _pose_complex_molecule(content, path.name, request)
        elif isinstance(content, Hamiltonian):
            _refuse_geometry_options(request.geometry)
            if mapping is not None and isinstance(content, PauliSum) and not content.fermionic:
                content = state_mapping(content, mapping)
            problem = _pose_operator(content, path.name, request)
        elif isinstance(content, Geometry):
            problem = _pose_geometry(content, path.name, request)
        else:
            problem = _open_saved_problem(content, request)
        if num_qubits not in (None, problem.num_qubits):
            raise ValueError(
                f"it is on {problem.num_qubits} qubits, but num_qubits is {num_qubits}"
            )
        if mapping is not None:
            problem = Problem(problem, name=problem.name, mapping=mapping)
    return problem


def example(name: str, **options: Any) -> Problem:
    """Return a molecule that ships with the package.

    The integrals are PySCF's, in restricted Hartree-Fock orbitals of the STO-3G basis. In ångström,
    H2 is at 0.7414, H4 a chain at 1.0 and LiH at 1.5949; H2O has O at (0, 0, 0.1173) and H at (0,
    ±0.7572, −0.4692).

    Args:
        name: ``"h2"``, ``"h4"``, ``"lih"`` or ``"h2o"``.
        **options: Arguments of `load`, such as ``frozen_core`` or ``active_space``.

    Returns:
        The `Problem`, in hartree, with the Hartree-Fock state.

    >>> h2 = example("h2")
    >>> h2.num_qubits, len(h2.hamiltonian), h2.unit
    (4, 15, 'Ha')
    >>> example("h2o", active_space=(4, 4)).num_qubits
    8
    """
    name = require_choice("example", name.lower() if isinstance(name, str) else name, _EXAMPLES)
    return load(_EXAMPLE_FOLDER / f"{name}.fcidump", **options)


def _add_point_group(integrals: Integrals, name: str) -> Integrals:
    """Give a shipped molecule its group, which an FCIDUMP has no place for. It states no irrep."""
    symmetry = OrbitalSymmetry.from_numbers(*_EXAMPLES[name])
    return replace(integrals, orbital_symmetry=symmetry, irrep=None)


def _warn_of_idle_hints(content: object, hints: Hints) -> None:
    """Name the options for integrals that were given with a file of another kind."""
    if isinstance(content, Integrals | ComplexMolecule):
        return
    if hints.spin_orbitals:
        warn("spin_orbitals has no effect, since the file holds no integrals")
    if hints.permutation_symmetry is not None:
        warn("permutation_symmetry has no effect, since the file holds no integrals")


def _refuse_geometry_options(options: GeometryOptions) -> None:
    if options.basis is not None or options.charge:
        raise ValueError("a basis and a charge are for a geometry; here choose the electrons")
    if options.ecp is not None or options.unit is not None:
        raise ValueError("ecp and the unit of length are for a geometry, and this is none")


def _pose_geometry(geometry: Geometry, name: str, request: _Request) -> Problem:
    if request.electrons is not None:
        raise ValueError("a geometry takes a charge and a spin, and no electrons")
    return from_geometry(geometry, name, request.geometry, request.orbitals, request.cutoff)


def _pose_integrals(integrals: Integrals, name: str, request: _Request) -> Problem:
    electrons = request.choose_electrons(integrals.electrons)
    if electrons is None:
        return build_molecular_problem(integrals, name, request.orbitals, request.cutoff)
    # Another spin keeps a file's irrep, unless that is the one which programs state by default.
    irrep = integrals.irrep if request.electrons is None else None
    integrals = with_electrons(integrals, electrons)
    if irrep:
        integrals = replace(integrals, irrep=irrep)
    return settle_start(build_molecular_problem(integrals, name, request.orbitals, request.cutoff))


def _pose_complex_molecule(molecule: ComplexMolecule, name: str, request: _Request) -> Problem:
    if request.chooses_orbitals:
        raise ValueError("orbitals can be chosen among real integrals, but these are complex")
    stated = molecule.operator.electrons
    electrons = request.choose_electrons(stated) or stated
    operator, dropped = molecule.truncate(request.cutoff)
    return Problem(operator, None, "Ha", name=name, truncation_error=dropped, electrons=electrons)


def _pose_operator(operator: Hamiltonian, name: str, request: _Request) -> Problem:
    if request.chooses_orbitals:
        kind = "a matrix" if operator.matrix_size else "a Pauli sum"
        raise ValueError(f"orbitals can be chosen in an FCIDUMP, but this is {kind}")
    electrons = request.choose_electrons(operator.electrons)
    if electrons is None:
        return Problem(choose_stated_electrons(operator), name=name)
    return Problem(operator, name=name, electrons=electrons)


def _open_saved_problem(stored: StoredFile, request: _Request) -> Problem:
    has_options = (
        request.chooses_orbitals
        or request.cutoff != _DEFAULT_CUTOFF
        or request.electrons is not None
        or any(option is not None for option in request.geometry)
    )
    if has_options:
        raise NoElectronsToReplaceError(
            "a saved problem is read whole, and takes no choice of orbitals, electrons, cutoff or "
            "basis; make the problem anew from its source"
        )
    with report_damage():
        return restore_problem(from_stored(stored.content, Content))

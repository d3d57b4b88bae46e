"""A Hamiltonian with its initial state and unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._files import PathLike
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.classical._remember import remember
from qpe_toolkit.classical._sector_start import find_sector_start
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites, split_mapping
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._spin import Electrons, require_electrons
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import choose_electrons
from qpe_toolkit.hamiltonians.sectors._choice import (
    build_sector,
    choose_sector,
    keep_earlier_numbers,
)
from qpe_toolkit.hamiltonians.sectors._point_groups import has_same_orbitals
from qpe_toolkit.hamiltonians.sectors._projection import lies_in_sector
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import PauliSigns, QuantumNumbers
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator
from qpe_toolkit.hamiltonians.sites._sites import Sites, make_sites
from qpe_toolkit.problems._content import Content, map_content, require_norm, state_content_mapping
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._hamiltonian_input import check_hamiltonian, choose_particles, cut_bosons
from qpe_toolkit.problems._operator_builders import Operators
from qpe_toolkit.problems._state_input import StateLike, as_system_state
from qpe_toolkit.storage._converter import store_as, to_stored
from qpe_toolkit.storage._stored_files import save


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A Hamiltonian, with the state to start from and the unit of its energies.

    Args:
        hamiltonian: A Pauli sum, a list of them to be added, a `SiteOperator`, or a Hermitian
            matrix, dense or sparse; or an operator, a Hamiltonian or a ``MolecularData`` of
            OpenFermion or ffsim. Every call that takes a Hamiltonian takes these too. Another
            `Problem` lends its unit too, and its state unless you give a state or electrons.
        initial_state: The state that calls use when they are given none.
        unit: The unit of energy, for reports.
        name: A title for reports.
        state_description: What reports call the initial state.
        truncation_error: A bound on the norm of terms left out of the Hamiltonian. It is added to
            every interval.
        electrons: The numbers of α and β electrons on the qubits, or their total. With no
            ``initial_state`` the problem then gets a mean-field one that has them. Pauli terms
            must have the spins in two halves or in turns.
        mapping: How the qubits hold fermions: ``"jordan_wigner"``, which is the default,
            ``"bravyi_kitaev"`` or ``"parity"``. Bare Pauli terms are taken to be in this mapping,
            with no qubit removed. Integrals and ladder operators are put into it.
        max_occupation: The highest occupation that is kept of each mode of OpenFermion's
            ``BosonOperator`` or ``QuadOperator``. By default it is 7.

    >>> problem = Problem(SparsePauliOp(["X", "Z"], [0.6, 0.8]), "1", unit="eV")
    >>> problem.num_qubits, problem.initial_state.count_ops()["x"]
    (1, 1)
    """

    unit: str
    name: str
    _content: Content = field(repr=False)

    def __init__(
        self,
        hamiltonian: "HamiltonianLike",
        initial_state: StateLike | None = None,
        unit: str = "",
        *,
        name: str = "",
        state_description: str | None = None,
        truncation_error: float = 0.0,
        electrons: Electrons | Sequence[int] | None = None,
        mapping: str | None = None,
        max_occupation: int | None = None,
    ) -> None:
        truncation_error = require_norm(truncation_error)
        if max_occupation is not None:
            hamiltonian = cut_bosons(hamiltonian, max_occupation)
        if isinstance(hamiltonian, Problem):
            content = hamiltonian._content
        else:
            content = Content(check_hamiltonian(hamiltonian))
        if mapping is not None:
            content = state_content_mapping(content, mapping)
        content = replace(
            content,
            unit=str(unit or content.unit),
            name=str(name),
            dropped_norm=truncation_error + content.dropped_norm,
        )
        if electrons is not None:
            counts = require_electrons(electrons)
            asked = QuantumNumbers()
            operator = content.hamiltonian
            numbers = keep_earlier_numbers(operator, counts, asked, content.quantum_numbers)
            if numbers is None:
                operator = choose_electrons(operator, counts)
            else:
                operator, numbers = choose_sector(operator, counts, asked, numbers)
            content = replace(
                content,
                hamiltonian=operator,
                start=None,
                starts_at_ground=True,
                diagnostics=None,
                quantum_numbers=numbers,
            )
        if initial_state is not None:
            state = as_system_state(initial_state, content.hamiltonian)
            if state_description is not None:
                state = state.replace_description(state_description)
            content = replace(content, start=Start(state, Origin.USER), diagnostics=None)
            if content.quantum_numbers is not None:
                content = replace(content, quantum_numbers=content.quantum_numbers.drop_stated())
        self._set_content(content)

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        problem = cls.__new__(cls)
        problem._set_content(content)
        return problem

    def _set_content(self, content: Content) -> None:
        """Set the fields, once. A frozen dataclass allows that in no other way."""
        object.__setattr__(self, "unit", content.unit)
        object.__setattr__(self, "name", content.name)
        object.__setattr__(self, "_content", content)

    @property
    def electrons(self) -> Electrons | None:
        """The α and β electrons that have qubits, or their total, as far as they are stated.

        A tapered problem has those that it had before.
        """
        counts = self._content.hamiltonian.before_tapering.electrons
        if counts is None:
            return None
        if len(counts) == 1:
            return counts[0]
        alpha, beta = counts
        return alpha, beta

    @property
    def mapping(self) -> str:
        """The mapping of any fermions, as `mapped` or the argument ``mapping`` has set it."""
        _, mapping = split_mapping(self._content.hamiltonian.before_tapering)
        return mapping.name

    @property
    def sites(self) -> Sites:
        """The `Sites` of a problem that was made from local terms."""
        return make_sites(self._require_sites().layout)

    @property
    def local_terms(self) -> SiteOperator:
        """The Hamiltonian of such a problem, to which you can add terms from its `sites`."""
        return self._require_sites().operator

    def _require_sites(self) -> SiteHamiltonian:
        sites = find_sites(self._content.hamiltonian)
        if sites is None:
            raise AttributeError("only a problem that is made from Sites has sites and local terms")
        return sites

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of the dipole moment, for a problem from `molecule`.

        They include the nuclei and any frozen electrons, and are taken about the origin of the
        coordinates. The unit is the elementary charge times the Bohr radius, or 2.5417 debye.
        A tapered problem has none, since the dipole leads out of its symmetry sector. Its
        ``operators.projected.dipole`` has the right mean.
        """
        components = self._content.hamiltonian.dipole
        if components is None:
            return None
        return tuple(component.copy() for component in components)

    @cached_property
    def operators(self) -> Operators:
        """The builders of ladder, number and spin operators on the problem's own qubits."""
        return Operators(self._content.hamiltonian)

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The Hamiltonian as a Pauli sum. Integrals are mapped to one when it is first needed.

        It does not know which words of a site's code are unused. To keep those out, pass the
        problem itself to a call, and add terms to its `local_terms`.
        """
        return as_pauli_sum(self)

    @property
    def truncation_error(self) -> float:
        """A bound on the norm of terms left out of `hamiltonian`. Every interval includes it."""
        return self._content.dropped_norm + self._content.hamiltonian.truncation_error

    @property
    def initial_state(self) -> QuantumCircuit | None:
        """The circuit that prepares the initial state, if the problem has one."""
        start = find_start(self)
        return None if start is None else start.state.circuit()

    @property
    def state_description(self) -> str | None:
        """What the initial state is, in words; for a molecule, the occupation chosen."""
        start = find_start(self)
        return None if start is None else start.state.description

    @property
    def num_qubits(self) -> int:
        """The number of qubits that the Hamiltonian acts on."""
        return self._content.hamiltonian.num_qubits

    def in_sector(
        self,
        *,
        electrons: Electrons | Sequence[int] | None = None,
        spin: int | None = None,
        magnetization: int | None = None,
        irrep: str | int | None = None,
        momentum: int | Sequence[int | None] | None = None,
        symmetries: PauliSigns | None = None,
        shape: Sequence[int] | None = None,
        particles: int | Sequence[int] | Mapping[Any, int] | None = None,
    ) -> "Problem":
        r"""Return the problem in a sector: the states with given values of conserved operators.

        Energies and levels are then those of the sector, and the start lies in it. What an earlier
        call has fixed stays fixed, unless it is given anew. An initial state is kept if it lies
        in the sector.

        Args:
            electrons: The numbers of α and β electrons on the qubits, or their total.
            spin: Twice the total spin, $2S$: 0 for singlets and 2 for triplets. Electrons then
                have $S_z = S$ unless more is said. Spins on qubits keep all $2S + 1$ values.
            magnetization: Twice $S_z$. That is $N_\alpha - N_\beta$ for electrons, and for spins
                of one half the qubits that are 0 less those that are 1. Given alone to a molecule,
                it admits every total spin.
            irrep: The irreducible representation of a molecule's point group, by PySCF's label,
                such as ``"B1u"``. An FCIDUMP names no group, so it takes a number, as ``ISYM``,
                or a label with its group, as ``"C2v:B1"``. Orbitals that mix irreps are rotated
                among themselves, with a warning.
            momentum: The integer $k$ for which moving every site $i$ of a ring to $i + 1$ has the
                eigenvalue $e^{2\pi ik/L}$. A grid takes one for the shift by a row and one for
                the shift by a column, with None for a side that is open.
            symmetries: Pauli strings with their eigenvalues of ±1, as a dictionary or as pairs,
                such as ``{"XXXX": -1}``. Qubit 0 is the last letter.
            shape: The (rows, columns) of the grid, for a ``momentum``. A model knows its own.
            particles: For `Sites`, the number of bosons or fermions: a total, one for each species
                in turn, or a dictionary by the names of species. A tuple of names counts together.

        Returns:
            A new `Problem` with the same Hamiltonian.

        Raises:
            ValueError: The Hamiltonian lacks one of these symmetries, or no state has them all.

        >>> from qpe_toolkit import estimate_energy, models
        >>> ring = models.heisenberg(6, periodic=True)
        >>> triplets = ring.in_sector(spin=2, magnetization=0, momentum=0)
        >>> round(estimate_energy(triplets, precision=0.01, seed=1).energy, 1)
        -8.5
        """
        content = self._content
        if particles is not None:
            content = replace(content, hamiltonian=choose_particles(content.hamiltonian, particles))
        asked = QuantumNumbers.from_arguments(
            spin=spin,
            magnetization=magnetization,
            irrep=irrep,
            momentum=momentum,
            symmetries=symmetries,
            shape=content.shape if shape is None else shape,
        )
        counts = None if electrons is None else require_electrons(electrons)
        earlier = keep_earlier_numbers(content.hamiltonian, counts, asked, content.quantum_numbers)
        hamiltonian, numbers = choose_sector(content.hamiltonian, counts, asked, earlier)
        start = content.start if has_same_orbitals(content.hamiltonian, hamiltonian) else None
        sector = build_sector(hamiltonian, numbers)
        if start is not None and not _can_keep_start(start, sector):
            start = None
        chosen = replace(
            content,
            hamiltonian=hamiltonian,
            start=start,
            starts_at_ground=True,
            diagnostics=None,
            quantum_numbers=numbers,
        )
        return build_problem(chosen)

    def mapped(self, name: str) -> "Problem":
        r"""Return the problem in another mapping of its fermions to qubits.

        The start, the sector, the dipole and `operators` are mapped along, so every level and every
        mean stays the same. A state that you give afterwards is one of the new qubits.

        Args:
            name: ``"jordan_wigner"``, where qubit $j$ holds the occupation $n_j$; ``"parity"``,
                where it holds $n_0 + \dots + n_j$ modulo 2; or ``"bravyi_kitaev"``, whose strings
                grow only as the logarithm of the number of modes.

        Returns:
            A new `Problem` on as many qubits.

        Raises:
            ValueError: The problem is tapered, or is not known to hold fermions.

        References:
            - Seeley, Richard and Love, The Bravyi-Kitaev transformation for quantum computation of
              electronic structure, arXiv:1208.5986.

        >>> from qpe_toolkit import example
        >>> example("h2").mapped("parity").operators.number(1, "alpha").to_list()
        [('IIII', (0.5+0j)), ('IIZZ', (-0.5+0j))]
        """
        return build_problem(map_content(self._content, name))

    def save(self, path: PathLike) -> None:
        """Write the whole problem as JSON that `load` reads.

        A molecule keeps its integrals, its electrons, its dipole and its initial state.

        Args:
            path: The file. One that exists is replaced, unless it is the record of a job.
        """
        save(path, "problem", to_stored(self._content))

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} on {self.num_qubits} qubits>"


HamiltonianLike: TypeAlias = (
    Problem
    | Hamiltonian
    | SiteOperator
    | SparsePauliOp
    | list[SparsePauliOp]
    | np.ndarray
    | scipy.sparse.sparray
)


def _can_keep_start(start: Start, sector: Sector) -> bool:
    return start.origin is not Origin.PROVISIONAL and lies_in_sector(start.state, sector)


def as_problem(value: HamiltonianLike) -> Problem:
    """Return a user's Hamiltonian as a problem."""
    return value if isinstance(value, Problem) else Problem(value)


def as_hamiltonian(value: Any) -> Hamiltonian:
    """Return the Hamiltonian of a problem, or check one that a user gives."""
    if isinstance(value, Problem):
        return value._content.hamiltonian
    return check_hamiltonian(value)


def as_pauli_sum(value: Any) -> SparsePauliOp:
    """Return any Hamiltonian as a Pauli sum that the caller may keep or change."""
    return as_hamiltonian(value).pauli_sum.copy()


def build_problem(content: Content) -> Problem:
    """Return the problem that holds a content."""
    return Problem._from_content(content)


def get_content(problem: Problem) -> Content:
    """Return all that a problem holds."""
    return problem._content


def replace_content(problem: Problem, **changes: Any) -> Problem:
    """Return a problem with some fields of its `Content` changed."""
    return build_problem(replace(problem._content, **changes))


def find_start(problem: Problem) -> Start | None:
    """Return the start that a problem has by itself, if any."""
    content = problem._content
    if content.start is not None or not content.starts_at_ground:
        return content.start
    if content.quantum_numbers is None:
        return find_ground_start(content.hamiltonian)
    return _find_start_in_sector(content)


@remember
def _find_start_in_sector(content: Content) -> Start:
    sector = build_sector(content.hamiltonian, content.quantum_numbers)
    return find_sector_start(content.hamiltonian, sector)


def find_sector(problem: Problem) -> Sector:
    """Return the sector whose levels a problem asks for, on its qubits before any tapering."""
    content = problem._content
    return build_sector(content.hamiltonian.before_tapering, find_quantum_numbers(problem))


def find_quantum_numbers(problem: Problem) -> QuantumNumbers | None:
    """Return the numbers that were chosen, with the symmetries that `taper` has fixed."""
    content = problem._content
    hamiltonian = content.hamiltonian
    if not isinstance(hamiltonian, TaperedHamiltonian) or not hamiltonian.fixed_strings:
        return content.quantum_numbers
    tapered = QuantumNumbers(symmetries=hamiltonian.fixed_strings)
    return tapered.fill_from(content.quantum_numbers or QuantumNumbers())


def has_chosen_sector(problem: Problem) -> bool:
    """Tell whether a user has chosen a sector, beyond the one that the problem's source states."""
    numbers = problem._content.quantum_numbers
    return numbers is not None and numbers.drop_stated() is not None


def has_binding_sector(problem: Problem) -> bool:
    """Tell whether no state may leave the sector: one that was chosen, or that of sites."""
    content = problem._content
    return content.quantum_numbers is not None or find_sites(content.hamiltonian) is not None


def get_start(problem: Problem) -> Start:
    """Return the start of a problem that must have one."""
    start = find_start(problem)
    if start is None:
        raise ValueError("a plan's problem must have a state")
    return start


def get_state(problem: Problem) -> State:
    """Return the initial state of a problem that must have one."""
    return get_start(problem).state


def get_diagnostics(problem: Problem) -> Diagnostics:
    """Return what is known of a problem's initial state, which is nothing until it is resolved."""
    return problem._content.diagnostics or Diagnostics()


def find_energy_moments(problem: Problem) -> tuple[float, float] | None:
    """Return ⟨H⟩ and its standard deviation in the initial state, or None if they are too dear."""
    hamiltonian = as_hamiltonian(problem)
    start = get_start(problem)
    if start.moments is None:
        return hamiltonian.moments(start.state)
    mean, deviation = start.moments
    # The mean field knows nothing of the dropped terms. They move the mean, and the spread about
    # it, by their norm at most.
    return mean, deviation + 2 * hamiltonian.truncation_error


store_as(Problem, Content, get_content, build_problem)

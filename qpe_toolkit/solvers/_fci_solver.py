"""An active-space solver with the attributes and the methods that PySCF asks of one."""

import copy
import inspect
import math
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_integer,
    require_positive,
    require_probability,
    require_real,
    require_shots,
)
from qpe_toolkit._errors import warn
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.hamiltonians.electronic._electrons import split_by_spin
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf
from qpe_toolkit.properties._density_matrices import DensityMatrices
from qpe_toolkit.solvers._active_space import ActiveSpace, Determinants
from qpe_toolkit.solvers._axial_momentum import AxialMomentum
from qpe_toolkit.solvers._measured_densities import MeasuredDensities
from qpe_toolkit.solvers._roots import Roots, RootSearch

#: The change of an energy between two steps is resolved if it is so many times the precision.
_RESOLVED = 10
#: What PySCF's wrappers for a spin, a state and an average add to a solver, and its memory limit.
_PYSCF_ATTRIBUTES = frozenset(
    {"ss_value", "ss_penalty", "base", "davidson_only", "state", "weights", "e_states"}
    | {"fcisolvers", "max_memory"}
)
#: These tune an iterative diagonalisation. Scripts that were written for PySCF's solver set them.
_DAVIDSON_SETTINGS = frozenset(
    {"conv_tol", "conv_tol_residual", "max_cycle", "max_space", "lindep", "level_shift"}
    | {"pspace_size", "lessio", "threads"}
)
#: What PySCF passes to every solver's kernel, for its own iterations and its log.
_PYSCF_HINTS = frozenset({"tol", "max_cycle", "max_memory", "verbose"})
#: PySCF's level of a log that has only the results.
_NOTE = 3


def _borrow_method(name: str) -> Callable[..., Any]:
    """Return a method of PySCF's own solver that only does algebra on given CI vectors."""

    def method(self: "FCISolver", *args: Any, **kwargs: Any) -> Any:
        return getattr(self._make_algebra(), name)(*args, **kwargs)

    method.__name__ = name
    method.__qualname__ = f"FCISolver.{name}"
    method.__doc__ = f"""Apply PySCF's own ``{name}``, which solves for nothing.

    Args:
        *args: PySCF's arguments.
        **kwargs: PySCF's options.

    Returns:
        What PySCF's method returns.
    """
    return method


class FCISolver:
    r"""An active-space solver for PySCF, by phase estimation.

    Set ``casscf.fcisolver = FCISolver(precision=1e-4)``, before any call to ``state_average_`` or
    ``fix_spin_``. This needs the ``chemistry`` extra. The energies come from the outcomes of an
    exhaustive run of `estimate_levels`, and the CI vectors from `LevelsResult.filter_states`.

    The roots are those of PySCF's own solver: the lowest states with the given α and β electrons,
    **of every total spin**, with a degenerate level counted once for each state. After
    ``fix_spin_`` they have exactly that spin, whatever its shift is.

    PySCF stops when the energy changes by less than ``conv_tol``, which is far below any usual
    ``precision``. So whenever a step of an optimisation is too small to resolve, the run is
    repeated with more phase bits. So is a run whose levels lie too close together to be filtered.

    Args:
        mol: PySCF's molecule, whose point group gives ``wfnsym`` its meaning. By default it is that
            of the calling CASCI or CASSCF object.
        precision: The largest half-width of an energy's interval, in hartree.
        confidence: The probability with which the intervals of one run hold together.
        shots: The shots of `density_matrices` for each root. By default the density matrices are
            read exactly from the filtered state's amplitudes.
        nroots: How many roots to find.
        spin: $N_\alpha - N_\beta$, in place of that of the electrons which PySCF passes.
        wfnsym: The irrep of the roots, by PySCF's label or number. For a molecule with a point
            group, PySCF sets it to that of the mean field.
        seed: Fixes the shots: an integer or a NumPy ``Generator``.

    Attributes:
        result: The `LevelsResult` of the last `kernel`, with its intervals and its counts.
        orbsym: The irrep of each active orbital, which PySCF sets.
        converged: Whether a `kernel` has given its roots.

    >>> from pyscf import gto, mcscf, scf
    >>> field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.5", basis="6-31g", verbose=0)).run()
    >>> casscf = mcscf.CASSCF(field, 2, 2)
    >>> casscf.fcisolver = FCISolver(precision=1e-4, seed=1)
    >>> round(float(casscf.kernel()[0]), 4), casscf.converged
    (-1.0535, True)
    """

    def __init__(
        self,
        mol: Any = None,
        *,
        precision: float,
        confidence: float = 0.95,
        shots: int | None = None,
        nroots: int = 1,
        spin: int | None = None,
        wfnsym: str | int | None = None,
        seed: Seed = None,
    ) -> None:
        import_pyscf("fci")
        if mol is not None and not hasattr(mol, "groupname"):
            raise TypeError(f"mol must be a molecule of PySCF, got {type(mol).__name__}")
        self.mol = mol
        self.precision = require_positive("precision", precision)
        self.confidence = require_probability("confidence", confidence)
        self.shots = None if shots is None else require_shots(shots)
        self.nroots = require_integer("nroots", nroots)
        self.spin = spin
        self.wfnsym = wfnsym
        self.orbsym: Any = None
        self.stdout = sys.stdout if mol is None else mol.stdout
        self.verbose = _NOTE if mol is None else mol.verbose
        self.converged = False
        self.result: LevelsResult | None = None
        self._rng = make_random_generator(seed)
        self._last: Roots | None = None
        self._densities = MeasuredDensities()
        self._attributes = frozenset(vars(self))

    def kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> tuple[Any, Any]:
        """Measure the lowest roots of an active space.

        Args:
            h1e: The one-electron integrals.
            eri: The two-electron integrals, in any of PySCF's packings.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            ci0: Earlier roots, in an optimisation. They are no start. They choose each root's sign,
                and the state that is taken from a degenerate level.
            **options: ``ecore``, the constant energy; and ``nroots``, ``orbsym`` and ``wfnsym`` in
                place of the attributes.

        Returns:
            The energy and the CI vector, or for several roots an array and a list of those.
        """
        self.converged = False
        search = self._prepare_search(h1e, eri, norb, nelec, ci0, options)
        roots = search.measure(self._choose_precision(search))
        if search.guesses and self._last is not None:
            roots = _resolve_step(search, roots, self._last)
        self._last = roots
        self.result = roots.levels
        self.converged = True
        return _format_roots(roots, search.space.determinants)

    def approx_kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> tuple[Any, Any]:
        """Measure the roots for a trial step of CASSCF, which needs only their CI vectors.

        Args:
            h1e: The one-electron integrals.
            eri: The two-electron integrals.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            ci0: Earlier roots.
            **options: Those of `kernel`.

        Returns:
            What `kernel` returns. It leaves `result` as it is.
        """
        search = self._prepare_search(h1e, eri, norb, nelec, ci0, options)
        roots = search.measure(self._choose_precision(search))
        return _format_roots(roots, search.space.determinants)

    def make_rdm1(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> np.ndarray:
        """Return a root's one-electron density matrix.

        Args:
            fcivec: Its CI vector.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            link_index: PySCF's table of excitations, which only saves time.

        Returns:
            The matrix, summed over the spins.
        """
        if self.shots is None:
            return self._make_algebra().make_rdm1(fcivec, norb, nelec, link_index)
        return np.array(self._measure_densities(fcivec, norb, nelec).one_body)

    def make_rdm1s(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Return a root's one-electron density matrices by spin.

        Args:
            fcivec: Its CI vector.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            link_index: PySCF's table of excitations, which only saves time.

        Returns:
            The α and the β matrix.
        """
        if self.shots is None:
            return self._make_algebra().make_rdm1s(fcivec, norb, nelec, link_index)
        return tuple(np.array(self._measure_densities(fcivec, norb, nelec).one_body_by_spin))

    def make_rdm12(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Return a root's one- and two-electron density matrices.

        Args:
            fcivec: Its CI vector.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            link_index: PySCF's table of excitations, which only saves time.

        Returns:
            The two, summed over the spins, in the order of indices of `DensityMatrices`.
        """
        if self.shots is None:
            return self._make_algebra().make_rdm12(fcivec, norb, nelec, link_index)
        matrices = self._measure_densities(fcivec, norb, nelec)
        return np.array(matrices.one_body), np.array(matrices.two_body)

    def make_rdm12s(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Return a root's one- and two-electron density matrices by spin.

        Args:
            fcivec: Its CI vector.
            norb: The number of orbitals.
            nelec: The α and β electrons, or their total.
            link_index: PySCF's table of excitations, which only saves time.

        Returns:
            The α and β matrices, and the αα, αβ and ββ ones.
        """
        if self.shots is None:
            return self._make_algebra().make_rdm12s(fcivec, norb, nelec, link_index)
        matrices = self._measure_densities(fcivec, norb, nelec)
        return tuple(np.array(matrices.one_body_by_spin)), tuple(
            np.array(matrices.two_body_by_spin)
        )

    # The analysis of a filtered state, and its natural orbitals.
    spin_square = _borrow_method("spin_square")
    large_ci = _borrow_method("large_ci")
    transform_ci_for_orbital_rotation = _borrow_method("transform_ci_for_orbital_rotation")
    trans_rdm1 = _borrow_method("trans_rdm1")
    trans_rdm1s = _borrow_method("trans_rdm1s")
    trans_rdm12 = _borrow_method("trans_rdm12")
    # The response equations, for the gradient of one state of an average.
    absorb_h1e = _borrow_method("absorb_h1e")
    contract_2e = _borrow_method("contract_2e")
    contract_ss = _borrow_method("contract_ss")
    make_hdiag = _borrow_method("make_hdiag")
    gen_linkstr = _borrow_method("gen_linkstr")

    def dump_flags(self, verbose: Any = None) -> Self:
        """Write the settings to PySCF's log.

        Args:
            verbose: The level of the log, or a logger.

        Returns:
            The solver.
        """
        log = import_pyscf("lib.logger").new_logger(self, verbose)
        log.info("******** phase estimation by qpe-toolkit ********")
        for name in ("precision", "confidence", "shots", "nroots", "spin", "wfnsym"):
            log.info("%s = %s", name, getattr(self, name))
        return self

    def copy(self) -> Self:
        """Return a solver with the same settings.

        Returns:
            A shallow copy, as PySCF's objects give.
        """
        return copy.copy(self)

    def view(self, cls: type) -> Any:
        """Return the solver as one of another class, which is how PySCF takes a wrapper off.

        Args:
            cls: That class.

        Returns:
            An object with the same attributes.
        """
        return import_pyscf("lib").view(self, cls)

    def _prepare_search(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any, options: dict[str, Any]
    ) -> RootSearch:
        """Account for every attribute and option, and pose the search that they ask for."""
        self._require_known_attributes()
        settings = {
            "ecore": 0.0,
            "nroots": self.nroots,
            "orbsym": self.orbsym,
            "wfnsym": self.wfnsym,
        }
        unknown = sorted(options.keys() - settings.keys() - _PYSCF_HINTS)
        if unknown:
            raise TypeError(f"FCISolver does not support the option {unknown[0]!r}")
        settings |= {name: given for name, given in options.items() if given is not None}
        determinants = self._find_determinants(norb, nelec)
        guesses = _list_guesses(ci0, determinants)
        mol = self.mol if self.mol is not None else _find_calling_molecule()
        orbsym = settings["orbsym"]
        irrep = _find_irrep(mol, determinants, orbsym, settings["wfnsym"], guesses)
        irreps = None if irrep is None else np.asarray(orbsym, dtype=int)
        spin = self._find_total_spin(determinants)
        space = ActiveSpace.from_arrays(
            determinants, settings["ecore"], h1e, eri, spin, irreps, irrep or 0
        )
        momentum = None
        if irreps is not None and getattr(mol, "groupname", None) in ("Dooh", "Coov"):
            momentum = AxialMomentum.from_partners(space, _find_partners(space, orbsym))
        count = require_integer("nroots", settings["nroots"])
        return RootSearch(space, count, momentum, guesses, self.confidence, self._rng)

    def _require_known_attributes(self) -> None:
        others = {name for name in vars(self) if not name.startswith("_")}
        others -= self._attributes | _PYSCF_ATTRIBUTES
        unknown = sorted(others - _DAVIDSON_SETTINGS)
        if unknown:
            raise ValueError(f"FCISolver does not support the setting {unknown[0]!r}")
        for name in sorted(others):
            warn(f"fcisolver.{name} has no effect on phase estimation; precision sets its error")

    def _find_determinants(self, norb: int, nelec: Any) -> Determinants:
        if self.spin is not None or np.ndim(nelec) == 0:
            total = require_integer("nelec", np.sum(nelec), least=0)
            nelec = split_by_spin(total, total % 2 if self.spin is None else self.spin)
        alpha, beta = (require_integer("nelec", count, least=0) for count in nelec)
        return Determinants(require_integer("norb", norb), (alpha, beta))

    def _find_total_spin(self, determinants: Determinants) -> int | None:
        """Return the 2S that ``fix_spin_`` asks for. With no value it asks for the least."""
        if not getattr(self, "ss_penalty", 0):
            return None
        squared = getattr(self, "ss_value", None)
        if squared is None:
            alpha, beta = determinants.electrons
            return abs(alpha - beta)
        spin = round(math.sqrt(1 + 4 * abs(require_real("ss", squared))) - 1)
        if not math.isclose(squared, spin * (spin + 2) / 4):
            raise ValueError(f"ss must be S(S + 1), such as 0, 0.75 or 2, got {squared}")
        return spin

    def _choose_precision(self, search: RootSearch) -> float:
        """An optimisation keeps the precision that its steps have needed so far."""
        precision = require_positive("precision", self.precision)
        if not search.guesses or self._last is None:
            return precision
        return min(precision, max(self._last.levels.precision, search.finest_precision))

    def _make_algebra(self) -> Any:
        """Return PySCF's own solver, for its operations on given vectors. It is never run."""
        algebra = import_pyscf("fci.direct_spin1").FCISolver()
        algebra.spin = self.spin
        return algebra

    def _measure_densities(self, fcivec: Any, norb: int, nelec: Any) -> DensityMatrices:
        determinants = self._find_determinants(norb, nelec)
        return self._densities.measure(determinants, fcivec, require_shots(self.shots), self._rng)


def _resolve_step(search: RootSearch, roots: Roots, earlier: Roots) -> Roots:
    """Repeat a run with more bits, until the change of its energies is resolved or none are left.

    With several roots, a wrapper takes one energy or an average. Changes may cancel in that, so
    its change is not known here, and the finest precision is taken.
    """
    while roots.levels.precision > search.finest_precision:
        change = abs(roots.energies[0] - earlier.energies[0]) if search.count == 1 else 0.0
        if change >= _RESOLVED * roots.levels.precision:
            break
        roots = search.measure(max(change / _RESOLVED**2, search.finest_precision))
    return roots


def _format_roots(roots: Roots, determinants: Determinants) -> tuple[Any, Any]:
    """PySCF takes one root as it is, and several in a list."""
    vector_class = import_pyscf("fci").FCIvector
    shape = determinants.basis_states.shape
    vectors = [vector.reshape(shape).copy().view(vector_class) for vector in roots.vectors]
    if len(vectors) == 1:
        return roots.energies[0], vectors[0]
    return roots.energies.copy(), vectors


def _list_guesses(ci0: Any, determinants: Determinants) -> list[np.ndarray]:
    """Return PySCF's earlier CI vectors as rows."""
    if ci0 is None:
        return []
    size = determinants.basis_states.size
    guesses = np.asarray(ci0)
    if guesses.dtype.kind not in "fi" or not guesses.size or guesses.size % size:
        raise ValueError(f"ci0 must be real CI vectors of {size} determinants; or set it to None")
    return list(guesses.reshape(-1, size))


def _find_calling_molecule() -> Any:
    """Return the molecule of the CASCI or CASSCF object that is running, if there is one.

    PySCF gives a solver the label of an irrep, but not the point group that it belongs to.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("pyscf.mcscf"):
            caller = frame.f_locals.get("self")
            if hasattr(caller, "fcisolver"):
                return getattr(caller, "mol", None)
        frame = frame.f_back
    return None


def _find_irrep(
    mol: Any, determinants: Determinants, orbsym: Any, wfnsym: Any, guesses: list[np.ndarray]
) -> int | None:
    """Return the number of the roots' irrep, by the rules of PySCF's own solver."""
    if orbsym is None or not len(orbsym):
        if wfnsym is not None:
            raise ValueError(
                "wfnsym needs the orbitals' orbsym; build the molecule with a symmetry"
            )
        return None
    if isinstance(wfnsym, str) and mol is None:
        raise ValueError(f"the wfnsym {wfnsym!r} needs a point group; give FCISolver the molecule")
    symmetric = import_pyscf("fci.direct_spin1_symm").FCISolver(mol)
    guess = None
    if wfnsym is None and guesses:
        guess = guesses[0].reshape(determinants.basis_states.shape)
    size = determinants.num_orbitals
    return int(symmetric.guess_wfnsym(size, determinants.electrons, guess, orbsym, wfnsym))


def _find_partners(space: ActiveSpace, orbsym: Any) -> np.ndarray:
    """Return the degenerate partner of each orbital of a linear molecule."""
    if hasattr(orbsym, "degen_mapping"):
        return np.asarray(orbsym.degen_mapping)
    map_degeneracy = import_pyscf("scf.hf_symm").map_degeneracy
    return np.asarray(map_degeneracy(space.one_body.diagonal(), space.irreps))

"""Build ladder, number and spin operators on the qubits of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qpe_toolkit._checks import require_choice, require_flag, require_integer, require_numbers
from qpe_toolkit.gates._paulis import merge_terms
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._limits import require_sum_size
from qpe_toolkit.hamiltonians._mapped import split_mapping
from qpe_toolkit.hamiltonians._particles import (
    SPIN_MATRICES,
    EncodedSites,
    Fermions,
    Spins,
    find_particles,
    may_hide_fermions,
)
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians._tapering import taper_terms
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import Products
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, add_operators
from qpe_toolkit.hamiltonians.sites._sites import Sites
from qpe_toolkit.problems._other_packages import (
    Register,
    convert_operator,
    has_spatial_orbitals,
    list_ffsim_terms,
)

_SPINS = ("alpha", "beta")
#: Integrals that a symmetry forbids come out of a mean field at up to this share of the largest.
_FORBIDDEN = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Operators:
    r"""The builders of `Problem.operators`. Each gives a ``SparsePauliOp`` on the problem's qubits.

    They follow the problem's own order of spin orbitals, its mapping, and any tapering. **Orbitals
    and sites are counted from 0**, among those that have qubits. Spins are in units of $\hbar$, so
    a qubit has $S = \sigma / 2$, and its 0 is up.

    For a problem of `Sites` they give the operators of those, bosons included. The argument
    ``spin`` then names the species, by its name or its place.

    A tapered problem has only the operators that keep its sector, and refuses the others. Their
    means are those of `projected`.

    >>> from qpe_toolkit import models
    >>> models.hubbard(2).operators.number(1, "beta").to_list()
    [('IIII', (0.5+0j)), ('ZIII', (-0.5+0j))]
    """

    _hamiltonian: Hamiltonian
    _projects: bool = False

    @property
    def projected(self) -> "Operators":
        """The same builders, which give $POP$ for the projector $P$ on a tapered problem's sector.

        That has the mean of $O$ in every state of the problem. Its square and its spectral lines
        are not those of $O$.
        """
        return replace(self, _projects=True)

    def annihilate(self, orbital: int, spin: str | int | None = None) -> SparsePauliOp:
        r"""Return $a_{p\sigma}$, which removes an electron.

        Args:
            orbital: The orbital or site $p$.
            spin: ``"alpha"`` or ``"beta"``. Leave it out for modes that have no definite spin.

        Returns:
            The operator, which is not Hermitian.
        """
        if self._has_sites:
            return self._build_on_sites(lambda sites: sites.annihilate(orbital, spin))
        fermions = require_fermions(self)
        if spin is None and fermions.has_spin:
            raise ValueError("a ladder operator of this problem needs a spin: 'alpha' or 'beta'")
        modes = _select_modes(fermions, spin)[:, [_require_orbital(fermions, orbital)]]
        return self._taper(fermions.map_sum([Products(modes, np.array([[False]]), np.ones(1))]))

    def create(self, orbital: int, spin: str | int | None = None) -> SparsePauliOp:
        r"""Return $a^\dagger_{p\sigma}$, which adds an electron.

        Args:
            orbital: The orbital or site $p$.
            spin: ``"alpha"`` or ``"beta"``. Leave it out for modes that have no definite spin.

        Returns:
            The operator, which is not Hermitian.
        """
        return self.annihilate(orbital, spin).adjoint()

    def number(self, orbital: int | None = None, spin: str | int | None = None) -> SparsePauliOp:
        r"""Return $n_{p\sigma} = a^\dagger_{p\sigma} a_{p\sigma}$, or a sum of such numbers.

        Args:
            orbital: The orbital or site $p$. By default all are added up.
            spin: ``"alpha"`` or ``"beta"``. By default both are added up.

        Returns:
            The number of electrons.
        """
        if self._has_sites:
            return self._build_on_sites(lambda sites: sites.number(orbital, spin))
        fermions = require_fermions(self)
        modes = _select_modes(fermions, spin)
        if orbital is not None:
            modes = modes[:, _require_orbital(fermions, orbital)]
        pairs = modes.reshape(-1, 1).repeat(2, axis=1)
        numbers = Products.from_normal_order(pairs, np.ones(len(pairs)))
        return self._taper(fermions.map_sum([numbers]))

    def one_body(self, matrix: Any, spin: str | int | None = None) -> SparsePauliOp:
        r"""Return $\sum_{pq,\sigma} M_{pq}\, a^\dagger_{p\sigma} a_{q\sigma}$.

        Args:
            matrix: The matrix $M$ in the orbitals that have qubits, or one for α and one for β. It
                may be complex, and need not be Hermitian.
            spin: ``"alpha"`` or ``"beta"``, for the electrons of that spin alone.

        Returns:
            The operator.
        """
        if self._has_sites:
            return self._build_on_sites(lambda sites: sites.one_body(matrix, spin))
        fermions = require_fermions(self)
        modes = _select_modes(fermions, spin)
        size = fermions.num_orbitals
        shapes = [(size, size), (2, size, size)][: len(modes)]
        matrices = np.broadcast_to(
            _require_array("matrix", matrix, shapes), (len(modes), size, size)
        )
        products = []
        for of_spin, entries in zip(modes, matrices, strict=True):
            hops = Products.from_tensor(entries)
            products.append(hops._replace(modes=of_spin[hops.modes]))
        return self._taper(fermions.map_sum(products))

    def position(self, site: int, species: str | int | None = None) -> SparsePauliOp:
        r"""Return $q = (b + b^\dagger) / \sqrt2$ of a bosonic mode.

        Args:
            site: The mode.
            species: Its species, if there are several of bosons.

        Returns:
            The operator.
        """
        return self._build_on_sites(lambda sites: sites.position(site, species))

    def momentum(self, site: int, species: str | int | None = None) -> SparsePauliOp:
        r"""Return $p = i (b^\dagger - b) / \sqrt2$ of a bosonic mode.

        Args:
            site: The mode.
            species: Its species, if there are several of bosons.

        Returns:
            The operator.
        """
        return self._build_on_sites(lambda sites: sites.momentum(site, species))

    def spin(self, axis: str, site: int | None = None) -> SparsePauliOp:
        r"""Return a component of the spin $S$, which for a qubit is half a Pauli matrix.

        For electrons it is $\tfrac12 \sum_{st} \sigma_{st}\, a^\dagger_{ps} a_{pt}$, where α is up.

        Args:
            axis: ``"x"``, ``"y"`` or ``"z"``; or ``"+"`` or ``"-"`` for $S_x \pm i S_y$.
            site: The site or orbital $p$. By default all are added up.

        Returns:
            The operator.
        """
        axis = require_choice("axis", axis, SPIN_MATRICES)
        if self._has_sites:
            return self._build_on_sites(lambda sites: sites.spin(axis, site))
        return self._taper(self._map_spin(axis, site))

    @property
    def spin_squared(self) -> SparsePauliOp:
        """The square of the total spin, whose eigenvalues are $S(S + 1)$."""
        particles = self._particles
        if isinstance(particles, EncodedSites):
            squares = [particles.sites.spin(axis) ** 2 for axis in "xyz"]
            return self._taper(particles.map_operator(add_operators(particles.layout, squares)))
        if isinstance(particles, Fermions):
            _require_shared_orbitals(particles)
            return self.spin_squared_from_overlaps(np.eye(particles.num_orbitals))
        if may_hide_fermions(self._hamiltonian.before_tapering):
            raise ValueError(
                "these terms have the strings of fermions, so the total spin of their qubits may "
                "not be that of their particles; if it is, square the components from spin()"
            )
        require_sum_size(3 * particles.num_sites**2, particles.num_sites)
        components = [self._map_spin(axis, None) for axis in "xyz"]
        return self._taper(SparsePauliOp.sum([part.dot(part) for part in components]))

    def spin_squared_from_overlaps(self, overlaps: Any) -> SparsePauliOp:
        r"""Return $S^2$ of the electrons that have qubits, where α and β orbitals differ.

        $$S^2 = S_z (S_z + 1) + N_\beta - \sum_{pqrs} O_{pq} O_{rs}^*\,
        a^\dagger_{p\alpha} a^\dagger_{s\beta} a_{q\beta} a_{r\alpha}$$

        Args:
            overlaps: The overlaps $O_{pq}$ of the α orbital $p$ with the β orbital $q$.

        Returns:
            The operator.
        """
        fermions = require_fermions(self)
        _require_spin(fermions)
        size = fermions.num_orbitals
        hops = Products.from_tensor(_require_array("overlaps", overlaps, [(size, size)]))
        require_sum_size(4 * size**2 + len(hops.coeffs) ** 2, 2 * size)
        first, second = np.indices(2 * hops.coeffs.shape).reshape(2, -1)
        p, q = hops.modes[first].T
        r, s = hops.modes[second].T
        alpha, beta = fermions.modes
        exchanges = Products.from_normal_order(
            np.column_stack([alpha[p], beta[s], beta[q], alpha[r]]),
            -hops.coeffs[first] * hops.coeffs[second].conj(),
        )
        beta_number = Products.from_normal_order(np.column_stack([beta, beta]), np.ones(size))
        spin_z = fermions.map_spin("z", range(size))
        return self._taper(spin_z.dot(spin_z) + spin_z + fermions.map_sum([beta_number, exchanges]))

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...]:
        """The components of `Problem.dipole`. A tapered molecule has them in `projected`."""
        components = self._hamiltonian.before_tapering.dipole
        if components is None:
            raise ValueError("this problem has no dipole integrals; molecule() gives them")
        # A component that a symmetry forbids is all noise, so the others set the scale.
        scale = max(np.abs(component.coeffs).max() for component in components)
        return tuple(self._taper(component, scale) for component in components)

    def convert(self, operator: Any, *, interleaved: bool = True) -> SparsePauliOp:
        """Return local terms, an operator of OpenFermion or ffsim, or untapered Pauli terms.

        Args:
            operator: Ladder operators of ffsim name an orbital and a spin. Of OpenFermion's, the
                mode $2p$ is orbital $p$ with the spin α, and the mode $2p + 1$ is that with β. A
                ``QubitOperator`` or a ``SparsePauliOp`` names the qubits before any tapering.
            interleaved: False takes OpenFermion's mode $j$ for qubit $j$. So does a problem whose
                qubits have no α and β.

        Returns:
            The operator, which need not be Hermitian.
        """
        interleaved = require_flag("interleaved", interleaved)
        particles = self._particles
        whole = self._hamiltonian.before_tapering
        size = whole.num_qubits
        if isinstance(operator, SparsePauliOp | Pauli):
            terms = SparsePauliOp(operator)
        elif isinstance(particles, EncodedSites):
            terms = convert_operator(operator, Register.of(whole))
        elif has_spatial_orbitals(operator):
            terms = _map_ffsim_terms(require_fermions(self), operator)
        else:
            renumbers = interleaved and isinstance(particles, Fermions)
            mode_qubits = require_fermions(self).modes.T.ravel() if renumbers else None
            _, mapping = split_mapping(whole)
            register = Register(size, mode_qubits=mode_qubits, mapping=mapping)
            terms = convert_operator(operator, register)
        if terms is None:
            raise TypeError(
                "convert takes an operator of OpenFermion or ffsim, or a SparsePauliOp, got "
                f"{type(operator).__name__}"
            )
        if terms.num_qubits != size:
            raise ValueError(
                f"the operator has {terms.num_qubits} qubits, but the problem has {size} before "
                "any tapering"
            )
        return self._taper(terms)

    def __repr__(self) -> str:
        return f"<Operators on {self._hamiltonian.num_qubits} qubits>"

    @cached_property
    def _particles(self) -> Spins | Fermions | EncodedSites:
        return find_particles(self._hamiltonian)

    @property
    def _has_sites(self) -> bool:
        return isinstance(self._particles, EncodedSites)

    def _build_on_sites(self, build: Callable[[Sites], SiteOperator]) -> SparsePauliOp:
        particles = self._particles
        if not isinstance(particles, EncodedSites):
            raise ValueError("this operator is one of bosons, and the problem has none")
        return self._taper(particles.map_operator(build(particles.sites)))

    def _map_spin(self, axis: str, site: int | None) -> SparsePauliOp:
        particles = self._particles
        if isinstance(particles, Spins):
            size = particles.num_sites
        else:
            particles = require_fermions(self)
            size = particles.num_orbitals
            _require_spin(particles)
            if axis != "z":
                _require_shared_orbitals(particles)
        if site is None:
            return particles.map_spin(axis, range(size))
        return particles.map_spin(axis, [require_integer("site", site, least=0, most=size - 1)])

    def _taper(self, operator: SparsePauliOp, scale: float | None = None) -> SparsePauliOp:
        """Put an operator on the remaining qubits. Terms far below the ``scale`` are noise."""
        operator = merge_terms(operator)
        tapered, leaves = taper_terms(operator, list_removed_strings(self._hamiltonian))
        sizes = np.abs(operator.coeffs)
        if scale is None:
            acts_on_qubits = (operator.paulis.x | operator.paulis.z).any(axis=1)
            scale = sizes[acts_on_qubits].max(initial=0)
        if not self._projects and sizes[leaves].max(initial=0) > _FORBIDDEN * scale:
            raise ValueError(
                "the operator leads out of the tapered problem's symmetry sector; use the "
                "untapered problem, or operators.projected if you need only its mean"
            )
        return merge_terms(tapered)


def list_removed_strings(hamiltonian: Hamiltonian) -> list[Pauli]:
    """Return the symmetries of all taperings, in the order in which they removed their qubits."""
    if not isinstance(hamiltonian, TaperedHamiltonian):
        return []
    if hamiltonian.parent is None or hamiltonian.removed_strings is None:
        raise ValueError(
            "this problem's file does not say how it was tapered; taper the whole problem again"
        )
    return list_removed_strings(hamiltonian.parent) + list(map(Pauli, hamiltonian.removed_strings))


def require_fermions(operators: Operators) -> Fermions:
    """Return the modes of a problem, or refuse one of spins."""
    particles = operators._particles
    if isinstance(particles, EncodedSites):
        raise ValueError(
            "this needs the orbitals of electrons, and the problem has Sites; correlations takes "
            "the operators of those"
        )
    if isinstance(particles, Spins):
        raise ValueError(
            "this problem's qubits are spins, and hold no electrons; if its terms come from the "
            "Jordan-Wigner mapping, say so with Problem(..., electrons=)"
        )
    return particles


def _select_modes(fermions: Fermions, spin: str | int | None) -> np.ndarray:
    """Return the row of one spin's modes, or else all rows."""
    if spin is None:
        return fermions.modes
    row = _SPINS.index(require_choice("spin", spin, _SPINS))
    _require_spin(fermions)
    return fermions.modes[[row]]


def _require_orbital(fermions: Fermions, orbital: object) -> int:
    return require_integer("orbital", orbital, least=0, most=fermions.num_orbitals - 1)


def _require_spin(fermions: Fermions) -> None:
    if not fermions.has_spin:
        raise ValueError(
            "this problem's modes have no definite spin, since H does not conserve α and β "
            "electrons apart; name a mode by its number alone"
        )


def _require_shared_orbitals(fermions: Fermions) -> None:
    _require_spin(fermions)
    if not fermions.shares_orbitals:
        raise ValueError(
            "α and β electrons may have different orbitals here, as in an unrestricted mean "
            "field, so this spin needs their overlaps; spin_squared_from_overlaps takes them"
        )


def _require_array(name: str, given: object, shapes: list[tuple[int, ...]]) -> np.ndarray:
    array = require_numbers(name, given)
    if array.shape not in shapes:
        listed = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have the shape {listed}, got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is not finite")
    return array.astype(complex)


def _map_ffsim_terms(fermions: Fermions, operator: Any) -> SparsePauliOp:
    """Modes with no definite spin are ffsim's α modes."""
    terms = []
    for ladders, coeff in list_ffsim_terms(operator):
        factors = []
        for creates, is_beta, orbital in ladders:
            if is_beta:
                _require_spin(fermions)
            mode = fermions.modes[int(is_beta), _require_orbital(fermions, orbital)]
            factors.append((mode, creates))
        terms.append((factors, coeff))
    return fermions.map_sum(Products.gather_by_length(terms))

"""Spectra over the momenta of a lattice: structure factors, and spectral functions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, require_choice, require_numbers, require_real
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.hamiltonians._particles import EncodedSites, Fermions, find_particles
from qpe_toolkit.observables.spectra._lines import Response
from qpe_toolkit.observables.spectra._map_result import SpectralMap
from qpe_toolkit.observables.spectra._spectrometer import Settings, Spectrometer
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, get_content
from qpe_toolkit.problems._start import resolve_start
from qpe_toolkit.problems._state_input import StateLike

#: What each component of a structure factor is called.
_NAMES = {
    "x": "S^xx",
    "y": "S^yy",
    "z": "S^zz",
    "+": "S^-+",
    "-": "S^+-",
    "xyz": "S",
    "density": "N",
}
#: Each momentum takes a phase estimation, and about a second.
_MOST_MOMENTA = 4096


class _Waves(NamedTuple):
    """Some momenta q, and for each a row of the factors exp(−iq·r)/√L of the sites."""

    momenta: np.ndarray
    factors: np.ndarray


@track_progress("measuring the structure factor")
def structure_factor(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    precision: float,
    component: str = "z",
    momenta: Any = None,
    positions: Any = None,
    average: bool = True,
    confidence: float = 0.95,
    min_weight: float = 0.01,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> SpectralMap:
    r"""Measure the dynamical structure factor of a magnet, which neutron scattering shows.

    $$S^{zz}(q, \omega) = \sum_n |\langle n|S^z_q|0\rangle|^2\, \delta(\omega - E_n + E_0), \qquad
    S^z_q = \frac{1}{\sqrt L} \sum_j e^{-iq \cdot r_j} S^z_j$$

    The spins are those of `Problem.operators`, so a qubit has $S = \sigma / 2$. Over the $L$
    momenta of the lattice, the weights add up to $\sum_j \langle (S^z_j)^2 \rangle$. The ground
    level is filtered once, and each momentum is then a `response`.

    Args:
        hamiltonian: The Hamiltonian $H$ of spins or of electrons on a lattice.
        state: An eigenstate to take as $|0\rangle$, in place of the ground level.
        precision: The largest half-width of a line's interval, in the Hamiltonian's unit.
        component: The probe: ``"x"``, ``"y"``, ``"z"``, ``"+"`` or ``"-"``; ``"xyz"`` for the sum
            of three responses; or ``"density"`` for the occupations of electrons or bosons.
        momenta: The wave numbers $q$, in radians for each lattice spacing, with a row for each in
            more than one dimension. By default they are all $2\pi k / L$ along each side.
        positions: The place $r_j$ of each site, or a row of its coordinates. By default a model's
            grid gives the (row, column), and any other sites are a chain.
        average: Whether a degenerate ground level is averaged over. Otherwise a warning says so.
        confidence: The probability with which an interval holds.
        min_weight: The share of a momentum's weight from which a line is sure to be found.
        backend: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"`` or an ``AerSimulator`` without
            noise.
        shots: The shots that are kept at each momentum, by default 200,000.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The `SpectralMap`, which `plots.spectral_map` draws.

    References:
        - Müller, Thomas, Beck and Bonner, Quantum spin dynamics of the antiferromagnetic linear
          chain in zero and nonzero magnetic field, Phys. Rev. B 24, 1429 (1981).

    >>> from qpe_toolkit import models
    >>> ring = structure_factor(models.heisenberg(4, periodic=True), precision=0.1, seed=1)
    >>> ring.totals.round(2), round(ring.lines(2)[0].energy)
    (array([0.  , 0.17, 0.67, 0.17]), 4)
    """
    settings = Settings(precision, confidence, min_weight, average, backend, shots, seed)
    component = require_choice("component", component, _NAMES)
    problem = resolve_start(hamiltonian, state)
    operators = problem.operators
    if component == "density":
        num_sites = _count_sites(problem, "bosons", "fermions")
        fields = [[operators.number(site) for site in range(num_sites)]]
    else:
        num_sites = _count_sites(problem, "spins")
        fields = [[operators.spin(axis, site) for site in range(num_sites)] for axis in component]
    waves = _list_waves(problem, num_sites, momenta, positions)
    spectrometer = Spectrometer.prepare(problem, settings, keeps_state=state is not None)
    responses = _measure_waves(spectrometer, fields, waves.factors)
    return _issue_warnings(SpectralMap(_NAMES[component], waves.momenta, responses))


@track_progress("measuring the spectral function")
def spectral_function(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    precision: float,
    spin: str | None = None,
    chemical_potential: float = 0.0,
    momenta: Any = None,
    positions: Any = None,
    average: bool = True,
    confidence: float = 0.95,
    min_weight: float = 0.01,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> SpectralMap:
    r"""Measure the spectral function of fermions, as photoemission and its inverse show it.

    $$A(k, \omega) = \sum_n |\langle n|c^\dagger_k|0\rangle|^2\, \delta(\omega + \mu - E_n + E_0)
    + \sum_n |\langle n|c_k|0\rangle|^2\, \delta(\omega + \mu + E_n - E_0)$$

    Here $c_k = \sum_j e^{-ik \cdot r_j} c_j / \sqrt L$. At each $k$ the weights of the two halves
    add up to 1, and those of the second to the occupation $n_k$.

    Args:
        hamiltonian: The Hamiltonian $H$ of fermions on a lattice, such as a Hubbard model.
        state: An eigenstate to take as $|0\rangle$, in place of the ground level.
        precision: The largest half-width of a line's interval, in the Hamiltonian's unit.
        spin: ``"alpha"`` or ``"beta"``, or a species of `Sites`. By default all are averaged over.
        chemical_potential: The $\mu$. The half-filled Hubbard model is symmetric at $U / 2$.
        momenta: The wave numbers $k$, in radians for each lattice spacing, with a row for each in
            more than one dimension. By default they are all $2\pi m / L$ along each side.
        positions: The place $r_j$ of each site, or a row of its coordinates. By default a model's
            grid gives the (row, column), and any other sites are a chain.
        average: Whether a degenerate ground level is averaged over. Otherwise a warning says so.
        confidence: The probability with which an interval holds.
        min_weight: The share of a half's weight from which a line is sure to be found.
        backend: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"`` or an ``AerSimulator`` without
            noise.
        shots: The shots that are kept for each half at each momentum, by default 200,000.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The `SpectralMap`, which `plots.spectral_map` draws.

    References:
        - Dagotto, Correlated electrons in high-temperature superconductors, Rev. Mod. Phys. 66, 763
          (1994).

    >>> from qpe_toolkit import models
    >>> dimer = spectral_function(models.hubbard(2), precision=0.05, chemical_potential=2, seed=1)
    >>> [(round(line.energy, 1), round(line.weight, 2)) for line in dimer.lines(0)]
    [(-1.8, 0.85), (3.8, 0.15)]
    """
    settings = Settings(precision, confidence, min_weight, average, backend, shots, seed)
    chemical_potential = require_real("chemical_potential", chemical_potential)
    problem = resolve_start(hamiltonian, state)
    num_sites = _count_sites(problem, "fermions")
    spins = _list_spins(problem, spin)
    annihilate = problem.operators.annihilate
    removing = [[annihilate(site, name) for site in range(num_sites)] for name in spins]
    adding = [[operator.adjoint() for operator in field] for field in removing]
    waves = _list_waves(problem, num_sites, momenta, positions)
    factors = waves.factors / math.sqrt(len(spins))
    spectrometer = Spectrometer.prepare(problem, settings, keeps_state=state is not None)
    additions = _measure_waves(spectrometer, adding, factors.conj())
    removals = _measure_waves(spectrometer, removing, factors)
    return _issue_warnings(SpectralMap("A", waves.momenta, additions, removals, chemical_potential))


def _count_sites(problem: Problem, *kinds: str) -> int:
    """Return the number of lattice sites that have particles of some kinds."""
    particles = find_particles(as_hamiltonian(problem))
    if isinstance(particles, Fermions):
        return particles.num_orbitals
    if not isinstance(particles, EncodedSites):
        return particles.num_sites
    counts = {species.count for species in particles.layout.species if species.kind in kinds}
    if len(counts) != 1:
        raise ValueError(
            f"this spectrum needs {' or '.join(kinds)}, with equally many of each species, and the "
            f"sites are {particles.layout.describe()}"
        )
    return counts.pop()


def _list_spins(problem: Problem, spin: str | None) -> Sequence[str | None]:
    """Return the spins or the species of fermions that a spectral function averages over."""
    particles = find_particles(as_hamiltonian(problem))
    if isinstance(particles, EncodedSites):
        names = particles.layout.list_names("fermions")
        return names if spin is None else [require_choice("spin", spin, names)]
    has_spin = isinstance(particles, Fermions) and particles.has_spin
    return ["alpha", "beta"] if spin is None and has_spin else [spin]


def _list_waves(problem: Problem, num_sites: int, momenta: Any, positions: Any) -> _Waves:
    """Check a user's momenta and positions, or take those of the problem's chain or grid."""
    if positions is not None and momenta is None:
        raise ValueError("positions do not tell the lattice's momenta, so give those too")
    if positions is None:
        sides = [side for side in get_content(problem).shape or () if side > 1] or [num_sites]
        positions = np.indices(sides).reshape(len(sides), -1).T
        if momenta is None:
            momenta = math.tau * positions / sides
    places = _require_rows("positions", positions)
    waves = _require_rows("momenta", momenta)
    if np.shape(momenta) == places.shape[1:]:
        waves = waves.T
    if len(places) != num_sites:
        raise ValueError(f"there are {num_sites} sites, but {len(places)} positions")
    if waves.shape[1] != places.shape[1] or len(waves) > _MOST_MOMENTA:
        raise ValueError(
            f"momenta must be up to {_MOST_MOMENTA:,} rows of {places.shape[1]}, as the positions "
            f"have so many coordinates; got the shape {np.shape(momenta)}"
        )
    factors = np.exp(-1j * waves @ places.T) / math.sqrt(num_sites)
    return _Waves(waves[:, 0] if waves.shape[1] == 1 else waves, factors)


def _require_rows(name: str, given: Any) -> np.ndarray:
    array = require_numbers(name, given)
    if np.iscomplexobj(array) or not np.isfinite(array).all() or array.ndim > 2 or not array.size:
        raise ValueError(f"{name} must be real numbers, or rows of them")
    return np.atleast_1d(array).astype(float).reshape(len(np.atleast_1d(array)), -1)


def _measure_waves(
    spectrometer: Spectrometer, fields: list[list[SparsePauliOp]], factors: np.ndarray
) -> tuple[Response, ...]:
    """Return the added responses of some fields, each an operator for every site, to each wave."""
    responses = []
    for row in track_items(factors, "momenta"):
        waves = [SparsePauliOp.sum(list(map(_scale, field, row))) for field in fields]
        responses.append(spectrometer.measure(list(map(Probe, waves)), num_momenta=len(factors)))
    return tuple(responses)


def _scale(operator: SparsePauliOp, factor: complex) -> SparsePauliOp:
    return SparsePauliOp(operator.paulis, operator.coeffs * factor)


def _issue_warnings(result: SpectralMap) -> SpectralMap:
    for text in result.warnings:
        warn(text)
    return result

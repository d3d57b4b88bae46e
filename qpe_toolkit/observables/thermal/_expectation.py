"""Means in a thermal state."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, overload

import numpy as np

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_integer,
    require_real,
    require_reals,
)
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup
from qpe_toolkit.engines._choice import BackendLike, choose_simulator, require_ideal
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.inference import _markov_chains as statistics
from qpe_toolkit.observables._cutoff_watch import CutoffWatch
from qpe_toolkit.observables._expectation import as_observable
from qpe_toolkit.observables.thermal._ensemble import describe_ensemble, list_ensemble_basis
from qpe_toolkit.observables.thermal._metropolis import (
    Chains,
    MoveDesign,
    Run,
    evaluate_samples,
    group_observables,
)
from qpe_toolkit.observables.thermal._results import ThermalCurve, ThermalEstimate
from qpe_toolkit.problems._operator import are_several
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian

#: A move takes up to 2^n tries, and each of those 4^n operations in the engine.
_MAX_QUBITS = 10
#: By default a chain gives so many samples, about as many as the moves that it takes to burn in.
_SAMPLES_PER_CHAIN = 25
#: Fewer chains would leave the standard error itself uncertain.
_FEWEST_CHAINS = 8
#: More chains save no time.
_MOST_CHAINS = 256
#: By default chains cool for so many moves, whatever the size of the system.
_BURN_IN = 16
#: A move that is not wasted halves the states below the threshold, and about every third is not.
#: So they cool for so many more moves for each qubit.
_BURN_IN_PER_QUBIT = 4
#: The burn-in is to last so many correlation times. A chain forgets its start by a factor of about
#: e² in each.
_AIMED_TIMES = 3
#: A burn-in of fewer correlation times gets a warning.
_LEAST_TIMES = 2
#: Chains that fall short of the aim count all their moves as burn-in, and go on. So many rounds
#: take up to about eight times as long as one.
_ROUNDS = 4
#: By default a move has so many tries for each basis state. In the cold, about one move in 10,000
#: is then cut off.
_TRIES_PER_STATE = 1000
#: It has no more than so many by default, since the run waits for its longest move.
_MOST_TRIES = 32_000
#: Moves that were cut off may shift a mean by this share of its standard error, unremarked.
_HEATING = 1 / 2
#: The history of so many moves takes a few hundred MiB.
_MAX_MOVES = 10**7


class _Sizes(NamedTuple):
    """How long the chains are.

    Attributes:
        chains: The number of chains.
        samples_per_chain: How often each chain samples each term.
        burn_in: The moves of burn-in in the first round.
        rounds: How many rounds the chains may take to mix.
        max_tries: The most tries of a move.
    """

    chains: int
    samples_per_chain: int
    burn_in: int
    rounds: int
    max_tries: int


@overload
def thermal_expectation(
    hamiltonian: HamiltonianLike, observable: Any, *, beta: float, **options: Any
) -> ThermalEstimate: ...


@overload
def thermal_expectation(
    hamiltonian: HamiltonianLike,
    observable: Any,
    *,
    beta: Sequence[float] | np.ndarray,
    **options: Any,
) -> ThermalCurve: ...


@track_progress("sampling")  # type: ignore[misc]
def thermal_expectation(
    hamiltonian: HamiltonianLike,
    observable: HamiltonianLike | Sequence[HamiltonianLike],
    *,
    beta: float | Sequence[float] | np.ndarray,
    samples: int = 1000,
    chains: int | None = None,
    burn_in: int | None = None,
    max_tries: int | None = None,
    backend: BackendLike = "auto",
    seed: Seed = None,
    ensemble: str = "sector",
) -> ThermalEstimate | ThermalCurve:
    r"""Measure means in the Gibbs state, by quantum Metropolis sampling.

    $$\langle O \rangle_\beta = \frac{\mathrm{Tr}\,(O\, e^{-\beta H})}{\mathrm{Tr}\, e^{-\beta H}}$$

    Each move reads the energy $\omega$ by phase estimation, with the standard deviation $s$, and
    draws the threshold $\omega - \beta s^2 + x/\beta$ with an exponential $x$. It then measures the
    observable, applies a random one-qubit Pauli and reads the energy, again and again, until a
    reading falls below the threshold. That leaves $e^{-\beta H}$ as it is, and the first
    measurement is a sample of it.

    The chains begin at an infinite temperature. The trace is over the problem's sector: each try
    measures whether the state lies in it, and a move ends only if it does. In the cold a move takes
    about $2^n$ tries on $n$ qubits.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        observable: One observable $O$, or a list of them that share the chains. Each may have any
            form that a Hamiltonian may have.
        beta: The inverse temperature $\beta$, in the inverse of the Hamiltonian's unit. A list
            gives a curve, whose points have chains of their own.
        samples: How often each term is sampled, rounded up to a multiple of the chains. A sample
            takes a move for each group of commuting terms.
        chains: How many independent chains share the samples. By default each gives 25.
        burn_in: The moves with which a chain cools before it is sampled. By default $16 + 4n$,
            which is doubled up to three times if the chains turn out to be slow.
        max_tries: The tries after which a move is cut off, which heats its chain. By default 1,000
            for each basis state, and 32,000 at most.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.
        seed: Fixes the outcomes of a simulation: an integer or a NumPy ``Generator``.
        ensemble: The states of the trace. ``"sector"`` keeps all that the problem fixes, such as
            the electrons of each spin, and a molecule's total spin. ``"canonical"`` keeps only the
            total of electrons, or the particles of `Sites`. ``"grand"`` takes every number.

    Returns:
        The means with their standard errors, the chains' diagnostics and the circuits; for a list
        of $\beta$, the `ThermalCurve` of those. A `QPEWarning` says if the chains have not mixed,
        or too many moves were cut off.

    Raises:
        TooLargeError: The system has more than ten qubits.

    References:
        - Temme, Osborne, Vollbrecht, Poulin and Verstraete, Quantum Metropolis sampling,
          arXiv:0911.3635.
        - Moussa, Low-depth quantum Metropolis algorithm, arXiv:1903.01451.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> z = SparsePauliOp("Z")
    >>> warm = thermal_expectation(z, z, beta=0.5, samples=1000, seed=1)
    >>> abs(warm.value + math.tanh(0.5)) < 3 * warm.std_error < 0.2
    True
    """
    require_ideal(backend, "the chains carry one from circuit to circuit")
    problem = Problem(hamiltonian)
    rng = make_random_generator(seed)
    is_curve = isinstance(beta, Iterable) and not isinstance(beta, str)
    betas = require_reals("beta", beta).tolist() if is_curve else [require_real("beta", beta)]
    if min(betas) < 0:
        raise ValueError(f"beta must not be negative, got {min(betas):g}; for that, give -H")
    num_qubits = problem.num_qubits
    if num_qubits > _MAX_QUBITS:
        raise TooLargeError(
            f"thermal sampling is simulated on up to {_MAX_QUBITS} qubits, got {num_qubits}"
        )
    is_list = are_several("observable", observable)
    listed: Any = observable if is_list else [observable]
    operators = [as_observable(operator, problem) for operator in listed]
    groups = group_observables(operators)
    sizes = _choose_sizes(num_qubits, samples, chains, burn_in, max_tries)
    num_moves = sizes.burn_in + sizes.samples_per_chain * len(groups)
    if sizes.chains * num_moves > _MAX_MOVES:
        raise TooLargeError(
            f"{sizes.chains} chains of {num_moves:,} moves are too many to simulate"
        )

    basis = list_ensemble_basis(problem, ensemble)
    num_samples = sizes.chains * sizes.samples_per_chain
    states = describe_ensemble(problem, ensemble, basis)
    points = []
    for value in track_items(betas, "temperatures"):
        design = MoveDesign(as_hamiltonian(problem), groups, value, num_samples, basis)
        point = _measure_point(design, sizes, operators, backend, rng)
        if not is_list:
            point = replace(point, value=float(point.value[0]), std_error=float(point.std_error[0]))
        points.append(replace(point, ensemble=states))
    result = ThermalCurve(tuple(points), problem.unit) if is_curve else points[0]
    for text in result.warnings:
        warn(text)
    return result


def _measure_point(
    design: MoveDesign,
    sizes: _Sizes,
    operators: list[Hamiltonian],
    backend: BackendLike,
    rng: np.random.Generator,
) -> ThermalEstimate:
    """Return the means at one temperature. Its warnings are listed, and not issued."""
    prepared = choose_simulator(backend).prepare_move(design.move)
    chains = Chains(design, prepared, design.draw_starts(sizes.chains, rng), sizes.max_tries)
    run = _sample_until_mixed(chains, sizes, operators, design.groups, rng)
    std_errors = [
        statistics.estimate_standard_error(values, 2 * operator.one_norm)
        for values, operator in zip(run.values, operators, strict=True)
    ]
    return ThermalEstimate(
        value=np.array([values.mean() for values in run.values]),
        std_error=np.array(std_errors),
        beta=design.beta,
        samples=design.samples,
        chains=sizes.chains,
        burn_in=run.burn_in,
        correlation_time=statistics.estimate_correlation_time(run.readings),
        tries=float(run.history.tries.mean()),
        cut_off=float(run.history.cut_off.mean()),
        resolution=design.resolution,
        engine=prepared.engine,
        warnings=tuple(_list_warnings(run, design)),
        _design=design,
    )


def _choose_sizes(
    num_qubits: int, samples: int, chains: int | None, burn_in: int | None, max_tries: int | None
) -> _Sizes:
    """Check the user's sizes, and fill in the others. A user's burn-in is never lengthened."""
    samples = require_integer("samples", samples, least=4)
    if chains is None:
        chains = min(max(samples // _SAMPLES_PER_CHAIN, _FEWEST_CHAINS), _MOST_CHAINS, samples // 2)
    chains = require_integer("chains", chains, least=2, most=samples // 2)
    rounds = 1
    if burn_in is None:
        burn_in = _BURN_IN + _BURN_IN_PER_QUBIT * num_qubits
        rounds = _ROUNDS
    if max_tries is None:
        max_tries = min(_TRIES_PER_STATE * 2**num_qubits, _MOST_TRIES)
    return _Sizes(
        chains=chains,
        samples_per_chain=math.ceil(samples / chains),
        burn_in=require_integer("burn_in", burn_in, least=0),
        rounds=rounds,
        max_tries=require_integer("max_tries", max_tries),
    )


def _sample_until_mixed(
    chains: Chains,
    sizes: _Sizes,
    operators: list[Hamiltonian],
    groups: list[MeasurementGroup],
    rng: np.random.Generator,
) -> Run:
    """Burn in and sample. If the chains have not mixed, all that counts as burn-in for the next."""
    sampling_moves = sizes.samples_per_chain * len(groups)
    burn_in = sizes.burn_in
    earlier_moves = 0
    for _ in range(sizes.rounds):
        history = chains.advance(burn_in + sampling_moves, rng)
        values = [
            evaluate_samples(operator, groups, history.samples, burn_in) for operator in operators
        ]
        run = Run(history, history.readings[:, burn_in:], values, earlier_moves + burn_in)
        if run.has_mixed(_AIMED_TIMES, beyond_doubt=False):
            break
        earlier_moves = run.burn_in + sampling_moves
        burn_in = run.burn_in
    return run


def _list_warnings(run: Run, design: MoveDesign) -> list[str]:
    """Say why the means may be biased, or not those that the user has in mind."""
    warnings = []
    if not run.has_mixed(_LEAST_TIMES, beyond_doubt=True):
        warnings.append(
            f"the chains have not mixed after {run.burn_in:,} moves of burn-in, so the means may "
            "be biased; raise burn_in and samples"
        )
    # A move that is cut off leaves its chain hot for about a move for each qubit, and a hot sample
    # is off by about a standard deviation.
    share_cut_off = run.history.cut_off.mean()
    share_hot = share_cut_off * (design.hamiltonian.num_qubits + 1)
    if share_hot > _HEATING / math.sqrt(run.values[0].size):
        warnings.append(
            f"{share_cut_off:.2%} of the moves were cut off, which heats the chains, so the means "
            "may be those of a warmer state; raise max_tries"
        )
    if design.hamiltonian.before_tapering.has_unknown_sector:
        warnings.append(
            "the Gibbs state holds every number of electrons, since their mapping is not known; "
            "name it with mapping="
        )
    basis = design.move.basis
    allowed = None if basis is None else np.flatnonzero(basis.any(axis=1)).astype(np.uint64)
    watch = CutoffWatch(design.hamiltonian, allowed=allowed)
    if watch.is_needed:
        watch.look_at(run.history.populations[-run.readings.shape[1] :].mean(axis=0))
    return warnings + watch.list_warnings("the thermal state")

"""Means in a thermal state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import (
    Seed,
    random_generator,
    require_choice,
    require_integer,
    require_real,
)
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import progress
from qpe_toolkit._tables import Rows, Tabulated, mean_text
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.engines._chains import chains_on
from qpe_toolkit.engines._choice import BackendLike, require_ideal
from qpe_toolkit.inference import _markov_chains as statistics
from qpe_toolkit.observables._expectation import checked_observable
from qpe_toolkit.observables._metropolis import Run, designed, shared_groups, values_of, walked
from qpe_toolkit.problems._operator import are_several
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian

#: A move takes up to 2^n tries, and each of those 4^n operations in the engine.
_MAX_QUBITS = 10
#: By default a chain gives so many samples, about as many as the moves that it takes to burn in.
_SAMPLES_PER_CHAIN = 25
#: Fewer chains would leave the standard error itself uncertain, and more save no time.
_FEWEST_CHAINS, _MOST_CHAINS = 8, 256
#: A move that is not wasted halves the states below the threshold, and about every third is not.
#: So chains cool by default for so many moves, and so many more for each qubit.
_BURN_IN, _BURN_IN_PER_QUBIT = 16, 4
#: The burn-in is to last so many correlation times, and a warning is given below the second
#: number. A chain forgets its start by a factor of about e² in each.
_AIMED_TIMES, _LEAST_TIMES = 3, 2
#: Chains that fall short of the aim count all their moves as burn-in, and go on. So many rounds
#: take up to about eight times as long as one.
_ROUNDS = 4
#: By default a move has so many tries for each basis state, up to a limit. In the cold, about one
#: move in 10,000 is then cut off.
_TRIES_PER_STATE, _MOST_TRIES = 1000, 32_000
#: Moves that were cut off may shift a mean by this share of its standard error, unremarked.
_HEATING = 1 / 2
#: The record of so many moves takes a few hundred MiB.
_MAX_MOVES = 10**7


@dataclass(frozen=True, eq=False, repr=False)
class ThermalEstimate(Tabulated):
    """Means in a thermal state, as `thermal_expectation` returns them.

    Attributes:
        value: The mean, or for a list of observables an array of their means.
        std_error: Its standard error, which allows for the correlation along the chains.
        beta: The inverse temperature.
        samples: How often each term was sampled.
        chains: The number of independent chains.
        burn_in: The moves with which each chain began, and which gave no samples.
        correlation_time: How many moves it takes for the energy to be drawn anew.
        tries: The mean number of tries in a move. A move has one more phase estimation than that.
        cut_off: The share of the moves that ran out of tries.
        resolution: The standard deviation $s$ of one reading of the energy.
        engine: The name of what ran the circuits.
        warnings: Where the result cannot be trusted, and why.
    """

    value: Any
    std_error: Any
    beta: float
    samples: int
    chains: int
    burn_in: int
    correlation_time: float
    tries: float
    cut_off: float
    resolution: float
    engine: str
    warnings: tuple[str, ...]
    _move: Metropolis = field(repr=False)

    def circuits(self, *, pauli: str = "X", qubit: int = 0) -> list[QuantumCircuit]:
        """Build the circuits of a move. Each acts on the state that the last has left.

        Args:
            pauli: The Pauli of the tries, ``"X"``, ``"Y"`` or ``"Z"``. A chain draws one each time.
            qubit: The qubit that it acts on, which a chain draws too.

        Returns:
            The phase estimation that begins a move, and then a try for each group of commuting
            terms. A try measures the group into ``sample``, and its reading into ``phase``.
        """
        move, letter = self._move, "XYZ".index(require_choice("pauli", pauli, ("X", "Y", "Z")))
        kick = 3 * require_integer("qubit", qubit, least=0, most=move.num_qubits - 1) + letter
        closing = move.closing.circuit()
        tries = (move.kicked(group, kick, closing) for group in range(len(move.groups)))
        return [move.opening.circuit(), *tries]

    def _rows(self) -> Rows:
        means = map(mean_text, np.ravel(self.value), np.ravel(self.std_error))
        chains = f"{self.chains} chains, each after {self.burn_in} moves of burn-in"
        moves = f"{self.tries:.3g} tries each, {self.cut_off:.2%} cut off"
        readings = f"{self._move.closing.num_bits} bits, standard deviation {self.resolution:.3g}"
        return [
            *(("" if row else "value", text) for row, text in enumerate(means)),
            ("beta", f"{self.beta:g}"),
            ("samples", f"{self.samples:,} from {chains}"),
            ("moves", f"{moves}, correlation time {self.correlation_time:.2g}"),
            ("readings", readings),
            ("engine", self.engine),
            *(("warning", text) for text in self.warnings),
        ]


@progress("sampling")
def thermal_expectation(
    hamiltonian: HamiltonianLike,
    observable: HamiltonianLike | Sequence[HamiltonianLike],
    *,
    beta: float,
    samples: int = 1000,
    chains: int | None = None,
    burn_in: int | None = None,
    max_tries: int | None = None,
    backend: BackendLike = "auto",
    seed: Seed = None,
) -> ThermalEstimate:
    r"""Measure means in the Gibbs state, by quantum Metropolis sampling.

    $$\langle O \rangle_\beta = \frac{\mathrm{Tr}\,(O\, e^{-\beta H})}{\mathrm{Tr}\, e^{-\beta H}}$$

    Each move reads the energy $\omega$ by phase estimation, with the standard deviation $s$, and
    draws the threshold $\omega - \beta s^2 + x/\beta$ with an exponential $x$. It then measures the
    observable, applies a random one-qubit Pauli and reads the energy, again and again, until a
    reading falls below the threshold. That leaves $e^{-\beta H}$ as it is, and the first
    measurement is a sample of it.

    The chains begin at an infinite temperature. The trace is over all basis states, and so for
    electrons over all their numbers. In the cold a move takes about $2^n$ tries on $n$ qubits.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        observable: One observable $O$, or a list of them that share the chains. Each may have any
            form that a Hamiltonian may have.
        beta: The inverse temperature $\beta$, in the inverse of the Hamiltonian's unit.
        samples: How often each term is sampled, rounded up to a multiple of the chains. A sample
            takes a move for each group of commuting terms.
        chains: How many independent chains share the samples. By default each gives 25.
        burn_in: The moves with which a chain cools before it is sampled. By default $16 + 4n$,
            which is doubled up to three times if the chains turn out to be slow.
        max_tries: The tries after which a move is cut off, which heats its chain. By default 1,000
            for each basis state, and 32,000 at most.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.
        seed: Fixes the outcomes of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The means with their standard errors, the chains' diagnostics and the circuits. A
        `QPEWarning` says if the chains have not mixed, or too many moves were cut off.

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
    problem, rng, beta = Problem(hamiltonian), random_generator(seed), require_real("beta", beta)
    if beta < 0:
        raise ValueError(f"beta must not be negative, got {beta:g}; for that, give -H")
    if (width := problem.num_qubits) > _MAX_QUBITS:
        raise TooLargeError(
            f"thermal sampling is simulated on up to {_MAX_QUBITS} qubits, got {width}"
        )
    given: Any = observable if (several := are_several("observable", observable)) else [observable]
    operators = [checked_observable(own, problem) for own in given]
    groups, rounds = shared_groups(operators), _ROUNDS if burn_in is None else 1
    chains, length, burn_in, max_tries = _sizes(width, samples, chains, burn_in, max_tries)
    if chains * (burn_in + (moves := length * len(groups))) > _MAX_MOVES:
        raise TooLargeError(
            f"{chains} chains of {burn_in + moves:,} moves are too many to simulate"
        )
    design = designed(as_hamiltonian(problem), groups, beta, chains * length)
    engine, done = chains_on(backend, design.move, rng.integers(2**width, size=chains), rng), 0
    for _ in range(rounds):
        record = walked(design, engine, (chains, burn_in + moves), beta, max_tries, rng)
        values = [values_of(own, groups, record.samples, burn_in) for own in operators]
        run = Run(record, record.readings[:, burn_in:], values, done + burn_in)
        if run.has_mixed(_AIMED_TIMES, beyond_doubt=False):
            break
        done, burn_in = run.burn_in + moves, run.burn_in
    warnings = _doubts(run, width)
    if problem.electrons is not None:
        warnings.append(
            "the Gibbs state holds every number of electrons, and not only the problem's; to steer "
            "that number, add a chemical potential to H"
        )
    for text in warnings:
        warn(text)
    means = np.array([own.mean() for own in values])
    widths = (2 * operator.one_norm for operator in operators)
    errors = np.array(list(map(statistics.standard_error, values, widths)))
    return ThermalEstimate(
        means if several else float(means[0]),
        errors if several else float(errors[0]),
        beta,
        chains * length,
        chains,
        run.burn_in,
        statistics.correlation_time(run.readings),
        float(record.tries.mean()),
        float(record.cut_off.mean()),
        design.resolution,
        engine.name,
        tuple(warnings),
        design.move,
    )


def _sizes(
    width: int, samples: int, chains: int | None, burn_in: int | None, max_tries: int | None
) -> tuple[int, int, int, int]:
    """Return the chains, the samples of each, its burn-in and the most tries of a move."""
    samples = require_integer("samples", samples, least=4)
    if chains is None:
        chains = min(max(samples // _SAMPLES_PER_CHAIN, _FEWEST_CHAINS), _MOST_CHAINS, samples // 2)
    chains = require_integer("chains", chains, least=2, most=samples // 2)
    burn_in = _BURN_IN + _BURN_IN_PER_QUBIT * width if burn_in is None else burn_in
    max_tries = min(_TRIES_PER_STATE << width, _MOST_TRIES) if max_tries is None else max_tries
    burn_in, max_tries = (
        require_integer("burn_in", burn_in, least=0),
        require_integer("max_tries", max_tries),
    )
    return chains, math.ceil(samples / chains), burn_in, max_tries


def _doubts(run: Run, width: int) -> list[str]:
    """Say why the means may be biased.

    A move that is cut off leaves its chain hot for about a move for each qubit, and a hot sample is
    off by about a standard deviation.
    """
    doubts = []
    if not run.has_mixed(_LEAST_TIMES, beyond_doubt=True):
        doubts.append(
            f"the chains have not mixed after {run.burn_in:,} moves of burn-in, so the means may "
            "be biased; raise burn_in and samples"
        )
    if (share := run.record.cut_off.mean()) * (width + 1) > _HEATING / math.sqrt(
        run.values[0].size
    ):
        doubts.append(
            f"{share:.2%} of the moves were cut off, which heats the chains, so the means may be "
            "those of a warmer state; raise max_tries"
        )
    return doubts

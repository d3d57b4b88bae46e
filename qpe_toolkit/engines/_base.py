"""The protocol from circuits to outcomes, which every simulator and every device follows.

Three things can be run: an `Experiment` of phase estimation, a `Sampling` of static circuits, and
the `Metropolis` move of a Markov chain. They only describe circuits. An engine first prepares one,
and so refuses a job that is too large before it takes any memory.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._counts import Histogram, Noise, Outcome
from qpe_toolkit._errors import TooLargeError, collect_warnings
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._flatten import flatten_circuit, require_writable
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._overlaps import StaticCircuit
from qpe_toolkit.engines._catalogue import ENGINES
from qpe_toolkit.gates._lowering import PLAIN_GATES
from qpe_toolkit.gates._symbolic import require_bound

SMALLER_SYSTEM = "use a smaller system or active space, or build the circuits with plan_energy"

#: Runs a prepared experiment.
RunExperiment: TypeAlias = Callable[[np.random.Generator], Outcome]
#: Takes so many shots of each prepared circuit. It may be called again, with other numbers.
TakeShots: TypeAlias = Callable[[Sequence[int], np.random.Generator], Outcome]


@dataclass(frozen=True, eq=False)
class Sampling:
    """Static circuits of one width, which share so many shots in any proportion."""

    trials: Sequence[StaticCircuit]
    shots: int

    @property
    def num_qubits(self) -> int:
        """The width of each circuit."""
        return self.trials[0].num_qubits

    @property
    def num_gates(self) -> int:
        """About how many gates all circuits have together."""
        return sum(trial.num_gates for trial in self.trials)

    def build_circuits(self) -> list[QuantumCircuit]:
        """Return the circuits, with their measurements."""
        return [trial.circuit() for trial in self.trials]

    def describe_excess(self, backend: str) -> str:
        """Say that the circuits are too large for a backend, and what to do instead."""
        return (
            f"{self.num_qubits} qubits with about {self.num_gates:,} gates are too many for the "
            f"backend {backend!r}; for little entanglement, pass "
            "AerSimulator(method='matrix_product_state')"
        )


class Tries(NamedTuple):
    """One try of each chain: its sample, its reading, whether it left the sector, and its state."""

    samples: np.ndarray
    outcomes: np.ndarray
    is_outside: np.ndarray
    states: np.ndarray


class PreparedMove(ABC):
    """Takes one shot of a Metropolis move's circuits for each row of ``states``.

    It may write into that array.

    Attributes:
        engine: What results call the engine.
    """

    engine: ClassVar[str]

    @abstractmethod
    def open_move(
        self, states: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the outcomes of the reading that begins a move, and the states that it leaves."""

    @abstractmethod
    def try_kicks(
        self, states: np.ndarray, groups: np.ndarray, kicks: np.ndarray, rng: np.random.Generator
    ) -> Tries:
        """Run one try on each state."""


class Engine:
    """Turns circuits into outcomes.

    A simulator needs only `run_circuits`, and a line in `ENGINES`. It then serves every call that
    needs nothing but counts. One that can use the structure of a job overrides the ``prepare_``
    method for that kind of job.
    """

    #: Whether it is one of the toolkit's own simulators of amplitudes, which hand back states.
    holds_amplitudes: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """What results call the engine."""
        return ENGINES.find_name(self)

    @property
    def takes_mitigation(self) -> bool:
        """Whether it may have noise, and can do anything against that."""
        return False

    def mitigate(self, mitigation: Mitigation) -> "Engine":
        """Return the engine that twirls and decouples as asked, if it `takes_mitigation`.

        One that mitigates the read-out follows the circuits of a `Sampling` with as many again.
        Each of those measures |0…0⟩, on the physical qubits that its circuit measures.
        """
        return self

    @property
    def noise(self) -> Noise:
        """What is known of the noise in its counts. By default there is none."""
        return Noise(present=False)

    def run_circuits(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[Histogram]:
        """Take so many shots of each circuit, and count them by the integer of the measured bits.

        The circuits are in Qiskit's standard gates, and each has one classical register.
        """
        raise NotImplementedError(f"the engine {self.name!r} does not run circuits gate by gate")

    @track_progress("simulating")
    def run_experiment(
        self, experiment: Experiment, shots: int, rng: np.random.Generator, aim: Aim | None = None
    ) -> Outcome:
        """Take ``shots`` of each circuit. Warnings are not issued, but put into the outcome.

        Without the ``aim`` of an analysis that allows for a quadrature, the run must be exact.
        """
        require_bound(experiment.unitary.parameters, "a simulation")
        with collect_warnings() as warnings, _refuse_if_out_of_memory():
            # Under noise all circuits must share their qubits, and so their errors.
            parts = (experiment,) if self.noise.present else experiment.parts
            runs = [self.prepare_experiment(part, shots, aim) for part in parts]
            with advise_smaller_system():
                outcomes = [run(rng) for run in runs]
        counts = [histogram for outcome in outcomes for histogram in outcome.counts]
        least_exact = max(
            outcomes, key=lambda outcome: outcome.bound.weight if outcome.bound else -1
        )
        return replace(least_exact, counts=counts, warnings=tuple(dict.fromkeys(warnings)))

    def prepare_experiment(
        self, experiment: Experiment, shots: int, aim: Aim | None
    ) -> RunExperiment:
        """Return the call that runs an experiment, or refuse it."""
        experiment.require_tolerated(bool(self.noise.present))
        circuits = write_out(experiment.circuits())
        return lambda rng: Outcome(self.run_circuits(circuits, shots, rng), self.name, self.noise)

    def prepare_sampling(self, sampling: Sampling) -> TakeShots:
        """Return the call that takes shots of some static circuits, or refuse them."""
        return self.prepare_circuits(sampling.build_circuits(), sampling.shots)

    def prepare_circuits(self, circuits: list[QuantumCircuit], total_shots: int) -> TakeShots:
        """Do as `prepare_sampling`, for circuits that are already built."""
        plain = write_out(circuits)

        def count(index: int, shots: int, rng: np.random.Generator) -> Histogram:
            return self.run_circuits([plain[index]], shots, rng)[0]

        return take_one_by_one(count, self.name, self.noise)

    def choose_batch(self, total_shots: int, num_circuits: int) -> int:
        """Return the number of which each circuit's share of the shots must be a multiple."""
        return 1

    def prepare_move(self, move: Metropolis) -> PreparedMove:
        """Return what runs a move on the states of many chains, or refuse it."""
        raise ValueError(f"the backend {self.name!r} cannot carry a state between circuits")

    def compute_distribution(self, experiment: Experiment) -> np.ndarray:
        """Return the exact probability of each outcome of an experiment with one circuit."""
        raise ValueError(f"the backend {self.name!r} gives shots, not exact probabilities")

    def require_states(self, advice: str) -> None:
        """Refuse, with some ``advice``, unless the engine can hand back an exact state vector."""
        if not self.holds_amplitudes:
            raise ValueError(f"the backend {self.name!r} gives shots, and no state; {advice}")


def write_out(circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """Return circuits in plain gates, with every lazy gate expanded."""
    require_writable(circuits)
    return [flatten_circuit(circuit, PLAIN_GATES) for circuit in circuits]


def take_one_by_one(
    count: Callable[[int, int, np.random.Generator], Histogram], engine: str, noise: Noise
) -> TakeShots:
    """Run each circuit by itself. ``count`` is given its index and its shots."""

    def take_shots(shares: Sequence[int], rng: np.random.Generator) -> Outcome:
        jobs = enumerate(track_items(shares, "measuring"))
        return Outcome([count(index, shots, rng) for index, shots in jobs], engine, noise)

    return take_shots


@contextlib.contextmanager
def advise_smaller_system() -> Iterator[None]:
    """Add to a refusal what the user can do instead."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{error}; {SMALLER_SYSTEM}") from None


@contextlib.contextmanager
def _refuse_if_out_of_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise TooLargeError(
            f"the simulation does not fit in the memory; {SMALLER_SYSTEM}"
        ) from None

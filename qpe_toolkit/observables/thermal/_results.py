"""What `thermal_expectation` returns."""

from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_choice, require_integer
from qpe_toolkit._tables import Rows, Tabulated, format_mean
from qpe_toolkit.observables._estimate import PerObservable
from qpe_toolkit.observables.thermal._metropolis import MoveDesign
from qpe_toolkit.storage._results import Result


@dataclass(frozen=True, eq=False, repr=False)
class ThermalEstimate(Result, Tabulated):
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
        ensemble: The states of the trace in words. A stored result may lack it.
    """

    value: PerObservable
    std_error: PerObservable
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
    _design: MoveDesign = field(repr=False)
    ensemble: str | None = None

    def circuits(self, *, pauli: str = "X", qubit: int = 0) -> list[QuantumCircuit]:
        """Build the circuits of a move. Each acts on the state that the last has left.

        Args:
            pauli: The Pauli of the tries, ``"X"``, ``"Y"`` or ``"Z"``. A chain draws one each time.
            qubit: The qubit that it acts on, which a chain draws too.

        Returns:
            The phase estimation that begins a move, and then a try for each group of commuting
            terms. A try measures the group into ``sample``, and its reading into ``phase``. In
            a sector it also measures one more qubit into ``outside``, which must be 0 for the
            move to end.
        """
        move = self._design.move
        letter = "XYZ".index(require_choice("pauli", pauli, ("X", "Y", "Z")))
        qubit = require_integer("qubit", qubit, least=0, most=move.num_qubits - 1)
        kick = 3 * qubit + letter
        closing = move.closing.circuit()
        tries = [move.build_try(group, kick, closing) for group in range(len(move.groups))]
        return [move.opening.circuit(), *tries]

    def _rows(self) -> Rows:
        first_mean, *further_means = map(
            format_mean, np.ravel(self.value), np.ravel(self.std_error)
        )
        chains = f"{self.chains} chains, each after {self.burn_in} moves of burn-in"
        moves = f"{self.tries:.3g} tries each, {self.cut_off:.2%} cut off"
        readings = f"{self._design.num_bits} bits, standard deviation {self.resolution:.3g}"
        return [
            ("value", first_mean),
            *(("", text) for text in further_means),
            ("beta", f"{self.beta:g}"),
            *([("ensemble", self.ensemble)] if self.ensemble else []),
            ("samples", f"{self.samples:,} from {chains}"),
            ("moves", f"{moves}, correlation time {self.correlation_time:.2g}"),
            ("readings", readings),
            ("engine", self.engine),
            *(("warning", text) for text in self.warnings),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class ThermalCurve(Result, Tabulated):
    """Thermal means at several temperatures, whose errors are independent.

    Attributes:
        points: The `ThermalEstimate` at each, in the order in which they were given.
        unit: The problem's unit of energy, and so of the temperature.
    """

    points: tuple[ThermalEstimate, ...]
    unit: str = ""

    def __post_init__(self) -> None:
        if not self.points:
            raise ValueError("a curve needs at least one point")

    @property
    def beta(self) -> np.ndarray:
        """The inverse temperatures."""
        return np.array([point.beta for point in self.points])

    @property
    def value(self) -> np.ndarray:
        """The mean at each. For a list of observables, there is a column for each of those."""
        return np.array([point.value for point in self.points])

    @property
    def std_error(self) -> np.ndarray:
        """The standard errors of those means."""
        return np.array([point.std_error for point in self.points])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where a point cannot be trusted, and why."""
        return tuple(
            f"at beta={point.beta:g}, {text}" for point in self.points for text in point.warnings
        )

    def _rows(self) -> Rows:
        first = self.points[0]
        rows = []
        for point in self.points:
            means = map(format_mean, np.ravel(point.value), np.ravel(point.std_error))
            rows.append((f"beta {point.beta:g}", ";  ".join(means)))
        if first.ensemble:
            rows.append(("ensemble", first.ensemble))
        return [
            *rows,
            ("samples", f"{first.samples:,} at each point, from {first.chains} chains"),
            ("engine", first.engine),
            *(("warning", text) for text in self.warnings),
        ]

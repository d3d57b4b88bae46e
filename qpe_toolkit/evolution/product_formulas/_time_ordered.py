r"""Time-ordered product formulas, for a Hamiltonian that depends on the time.

A second-order step takes $H$ at the middle of its time. Suzuki's recursion makes a fourth-order
step of five such steps, each at its own middle.

References:
    - Suzuki, General decomposition theory of ordered exponentials, Proc. Japan Acad. B 69, 161
      (1993).
    - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator exponentials,
      arXiv:0812.0562.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution.product_formulas._error_bounds import ErrorBounds, find_fewest_steps
from qpe_toolkit.evolution.product_formulas._smooth_pieces import (
    NODES,
    interpolate_drives,
    sample_drives,
)
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._paulis import Terms, label_rows, pack
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.networks._lean_steps import LEAN_GATES_PER_ROTATION, write_varying_steps
from qpe_toolkit.problems._time_dependent import TimeDependent

#: So many second-order steps take about a minute to evaluate and to simulate, on a few qubits.
MAX_STEPS = 2_000_000
#: A circuit of so many gates takes some GiB, and minutes to write.
_MAX_GATES = 20_000_000


class Layers:
    """The strings of H(t) in commuting layers, which are the same at all times.

    Attributes:
        hamiltonian: H(t).
        splitting: The strings in the order in which they act, with typical coefficients.
        weights: Each drive's part in the coefficient of each of those strings.
        constants: Each drive's part in the identity term.
    """

    def __init__(self, hamiltonian: TimeDependent, ends: np.ndarray) -> None:
        pieces = itertools.pairwise(ends)
        drives = np.vstack([sample_drives(hamiltonian, start, end) for start, end in pieces])
        # A string that is 0 wherever it was looked at must still have its place.
        sizes = np.abs(drives).mean(axis=0) + 1e-9 * (np.abs(drives).max(initial=0) or 1)
        x, z, weights = hamiltonian.x, hamiltonian.z, hamiltonian.weights
        typical = Terms(x, z, sizes @ np.abs(weights))
        whole_flips = hamiltonian.source is not None and hamiltonian.source.keeps_flips_together
        self.hamiltonian = hamiltonian
        self.splitting = Splitting.of(typical.to_operator(), "auto", whole_flips=whole_flips)
        # The given strings are distinct and come first, so a string's label is its given row.
        terms = self.splitting.terms
        strings = np.hstack([pack(np.vstack([x, terms.x])), pack(np.vstack([z, terms.z]))])
        given_rows = label_rows(strings)[1][len(x) :]
        self.weights = weights[:, given_rows]
        self.constants = weights[:, ~(x | z).any(axis=1)].sum(axis=1)

    def make_bounds(self, coefficients: np.ndarray) -> ErrorBounds:
        """Return the error bounds of the constant Hamiltonian with these coefficients."""
        terms = self.splitting.terms
        return ErrorBounds(Terms(terms.x, terms.z, coefficients), self.splitting.starts)

    def fewest_steps(self, ends: np.ndarray) -> np.ndarray:
        """Return the steps for each piece in which no term turns by more than half a circle.

        Longer steps are not even roughly right, and two of their lengths could agree by chance.
        """
        steps = []
        for start, end in itertools.pairwise(ends):
            coefficients = sample_drives(self.hamiltonian, start, end) @ self.weights
            largest = np.abs(coefficients).max(axis=0)
            rate = self.make_bounds(largest).bound_fastest_rate() if largest.any() else 0.0
            steps.append(max(1.0, abs(end - start) * rate / math.pi))
        return np.array(steps)


@dataclass(frozen=True, eq=False)
class TimeOrdered:
    """A time-ordered formula, as second-order steps in a row.

    Attributes:
        layers: The strings.
        order: The order of the formula that the steps make.
        areas: A row for each step: its length times the drives at its middle.
    """

    layers: Layers
    order: int
    areas: np.ndarray

    @classmethod
    def of(cls, layers: Layers, order: int, ends: np.ndarray, steps: np.ndarray) -> "TimeOrdered":
        """Give each piece between ``ends`` its number of equal ``steps`` of an order."""
        fractions = 2 * np.array(Scheme(order).sweeps[::2])
        count = len(fractions) * float(steps.sum())
        if count > MAX_STEPS:
            raise TooLargeError(
                f"H(t) needs {count:.1e} steps or more, past the limit of {MAX_STEPS:.0e}; allow a "
                "larger error, or evolve for a shorter time"
            )
        steps = steps.astype(int)
        # A row is one step of this order, and a column one of its second-order steps.
        lengths = np.repeat(np.diff(ends) / steps, steps)[:, None]
        places = np.arange(steps.sum()) - np.repeat(steps.cumsum() - steps, steps)
        middles = places[:, None] + fractions.cumsum() - fractions / 2
        times = np.repeat(ends[:-1], steps)[:, None] + middles * lengths
        drives = layers.hamiltonian.drives(times.ravel())
        return cls(layers, order, (lengths * fractions).reshape(-1, 1) * drives)

    @classmethod
    def from_commutator_bound(cls, layers: Layers, ends: np.ndarray, error: float) -> "TimeOrdered":
        r"""Return a second-order formula that keeps to an error in any state, at any size.

        Beside the Trotter error of $H$ at its middle, a step of length $\delta$ errs by

        $$\frac{\delta^3}{12} \|[H, \dot H]\| + \frac{\delta^3}{24} \|\ddot H\|$$

        That is only the leading order, and is taken at a few times of each piece. So it is no
        proof.
        """
        lengths = np.abs(np.diff(ends))
        shares = (lengths / (lengths.sum() or 1) + 1 / len(lengths)) / 2
        steps = [
            _choose_steps(layers, start, end, error * share)
            for (start, end), share in zip(itertools.pairwise(ends), shares, strict=True)
        ]
        return cls.of(layers, 2, ends, np.array(steps))

    @property
    def phase(self) -> float:
        """The global phase that the identity term gives."""
        return -math.fsum(self.areas @ self.layers.constants)

    @property
    def size(self) -> int:
        """About how many gates the circuit has."""
        rotations = Scheme(2).count_step_rotations(self.layers.splitting.sizes)
        return len(self._written_areas) * rotations * LEAN_GATES_PER_ROTATION

    def circuit(self) -> QuantumCircuit:
        """Return the formula in explicit gates."""
        if self.size > _MAX_GATES:
            raise TooLargeError(
                f"about {self.size:.1e} gates that never repeat are too many to write; "
                "allow a larger error"
            )
        networks = self.layers.splitting.networks
        circuit = write_varying_steps(networks, self._written_areas, self.layers.weights)
        circuit.global_phase += self.phase
        return circuit

    @property
    def _written_areas(self) -> np.ndarray:
        """The `areas`, or their sum where all strings commute."""
        commutes = len(self.layers.splitting.starts) < 2
        return self.areas.sum(axis=0, keepdims=True) if commutes else self.areas


def _choose_steps(layers: Layers, start: float, end: float, error: float) -> int:
    """Return the most steps that any node of a piece asks for. Times are in units of half of it."""
    drives = sample_drives(layers.hamiltonian, start, end)
    half = abs(end - start) / 2
    series = interpolate_drives(drives)
    slopes = half * chebyshev.chebval(NODES, chebyshev.chebder(series, 1)).T
    curvatures = half * chebyshev.chebval(NODES, chebyshev.chebder(series, 2)).T

    def estimate_error(bounds: ErrorBounds | None, ordering_error: float, steps: int) -> float:
        trotter_error = bounds.step_error(Scheme(2), 2 / steps) if bounds else 0.0
        return steps * (trotter_error + ordering_error * (2 / steps) ** 3)

    needed = 1
    for drive, slope, curvature in zip(half * drives, slopes, curvatures, strict=True):
        coefficients = drive @ layers.weights
        bounds = None
        commutator = 0.0
        if coefficients.any():
            bounds = layers.make_bounds(coefficients)
            commutator = bounds.bound_fastest_rate() * np.abs(slope @ layers.weights).sum()
        ordering_error = commutator / 12 + layers.hamiltonian.terms(curvature).one_norm / 24
        needed = max(
            needed, find_fewest_steps(partial(estimate_error, bounds, ordering_error), error)
        )
    return needed

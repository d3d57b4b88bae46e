"""qDRIFT: exp(−iHt) from terms that are drawn at random."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_integer,
    require_positive,
    require_probability,
    require_real,
)
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_items
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.product_formulas._error_bounds import find_fewest_steps
from qpe_toolkit.gates._lazy import repeat
from qpe_toolkit.gates._paulis import Terms, merge_terms, split_constant
from qpe_toolkit.gates.networks._ladders import append_constant, append_rotation
from qpe_toolkit.problems._problem import as_hamiltonian, as_pauli_sum

#: A circuit of so many samples takes a few GiB.
_MAX_WRITTEN_SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class QDrift(Evolution):
    r"""One random circuit for $\exp(-iHt)$.

    Each of $N$ samples draws a term $cP$ with the probability $|c|/\lambda$, and
    applies $\exp(-i\,\mathrm{sign}(c) P \lambda t/N)$. The identity term is an exact phase,
    and no part of the 1-norm $\lambda$. The draw is made once: every circuit of one object,
    controlled or transpiled, holds the same terms.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        time: The evolution time $t$. It may be negative.
        samples: The number $N$ of terms that are drawn.
        seed: Fixes the draw. Without an integer, one is chosen and kept here.

    References:
        - Campbell, A random compiler for fast Hamiltonian simulation, arXiv:1811.08017.
        - Chen, Huang, Kueng and Tropp, Concentration for random product formulas, arXiv:2008.11751.

    >>> drift = QDrift(SparsePauliOp(["X", "Z"], [0.6, 0.8]), 1.0, samples=1000, seed=7)
    >>> round(drift.error_bound(), 4), round(drift.error_bound(confidence=0.95), 2)
    (0.0039, 0.14)
    """

    hamiltonian: SparsePauliOp
    time: float
    _: KW_ONLY
    samples: int
    seed: Seed = None
    repeats_itself = True

    def __post_init__(self) -> None:
        drawn_seed = int(make_random_generator(self.seed).integers(2**62))
        operator = as_hamiltonian(self.hamiltonian)
        # The fields are frozen, so the checked values are put in past the dataclass.
        object.__setattr__(self, "matrix_size", operator.matrix_size)
        object.__setattr__(self, "hamiltonian", as_pauli_sum(operator))
        object.__setattr__(self, "time", require_real("time", self.time))
        object.__setattr__(self, "samples", require_integer("samples", self.samples))
        if isinstance(self.seed, np.random.Generator | None):
            object.__setattr__(self, "seed", drawn_seed)

    @classmethod
    def for_error(
        cls,
        hamiltonian: SparsePauliOp,
        time: float,
        error: float,
        *,
        confidence: float | None = None,
        seed: Seed = None,
    ) -> "QDrift":
        """Return a draw of the fewest samples whose `error_bound` is within ``error``.

        Args:
            hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian
                matrix.
            time: The evolution time $t$. It may be negative.
            error: The largest value of the bound.
            confidence: The share of all draws for which the bound must hold. By default it holds
                only for the average over draws.
            seed: Fixes the draw.

        Returns:
            The draw.
        """
        error = require_positive("error", error)
        single = cls(hamiltonian, time, samples=1, seed=seed)
        try:
            samples = find_fewest_steps(lambda count: single._bound_error(count, confidence), error)
        except TooLargeError:
            raise TooLargeError(f"an error of {error:g} needs more than 2^62 samples") from None
        return cls(hamiltonian, time, samples=samples, seed=single.seed)

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self.hamiltonian.num_qubits

    def circuit(self) -> QuantumCircuit:
        """Return the draw in explicit gates. Equal terms in a row are one rotation."""
        return self._write_draw(controlled=False)

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return the same draw repeated $k$ times, under a control.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        return repeat(self._controlled, require_integer("power", power))

    def error_bound(self, *, confidence: float | None = None) -> float:
        r"""Return Campbell's bound, $(2\lambda^2t^2/N)\,e^{2\lambda|t|/N}$.

        It holds for **the average over draws**: for any input, the mean output state is within this
        trace distance of the true one. One draw errs far more, as $1/\sqrt N$.

        Args:
            confidence: Ask instead for a bound on the operator norm of `circuit` minus exp(−iHt),
                which holds for this share of all draws.
        """
        return self._bound_error(self.samples, confidence)

    def __repr__(self) -> str:
        return (
            f"QDrift(<{len(self.hamiltonian)} terms on {self.num_qubits} qubits>, {self.time:g}, "
            f"samples={self.samples}, seed={self.seed})"
        )

    def _bound_error(self, samples: int, confidence: float | None) -> float:
        angle = self._terms.one_norm * abs(self.time) / samples
        variance = samples * angle * angle
        if confidence is None:
            return min(1.0, 2 * variance * math.exp(2 * min(angle, 1)))
        # The mean of the product is within the variance of exp(−iHt). Around it the product is a
        # martingale with steps below twice the angle, to which Freedman's inequality applies.
        risk = 1 - require_probability("confidence", confidence)
        log = (self.num_qubits + 1) * math.log(2) - math.log(risk)
        linear = 2 * angle * log / 3
        return min(2.0, variance + linear + math.sqrt(linear * linear + 2 * variance * log))

    def phase_kickback_size(self, power: int) -> int:
        # A ladder has about three gates for each qubit of its term.
        longest_ladder = 3 * int(self._terms.weights.max(initial=0))
        return power * (1 + self.samples * longest_ladder)

    @cached_property
    def _constant_and_terms(self) -> tuple[float, Terms]:
        return split_constant(merge_terms(self.hamiltonian))

    @property
    def _terms(self) -> Terms:
        return self._constant_and_terms[1]

    @cached_property
    def _controlled(self) -> QuantumCircuit:
        return self._write_draw(controlled=True)

    def _write_draw(self, *, controlled: bool) -> QuantumCircuit:
        if self.samples > _MAX_WRITTEN_SAMPLES:
            raise TooLargeError(
                f"a circuit holds up to {_MAX_WRITTEN_SAMPLES:,} samples, got {self.samples:,}"
            )
        constant, terms = self._constant_and_terms
        name = "c-qDRIFT" if controlled else "qDRIFT"
        circuit = QuantumCircuit(self.num_qubits + controlled, name=name)
        append_constant(circuit, constant, self.time, controlled)
        if not len(terms):
            return circuit
        shares = np.abs(terms.coeffs) / terms.one_norm
        drawn = make_random_generator(self.seed).choice(len(terms), self.samples, p=shares)
        starts = np.flatnonzero(np.diff(drawn, prepend=-1))
        runs = np.column_stack([drawn[starts], np.diff(starts, append=self.samples)])
        angles = 2 * np.sign(terms.coeffs) * terms.one_norm * self.time / self.samples
        for row, times in track_items(runs, "writing gates"):
            angle = float(times * angles[row])
            append_rotation(circuit, terms.x[row], terms.z[row], angle, controlled)
        return circuit

"""The sparse method for any Pauli sum: sample a term, and apply it by unary iteration.

References:
    - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
      arXiv:1805.03662.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from qpe_toolkit.evolution.block_encodings._symmetry_shift import symmetry_shift
from qpe_toolkit.evolution.block_encodings.tables._base import (
    NEGLIGIBLE,
    ROUNDING,
    Bits,
    Source,
    Tables,
    Wires,
    list_spare_pair,
)
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.gates.tables._alias import round_weights
from qpe_toolkit.gates.tables._logic import select_strings
from qpe_toolkit.gates.tables._writer import Writer
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._sector import NumberOperator


@dataclass(frozen=True, eq=False)
class PauliTables(Tables):
    """An item is a Pauli string.

    Attributes:
        letters: A row for each string, numbered as in `Terms`.
    """

    factorization: ClassVar[str] = "sparse"

    letters: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.letters.shape != (len(self.counts), self.num_qubits) or self.letters.max() > 3:
            raise ValueError("the strings of a table do not fit its weights")

    def list_fields(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """SELECT needs only the number of the term."""
        num_terms = len(self.counts)
        return np.arange(num_terms)[:, None], ((num_terms - 1).bit_length(),)

    def write_select(self, writer: Writer, wires: Wires) -> None:
        """Iterate over the strings."""
        with writer.section("Pauli strings"):
            select_strings(writer, wires.item[0], self.letters, wires.system, wires.control)

    def build_operator(self) -> Hamiltonian:
        """Return the rounded terms."""
        return PauliSum(Terms(self.letters % 2 == 1, self.letters > 1, self.weights).to_operator())

    def describe(self) -> str:
        """Count the terms."""
        return f"{len(self.counts):,} Pauli terms at {self.coefficient_bits} bits"


@dataclass(frozen=True, eq=False)
class PauliSource(Source):
    """The identity's coefficient, the other terms, and whether they have a symmetry shift."""

    constant: float
    terms: Terms
    shifted: bool

    @classmethod
    def from_hamiltonian(cls, hamiltonian: Hamiltonian, counts: dict[NumberOperator, int]) -> Self:
        """Take the shift that suits some conserved numbers, if there is one."""
        shift = symmetry_shift(hamiltonian, counts)
        if shift is not None:
            hamiltonian = PauliSum(hamiltonian.pauli_sum + shift)
        return cls(*hamiltonian.split_terms(), shifted=shift is not None)

    def round(self, threshold: float, bits: Bits, spare: float) -> PauliTables:
        """Drop the terms whose coefficients are no larger than the threshold."""
        kept = self.terms[self._mark_kept(threshold)]
        pair = list_spare_pair(kept.one_norm, spare)
        weights = np.append(kept.coeffs, pair)
        tables = PauliTables(
            num_qubits=kept.num_qubits,
            normalization=float(np.abs(weights).sum()),
            offset=self.constant,
            counts=round_weights(weights, bits.coefficients),
            coefficient_bits=bits.coefficients,
            threshold=threshold,
            shifted=self.shifted,
            error=0.0,
            letters=np.pad(kept.letters, ((0, len(pair)), (0, 0))),
        )
        constant, change = self._find_change(tables)
        rounding = ROUNDING * (tables.normalization + abs(self.constant))
        return replace(tables, error=abs(constant) + change.one_norm + rounding)

    def measure_change(self, tables: Tables, state: State) -> tuple[float, float] | None:
        """Evaluate the difference of the terms in the state itself."""
        constant, change = self._find_change(tables)
        moments = PauliSum(change.to_operator()).moments(state) if len(change) else (0.0, 0.0)
        if moments is None:
            return None
        mean, deviation = moments
        return math.hypot(constant + mean, deviation), float(np.linalg.norm(change.coeffs))

    def _mark_kept(self, threshold: float) -> np.ndarray:
        return np.abs(self.terms.coeffs) > max(threshold, NEGLIGIBLE * self.terms.one_norm)

    def _find_change(self, tables: Tables) -> tuple[float, Terms]:
        """Return the encoded H minus H: its identity's coefficient, and its other terms."""
        is_kept = self._mark_kept(tables.threshold)
        rounded, pair = np.split(tables.weights, [is_kept.sum()])
        coeffs = -self.terms.coeffs
        coeffs[is_kept] += rounded
        return float(pair.sum()), replace(self.terms, coeffs=coeffs)

r"""The double method: a table of each factor's eigenvectors, as the angles of Givens rotations.

Let $A_l = \sum_i p_{li} (n_{li} - 1)$, where $n_{li}$ counts the electrons in eigenvector $i$ of
factor $l$, and the sizes of the $p$ add up to 1. Then the `DoubleFactorization` is

$$H = c + w_0 A_0 + \sum_{l \ge 1} w_l\, (2 A_l^2 - 1)$$

The block encoding of an $A$ samples an eigenvector and a spin, turns that orbital into the first,
and applies Z there. Two of those with a reflection between them give $2A^2 - 1$.

References:
    - von Burg et al., Quantum computing enhanced computational catalysis, arXiv:2007.14460.
    - Lee et al., Even more efficient quantum computations of chemistry through tensor
      hypercontraction, arXiv:2011.03494, appendix C.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from qpe_toolkit._checks import require_integer
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings.tables._base import (
    NEGLIGIBLE,
    Bits,
    Wires,
    list_spare_pair,
    require_counts,
)
from qpe_toolkit.evolution.block_encodings.tables._electronic import (
    ElectronicSource,
    ElectronicTables,
    is_useful_shift,
)
from qpe_toolkit.gates.tables._alias import (
    MOST_BITS,
    AliasTable,
    Group,
    round_weights,
    sample,
    undo_sample,
)
from qpe_toolkit.gates.tables._logic import add_controlled, hold_and, list_padded, reflect
from qpe_toolkit.gates.tables._look_up import Table, erase, look_up, shed_junk
from qpe_toolkit.gates.tables._orbitals import restore_vectors, round_vectors, turn_orbital
from qpe_toolkit.gates.tables._writer import Writer
from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._double_factorization import DoubleFactorization
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals


@dataclass(frozen=True, eq=False)
class DoubleTables(ElectronicTables):
    """An item is a factor. The first is the one-body part.

    Attributes:
        sizes: How many eigenvectors each factor has.
        vector_counts: Their p, as `round_weights` gives them for one factor after another.
        angles: A row for each eigenvector, from `round_vectors`.
        angle_bits: The bits of a full turn.
    """

    factorization: ClassVar[str] = "double"

    sizes: np.ndarray
    vector_counts: np.ndarray
    angles: np.ndarray
    angle_bits: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("angle_bits", self.angle_bits, least=2, most=MOST_BITS)
        shape = len(self.vector_counts), self.num_orbitals - 1
        has_its_vectors = len(self.sizes) == len(self.counts) and self.sizes.sum() == shape[0]
        if not has_its_vectors or self.angles.shape != shape:
            raise ValueError("the eigenvectors of a table do not fit its factors")
        if (self.angles >> (self.angle_bits - 1)).any():
            raise ValueError("an angle of a table has too many bits")
        for counts in self._split(self.vector_counts):
            require_counts(counts, self.coefficient_bits)

    @property
    def further_index_qubits(self) -> int:
        """Those that sample an eigenvector, and one for the spin."""
        return self.vector_sampler.index_qubits + 1

    @property
    def gradient_bits(self) -> int:
        """One orbital needs no rotation."""
        return self.angle_bits if self.num_orbitals > 1 else 0

    @cached_property
    def vector_sampler(self) -> AliasTable:
        """The table from which a factor's eigenvector is sampled."""
        split_counts = self._split(self.vector_counts)
        groups = [Group(counts, np.arange(len(counts))[:, None]) for counts in split_counts]
        return AliasTable.from_groups(groups, (self._vector_bits,), self.coefficient_bits)

    @cached_property
    def angle_table(self) -> Table:
        """The angles of each eigenvector, and a flag for a positive p. The factor is on top."""
        firsts = np.cumsum(self.sizes) - self.sizes
        within = [list_padded(size, self._vector_bits) for size in self.sizes.tolist()]
        rows = (firsts[:, None] + within)[list_padded(len(self.sizes))].ravel()
        values = np.column_stack([self.angles, self.vector_counts > 0])
        widths = (self.angle_bits - 1,) * self.angles.shape[1]
        return Table.with_fewest_toffolis(values, (*widths, 1), rows)

    def list_fields(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return the factor's number, and a flag for two bodies."""
        numbers = np.arange(len(self.counts))
        return np.column_stack([numbers, numbers > 0]), ((len(numbers) - 1).bit_length(), 1)

    def write_select(self, writer: Writer, wires: Wires) -> None:
        """Encode A once for the one-body part, and twice for any other factor."""
        _, (is_two_body,) = wires.item
        self._regroup_spins(writer, wires.system)
        self._write_factor(writer, wires, wires.control)
        with writer.section("reflections"), hold_and(writer, [wires.control, is_two_body]) as flag:
            reflect(writer, wires.further, flag)
            self._write_factor(writer, wires, flag)
        self._regroup_spins(writer, wires.system)

    def build_integrals(self) -> CentredIntegrals:
        """Multiply the rounded factors out."""
        vectors = self._split(restore_vectors(self.angles, self.angle_bits))
        matrices = []
        for counts, rows in zip(self._split(self.vector_counts), vectors, strict=True):
            matrices.append(rows.T * (counts / np.abs(counts).sum()) @ rows)
        factors = np.array(matrices)[1:, *np.tril_indices(self.num_orbitals)]
        one_body_weight, weights = self.weights[0], self.weights[1:]
        pairs = 4 * (factors.T * weights) @ factors
        return CentredIntegrals(-float(weights.sum()), one_body_weight * matrices[0], pairs)

    def describe(self) -> str:
        """Give the rank and the bits."""
        bits = f"{self.coefficient_bits} bits and angles at {self.angle_bits}"
        return f"rank {len(self.counts) - 1:,} with {len(self.angles):,} eigenvectors at {bits}"

    def list_parameters(self) -> dict[str, float]:
        """An entry is an eigenvector."""
        parameters = super().list_parameters() | {"entries": len(self.angles)}
        return parameters | {"rank": len(self.counts) - 1, "angle_bits": self.angle_bits}

    @property
    def _vector_bits(self) -> int:
        return int(self.sizes.max() - 1).bit_length()

    def _split(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum(self.sizes)[:-1])

    def _regroup_spins(self, writer: Writer, system: Sequence[int]) -> None:
        """Give interleaved qubits the signs that they would have with all α below all β."""
        if self.interleaved:
            for lower, higher in itertools.combinations(range(self.num_orbitals), 2):
                writer.add("cz", system[2 * lower + 1], system[2 * higher])

    def _write_factor(self, writer: Writer, wires: Wires, control: int | None) -> None:
        """Write the block encoding of A. Where the control is 0, its gates cancel."""
        factor, _ = wires.item
        *index, spin = wires.further
        places = list_spin_qubits(self.num_orbitals, interleaved=self.interleaved)
        alpha, beta = np.array(wires.system)[places].tolist()

        def swap_spins() -> None:
            with writer.section("swaps of the spins"):
                for qubits in zip(alpha, beta, strict=True):
                    writer.add("cswap", spin, *qubits)

        writer.add("h", spin)
        swap_spins()
        with writer.section("sampling an eigenvector"):
            vector = sample(writer, self.vector_sampler, index, factor)
            # The angles' copies are about to take the most qubits that the circuit ever needs.
            vector = vector._replace(entry=shed_junk(writer, vector.entry))
        with writer.section("look-up of the angles"):
            entry = look_up(writer, self.angle_table, [*vector.fields[0], *factor])
        *angles, (is_positive,) = entry.fields
        with writer.section("Givens rotations"):
            turn_orbital(writer, alpha, angles, wires.gradient, undo=True)
            # For one spin, 2n − 1 is −Z.
            add_controlled(writer, "z", control, alpha[0])
            add_controlled(writer, "z", control, is_positive)
            turn_orbital(writer, alpha, angles, wires.gradient)
        with writer.section("look-up of the angles"):
            erase(writer, entry)
        with writer.section("sampling an eigenvector"):
            undo_sample(writer, vector)
        swap_spins()
        writer.add("h", spin)


class _Spectrum(NamedTuple):
    """The eigenvalues of one factor, and its eigenvectors as rows."""

    values: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True, eq=False)
class DoubleSource(ElectronicSource):
    """The double factorisation. It is shifted before it is truncated, which keeps λ least."""

    has_angles: ClassVar[bool] = True

    factorization: DoubleFactorization

    @classmethod
    @track_progress("factorising")
    def from_integrals(cls, integrals: Integrals, electrons: int | None) -> Self:
        """Factorise, with the shift of least 1-norm for a number of electrons if that is given."""
        plain = CentredIntegrals.from_integrals(integrals)
        factorization = DoubleFactorization.from_centred(plain, NEGLIGIBLE * plain.one_norm / 100)
        # What this has dropped is rounding. It stays in the exact integrals, and so in the error.
        dropped = plain - factorization.multiply_out()
        shifted = (
            factorization if electrons is None else factorization.shift_to_least_norm(electrons)
        )
        if not is_useful_shift(shifted.one_norm, factorization.one_norm):
            return cls(plain, False, integrals.interleaved, factorization)
        return cls(shifted.multiply_out() + dropped, True, integrals.interleaved, shifted)

    def round(self, threshold: float, bits: Bits, spare: float) -> DoubleTables:
        """Drop each eigenvalue f of a factor whose |f| Σ|f| is no larger than the threshold."""
        one_body, *two_body = self._spectra
        least = max(threshold, NEGLIGIBLE * self._one_norm)
        factors = []
        weights = []
        for sign, (values, vectors) in zip(self.factorization.signs, two_body, strict=True):
            is_kept = np.abs(values) * np.abs(values).sum() > least
            if is_kept.any():
                factors.append(_Spectrum(values[is_kept], vectors[is_kept]))
                weights.append(sign * np.abs(values[is_kept]).sum() ** 2 / 4)
        pair = list_spare_pair(np.abs(one_body.values).sum() + np.abs(weights).sum(), spare)
        pair_vectors = one_body.vectors[[0] * len(pair)]
        one_body = _Spectrum(
            np.append(one_body.values, pair), np.vstack([one_body.vectors, pair_vectors])
        )
        factors.insert(0, one_body)
        weights.insert(0, np.abs(one_body.values).sum())

        normalization = math.fsum(map(abs, weights))
        counts = round_weights(np.array(weights), bits.coefficients)
        vector_counts = [round_weights(values, bits.coefficients) for values, _ in factors]
        squares = normalization * float(counts[1:].sum() / np.abs(counts).sum())
        tables = DoubleTables(
            num_qubits=2 * self.exact.num_orbitals,
            normalization=normalization,
            offset=self.factorization.constant + squares,
            counts=counts,
            coefficient_bits=bits.coefficients,
            threshold=threshold,
            shifted=self.shifted,
            error=0.0,
            interleaved=self.interleaved,
            sizes=np.array([len(values) for values, _ in factors]),
            vector_counts=np.concatenate(vector_counts),
            angles=round_vectors(np.vstack([vectors for _, vectors in factors]), bits.angles),
            angle_bits=bits.angles,
        )
        return self._add_error(tables)

    @cached_property
    def _spectra(self) -> list[_Spectrum]:
        matrices = np.concatenate([self.factorization.one_body[None], self.factorization.factors])
        values, columns = np.linalg.eigh(matrices)
        return list(map(_Spectrum, values, columns.swapaxes(1, 2)))

    @cached_property
    def _one_norm(self) -> float:
        return self.factorization.one_norm

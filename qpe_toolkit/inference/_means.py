"""Means of measured values, their standard errors, and how to share shots among them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse

#: To bound the memory, so many pairs of a term and an outcome are evaluated at a time.
_CHUNK = 2**22


@dataclass(frozen=True, eq=False)
class Sample:
    """The values that some shots gave, and how often each.

    Attributes:
        values: The value of each outcome.
        counts: The shots of each outcome.
        jump: How far the value of an outcome that no shot has shown may lie from the others.
    """

    values: np.ndarray
    counts: np.ndarray
    jump: float

    @classmethod
    def from_zeros(cls, counts: Mapping[int, int], if_zero: float, otherwise: float) -> "Sample":
        """Give the outcome 0 one value, and all other outcomes another."""
        num_zeros = counts.get(0, 0)
        num_others = sum(counts.values()) - num_zeros
        return cls(
            values=np.array([if_zero, otherwise]),
            counts=np.array([num_zeros, num_others]),
            jump=abs(if_zero - otherwise),
        )

    @classmethod
    def from_parities(
        cls, counts: Mapping[int, int], masks: np.ndarray, coeffs: np.ndarray
    ) -> "Sample":
        """Evaluate a sum of Z strings on each outcome. A row of ``masks`` has a term's qubits."""
        bits = _unpack_outcomes(counts, num_bits=masks.shape[1])
        num_chunks = min(len(bits), 1 + len(bits) * len(masks) // _CHUNK)
        chunk_values = []
        for chunk in np.array_split(bits, num_chunks):
            parities = chunk @ masks.T.astype(float) % 2
            chunk_values.append((1 - 2 * parities) @ coeffs)
        values = np.concatenate(chunk_values)
        # No value is larger than the 1-norm, so none lies further than this from the first.
        jump = float(np.abs(coeffs).sum() + abs(values[0]))
        return cls(values, np.array(list(counts.values())), jump)

    def __add__(self, later: "Sample") -> "Sample":
        values = np.append(self.values, later.values)
        counts = np.append(self.counts, later.counts)
        return Sample(values, counts, self.jump)

    @property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        """The mean of the values."""
        return float(self.values @ self.counts / self.shots)

    @property
    def scatter(self) -> float:
        """The variance of one shot, as the shots show it."""
        return float((self.values - self.mean) ** 2 @ self.counts / max(1, self.shots - 1))

    @property
    def variance(self) -> float:
        """The variance of one shot, but at least what it would be if one shot had jumped.

        A rare outcome may have gone unseen. No variance exceeds a quarter of the jump squared.
        """
        return max(self.scatter, self.jump**2 / max(self.shots, 4))

    @property
    def std_error(self) -> float:
        """The standard error of `mean`."""
        return math.sqrt(self.variance / self.shots)


@dataclass(frozen=True, eq=False)
class JointSample:
    """What some shots gave for several strings of Z, from which any sum of those follows.

    Attributes:
        means: The mean of each string.
        deviations: A matrix D with a column for each string, such that DᵀD sums the products of
            their deviations from the means over all shots.
        shots: The number of shots.
    """

    means: np.ndarray
    deviations: np.ndarray
    shots: int

    @classmethod
    def from_parities(cls, counts: Mapping[int, int], masks: np.ndarray) -> "JointSample":
        """Evaluate strings of Z on each outcome. A row of ``masks`` has a string's qubits."""
        bits = _unpack_outcomes(counts, num_bits=masks.shape[1])
        tallies = np.array(list(counts.values()))
        shots = int(tallies.sum())
        num_chunks = min(len(bits), 1 + len(bits) * len(masks) // _CHUNK)
        chunks = np.array_split(np.arange(len(bits)), num_chunks)
        columns = masks.T.astype(float)

        def find_signs(chunk: np.ndarray) -> np.ndarray:
            return 1 - 2 * ((bits[chunk] @ columns).astype(np.int32) & 1)

        means = np.sum([tallies[chunk] @ find_signs(chunk) for chunk in chunks], axis=0) / shots
        deviations = np.zeros((0, len(masks)))
        for chunk in chunks:
            weighted = np.sqrt(tallies[chunk, None]) * (find_signs(chunk) - means)
            deviations = np.vstack([deviations, weighted])
            if len(deviations) > 2 * len(masks):
                # A rotation of the rows keeps DᵀD, and leaves no more of them than strings.
                deviations = np.asarray(np.linalg.qr(deviations, mode="r"))
        return cls(means, deviations, shots)

    def estimate_variances(self, coeffs: scipy.sparse.csr_array) -> np.ndarray:
        """Return the variance of one shot, for the sum of the strings with each row of ``coeffs``.

        As in `Sample.variance`, it is at least what it would be if one shot had jumped.
        """
        used = np.flatnonzero(np.diff(coeffs.indptr))
        squares = np.zeros(coeffs.shape[0])
        for rows in np.array_split(used, 1 + len(used) * len(self.deviations) // _CHUNK):
            squares[rows] = np.square(coeffs[rows] @ self.deviations.T).sum(axis=1)
        jumps = abs(coeffs).sum(axis=1) + np.abs(coeffs @ self.means)
        return np.maximum(squares / max(1, self.shots - 1), jumps**2 / max(self.shots, 4))


def _unpack_outcomes(outcomes: Collection[int], num_bits: int) -> np.ndarray:
    """Return a row of bits for each outcome, lowest bit first. An outcome may exceed 64 bits."""
    num_bytes = math.ceil(num_bits / 8)
    octets = b"".join(outcome.to_bytes(num_bytes, "little") for outcome in outcomes)
    packed = np.frombuffer(octets, dtype=np.uint8).reshape(len(outcomes), -1)
    return np.unpackbits(packed, axis=1, count=num_bits, bitorder="little")


def share_shots(shots: int, spreads: np.ndarray, batch: int) -> list[int]:
    """Share shots in proportion to ``spreads``, which makes a sum's variance least.

    Each share is a multiple of ``batch``, and is one batch at least.
    """
    spare_batches = shots // batch - len(spreads)
    # Rounding the running total, and not each share, loses no batch.
    running_total = np.rint(spare_batches * np.cumsum(spreads / spreads.sum())).astype(int)
    batches = 1 + np.diff(running_total, prepend=0)
    return (batch * batches).tolist()

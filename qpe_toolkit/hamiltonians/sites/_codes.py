r"""How the levels of one site are written on qubits, and its matrices as Pauli strings.

No matrix links a code word that stands for a level with one that is unused. So the strings that
flip the same qubits, which together are some entries of the matrix, never lead to an unused word.

References:
    - Sawaya, Menke, Kyaw, Johri, Aspuru-Guzik and Guerreschi, Resource-efficient digital quantum
      simulation of d-level systems for photonic, vibrational, and spin-s Hamiltonians,
      arXiv:1909.12847.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpe_toolkit._checks import require_choice, require_integer
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS

ENCODINGS = ("binary", "gray", "unary")
#: One ladder operator of so many levels is a thousand Pauli strings, and a bond a million.
MAX_LEVELS = 256
#: A coefficient below this share of a matrix's largest entry is what rounding has left of a zero.
_ROUNDING = 1e-14


class Strings(NamedTuple):
    """The operator Σ c·X^x·Z^z on a site's qubits, where x and z are masks of 64 bits."""

    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray


@dataclass(frozen=True)
class Code:
    """The words for a site's levels. In a word, the site's first qubit is the lowest bit."""

    levels: int
    encoding: str

    def __post_init__(self) -> None:
        require_choice("encoding", self.encoding, ENCODINGS)
        most = MAX_INDEXED_QUBITS if self.encoding == "unary" else MAX_LEVELS
        require_integer(f"the levels in {self.encoding} code", self.levels, least=2, most=most)

    @property
    def num_qubits(self) -> int:
        """One for each level in unary code, and else the fewest that have enough words."""
        return self.levels if self.encoding == "unary" else (self.levels - 1).bit_length()

    @property
    def has_unused_words(self) -> bool:
        """Whether some basis states of the qubits stand for no level."""
        return self.levels < 2**self.num_qubits

    @cached_property
    def words(self) -> np.ndarray:
        """The word of each level. In Gray code, those of two neighbours differ in one bit."""
        levels = np.arange(self.levels, dtype=np.uint64)
        if self.encoding == "unary":
            return np.uint64(1) << levels
        return levels ^ (levels >> 1) if self.encoding == "gray" else levels

    def find_levels(self, words: np.ndarray) -> np.ndarray:
        """Return the level of each word, or −1 for one that is unused."""
        order = np.argsort(self.words)
        levels = order[np.searchsorted(self.words[order], words) % self.levels]
        return np.where(self.words[levels] == words, levels, -1)

    def decompose(self, matrix: np.ndarray) -> Strings:
        """Return strings that act as a matrix does on the used words. The map is linear."""
        if self.encoding == "unary":
            coeffs = _decompose_unary(matrix)
        else:
            coeffs = self._decompose_diagonal(matrix) | self._decompose_transitions(matrix)
        rounding = _ROUNDING * np.abs(matrix).max()
        kept = [masks for masks, coeff in coeffs.items() if abs(coeff) > rounding]
        x, z = np.array(kept, dtype=np.uint64).reshape(-1, 2).T
        return Strings(x, z, np.array([coeffs[masks] for masks in kept], dtype=complex))

    def _decompose_diagonal(self, matrix: np.ndarray) -> dict[tuple[int, int], complex]:
        """The diagonal is free on the unused words, so as many strings as levels suffice."""
        masks = self._diagonal_masks
        coeffs = np.linalg.solve(_tabulate_signs(self.words, masks), matrix.diagonal())
        return {(0, mask): coeff for mask, coeff in zip(masks.tolist(), coeffs, strict=True)}

    def _decompose_transitions(self, matrix: np.ndarray) -> dict[tuple[int, int], complex]:
        """The entries that flip the same qubits are X^x times a diagonal, which is a sum of Zs."""
        masks = np.arange(2**self.num_qubits, dtype=np.uint64)
        rows, columns = np.nonzero(matrix)
        flips = self.words[rows] ^ self.words[columns]
        coeffs = {}
        for flip in np.unique(flips[flips != 0]).tolist():
            has_flip = flips == flip
            # The coefficients must cancel on the unused words to the last bit, so the sums have
            # more digits than they do.
            entries = matrix[rows[has_flip], columns[has_flip]].astype(np.clongdouble)
            sums = entries @ _tabulate_signs(self.words[columns[has_flip]], masks)
            for mask, total in enumerate(sums):
                coeffs[flip, mask] = complex(total) / len(masks)
        return coeffs

    @cached_property
    def _diagonal_masks(self) -> np.ndarray:
        """Short strings of Z that span the diagonals: single ones, then the bits of the level."""
        size = self.num_qubits
        of_level_bits = sorted(range(2**size), key=int.bit_count)
        if self.encoding == "gray":
            # A bit of the level is the parity of that bit of the word and all higher ones.
            of_level_bits = [_accumulate_parities(mask, size) for mask in of_level_bits]
        chosen: list[int] = []
        basis = np.zeros((0, self.levels))
        for mask in [0, *(1 << qubit for qubit in range(size)), *of_level_bits]:
            signs = _tabulate_signs(self.words, np.array([mask], dtype=np.uint64))[:, 0]
            new_part = signs - (basis @ signs) @ basis
            if np.linalg.norm(new_part) > 1e-6:
                chosen.append(mask)
                basis = np.vstack([basis, new_part / np.linalg.norm(new_part)])
        return np.array(chosen, dtype=np.uint64)


def _tabulate_signs(words: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the value of each string of Z, with a row for each word."""
    return np.where(np.bitwise_count(words[:, None] & masks) & 1, -1.0, 1.0)


def _accumulate_parities(mask: int, size: int) -> int:
    """Return the mask whose bit k is the parity of the bits 0 to k of another."""
    parities = [(mask & (2 ** (bit + 1) - 1)).bit_count() % 2 for bit in range(size)]
    return sum(parity << bit for bit, parity in enumerate(parities))


def _decompose_unary(matrix: np.ndarray) -> dict[tuple[int, int], complex]:
    """|a⟩⟨b| turns qubit a on, by X(1 + Z)/2, and qubit b off, by X(1 − Z)/2."""
    coeffs: dict[tuple[int, int], complex] = defaultdict(complex)
    coeffs[0, 0] = matrix[0, 0]
    rest = matrix - matrix[0, 0] * np.eye(len(matrix))
    for row, column in np.argwhere(rest).tolist():
        entry = rest[row, column]
        on, off = 1 << row, 1 << column
        if row == column:
            coeffs[0, 0] += entry / 2
            coeffs[0, on] -= entry / 2
            continue
        for mask, sign in ((0, 1), (on, 1), (off, -1), (on | off, -1)):
            coeffs[on | off, mask] += sign * entry / 4
    return coeffs

"""Vectorised algebra on Pauli sums, with no absolute tolerance anywhere.

Qiskit's ``simplify`` and ``from_operator`` drop coefficients below 1e-8, which would make an
answer depend on the units.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

#: I, X, Z and Y, indexed by x + 2z.
PAULI_MATRICES = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]]
)
#: So many signs of a term in a state are worked out at a time, which bounds the memory.
_CHUNK = 2**18
#: So many pairs of strings are compared at a time, which keeps them in the cache.
_CACHED = 2**17


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack each row of bits into 64-bit words, qubit 0 lowest."""
    packed = np.packbits(bits, axis=1, bitorder="little")
    num_bytes = packed.shape[1]
    num_words = (num_bytes + 7) // 8
    padded = np.zeros((len(bits), 8 * num_words), dtype=np.uint8)
    padded[:, :num_bytes] = packed
    return padded.view("<u8")


def unpack(words: np.ndarray, num_qubits: int) -> np.ndarray:
    """Undo `pack`."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=num_qubits, bitorder="little").view(bool)


def find_odd_overlaps(rows: np.ndarray, columns: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield which packed ``rows`` share an odd number of ones with which ``columns``.

    The matrix comes a few rows at a time, each block with the number of its first row.
    """
    words = columns.T.copy()
    block_size = 1 + _CACHED // max(1, len(columns))
    for start in range(0, len(rows), block_size):
        block = rows[start : start + block_size]
        overlap = block[:, :1] & words[0]
        for word in range(1, len(words)):
            overlap ^= block[:, word, None] & words[word]
        yield start, (np.bitwise_count(overlap) & 1).view(bool)


def label_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in order of appearance.

    Returns:
        The place where each distinct row first appears, and the number of every row.
    """
    order = np.lexsort(rows.T)
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    first = order[is_new]
    rank = np.argsort(np.argsort(first))
    labels = np.empty(len(rows), dtype=np.intp)
    labels[order] = rank[np.cumsum(is_new) - 1]
    return np.sort(first), labels


def group_rows_by_label(labels: np.ndarray) -> list[np.ndarray]:
    """Return the rows that carry each label, for labels 0, 1, 2 and so on."""
    if not len(labels):
        return []
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    return np.split(order, ends[:-1])


def add_by_label(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum the complex values that share a label."""
    return np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag)


def apply_strings(
    x: np.ndarray, z: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where strings, each one word of x and z bits, take basis states, and with what factor.

    A string is i^(x·z) X^x Z^z. Both results have a row for each string.
    """
    phases = np.array([1, 1j, -1, -1j])[np.bitwise_count(x & z) % 4, None]
    targets = states ^ x[:, None]
    is_odd = np.bitwise_count(states & z[:, None]) & 1
    return targets, np.where(is_odd, -phases, phases)


def build_pauli_sum(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> SparsePauliOp:
    """Build a sum from Boolean arrays of shape (terms, qubits). No terms give 0·I."""
    if not len(coeffs):
        x = z = np.zeros((1, x.shape[1]), dtype=bool)
        coeffs = np.zeros(1)
    return SparsePauliOp(PauliList.from_symplectic(z, x), coeffs)


def merge_terms(operator: SparsePauliOp) -> SparsePauliOp:
    """Add up repeated strings, keep the order of first appearance, and drop exact zeros."""
    x, z = operator.paulis.x, operator.paulis.z
    first, labels = label_rows(np.hstack([pack(x), pack(z)]))
    coeffs = add_by_label(labels, operator.coeffs)
    kept = coeffs != 0
    return build_pauli_sum(x[first[kept]], z[first[kept]], coeffs[kept])


def find_non_hermitian_term(operator: SparsePauliOp) -> tuple[int, str] | None:
    """Return the place of the term that is furthest from Hermitian and a message, if there is one.

    Imaginary parts may cancel between repeated strings, or be rounding.
    """
    x, z = operator.paulis.x, operator.paulis.z
    coeffs = operator.coeffs
    if not coeffs.imag.any():
        return None
    _, labels = label_rows(np.hstack([pack(x), pack(z)]))
    sums = add_by_label(labels, coeffs)
    # A large identity term must not hide an imaginary part, so it counts only as rounding.
    acts_on_qubits = x.any(axis=1) | z.any(axis=1)
    variation = np.abs(coeffs.real[acts_on_qubits]).max(initial=0)
    tolerance = 1e-10 * variation + 1e-14 * np.abs(coeffs).max()
    worst = np.abs(sums.imag).argmax()
    if abs(sums[worst].imag) <= tolerance:
        return None
    place = int(np.argmax(np.abs(coeffs.imag) * (labels == worst)))
    message = (
        f"the Hamiltonian is not Hermitian: {operator.paulis[place]} has the "
        f"coefficient {sums[worst]:.12g}"
    )
    return place, message


@dataclass(frozen=True, eq=False)
class Terms:
    """The non-identity terms of a Hermitian sum, in order. There may be none."""

    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray

    def __len__(self) -> int:
        return len(self.coeffs)

    def __getitem__(self, rows: np.ndarray | slice) -> "Terms":
        return Terms(self.x[rows], self.z[rows], self.coeffs[rows])

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self.x.shape[1]

    @property
    def one_norm(self) -> float:
        """The sum of the coefficients' magnitudes, which bounds the operator norm."""
        return float(np.abs(self.coeffs).sum())

    @property
    def letters(self) -> np.ndarray:
        """Each term's letter on each qubit, numbered x + 2z: I, X, Z and Y."""
        return self.x.astype(np.uint8) + 2 * self.z.astype(np.uint8)

    @property
    def weights(self) -> np.ndarray:
        """How many qubits each term acts on."""
        return (self.x | self.z).sum(axis=1)

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest qubit that each term acts on, and the highest."""
        support = self.x | self.z
        return support.argmax(axis=1), self.num_qubits - 1 - support[:, ::-1].argmax(axis=1)

    @property
    def num_ys(self) -> np.ndarray:
        """How many Y factors each term has."""
        return (self.x & self.z).sum(axis=1)

    @property
    def is_real(self) -> bool:
        """Whether the sum is a real matrix."""
        return not (self.num_ys % 2).any()

    def to_operator(self) -> SparsePauliOp:
        """Return the terms as a Qiskit operator."""
        return build_pauli_sum(self.x, self.z, self.coeffs)

    def exchange_x_and_z(self) -> "Terms":
        """Return the terms after a Hadamard gate on each qubit, which also turns Y into −Y."""
        return Terms(self.z, self.x, self.coeffs * (-1) ** self.num_ys)

    def anticommutes(self, other: "Terms") -> np.ndarray:
        """Tell which of these terms, as rows, anticommute with which others, as columns."""
        # Two strings anticommute if x·z' + z·x' is odd.
        rows = pack(np.hstack([self.x, self.z]))
        columns = pack(np.hstack([other.z, other.x]))
        matrix = np.empty((len(self), len(other)), dtype=bool)
        for start, block in find_odd_overlaps(rows, columns):
            matrix[start : start + len(block)] = block
        return matrix

    def label_by_flip(self) -> np.ndarray:
        """Number the terms by the qubits that they flip and the parity of their Ys.

        Terms with one label commute. In a molecule their sum conserves the electron number.
        """
        parity = (self.num_ys % 2).astype(np.uint64)
        _, labels = label_rows(np.column_stack([pack(self.x), parity]))
        return labels

    def label_by_layer_and_flip(self, starts: tuple[int, ...]) -> np.ndarray:
        """Number the terms by `label_by_flip` within each layer, given where the layers begin."""
        layers = np.searchsorted(starts, np.arange(len(self)), side="right")
        _, labels = label_rows(np.column_stack([layers, self.label_by_flip()]))
        return labels


def split_constant(operator: SparsePauliOp) -> tuple[float, Terms]:
    """Separate a Hermitian sum into its identity coefficient and its other non-zero terms."""
    terms = Terms(operator.paulis.x, operator.paulis.z, operator.coeffs.real)
    is_identity = ~(terms.x | terms.z).any(axis=1)
    constant = float(terms.coeffs[is_identity].sum())
    return constant, terms[~is_identity & (terms.coeffs != 0)]


class FlipGroups:
    """Groups G of commuting terms, each of which takes basis state b to b XOR its flip.

    Args:
        terms: The terms.
        labels: Each term's group: `Terms.flip_labels`, or a finer numbering.

    Attributes:
        flips: Each group's flip.
        phases: For each group 1 or i: ⟨b XOR flip|G|b⟩ is this times a real value.
        edges: Where each group's terms begin in ``masks`` and ``coeffs``, and where the last ends.
        masks: Each term's Z and Y qubits. The parity of b on them is the sign of its coefficient.
        coeffs: Each term's part in the value.
        rounding: For each group, the value below which its terms have cancelled.
    """

    def __init__(self, terms: Terms, labels: np.ndarray) -> None:
        order = np.argsort(labels, kind="stable")
        self.edges = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        first = order[self.edges[:-1]]
        self.flips = pack(terms.x)[first, 0]
        self.masks = pack(terms.z)[order, 0]
        # Y = iXZ, so a term has the factor i^(number of Ys). The Ys of a group's terms are all even
        # in number or all odd, so that factor is the group's phase times a sign.
        num_ys = terms.num_ys
        self.phases = np.where(num_ys[first] % 2, 1j, 1)
        signs = 1 - (num_ys & 2)
        self.coeffs = (terms.coeffs * signs)[order]
        self.rounding = 4e-15 * np.add.reduceat(np.abs(self.coeffs), self.edges[:-1])

    def __len__(self) -> int:
        return len(self.flips)

    @property
    def qubits(self) -> np.ndarray:
        """For each group, the qubits that it acts on."""
        return self.flips | np.bitwise_or.reduceat(self.masks, self.edges[:-1])

    def compute_values(self, states: np.ndarray) -> np.ndarray:
        """Return every group's real value, with a row for each state."""
        return np.concatenate([values for _, values in self.compute_value_blocks(states)])

    def compute_value_blocks(self, states: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a few states at a time, with their values. What cancels to rounding is 0."""
        block_size = 1 + _CHUNK // len(self.masks)
        for start in range(0, len(states), block_size):
            block = states[start : start + block_size]
            is_odd = (np.bitwise_count(block[:, None] & self.masks) & 1).view(bool)
            signed = np.where(is_odd, -self.coeffs, self.coeffs)
            values = np.add.reduceat(signed, self.edges[:-1], axis=1)
            values[np.abs(values) < self.rounding] = 0
            yield block, values

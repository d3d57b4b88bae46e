"""Local terms as Pauli strings on the qubits, and as a matrix on the levels.

Fermions follow the Jordan-Wigner mapping: an operator that adds or removes one has a Z on every
fermionic mode before its own. Other sites have no part in those strings.
"""

import functools
import math

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._machine import require_memory
from qpe_toolkit.gates._paulis import add_by_label, build_pauli_sum, label_rows, unpack
from qpe_toolkit.hamiltonians._limits import require_sum_size
from qpe_toolkit.hamiltonians.sites._codes import Strings
from qpe_toolkit.hamiltonians.sites._species import (
    Layout,
    Product,
    Species,
    Word,
    build_word_matrix,
    get_code,
    is_odd,
)

#: Where Pauli strings cancel to this share of their sizes, what is left is rounding.
_CANCELLED = 1e-14
#: The four words of q·q have sixteen times the strings that are left. Others have fewer to spare.
_REPEATS = 8
#: While sparse matrices are added, an entry takes so many bytes.
_BYTES_PER_ENTRY = 60


def map_local_terms(layout: Layout, terms: dict[Product, complex]) -> SparsePauliOp:
    """Return a Pauli sum in which the strings that flip the same qubits stand together."""
    size = layout.num_qubits
    factors = [_decompose_factors(layout, product) for product in terms]
    counts = [math.prod(len(strings.coeffs) for _, strings in row) for row in factors]
    require_sum_size(sum(counts) // _REPEATS, size)
    num_words = (size + 63) // 64
    require_memory(6 * sum(counts) * 8 * (2 * num_words + 2), "the Pauli terms")
    modes = sum(1 << qubit for qubit in layout.fermion_qubits)
    parts = [_start_strings(0, 0.0, num_words)]
    for (product, coeff), row in zip(terms.items(), factors, strict=True):
        strings = _start_strings(_find_passed_modes(layout, product, modes), coeff, num_words)
        for first_qubit, factor in row:
            strings = _append_site(strings, factor, first_qubit)
        parts.append(strings)
    x, z, coeffs = (np.concatenate(column) for column in zip(*parts, strict=True))
    first, labels = label_rows(np.hstack([x, z]))
    sums = _add_without_rounding(labels, coeffs)
    rows = first[sums != 0]
    sums = sums[sums != 0]
    require_sum_size(len(rows), size)
    # XZ = −iY.
    num_ys = np.bitwise_count(x[rows] & z[rows]).sum(axis=1, dtype=np.uint64)
    sums = sums * np.array([1, -1j, -1, 1j])[num_ys % 4]
    _, groups = label_rows(np.column_stack([x[rows], num_ys % 2]))
    order = np.argsort(groups, kind="stable")
    return build_pauli_sum(unpack(x[rows[order]], size), unpack(z[rows[order]], size), sums[order])


def build_sparse_matrix(layout: Layout, terms: dict[Product, complex]) -> scipy.sparse.csr_array:
    """Return the matrix on the levels of all sites, with site 0 as the lowest digit."""
    size = math.prod(species.levels for species in layout.site_species)
    require_memory(_BYTES_PER_ENTRY * min(size, 2**100) * (1 + len(terms)), "the matrix")
    total = scipy.sparse.csr_array((size, size), dtype=complex)
    for product, coeff in terms.items():
        words = dict(product)
        matrix = scipy.sparse.csr_array([[coeff]])
        in_string = False
        for site, species in reversed(list(enumerate(layout.site_species))):
            word = words.get(site, ())
            factor = _build_factor(species, word, in_string)
            matrix = scipy.sparse.kron(matrix, scipy.sparse.csr_array(factor), format="csr")
            in_string ^= is_odd(species, word)
        total = total + matrix
    return total


def _build_factor(species: Species, word: Word, in_string: bool) -> np.ndarray:
    """Return a word's matrix, times the parity of a mode that the strings of later ones pass."""
    matrix = build_word_matrix(species, word)
    return matrix * [1, -1] if in_string and species.kind == "fermions" else matrix


@functools.lru_cache(maxsize=1024)
def _decompose_factor(species: Species, word: Word, in_string: bool) -> Strings:
    return get_code(species).decompose(_build_factor(species, word, in_string))


def _decompose_factors(layout: Layout, product: Product) -> list[tuple[int, Strings]]:
    """Return the first qubit of each factor, and its strings."""
    factors = []
    in_string = False
    for site, word in reversed(product):
        species = layout.site_species[site]
        strings = _decompose_factor(species, word, in_string)
        factors.append((layout.site_qubits[site].first, strings))
        in_string ^= is_odd(species, word)
    return factors


def _find_passed_modes(layout: Layout, product: Product, modes: int) -> int:
    """Return the mask of those ``modes`` that have no factor, but a Z from the later ones."""
    passed = 0
    with_factor = 0
    for site, word in product:
        qubit = 1 << layout.site_qubits[site].first
        with_factor |= qubit
        if is_odd(layout.site_species[site], word):
            passed ^= qubit - 1
    return passed & modes & ~with_factor


def _start_strings(z: int, coeff: complex, num_words: int) -> Strings:
    """Return one string of Z, with its masks packed into rows of words."""
    words = np.frombuffer(z.to_bytes(8 * num_words, "little"), dtype="<u8")[None]
    return Strings(np.zeros_like(words), words, np.array([coeff], dtype=complex))


def _append_site(strings: Strings, factor: Strings, first_qubit: int) -> Strings:
    """Multiply each of some packed strings by each string of a site on which they do not act."""
    num_words = strings.x.shape[1]
    word, bit = divmod(first_qubit, 64)

    def multiply(packed: np.ndarray, masks: np.ndarray) -> np.ndarray:
        # A site's qubits may lie in two words.
        moved = np.zeros((len(masks), num_words + 1), dtype=np.uint64)
        moved[:, word] = masks << bit
        moved[:, word + 1] = masks >> 1 >> (63 - bit)
        return (packed[:, None] | moved[:, :-1]).reshape(-1, num_words)

    coeffs = np.outer(strings.coeffs, factor.coeffs).ravel()
    return Strings(multiply(strings.x, factor.x), multiply(strings.z, factor.z), coeffs)


def _add_without_rounding(labels: np.ndarray, coeffs: np.ndarray) -> np.ndarray:
    """Add the coefficients of equal strings. A real or imaginary part that cancels is then 0."""
    sums = add_by_label(labels, coeffs)
    rounding = _CANCELLED * np.bincount(labels, np.abs(coeffs))
    real = np.where(np.abs(sums.real) > rounding, sums.real, 0)
    imaginary = np.where(np.abs(sums.imag) > rounding, sums.imag, 0)
    return real + 1j * imaginary

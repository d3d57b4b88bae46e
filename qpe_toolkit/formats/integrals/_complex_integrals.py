"""Map a file's complex integrals to qubits.

They obey h_pq = h_qp* and (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*. A file may list any one of each
set. The integral (qp|rs) is another number, and is 0 unless it is listed.
"""

from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.classical.electrons._spin_orbitals import has_kramers_pairs
from qpe_toolkit.formats._number_rows import agree_within_rounding
from qpe_toolkit.formats.integrals._lines import IntegralLines, drop_repeats
from qpe_toolkit.gates._paulis import label_rows, pack
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import Products, map_products

#: Where |(pq|pq)| is above this many hartree, the larger (pq|qp) was not dropped for its size.
_SURELY_LISTED = 1e-5


class ComplexMolecule(NamedTuple):
    """A molecule with complex integrals, as Pauli terms with the file's electrons."""

    operator: PauliSum

    def truncate(self, cutoff: float) -> tuple[PauliSum, float]:
        """Return H without its terms up to ``cutoff``, and the 1-norm of those.

        Strings that flip the same qubits conserve the electrons together, so they go together.
        """
        terms = self.operator.pauli_sum
        _, groups = label_rows(pack(terms.paulis.x))
        sizes = np.abs(terms.coeffs)
        has_large_term = np.bincount(groups, sizes > cutoff) > 0
        is_diagonal = ~terms.paulis.x.any(axis=1)
        kept = has_large_term[groups] | is_diagonal
        operator = PauliSum(terms[kept], self.operator.electrons, self.operator.spin_qubits)
        return operator, float(sizes[~kept].sum())


def map_complex_integrals(
    lines: IntegralLines, qubits: np.ndarray, electrons: tuple[int, ...], spin_orbitals: bool | None
) -> ComplexMolecule:
    """Return H = E₀ + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q.

    Args:
        lines: All of the file's lines.
        qubits: The qubit of each orbital, with a row for each spin that it can have.
        electrons: Their total, or the number of each spin.
        spin_orbitals: Whether the orbitals are spin orbitals, if that is known.
    """
    core = lines.select_rank(0)
    constant = _add_images(core[core.values != 0], [0, 1, 2, 3], conjugate=True).values.real.sum()
    singles = _add_images(lines.select_rank(2), [1, 0, 2, 3], conjugate=True)
    pairs = _add_images(lines.select_rank(4), [1, 0, 3, 2], conjugate=True)
    pairs = _add_images(pairs, [2, 3, 0, 1], conjugate=False)
    _require_whole(lines, singles, pairs, qubits.shape[1])
    if spin_orbitals is None:
        _warn_of_spinors(singles, qubits.shape[1])
    products = [Products.from_tensor(np.array(complex(constant)))]
    for left in qubits:
        modes = left[singles.indices[:, :2] - 1]
        products.append(Products.from_normal_order(modes, singles.values))
        for right in qubits:
            p, q, r, s = pairs.indices.T - 1
            modes = np.column_stack([left[p], right[r], right[s], left[q]])
            products.append(Products.from_normal_order(modes, pairs.values / 2))
    spins = list_spin_qubits(qubits.size // 2, interleaved=False) if len(electrons) == 2 else None
    terms = map_products(products, qubits.size)
    return ComplexMolecule(PauliSum(terms, electrons, spins))


def _add_images(lines: IntegralLines, order: list[int], *, conjugate: bool) -> IntegralLines:
    """Return each integral once, with its image under one symmetry. The two obey it exactly."""
    lines = drop_repeats(lines)
    images = lines.values.conj() if conjugate else lines.values
    is_self_image = (lines.indices[:, order] == lines.indices).all(axis=1)
    not_real = is_self_image & ~agree_within_rounding(lines.values, images, unit=1)
    if not_real.any():
        line = lines.line_numbers[not_real][0]
        integral = lines.values[not_real][0]
        raise FormatError(f"line {line}: {integral} is a complex integral where H needs a real one")
    both = IntegralLines(
        np.tile(lines.line_numbers, 2),
        np.concatenate([lines.values, images]),
        np.vstack([lines.indices, lines.indices[:, order]]),
    )
    distinct = drop_repeats(both)
    _, labels = np.unique(both.indices, axis=0, return_inverse=True)
    sums = np.zeros(len(distinct.values), dtype=complex)
    np.add.at(sums, labels, both.values)
    means = sums / np.bincount(labels, minlength=len(sums))
    return IntegralLines(distinct.line_numbers, means, distinct.indices)


def _require_whole(
    lines: IntegralLines, singles: IntegralLines, pairs: IntegralLines, size: int
) -> None:
    """Catch a file that is cut short, or that leaves integrals to a symmetry which they lack."""
    p, q, r, s = pairs.indices.T
    has_exchange = np.eye(size + 1, dtype=bool)
    is_exchange = (p == s) & (q == r)
    has_exchange[p[is_exchange], q[is_exchange]] = True
    large = (p == r) & (q == s) & (np.abs(pairs.values) > _SURELY_LISTED)
    pairs.refuse(
        large & ~has_exchange[p, q],
        "have an integral, but the larger exchange integral (pq|qp) is not listed; complex "
        "integrals have only four-fold symmetry",
    )
    if not len(lines.select_rank(0).values):
        warn("the file has no core energy (a line 0 0 0 0), so 0 is used; is it cut short?")
    if not len(pairs.values):
        warn("the file has no two-electron integrals")
    idle = np.setdiff1d(np.arange(1, size + 1), singles.indices)
    if len(idle):
        warn(f"orbital {idle[0]} has no one-electron integrals; is the file cut short?")


def _warn_of_spinors(singles: IntegralLines, size: int) -> None:
    matrix = np.zeros((size, size), dtype=complex)
    matrix[singles.indices[:, 0] - 1, singles.indices[:, 1] - 1] = singles.values
    if has_kramers_pairs(matrix):
        warn(
            "the orbitals come in pairs, as spinors do, but are read as spatial ones; settle that "
            "with spin_orbitals=True or False"
        )

"""Map a file's complex integrals to qubits.

They obey h_pq = h_qp* and (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*. A file may list any one of each
set. The integral (qp|rs) is another number, and is 0 unless it is listed.
"""

from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.classical.electrons._spin_orbitals import has_kramers_pairs
from qpe_toolkit.formats._integral_lines import IntegralLines, drop_repeats
from qpe_toolkit.formats._rows import agree
from qpe_toolkit.gates._paulis import label_rows, pack
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians._spin import spin_qubits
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
        flips, sizes = label_rows(pack(terms.paulis.x))[1], np.abs(terms.coeffs)
        kept = (np.bincount(flips, sizes > cutoff) > 0)[flips] | ~terms.paulis.x.any(axis=1)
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
    core = lines.of_rank(0)
    constant = _add_images(core[core.values != 0], [0, 1, 2, 3], conjugate=True).values.real.sum()
    singles = _add_images(lines.of_rank(2), [1, 0, 2, 3], conjugate=True)
    pairs = _add_images(lines.of_rank(4), [1, 0, 3, 2], conjugate=True)
    pairs = _add_images(pairs, [2, 3, 0, 1], conjugate=False)
    _require_whole(lines, singles, pairs, qubits.shape[1])
    if spin_orbitals is None:
        _warn_of_spinors(singles, qubits.shape[1])
    products = [Products.of(np.array(complex(constant)))]
    for left in qubits:
        modes = left[singles.indices[:, :2] - 1]
        products.append(Products.in_normal_order(modes, singles.values))
        for right in qubits:
            p, q, r, s = pairs.indices.T - 1
            modes = np.column_stack([left[p], right[r], right[s], left[q]])
            products.append(Products.in_normal_order(modes, pairs.values / 2))
    spins = spin_qubits(qubits.size // 2, interleaved=False) if len(electrons) == 2 else None
    return ComplexMolecule(PauliSum(map_products(products, qubits.size), electrons, spins))


def _add_images(lines: IntegralLines, order: list[int], *, conjugate: bool) -> IntegralLines:
    """Return each integral once, with its image under one symmetry. The two obey it exactly."""
    lines = drop_repeats(lines)
    images = lines.values.conj() if conjugate else lines.values
    not_real = (lines.indices[:, order] == lines.indices).all(axis=1) & ~agree(
        lines.values, images, 1
    )
    if not_real.any():
        line, value = lines.numbers[not_real][0], lines.values[not_real][0]
        raise FormatError(f"line {line}: {value} is a complex integral where H needs a real one")
    both = IntegralLines(
        np.tile(lines.numbers, 2),
        np.concatenate([lines.values, images]),
        np.vstack([lines.indices, lines.indices[:, order]]),
    )
    distinct = drop_repeats(both)
    _, labels = np.unique(both.indices, axis=0, return_inverse=True)
    sums = np.zeros(len(distinct.values), dtype=complex)
    np.add.at(sums, labels, both.values)
    return IntegralLines(
        distinct.numbers, sums / np.bincount(labels, minlength=len(sums)), distinct.indices
    )


def _require_whole(
    lines: IntegralLines, singles: IntegralLines, pairs: IntegralLines, size: int
) -> None:
    """Catch a file that is cut short, or that leaves integrals to a symmetry which they lack."""
    p, q, r, s = pairs.indices.T
    has_exchange = np.eye(size + 1, dtype=bool)
    has_exchange[p[(p == s) & (q == r)], q[(p == s) & (q == r)]] = True
    large = (p == r) & (q == s) & (np.abs(pairs.values) > _SURELY_LISTED)
    pairs.refuse(
        large & ~has_exchange[p, q],
        "have an integral, but the larger exchange integral (pq|qp) is not listed; complex "
        "integrals have only four-fold symmetry",
    )
    if not len(lines.of_rank(0).values):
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

"""Which permutation symmetry an FCIDUMP's two-electron integrals have.

Real integrals obey (pq|rs) = (rs|pq) = (qp|sr), which is four-fold symmetry. In real orbitals they
also equal (qp|rs), which makes it eight-fold. Where a file leaves that *partner* out, it is
the same number. In complex orbitals, such as plane waves, it is zero. No header key is agreed on
for this, so the lines themselves have to tell.
"""

import numpy as np

from qpe_toolkit._errors import warn


class ListedPermutations:
    """Which index permutations of each two-electron integral have a line in a file.

    Args:
        indices: Rows (p, q, r, s), from 0, with p ≥ q and r ≥ s.
        listed: For each row, whether (pq|rs), (qp|rs), (pq|sr) and (qp|sr) have a line. The first
            and the last are symmetry-equivalent, and so are the middle two.
        non_zero: For each row, whether any of those lines has a value other than 0.
    """

    def __init__(self, indices: np.ndarray, listed: np.ndarray, non_zero: np.ndarray) -> None:
        self.indices = indices
        self._listed = listed
        self._non_zero = non_zero
        self._direct = listed[:, 0] | listed[:, 3]
        self._permuted = listed[:, 1] | listed[:, 2]

    def conserve_momenta(self, momenta: np.ndarray) -> np.ndarray:
        """Tell whether each (pq|rs), and each (qp|rs), conserves the orbitals' ``momenta``."""
        p, q, r, s = momenta[self.indices].T
        return np.array([p - q + r - s == 0, q - p + r - s == 0])

    def fit_momenta(self, momenta: np.ndarray) -> bool:
        """Tell whether the momenta differ, and are conserved by all that is listed."""
        broken = (
            np.array([self._direct, self._permuted])
            & ~self.conserve_momenta(momenta)
            & self._non_zero
        )
        return bool(np.ptp(momenta) and not broken.any())

    def are_four_fold(self) -> bool:
        """Tell whether the partners that have no line are zero."""
        # With p = q or r = s, the permuted integral is the integral itself.
        distinct = (self.indices[:, ::2] != self.indices[:, 1::2]).all(axis=1)
        unpaired = distinct & self._non_zero & (self._direct != self._permuted)
        if not unpaired.any():
            return True
        p, q, r, s = self.indices.T
        exchange = unpaired & (p == r) & (q == s)
        # Where (pq|pq) is not zero, neither is the exchange integral (pq|qp).
        lacks_exchange = (exchange & self._direct).any()
        # A file that spells out (qp|sr) beside each (pq|rs) leaves nothing to symmetry.
        spelled_out = (self._listed[unpaired].sum(axis=1) == 2).all()
        if spelled_out and (unpaired.sum() > 1 or not lacks_exchange):
            return True
        if lacks_exchange:
            return False
        if (distinct & self._direct & self._permuted).any():
            return True
        if not exchange.any() or self._shows_mixing(exchange):
            return False
        # (pq|pr) in real orbitals needs q and r of one symmetry, and those would mix.
        if (unpaired & ~exchange & ((p == r) | (p == s) | (q == r) | (q == s))).any():
            return True
        first = " ".join(str(index + 1) for index in self.indices[exchange.argmax(), [0, 1, 1, 0]])
        warn(
            f"the exchange integral {first} is listed without its partner, which is taken to "
            "equal it as in real orbitals; settle that with permutation_symmetry=8, or with 4 if "
            "it is zero"
        )
        return False

    def _shows_mixing(self, rows: np.ndarray) -> bool:
        """Tell whether some (pq|rr) shows that no conservation law forbids a row's (pq|pq)."""
        pairs = self.indices.reshape(-1, 2, 2).astype(np.int64)
        keys = pairs @ [1 << 16, 1]  # One integer stands for each pair of orbitals.
        is_density = pairs[..., 0] == pairs[..., 1]
        beside_density = is_density[:, ::-1] & self._non_zero[:, None]
        return bool(np.isin(keys[rows, 0], keys[beside_density]).any())

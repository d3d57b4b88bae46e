"""Which permutation symmetry an FCIDUMP's two-electron integrals have.

Real integrals obey (pq|rs) = (rs|pq) = (qp|sr), which is four-fold symmetry. In real orbitals they
also equal their *twin* (qp|rs), which makes it eight-fold. A twin that a file leaves out is then
the same number. In complex orbitals, such as plane waves, it is zero. No header key is agreed on
for this, so the lines themselves have to tell.
"""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._errors import warn


@dataclass(frozen=True, eq=False)
class Twins:
    """What a file lists of each integral and its twin.

    Attributes:
        indices: Rows (p, q, r, s), from 0, with p ≥ q and r ≥ s.
        listed: For each row, whether (pq|rs), (qp|rs), (pq|sr) and (qp|sr) have a line. The outer
            two are equal by symmetry, and so are the inner two.
        non_zero: Whether any of those lines has a value other than 0.
    """

    indices: np.ndarray
    listed: np.ndarray
    non_zero: np.ndarray

    @property
    def lone(self) -> np.ndarray:
        """Mark the integrals whose twin is another integral, and has no line."""
        return self._distinct & self.non_zero & (self._outer != self._inner)

    def conserve(self, momenta: np.ndarray) -> np.ndarray:
        """Tell whether each (pq|rs), and each (qp|rs), conserves the orbitals' ``momenta``."""
        p, q, r, s = momenta[self.indices].T
        return np.array([p - q + r - s == 0, q - p + r - s == 0])

    def fit(self, momenta: np.ndarray) -> bool:
        """Tell whether the momenta differ, and are conserved by all that is listed."""
        broken = np.array([self._outer, self._inner]) & ~self.conserve(momenta) & self.non_zero
        return bool(np.ptp(momenta) and not broken.any())

    def are_four_fold(self) -> bool:
        """Tell whether the twins that have no line are zero."""
        if not (lone := self.lone).any():
            return True
        p, q, r, s = self.indices.T
        exchange = lone & (p == r) & (q == s)
        # Where (pq|pq) is not zero, neither is the exchange integral (pq|qp).
        lacks_exchange = (exchange & self._outer).any()
        # A file that spells out (qp|sr) beside each (pq|rs) leaves nothing to symmetry.
        spelled_out = (self.listed[lone].sum(axis=1) == 2).all()
        if spelled_out and (lone.sum() > 1 or not lacks_exchange):
            return True
        if lacks_exchange:
            return False
        if (self._distinct & self._outer & self._inner).any():
            return True
        if not exchange.any() or self._mixes(exchange):
            return False
        # (pq|pr) in real orbitals needs q and r of one symmetry, and those would mix.
        if (lone & ~exchange & ((p == r) | (p == s) | (q == r) | (q == s))).any():
            return True
        first = " ".join(str(index + 1) for index in self.indices[exchange.argmax(), [0, 1, 1, 0]])
        warn(
            f"the exchange integral {first} is listed without its twin, which is taken to equal it "
            "as in real orbitals; settle that with permutation_symmetry=8, or with 4 if it is zero"
        )
        return False

    @property
    def _distinct(self) -> np.ndarray:
        return (self.indices[:, ::2] != self.indices[:, 1::2]).all(axis=1)

    @property
    def _outer(self) -> np.ndarray:
        return self.listed[:, 0] | self.listed[:, 3]

    @property
    def _inner(self) -> np.ndarray:
        return self.listed[:, 1] | self.listed[:, 2]

    def _mixes(self, rows: np.ndarray) -> bool:
        """Tell whether some (pq|rr) shows that no conservation law forbids a row's (pq|pq)."""
        pairs = self.indices.reshape(-1, 2, 2).astype(np.int64)
        keys, densities = pairs @ [1 << 16, 1], pairs[..., 0] == pairs[..., 1]
        return bool(np.isin(keys[rows, 0], keys[densities[:, ::-1] & self.non_zero[:, None]]).any())

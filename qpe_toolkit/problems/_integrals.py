"""A molecule's electronic integrals."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class TwoBody:
    """The distinct integrals (pq|rs) between two spins, in chemists' order.

    Attributes:
        indices: Rows (p, q, r, s), from 0, with p ≥ q and r ≥ s. Between equal spins also
            (p, q) ≥ (r, s); between opposite spins, (p, q) is α and (r, s) is β.
        values: One integral for each row. It stands for all its symmetric twins.
    """

    indices: np.ndarray
    values: np.ndarray

    def both_ways(self) -> "TwoBody":
        """For integrals between equal spins, list (rs|pq) beside each (pq|rs)."""
        swapped = self.indices[:, [2, 3, 0, 1]]
        new = (swapped != self.indices).any(axis=1)
        return TwoBody(
            np.vstack([self.indices, swapped[new]]), np.r_[self.values, self.values[new]]
        )

    def with_a_repeat(self) -> "TwoBody":
        """Keep the integrals that name an orbital twice. No others enter a mean field."""
        ordered = np.sort(self.indices, axis=1)
        rows = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
        return TwoBody(self.indices[rows], self.values[rows])

    def transposed(self) -> "TwoBody":
        """Exchange the two electrons."""
        return TwoBody(self.indices[:, [2, 3, 0, 1]], self.values)

    def every_order(self) -> "TwoBody":
        """List (qp|rs), (pq|sr) and (qp|sr) beside each (pq|rs), where they differ from it."""
        indices, values = self.indices, self.values
        for order in ([1, 0, 2, 3], [0, 1, 3, 2]):
            new = (indices[:, order] != indices).any(axis=1)
            indices, values = (
                np.vstack([indices, indices[new][:, order]]),
                np.r_[values, values[new]],
            )
        return TwoBody(indices, values)


@dataclass(frozen=True, eq=False)
class Integrals:
    """A molecular Hamiltonian in real orbitals, and its electrons.

    Attributes:
        core: The constant energy.
        one_body: The symmetric matrices h, of shape (2, orbitals, orbitals): α, then β.
        same_spin: The two-electron integrals among α orbitals, and among β orbitals.
        opposite_spin: The two-electron integrals between α and β orbitals.
        electrons: The numbers of α and β electrons.
        restricted: Whether α and β electrons share their orbitals.
    """

    core: float
    one_body: np.ndarray
    same_spin: tuple[TwoBody, TwoBody]
    opposite_spin: TwoBody
    electrons: tuple[int, int]
    restricted: bool

    @property
    def num_orbitals(self) -> int:
        """The number of orbitals of each spin."""
        return self.one_body.shape[1]

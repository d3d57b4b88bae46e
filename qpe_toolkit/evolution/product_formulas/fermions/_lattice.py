r"""A lattice of fermions: hopping, and interactions between densities.

$$H = \sum_{p \ne q} k_{pq}\, a^\dagger_p a_q + \sum_p h_p Z_p + \sum_{p<q} J_{pq} Z_p Z_q$$

References:
    - Kivlichan et al., Improved fault-tolerant quantum simulation of condensed-phase correlated
      electrons via Trotterization, arXiv:1902.10673.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution.product_formulas.fermions._fragments import (
    ROUNDING,
    FermionicSplitting,
    OrbitalFragment,
    label_linked_orbitals,
    make_diagonal_terms,
)
from qpe_toolkit.evolution.product_formulas.fermions._lattice_bounds import (
    LatticeBounds,
    LatticePart,
)
from qpe_toolkit.evolution.product_formulas.fermions._plaquettes import tile_hopping
from qpe_toolkit.gates._paulis import Terms, group_rows_by_label
from qpe_toolkit.gates.networks._framed_steps import FramedLayer

#: The bounds diagonalise some twenty matrices with a row for each orbital: a minute at this size.
_MAX_ORBITALS = 2048

#: A fragment, and what the bounds need to know of it.
_Piece = tuple[OrbitalFragment, LatticePart]


class NoLatticeError(ValueError):
    """Some Pauli terms are not those of a lattice of fermions."""


@dataclass(frozen=True, eq=False)
class FermionLattice:
    """The k, h and J of the equation above. The matrices have both of their triangles."""

    hopping: np.ndarray
    fields: np.ndarray
    couplings: np.ndarray

    @classmethod
    def from_terms(cls, terms: Terms) -> Self:
        """Undo the Jordan-Wigner mapping of distinct terms, or name one that does not fit."""
        size = terms.num_qubits
        if size > _MAX_ORBITALS:
            raise TooLargeError(f"a fermionic step takes up to {_MAX_ORBITALS} qubits, got {size}")
        first, last = terms.ends
        rows = np.arange(len(terms))
        num_flips = terms.x.sum(axis=1)
        is_density = (num_flips == 0) & (terms.weights <= 2)
        has_string = terms.weights == last - first + 1
        is_hop = (num_flips == 2) & terms.x[rows, first] & terms.x[rows, last] & has_string
        if not (is_density | is_hop).all():
            stranger = terms[~(is_density | is_hop)][:1].to_operator().paulis[0]
            raise NoLatticeError(f"{stranger} is neither a hop nor a product of two densities")

        densities = np.zeros((size, size))
        densities[first[is_density], last[is_density]] = terms.coeffs[is_density]
        # The first two axes say whether the lower and the upper end of a string is a Y.
        ends = np.zeros((2, 2, size, size))
        places = terms.z[rows, first].astype(int), terms.z[rows, last].astype(int), first, last
        ends[tuple(place[is_hop] for place in places)] = terms.coeffs[is_hop]
        (xx, xy), (yx, yy) = ends
        if np.hypot(xx - yy, xy + yx).max() > ROUNDING * np.abs(ends).max():
            raise NoLatticeError("its terms make and remove pairs, so the fermions have no number")
        hopping = xx + yy + 1j * (yx - xy) if (yx - xy).any() else xx + yy
        couplings = np.triu(densities, 1)
        return cls(hopping + hopping.conj().T, densities.diagonal(), couplings + couplings.T)

    def split_whole(self) -> FermionicSplitting:
        """Split it in two: the interaction, and all the rest as one rotation of the orbitals."""
        matrix = self.hopping - 2 * np.diag(self.fields)
        if not self.hopping.any():
            return self._arrange([], self.fields)
        free = OrbitalFragment.from_matrix(matrix), LatticePart(matrix)
        return self._arrange([free], np.zeros(len(matrix)))

    def split_into_tiles(self) -> FermionicSplitting:
        """Split the hopping further, into layers of plaquettes and bonds that share no site."""
        pieces = []
        for matrix, layer in tile_hopping(self.hopping):
            fragment = OrbitalFragment(OrbitalFragment.from_matrix(matrix).diagonal, layer)
            pieces.append((fragment, LatticePart(matrix)))
        # A field that is the same wherever a fermion can hop to commutes with everything.
        uniform = np.zeros(len(self.fields))
        for sites in group_rows_by_label(label_linked_orbitals(self.hopping)):
            fields = self.fields[sites]
            if np.ptp(fields) <= ROUNDING * np.abs(fields).max():
                uniform[sites] = fields
        conserved = make_diagonal_terms(uniform) if uniform.any() and pieces else None
        rest = self.fields if conserved is None else self.fields - uniform
        return self._arrange(pieces, rest, conserved)

    def _arrange(
        self, free: list[_Piece], fields: np.ndarray, conserved: Terms | None = None
    ) -> FermionicSplitting:
        """Put the diagonal fragment among the free ones, where the bound is least."""
        terms = make_diagonal_terms(fields, self.couplings)
        orders = [free]
        if len(terms):
            diagonal = OrbitalFragment(FramedLayer(terms)), LatticePart(-2 * np.diag(fields), True)
            orders = [[*free[:place], diagonal, *free[place:]] for place in range(len(free) + 1)]
        bounds = [LatticeBounds([part for _, part in order], self.couplings) for order in orders]
        best = 0
        if len(orders) > 1:
            errors = np.array([bound.second_order for bound in bounds])
            # Rounded, so that no change of units breaks a tie.
            best = int(np.argmin(np.round(errors / (errors.max() or 1), 9)))
        fragments = [fragment for fragment, _ in orders[best]]
        return FermionicSplitting(len(fields), fragments, bounds[best], conserved)

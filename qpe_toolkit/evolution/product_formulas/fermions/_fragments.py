r"""Parts of a Hamiltonian of fermions that are diagonal in orbitals of their own.

A Hermitian matrix $k$ stands for the free fermions $\sum_{pq} k_{pq} (a^\dagger_p a_q -
\delta_{pq}/2)$, which have no trace. In its eigenvectors that is $-\sum_p \varepsilon_p Z_p / 2$.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qpe_toolkit.evolution.product_formulas._error_bounds import StepBounds
from qpe_toolkit.evolution.product_formulas._fragments import Factor, Fragment, chain_factors
from qpe_toolkit.evolution.product_formulas.fermions._strings import StringSpace
from qpe_toolkit.gates._block import Block
from qpe_toolkit.gates._paulis import Terms, group_rows_by_label, pack
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates._symbolic import RealLike
from qpe_toolkit.gates.networks._framed_steps import FramedLayer, FramedLayers
from qpe_toolkit.gates.networks._step_network import Mode

#: A number below this share of the largest beside it is what rounding has left of a zero.
ROUNDING = 1e-14


def make_diagonal_terms(fields: np.ndarray, couplings: np.ndarray | None = None) -> Terms:
    """Return Σ h_p Z_p + Σ J_pq Z_p Z_q, over the pairs p < q."""
    identity = np.eye(len(fields), dtype=bool)
    z, coeffs = identity, fields
    if couplings is not None:
        first, second = np.nonzero(np.triu(couplings, 1))
        z = np.vstack([identity, identity[first] | identity[second]])
        coeffs = np.append(fields, couplings[first, second])
    terms = Terms(np.zeros_like(z), z, coeffs)
    return terms[np.abs(coeffs) > ROUNDING * np.abs(coeffs).max()]


def label_linked_orbitals(matrix: np.ndarray) -> np.ndarray:
    """Number the sets of orbitals that a matrix links, such as those of each spin."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(matrix != 0, directed=False)[1]


@dataclass(frozen=True, eq=False)
class OrbitalFragment(Fragment):
    """Terms of Z alone, which act on rotated orbitals.

    Attributes:
        diagonal: The terms, and those orbitals.
        cheaper: The same operator in another frame, if that takes fewer gates.
    """

    diagonal: FramedLayer
    cheaper: FramedLayer | None = None

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> Self:
        """Return free fermions. Orbitals that the matrix does not link are not mixed."""
        orbitals = np.zeros_like(matrix)
        energies = np.zeros(len(matrix))
        for rows in group_rows_by_label(label_linked_orbitals(matrix)):
            block = np.ix_(rows, rows)
            energies[rows], orbitals[block] = np.linalg.eigh(matrix[block])
        return cls(FramedLayer(make_diagonal_terms(-energies / 2), orbitals))

    @property
    def layer(self) -> FramedLayer:
        """The form in which its gates are written."""
        return self.cheaper or self.diagonal

    @property
    def is_free(self) -> bool:
        """Whether it has no interaction."""
        return bool((self.diagonal.terms.weights == 1).all())

    def make_block(self, time: RealLike, *, controlled: bool) -> Block:
        """Return the rotation into its frame, a ladder for each term, and the rotation back."""
        frames = FramedLayers(self.diagonal.terms.num_qubits, [self.layer])
        mode = Mode.CONTROLLED if controlled else Mode.UNCONTROLLED
        return frames.make_steps(Scheme(1), time).make_run(mode, 1)

    def make_factor(self, time: float, states: np.ndarray) -> Factor:
        """Apply it whole. Free fermions act on the strings of each spin apart."""
        terms, orbitals = self.diagonal.terms, self.diagonal.orbitals
        if orbitals is None:
            return _make_phases(terms, time, states)
        space = StringSpace.of(states, orbitals)
        if self.is_free:
            angles = time * terms.coeffs @ terms.z
            return space.join_sides(lambda side: side.make_evolution(orbitals, angles))
        rotate_back = space.join_sides(lambda side: side.make_rotation(orbitals.conj().T))
        rotate = space.join_sides(lambda side: side.make_rotation(orbitals))
        return chain_factors([rotate_back, _make_phases(terms, time, states), rotate])


def _make_phases(terms: Terms, time: float, states: np.ndarray) -> Factor:
    energies = np.zeros(len(states))
    for mask, coeff in zip(pack(terms.z)[:, 0], terms.coeffs, strict=True):
        energies += np.where(np.bitwise_count(states & mask) & 1, -coeff, coeff)
    phases = np.exp(-1j * time * energies)
    return lambda vector: phases * vector


@dataclass(frozen=True, eq=False)
class FermionicSplitting:
    """A Hamiltonian of fermions without its identity term, as fragments in the order of a sweep.

    Attributes:
        width: The number of qubits.
        parts: The fragments, but for the ``conserved`` terms.
        bounds: The error bounds of product formulas in this order.
        conserved: Fields that only count the fermions of each spin, if they are set apart.
    """

    width: int
    parts: Sequence[OrbitalFragment]
    bounds: StepBounds
    conserved: Terms | None = None

    @cached_property
    def fragments(self) -> list[OrbitalFragment]:
        """All of the Hamiltonian. Conserved terms commute with the rest, so their place is free."""
        if self.conserved is None:
            return list(self.parts)
        return [OrbitalFragment(FramedLayer(self.conserved)), *self.parts]

    @property
    def sizes(self) -> list[int]:
        """How many rotations of each layer depend on the time."""
        return [len(part.layer.terms) for part in self.parts]

    @cached_property
    def frames(self) -> FramedLayers:
        """The layers, from which the gates are made."""
        return FramedLayers(self.width, [part.layer for part in self.parts], self.conserved)

    def bound_step_error(self, scheme: Scheme, time: float) -> float:
        """Bound the error of one step."""
        return self.bounds.step_error(scheme, time)

    def find_space(self, occupied: np.ndarray) -> StringSpace:
        """Return the basis states that steps can reach from some."""
        frames = [part.diagonal.orbitals for part in self.parts]
        rotations = [orbitals for orbitals in frames if orbitals is not None]
        return StringSpace.around(occupied, self.width, rotations)

    def estimate_step_seconds(self, space: StringSpace, scheme: Scheme) -> float:
        """Estimate the time of one step on a vector. The phases take next to none."""
        stages = [self.fragments[index] for index, _ in scheme.schedule(len(self.fragments))]
        rotated = [stage for stage in stages if stage.diagonal.orbitals is not None]
        return sum(space.estimate_seconds(is_free=stage.is_free) for stage in rotated)

"""A tapered Hamiltonian, which keeps the one that it came from."""

from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates.states._factors import Factor, as_bits, as_states
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, require_hermitian_sum
from qpe_toolkit.hamiltonians._sector import Parity, Sector


@dataclass(frozen=True)
class Determinants:
    """The determinants that the basis states of a tapered molecule stand for.

    Each symmetry is a parity whose lowest qubit was removed. That qubit's value follows from the
    others, so a basis state stands for exactly one determinant.

    Attributes:
        sector: Their electrons and their parities, on the qubits before tapering.
        reference: The determinant of most weight in the state that chose the sector.
        pure_spin: Whether the sector fixes α and β electrons, and H conserves their total spin.
    """

    sector: Sector
    reference: int
    pure_spin: bool

    @property
    def parities(self) -> list[Parity]:
        """The symmetries, in the order in which their qubits were removed."""
        return [operator for operator in self.sector.operators if isinstance(operator, Parity)]

    def list_kept_qubits(self, num_qubits: int) -> np.ndarray:
        """Return those of the ``num_qubits`` before tapering that remain."""
        removed = [parity.qubits[0] for parity in self.parities]
        return np.delete(np.arange(num_qubits), removed)

    def restore_qubits(self, states: np.ndarray, num_qubits: int) -> np.ndarray:
        """Return the determinants on ``num_qubits`` that some tapered basis states stand for."""
        kept = self.list_kept_qubits(num_qubits)
        bits = np.zeros((len(states), num_qubits), dtype=bool)
        bits[:, kept] = as_bits(states, len(kept))
        # A parity may involve qubits that were removed after its own, so the last comes first.
        for parity in reversed(self.parities):
            wanted = parity.evaluate(np.array([self.reference], dtype=np.uint64))
            bits[:, parity.qubits[0]] = parity.evaluate(as_states(bits)) != wanted
        return as_states(bits)


@dataclass(frozen=True, eq=False)
class TaperedHamiltonian(Hamiltonian):
    """H in one sector of some Z2 symmetries. A qubit is then no longer a spin orbital.

    Attributes:
        terms: H on the qubits that remain.
        parent: H on all qubits. Files of format version 1 do not have it.
        determinants: What the basis states stand for, if H is one of electrons and every symmetry
            is a parity.
        fixed_strings: The symmetries that limit which levels are asked for, on the qubits before
            any tapering, with their eigenvalues; or None if they are not known. A call that tapers
            only to save qubits still asks for all levels, and fixes none.
        removed_strings: The symmetries that each cost the parent a qubit, as `taper_qubits` lists
            them. Older files do not have them.
    """

    terms: SparsePauliOp
    parent: Hamiltonian | None
    determinants: Determinants | None
    fixed_strings: tuple[tuple[str, int], ...] | None = None
    removed_strings: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", require_hermitian_sum(self.terms))
        if self.determinants is None:
            return
        width = self.num_qubits + len(self.determinants.parities)
        if self.parent is None or self.parent.num_qubits != width:
            raise ValueError("the untapered qubits do not fit the Hamiltonian")

    @property
    def num_qubits(self) -> int:
        """The qubits that remain."""
        return self.terms.num_qubits

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the terms."""
        return self.terms

    @property
    def truncation_error(self) -> float:
        """That of the terms before tapering."""
        return 0.0 if self.parent is None else self.parent.truncation_error

    @property
    def keeps_flips_together(self) -> bool:
        """Whether the parent does."""
        return self.parent is not None and self.parent.keeps_flips_together

    def restore_state(self, state: State, limit: int) -> State | None:
        """Return a state on the parent's qubits, if it has at most ``limit`` known determinants."""
        if self.parent is None or self.determinants is None:
            return None
        support = state.find_support(limit)
        if support is None:
            return None
        states, amplitudes = support
        width = self.parent.num_qubits
        determinants = self.determinants.restore_qubits(states, width)
        order = np.argsort(determinants)
        factor = Factor(np.arange(width), determinants[order], amplitudes[order])
        return State(width, state.description, product=[factor])

    @property
    def before_tapering(self) -> Hamiltonian:
        """H on all the qubits that it had at first, if that is known."""
        return self if self.parent is None else self.parent.before_tapering

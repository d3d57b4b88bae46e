"""Conserved operators that mix basis states: Pauli strings, translations and total spins."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Pauli

from qpe_toolkit.gates._paulis import apply_strings
from qpe_toolkit.gates.states._factors import as_states, look_up, make_mask
from qpe_toolkit.hamiltonians._sector import Eigenspace, Moves, NumberOperator, Sector
from qpe_toolkit.hamiltonians._spin import list_hops


class Cycle(Eigenspace):
    """One eigenvalue g of a unitary G that takes basis states to basis states, with G^n = 1.

    The projector is the mean of (G/g)^j over j from 0 to n − 1.
    """

    @property
    @abstractmethod
    def order(self) -> int:
        """The n."""

    @property
    @abstractmethod
    def eigenvalue(self) -> complex:
        """The g. A real one is a float, so that real vectors stay real."""

    def make_projector(self, states: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the mean over the cycle."""
        sources, targets, factors = self.list_moves(states)
        rows, is_inside = look_up(states, targets)
        entries = np.real_if_close(factors * is_inside / self.eigenvalue)
        step = scipy.sparse.csr_array((entries, (rows, sources)), shape=(len(states),) * 2)

        def project(vectors: np.ndarray) -> np.ndarray:
            total = vectors
            for _ in range(self.order - 1):
                total = vectors + step @ total
            return total / self.order

        return project

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """Nearly all basis states lie on whole cycles, which have each eigenvalue once."""
        return 1 / self.order


@dataclass(frozen=True)
class PauliEigenspace(Cycle):
    """The states in which a Pauli string, with qubit 0 as its last letter, has a given sign."""

    label: str
    sign: int

    @property
    def order(self) -> int:
        """A string is its own inverse."""
        return 2

    @property
    def eigenvalue(self) -> complex:
        """The sign."""
        return float(self.sign)

    def list_moves(self, states: np.ndarray) -> Moves:
        """Apply the string."""
        string = Pauli(self.label)
        x = as_states(string.x[None])
        z = as_states(string.z[None])
        targets, factors = apply_strings(x, z, states)
        return Moves(np.arange(len(states)), targets[0], factors[0])


@dataclass(frozen=True)
class Momentum(Cycle):
    """The states in which a translation T has the eigenvalue exp(2πi·momentum/length).

    Attributes:
        destinations: For each qubit, the one to which T moves it.
        length: The shifts after which every site is back.
        momentum: The integer k.
        fermionic: Whether the ones are electrons, which give a sign as they pass each other.
    """

    destinations: tuple[int, ...]
    length: int
    momentum: int
    fermionic: bool

    @property
    def order(self) -> int:
        """The length."""
        return self.length

    @property
    def eigenvalue(self) -> complex:
        """The phase of one shift."""
        if 2 * self.momentum % self.length == 0:
            return -1.0 if self.momentum % self.length else 1.0
        return complex(np.exp(1j * math.tau * self.momentum / self.length))

    def list_moves(self, states: np.ndarray) -> Moves:
        """Move every qubit."""
        targets = np.zeros_like(states)
        crossings = np.zeros_like(states)
        for qubit, destination in enumerate(self.destinations):
            is_one = states >> qubit & 1
            if self.fermionic:
                # The electrons that have moved already came before this one.
                crossings += is_one * np.bitwise_count(targets >> destination)
            targets |= is_one << destination
        return Moves(np.arange(len(states)), targets, np.where(crossings & 1, -1.0, 1.0))


class Square(Eigenspace):
    """One eigenvalue λ of an operator A = R†R + D, where D is diagonal.

    The projector is Löwdin's product of (A − μ)/(λ − μ) over the other eigenvalues μ.

    References:
        - Löwdin, Quantum theory of many-particle systems III, Phys. Rev. 97, 1509 (1955).
    """

    @property
    @abstractmethod
    def eigenvalue(self) -> float:
        """The λ."""

    @abstractmethod
    def list_eigenvalues(self, states: np.ndarray) -> list[float]:
        """Return every eigenvalue that A can have among some basis states, rising."""

    @abstractmethod
    def apply_root(self, states: np.ndarray, *, adjoint: bool) -> Moves:
        """Return the entries of R, or of its adjoint."""

    @abstractmethod
    def compute_diagonal(self, states: np.ndarray) -> np.ndarray:
        """Return D."""

    def list_moves(self, states: np.ndarray) -> Moves:
        """Return the entries of R†R. The diagonal part leads nowhere, and is left out."""
        forward = self.apply_root(states, adjoint=False)
        reached = np.unique(forward.targets)
        backward = self.apply_root(reached, adjoint=True)
        product = (backward.to_matrix(len(reached)) @ forward.to_matrix(len(states))).tocoo()
        return Moves(product.col, np.unique(backward.targets)[product.row], product.data)

    def make_projector(self, states: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return Löwdin's product."""
        root = self.apply_root(states, adjoint=False).to_matrix(len(states))
        adjoint = root.conj().T.tocsr()
        diagonal = self.compute_diagonal(states)
        others = [value for value in self.list_eigenvalues(states) if value != self.eigenvalue]

        def project(vectors: np.ndarray) -> np.ndarray:
            # Later factors magnify the rounding of earlier ones, which the second pass removes.
            for other in 2 * others[::-1]:
                image = adjoint @ (root @ vectors) + ((diagonal - other) * vectors.T).T
                vectors = image / (self.eigenvalue - other)
            return vectors

        return project


@dataclass(frozen=True)
class TotalSpin(Square):
    """The states in which S² = S₋S₊ + S_z(S_z + 1) is S(S + 1), where ``spin`` is 2S."""

    spin: int

    @abstractmethod
    def count_spins(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count the unpaired spins of each basis state that point up, and those that do not."""

    @property
    def eigenvalue(self) -> float:
        """S(S + 1)."""
        return _square_spin(self.spin)

    def list_eigenvalues(self, states: np.ndarray) -> list[float]:
        """The total spin lies between |S_z| and that of all unpaired spins in parallel."""
        up, down = self.count_spins(states)
        spins = range(np.abs(up - down).min(), (up + down).max() + 1, 2)
        return [_square_spin(spin) for spin in spins]

    def compute_diagonal(self, states: np.ndarray) -> np.ndarray:
        """Return S_z(S_z + 1)."""
        up, down = self.count_spins(states)
        return (up - down) * (up - down + 2) / 4


@dataclass(frozen=True)
class QubitSpin(TotalSpin):
    """One total spin of qubits, each of which is a spin of one half with 0 as up."""

    num_qubits: int

    def count_spins(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count the zeros and the ones."""
        down = np.bitwise_count(states).astype(int)
        return self.num_qubits - down, down

    def apply_root(self, states: np.ndarray, *, adjoint: bool) -> Moves:
        """S₊ turns one qubit from 1 to 0."""
        flips = np.uint64(1) << np.arange(self.num_qubits, dtype=np.uint64)
        is_one = states[:, None] & flips != 0
        sources, qubits = np.nonzero(is_one != adjoint)
        return Moves(sources, states[sources] ^ flips[qubits], np.ones(len(sources)))

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """There are as many multiplets as S_z = S has more states than S_z = S + 1."""
        down = (num_qubits - self.spin) // 2
        multiplets = math.comb(num_qubits, down) - _count_choices(num_qubits, down - 1)
        ones = sector.counts.get(NumberOperator.on(range(num_qubits)))
        if ones is None:
            return multiplets * (self.spin + 1) / 2**num_qubits
        return multiplets / math.comb(num_qubits, ones)


@dataclass(frozen=True)
class ElectronSpin(TotalSpin):
    """One total spin of electrons, with the qubits of each orbital's α and β electron."""

    alpha: tuple[int, ...]
    beta: tuple[int, ...]

    @classmethod
    def on(cls, spin: int, qubits: np.ndarray) -> "ElectronSpin":
        """Return the eigenspace for an array with a row of qubits for each spin."""
        alpha, beta = qubits.tolist()
        return cls(spin, tuple(alpha), tuple(beta))

    def count_spins(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count the electrons of each spin that are alone in their orbitals."""
        pairs = np.zeros(len(states), dtype=int)
        for alpha, beta in zip(self.alpha, self.beta, strict=True):
            pairs += (states >> alpha & states >> beta & 1).astype(int)
        up = np.bitwise_count(states & make_mask(self.alpha)) - pairs
        down = np.bitwise_count(states & make_mask(self.beta)) - pairs
        return up, down

    def apply_root(self, states: np.ndarray, *, adjoint: bool) -> Moves:
        """S₊ = Σ a†_pα a_pβ."""
        hops = np.array([self.alpha, self.beta]).T
        return list_hops(states, hops[:, ::-1] if adjoint else hops)

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """There are as many multiplets as S_z = S has more determinants than S_z = S + 1."""
        orbitals = len(self.alpha)

        def count_determinants(alpha: int, beta: int) -> int:
            return _count_choices(orbitals, alpha) * _count_choices(orbitals, beta)

        alpha, beta = sector.counts.values()
        most = (alpha + beta + self.spin) // 2
        fewest = most - self.spin
        multiplets = count_determinants(most, fewest) - count_determinants(most + 1, fewest - 1)
        return multiplets / count_determinants(alpha, beta)


def _square_spin(spin: int) -> float:
    """Return S(S + 1) for 2S. A double holds it exactly."""
    return spin * (spin + 2) / 4


def _count_choices(places: int, chosen: int) -> int:
    return math.comb(places, chosen) if chosen >= 0 else 0

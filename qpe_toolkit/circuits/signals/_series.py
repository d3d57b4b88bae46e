"""Experiments with several unitaries, which run as one job."""

from dataclasses import dataclass
from typing import Self

from qiskit import QuantumCircuit

from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.gates._block import Block


@dataclass(frozen=True, eq=False)
class Series(Experiment):
    """The circuits of some experiments in a row. They share their state and their width.

    The first one's unitary stands for all, where only its size matters.
    """

    members: tuple[Experiment, ...]

    @classmethod
    def from_members(cls, members: list[Experiment]) -> Self:
        """Join at least one experiment."""
        return cls(members[0].unitary, members[0].state, tuple(members))

    @property
    def parts(self) -> tuple[Experiment, ...]:
        """The experiments, each with one unitary."""
        return self.members

    @property
    def num_qubits(self) -> int:
        """The width of each circuit."""
        return self.members[0].num_qubits

    @property
    def widths(self) -> list[int]:
        """How many bits each circuit measures."""
        return [width for member in self.members for width in member.widths]

    @property
    def exponents(self) -> list[int]:
        """The powers in all circuits, each of its own unitary."""
        return [exponent for member in self.members for exponent in member.exponents]

    def estimate_power_gates(self) -> int:
        """Return about how many gates the powers in all circuits have."""
        return sum(member.estimate_power_gates() for member in self.members)

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits."""
        return [circuit for member in self.members for circuit in member.circuits()]

    def blocks(self) -> list[Block]:
        """Return a block for each circuit."""
        return [block for member in self.members for block in member.blocks()]

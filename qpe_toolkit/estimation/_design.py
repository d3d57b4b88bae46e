"""A planned experiment by its parts. A `Plan` is what users see of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from qpe_toolkit._checks import require_positive
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.estimation._budget import ErrorBudget, require_size
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.problems._problem import (
    Problem,
    get_state,
)
from qpe_toolkit.storage._converter import Value, from_stored, to_stored


@dataclass(frozen=True, eq=False)
class Design:
    """A method paired with an encoding, for one problem and one precision.

    Attributes:
        problem: The Hamiltonian, with the initial state that is used.
        precision: The largest half-width that the interval should have.
        gap: The distance in energy to the next level, if it was given.
        bounds: Where the state's eigenvalues can be.
        method: How phases are measured.
        encoding: How energies become phases, and the error budget.
    """

    problem: Problem
    precision: float
    gap: float | None
    bounds: SpectralBounds
    method: Method
    encoding: Encoding

    @property
    def budget(self) -> ErrorBudget:
        """How the precision is spent."""
        return self.encoding.budget

    @cached_property
    def unitary(self) -> Evolution:
        """The U whose phases are measured."""
        return self.encoding.unitary(self.problem)

    def experiment(self) -> Experiment:
        """Return what is to be run."""
        return self.method.experiment(self.unitary, get_state(self.problem))

    def require_sound(self) -> None:
        """Refuse parts that no planner gives, as a damaged file may have."""
        get_state(self.problem)
        require_positive("precision", self.precision)
        require_size("the gap", self.gap)
        self.method.require_sound()
        self.encoding.require_sound()
        if self.method.mirrored != self.encoding.mirrored:
            raise ValueError("the method was planned for another evolution")

    def encode(self) -> Value:
        """Return the design as it stands in the record of a job."""
        return {"plan": to_stored(self)}

    @classmethod
    def decode(cls, stored: Value) -> Self:
        """Undo `encode`."""
        return from_stored(stored["plan"], cls)

"""A planned experiment by its parts. A `Plan` is what users see of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from qpe_toolkit._checks import require_positive
from qpe_toolkit._storage import Value, optional, stored_size
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.estimation._budget import ErrorBudget
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding, encoding_named
from qpe_toolkit.estimation.methods._base import Method, decode_method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.problems._problem import (
    Problem,
    get_state,
)
from qpe_toolkit.problems._version_1 import read_problem
from qpe_toolkit.storage._converter import from_stored, to_stored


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

    def encode(self) -> Value:
        """Return the design as it stands in a stored plan, result or record."""
        value = {
            "precision": self.precision,
            "gap": self.gap,
            "truncation": self.budget.truncation,
            "method": self.method.encode(),
            "evolution": self.encoding.encode(),
            "prior": self.bounds.encode(),
            "problem": to_stored(self.problem),
        }
        return {"plan": value}

    @classmethod
    def decode(cls, stored: Value) -> Self:
        """Undo `encode`. Nothing is planned again."""
        value = stored["plan"]
        if "start" in value["problem"]:
            problem = from_stored(value["problem"], Problem)
        else:
            problem = read_problem(value["problem"], value.get("survey"))
        get_state(problem)
        kind = encoding_named(value["evolution"]["name"])
        encoding = kind.decode(value["evolution"], stored_size(value["truncation"]))
        method = decode_method(value["method"], mirrored=kind.mirrored)
        aim = require_positive("precision", value["precision"]), optional(stored_size, value["gap"])
        bounds = SpectralBounds.decode(value["prior"])
        return cls(problem, *aim, bounds, method, encoding.with_readout(method))

"""``factorization=``: phase estimation on a walk whose coefficients are rounded into tables."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from qpe_toolkit.estimation._budget import ErrorBudget, share_with_evolution
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._qubitization import Qubitization, WalkLayout
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._block_encoding import Walk
from qpe_toolkit.evolution.block_encodings._symmetry_shift import find_definite_counts
from qpe_toolkit.evolution.block_encodings.tables._base import Source, Tables
from qpe_toolkit.evolution.block_encodings.tables._choice import FINEST, choose_tables, factorize
from qpe_toolkit.evolution.block_encodings.tables._oracles import TableOracles
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_diagnostics, get_start

#: The tables get this share of the precision at least. A sixteenth of the error costs them four
#: more bits, which is far less than a further phase bit would.
_LEAST_SHARE = 1 / 32


@dataclass(frozen=True)
class TabulatedWalk(Qubitization):
    """U is the walk of c − H̃, where H̃ is what the tables hold, and c is their offset."""

    largest_share: ClassVar[float] = 0.5

    tables: Tables = field(kw_only=True, compare=False)

    @property
    def name(self) -> str:
        """To a user this is a kind of qubitization."""
        return "qubitization"

    @property
    def may_measure(self) -> bool:
        """Its tables are erased by measurements."""
        return True

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Take the fewest phase bits, and give the tables what those leave of the precision."""
        return cls.plan_from(factorize_request(request), request, lambda tables: tables.error)

    @classmethod
    def plan_from(
        cls, source: Source, request: Request, find_error: Callable[[Tables], float]
    ) -> tuple[Method, Self]:
        """Do as `plan`, with any measure of the tables' error."""
        settings = request.settings
        whole = request.budget.readout
        finest = source.round(settings.threshold or 0.0, settings.bits or FINEST, 0.0)
        # A user's own threshold and bits may take more than the least share.
        share = min(max(2 * find_error(finest) / whole, _LEAST_SHARE), cls.largest_share)
        trial = replace(request, budget=share_with_evolution(request.budget, share))
        # The tables may move a level by half of the precision, and dropping may lower λ as much.
        layout = WalkLayout.find(trial, finest.offset, finest.normalization, slack=whole)

        spare = layout.normalization - finest.normalization
        needed = layout.find_least_readout(trial)
        tables = choose_tables(
            source,
            min(max(whole - needed, share * whole), cls.largest_share * whole),
            threshold=settings.threshold,
            bits=settings.bits,
            spare=spare,
            find_error=find_error,
        )
        error = find_error(tables)
        readout = max(whole - error, (1 - cls.largest_share) * whole)
        budget = ErrorBudget(readout, error, request.budget.truncation)
        # Rounding can raise no 1-norm, so the bits still suffice.
        layout = layout._replace(normalization=tables.normalization)
        low, high = tables.offset - tables.normalization, tables.offset + tables.normalization
        encoding = cls(low, high, budget, tables.normalization, tables=tables)
        return layout.size_method(replace(request, budget=budget)), encoding

    def build_unitary(self, problem: Problem) -> Evolution:
        """Build the walk."""
        return Walk(TableOracles(self.tables, sign=-1), as_hamiltonian(problem).matrix_size)

    def describe(self) -> str:
        """Say what U is, for reports."""
        tables = self.tables
        shift = ", with a symmetry shift" if tables.shifted else ""
        walk = f"qubitization walk, normalization {self.normalization:.4g}{shift}"
        return f"{walk}; {tables.factorization}, {tables.describe()}"

    def explain_overspending(self) -> str:
        """Name the settings that can do so."""
        return "the tables have too few bits, or too high a threshold"

    def require_sound(self) -> None:
        """Check that the range is that of the tables."""
        super().require_sound()
        tables = self.tables
        ends = tables.offset - tables.normalization, tables.offset + tables.normalization
        if (self.low, self.high, self.normalization) != (*ends, tables.normalization):
            raise ValueError("the energy range is not that of the tables")


def factorize_request(request: Request) -> Source:
    """Return H in the factorisation that is asked for, shifted for the start's own numbers."""
    hamiltonian = as_hamiltonian(request.problem)
    if request.settings.factorization == "double" and get_diagnostics(request.problem).purified:
        raise ValueError("factorization='double' needs a pure state; a mixed one takes 'sparse'")
    counts = {}
    if request.settings.symmetry_shift:
        counts = find_definite_counts(hamiltonian, find_stand_in(request.problem))
    return factorize(hamiltonian, request.settings.factorization, counts)


def find_stand_in(problem: Problem) -> State:
    """Return the start, or if a mean field's is too large to evaluate, a plain determinant like it.

    That has the same electrons, in the first orbitals.
    """
    start = get_start(problem)
    spin_qubits = as_hamiltonian(problem).spin_qubits
    if start.state.factors is not None or spin_qubits is None or len(start.electrons or ()) != 2:
        return start.state
    bits = np.zeros(problem.num_qubits, dtype=bool)
    for qubits, count in zip(spin_qubits, start.electrons or (), strict=True):
        bits[qubits[:count]] = True
    return State.from_bits(bits, "")

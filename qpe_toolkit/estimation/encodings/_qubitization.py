"""``evolution="qubitization"``: phase estimation on the walk, with no error from the evolution."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_positive, require_real
from qpe_toolkit.estimation.encodings._base import Encoding, Request
from qpe_toolkit.estimation.methods._base import WRAPPED_SHARE, Method, bits_for_bins
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._block_encoding import BlockEncoding
from qpe_toolkit.evolution.block_encodings._symmetry_shift import symmetry_shift
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_state

#: The margin at each end of the half circle takes this many turns at most. The normalization then
#: grows by √2 at most, which costs less than the further bit that would halve the margin.
_WIDEST_MARGIN = 1 / 8

_Shift = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Qubitization(Encoding):
    """U is the walk of c − H, with c the identity term. So E = c − λ·cos(2π·position).

    Attributes:
        normalization: λ. The range is c ± λ, but a large c would round it.
        shift: The symmetry shift that is added to H, as labels with their coefficients.
    """

    mirrored: ClassVar[bool] = True
    obeys: ClassVar[tuple[str, ...]] = ("symmetry_shift",)

    normalization: float
    shift: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        require_positive("normalization", self.normalization)
        for _, coefficient in self.shift:
            require_real("a coefficient of the shift", coefficient)

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Return the design with the fewest bits. The read-out keeps the whole budget.

        A level at an end of the range would meet its mirror image. Where the state can have one
        there, the normalization is raised a little, to keep the method's margin.
        """
        method, budget = replace(request.method, mirrored=True), request.budget
        shift = _shift_of(request.problem) if request.overrides.symmetry_shift else ()
        constant, rest = _shifted(request.problem, shift)
        one_norm = rest.one_norm
        ends = request.bounds.range_for(WRAPPED_SHARE * method.min_weight)
        furthest = max(abs(end - constant) for end in ends)
        # A Hamiltonian that is only a constant still needs a range.
        furthest = max(min(furthest, one_norm), budget.readout / 2)

        def normalization(num_bits: int) -> float:
            margin = min(method.margin / 2**num_bits, _WIDEST_MARGIN)
            return max(one_norm, furthest / math.cos(math.tau * margin))

        widest, given = method.widest_bin(budget.readout, request.gap), request.overrides.num_bits
        num_bits = given or bits_for_bins(method.margin / _WIDEST_MARGIN)
        while not given and math.tau * normalization(num_bits) > widest * 2**num_bits:
            num_bits = bits_for_bins(2 ** (num_bits + 1))
        half = normalization(num_bits)
        encoding = cls(constant - half, constant + half, budget, half, shift)
        width = encoding.slope / 2**num_bits
        to_mirror = math.acos(furthest / half) / math.pi * 2**num_bits
        gap = request.gap and min(request.gap / width, to_mirror)
        sized = method.sized(num_bits, budget.readout / width, gap, request.overrides.shots)
        return sized, encoding

    def unitary(self, problem: Problem) -> Evolution:
        """Build the walk."""
        return BlockEncoding(
            _shifted(problem, self.shift)[1], normalization=self.normalization
        ).walk()

    def energy(self, position: float) -> float:
        """Return the energy at a position."""
        return (self.low + self.high) / 2 - self.normalization * math.cos(math.tau * position)

    def energies(self, first: float, last: float) -> tuple[float, float]:
        """Return the extreme energies between two positions, with the cosine's turning points."""
        turns = range(math.ceil(2 * first), math.floor(2 * last) + 1)[:2]
        values = [self.energy(position) for position in (first, last, *(k / 2 for k in turns))]
        return min(values), max(values)

    @property
    def slope(self) -> float:
        """The cosine is steepest in the middle of the range."""
        return math.tau * self.normalization

    def position(self, energy: float) -> float:
        """Return the position of an energy that is below half a turn."""
        cosine = ((self.low + self.high) / 2 - energy) / self.normalization
        return math.acos(min(1, max(-1, cosine))) / math.tau

    def describe(self) -> str:
        """Say what U is, for reports."""
        shifted = ", with a symmetry shift" * bool(self.shift)
        return f"qubitization walk, normalization {self.normalization:.4g}{shifted}"


def _shift_of(problem: Problem) -> _Shift:
    shift = symmetry_shift(as_hamiltonian(problem), get_state(problem))
    return () if shift is None else tuple((label, own.real) for label, own in shift.to_list())


def _shifted(problem: Problem, shift: _Shift) -> tuple[float, Hamiltonian]:
    """Return the identity term's coefficient c and c − H, with a shift added to H."""
    operator = as_hamiltonian(problem)
    if shift:
        operator = PauliSum(operator.pauli_sum + SparsePauliOp.from_list(shift))
    return operator.without_constant(-1)

"""``evolution="qubitization"``: phase estimation on the walk, with no error from the evolution."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_flag, require_positive, require_real
from qpe_toolkit.estimation._catalogue import EVOLUTIONS
from qpe_toolkit.estimation._choices import Settings, declare_setting
from qpe_toolkit.estimation.encodings._base import Encoding, Request
from qpe_toolkit.estimation.methods._base import WRAPPED_SHARE, Method, choose_num_bits
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._block_encoding import BlockEncoding
from qpe_toolkit.evolution.block_encodings._symmetry_shift import (
    find_definite_counts,
    symmetry_shift,
)
from qpe_toolkit.evolution.block_encodings.tables._base import Bits
from qpe_toolkit.evolution.block_encodings.tables._choice import (
    check_bits,
    check_factorization,
    check_threshold,
    require_unset,
)
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_state

#: The margin at each end of the half circle takes this many turns at most. The normalization then
#: grows by √2 at most, which costs less than the further bit that would halve the margin.
_WIDEST_MARGIN = 1 / 8

#: The read-out keeps so much more of the precision than its bins need, against rounding.
_READOUT_SPARE = 1.01

_Shift = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class WalkSettings(Settings):
    """What a user may fix of the walk."""

    symmetry_shift: bool = declare_setting(partial(require_flag, "symmetry_shift"), True)
    factorization: str | None = declare_setting(check_factorization)
    bits: Bits | None = declare_setting(check_bits)  # noqa: RUF009  (It makes a field.)
    threshold: float | None = declare_setting(check_threshold)


class WalkLayout(NamedTuple):
    """The phase bits, the normalization, and how far from its middle the state's levels can lie."""

    num_bits: int
    normalization: float
    furthest: float

    @classmethod
    def find(
        cls, request: Request, constant: float, one_norm: float, slack: float = 0.0
    ) -> "WalkLayout":
        """Return the layout with the fewest bits, for the walk of ``constant`` − H.

        A level at an end of the range would meet its mirror image. Where the state can have one
        there, the normalization is raised a little, to keep the method's margin. The levels may
        yet move outward by some ``slack``.
        """
        method = replace(request.method, mirrored=True)
        readout = request.budget.readout
        ends = request.bounds.find_range(WRAPPED_SHARE * method.min_weight)
        furthest = max(abs(end - constant) for end in ends)
        # A Hamiltonian that is only a constant still needs a range.
        furthest = max(min(furthest, one_norm) + slack, readout / 2)

        def find_normalization(num_bits: int) -> float:
            margin = min(method.margin / 2**num_bits, _WIDEST_MARGIN)
            return max(one_norm, furthest / math.cos(math.tau * margin))

        num_bits = request.readout.num_bits
        if num_bits is None:
            widest_bin = method.find_widest_bin(readout, request.gap)
            num_bits = choose_num_bits(method.margin / _WIDEST_MARGIN)
            while math.tau * find_normalization(num_bits) > widest_bin * 2**num_bits:
                # This adds one bit, and refuses to pass the limit.
                num_bits = choose_num_bits(2 ** (num_bits + 1))
        return cls(num_bits, find_normalization(num_bits), furthest)

    @property
    def bin_width(self) -> float:
        """The most energy that one bin stands for."""
        return math.tau * self.normalization / 2**self.num_bits

    def find_least_readout(self, request: Request) -> float:
        """Return a part of a request's read-out error with which these bins still suffice."""
        readout = request.budget.readout
        if request.gap is not None:
            return readout
        widest_bin = replace(request.method, mirrored=True).find_widest_bin(readout, None)
        return readout * min(1.0, _READOUT_SPARE * self.bin_width / widest_bin)

    def size_method(self, request: Request) -> Method:
        """Return a request's method, sized for these bins and its read-out error."""
        gap = None
        if request.gap is not None:
            # A level's mirror image is a neighbour too.
            cosine = min(1.0, self.furthest / self.normalization)
            bins_to_mirror = math.acos(cosine) / math.pi * 2**self.num_bits
            # The levels on the two sides of a gap may both move toward each other.
            narrowed = request.gap - 2 * request.budget.evolution
            gap = max(0.0, min(narrowed / self.bin_width, bins_to_mirror)) or None
        half_width = request.budget.readout / self.bin_width
        method = replace(request.method, mirrored=True)
        return method.size_for(self.num_bits, half_width, gap, request.readout.shots)


@dataclass(frozen=True)
class Qubitization(Encoding):
    """U is the walk of c − H, with c the identity term. So E = c − λ·cos(2π·position).

    Attributes:
        normalization: λ. The range is c ± λ, but a large c would round it.
        shift: The symmetry shift that is added to H, as labels with their coefficients.
    """

    mirrored: ClassVar[bool] = True
    settings_class: ClassVar[type[Settings]] = WalkSettings

    normalization: float
    shift: _Shift = ()

    def __post_init__(self) -> None:
        require_positive("normalization", self.normalization)
        for _, coefficient in self.shift:
            require_real("a coefficient of the shift", coefficient)

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Return the layout with the fewest bits. The read-out keeps the whole budget."""
        shift = _find_shift(request.problem) if request.settings.symmetry_shift else ()
        constant, walked = _split_shifted(request.problem, shift)
        layout = WalkLayout.find(request, constant, walked.one_norm)
        low = constant - layout.normalization
        high = constant + layout.normalization
        encoding = cls(low, high, request.budget, layout.normalization, shift)
        return layout.size_method(request), encoding

    @classmethod
    def choose_kind(cls, settings: Settings) -> type[Encoding]:
        """A factorisation asks for a walk of look-up tables."""
        assert isinstance(settings, WalkSettings)
        if settings.factorization is not None:
            return EVOLUTIONS.find_class("tabulated")
        require_unset(bits=settings.bits, threshold=settings.threshold)
        return cls

    @property
    def slope(self) -> float:
        """The cosine is steepest in the middle of the range."""
        return math.tau * self.normalization

    def build_unitary(self, problem: Problem) -> Evolution:
        """Build the walk."""
        _, walked = _split_shifted(problem, self.shift)
        return BlockEncoding(walked, normalization=self.normalization).walk()

    def to_energy(self, position: float) -> float:
        """Return the energy at a position."""
        return (self.low + self.high) / 2 - self.normalization * math.cos(math.tau * position)

    def to_energy_interval(self, first: float, last: float) -> tuple[float, float]:
        """Return the extreme energies between two positions, with the cosine's turning points."""
        # The cosine turns at every half turn, and two such points hold both of its extremes.
        half_turns = range(math.ceil(2 * first), math.floor(2 * last) + 1)[:2]
        positions = [first, last] + [half_turn / 2 for half_turn in half_turns]
        energies = [self.to_energy(position) for position in positions]
        return min(energies), max(energies)

    def to_position(self, energy: float) -> float:
        """Return the position of an energy that is below half a turn."""
        cosine = ((self.low + self.high) / 2 - energy) / self.normalization
        return math.acos(min(1, max(-1, cosine))) / math.tau

    def describe(self) -> str:
        """Say what U is, for reports."""
        shift = ", with a symmetry shift" if self.shift else ""
        return f"qubitization walk, normalization {self.normalization:.4g}{shift}"


def _find_shift(problem: Problem) -> _Shift:
    hamiltonian = as_hamiltonian(problem)
    shift = symmetry_shift(hamiltonian, find_definite_counts(hamiltonian, get_state(problem)))
    if shift is None:
        return ()
    return tuple((label, coefficient.real) for label, coefficient in shift.to_list())


def _split_shifted(problem: Problem, shift: _Shift) -> tuple[float, Hamiltonian]:
    """Return the identity term's coefficient c and c − H, with a shift added to H."""
    hamiltonian = as_hamiltonian(problem)
    if shift:
        hamiltonian = PauliSum(hamiltonian.pauli_sum + SparsePauliOp.from_list(shift))
    return hamiltonian.without_constant(-1)

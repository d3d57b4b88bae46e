"""What is known in advance about whether an initial state can reach the ground state."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple, Self

from qpe_toolkit._checks import require_flag, require_integer, require_real
from qpe_toolkit._storage import Value, optional, stored_pair

#: With a smaller deviation other sectors hold less than 1e-4, the lightest level that can count.
_DEFINITE = 0.01
_MULTIPLETS = "singlet", "doublet", "triplet", "quartet", "quintet"


class Rival(NamedTuple):
    """The electrons that a classical estimate ranked second, where it had to choose their numbers.

    Attributes:
        electrons: Their total, or the number of each spin.
        below: A measured energy below this shows that the estimate errs by more than the
            distance between its first choice and this one.
    """

    electrons: tuple[int, ...]
    below: float


def sharp(
    numbers: list[tuple[float, float] | None], tolerance: float = _DEFINITE
) -> tuple[int, ...] | None:
    """Return the integers behind some means and standard deviations, if all are definite."""
    definite = [round(own[0]) for own in numbers if own is not None and own[1] < tolerance]
    return tuple(definite) if len(definite) == len(numbers) else None


@dataclass(frozen=True)
class Diagnostics:
    """What tells whether an initial state may miss the ground state.

    Attributes:
        automatic: Whether the toolkit chose the state.
        upper_bound: For such a state, a variational energy. The ground energy is no higher.
        ones: Where H conserves the number of ones, the state's mean and standard deviation of it.
        electrons: The number of electrons that the problem's source states.
        spins: The state's α and β electrons, if they are conserved and definite.
        spin_squared: Its mean of S², if H is known to conserve that.
        rival: The next best electrons, if the toolkit chose their numbers.
    """

    automatic: bool = False
    upper_bound: float | None = None
    ones: tuple[float, float] | None = None
    electrons: int | None = None
    spins: tuple[int, ...] | None = None
    spin_squared: float | None = None
    rival: Rival | None = None

    @property
    def sharp_ones(self) -> int | None:
        """The state's number of ones, if that is conserved and definite."""
        return counts[0] if (counts := sharp([self.ones])) else None

    def describe_ones(self) -> str:
        """Say how many ones the state has."""
        assert self.ones is not None
        if self.sharp_ones is not None:
            return str(self.sharp_ones)
        return f"{self.ones[0]:.2f} +/- {self.ones[1]:.2f}"

    @property
    def has_pure_spin(self) -> bool:
        """Whether the state has the least total spin that its S_z allows."""
        if self.spins is None or self.spin_squared is None:
            return False
        least = abs(self.spins[0] - self.spins[1]) / 2
        return self.spin_squared < least * (least + 1) + _DEFINITE

    def describe_spin(self) -> str:
        """Say what spin the state has."""
        assert self.spins is not None
        twice = self.spins[0] - self.spins[1]
        along = f"S_z = {twice / 2:g}"
        if self.spin_squared is None:
            return along
        if not self.has_pure_spin:
            return f"{along} and <S^2> = {self.spin_squared:.2f}, so levels of higher S have weight"
        name = f", a {_MULTIPLETS[abs(twice)]}" if abs(twice) < len(_MULTIPLETS) else ""
        return f"{along} and S = {abs(twice) / 2:g}{name}"

    def encode(self) -> Value:
        """Return the diagnostics as they are stored."""
        return asdict(self)

    @classmethod
    def decode(cls, value: Value) -> Self:
        """Undo `encode`."""
        return cls(
            require_flag("automatic", value["automatic"]),
            optional(partial(require_real, "upper_bound"), value["upper_bound"]),
            optional(stored_pair, value["ones"]),
            optional(partial(require_integer, "electrons", least=0), value["electrons"]),
            optional(_counts, value.get("spins")),
            optional(partial(require_real, "spin_squared"), value.get("spin_squared")),
            optional(
                lambda own: Rival(_counts(own[0]), require_real("rival", own[1])),
                value.get("rival"),
            ),
        )


def _counts(value: Any) -> tuple[int, ...]:
    return tuple(require_integer("electrons", count, least=0) for count in value)

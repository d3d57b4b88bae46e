"""The kinds of error mitigation that a job can ask for."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TypeAlias

from qpe_toolkit._checks import require_choice

#: True for every kind that applies, False for none, or some names. None leaves it to the call.
MitigationLike: TypeAlias = bool | str | Iterable[str] | None


@dataclass(frozen=True)
class Mitigation:
    """What is done against a device's errors. Without noise none of it changes a mean.

    Attributes:
        twirling: Random Pauli gates around each two-qubit gate turn coherent errors into noise.
        decoupling: Pairs of X pulses undo what an idle qubit's frequency has drifted.
        readout: Half of the shots are read flipped, so that the read-out only scales a mean.
        post_selection: Shots with a wrong value of a conserved number are dropped.
        time_reversal: Half of the circuits evolve backward. That turns around the phase from an
            energy, but not that from a faulty gate, so a fit can tell them apart.
    """

    twirling: bool = False
    decoupling: bool = False
    readout: bool = False
    post_selection: bool = False
    time_reversal: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The kinds that are on."""
        return tuple(field.name for field in fields(self) if getattr(self, field.name))

    @property
    def changes_circuits(self) -> bool:
        """Whether an engine has anything to add to the circuits that it is given."""
        return self.twirling or self.decoupling or self.readout

    def join(self, other: "Mitigation") -> "Mitigation":
        """Return the kinds that are on in either."""
        return Mitigation(**dict.fromkeys(self.names + other.names, True))

    def describe(self) -> list[str]:
        """Name the kinds that are on, for reports."""
        return [_WORDS[name] for name in self.names]


_WORDS = {
    "twirling": "Pauli twirling",
    "decoupling": "dynamical decoupling",
    "readout": "read-out correction",
    "post_selection": "post-selection",
    "time_reversal": "time reversal",
}
_NEEDS = {
    "twirling": "static circuits",
    "decoupling": "static circuits",
    "readout": "static circuits, but the control-free ones correct their own read-out",
    "post_selection": "the mean of Z strings, in a state that keeps a definite number of ones",
    "time_reversal": "trotter_error='extrapolate'",
}
NO_MITIGATION = Mitigation()


def check_mitigation(wanted: MitigationLike) -> bool | tuple[str, ...] | None:
    """Return a user's choice as None, a flag, or some known names."""
    if wanted is None or isinstance(wanted, bool):
        return wanted
    if not isinstance(wanted, Iterable):
        raise TypeError(f"mitigation must be True, False or a list of names, got {wanted!r}")
    names = [wanted] if isinstance(wanted, str) else wanted
    return tuple(require_choice("mitigation", name, _WORDS) for name in names)


def choose_mitigation(
    wanted: MitigationLike, *, usable: Mitigation, default: Mitigation = NO_MITIGATION
) -> Mitigation:
    """Check a user's choice against the kinds that a call can use."""
    names = check_mitigation(wanted)
    if names is None:
        return default
    if isinstance(names, bool):
        return usable if names else NO_MITIGATION
    for name in names:
        if name not in usable.names:
            others = ", ".join(map(repr, usable.names)) or "none"
            raise ValueError(
                f"the mitigation {name!r} does not apply here, since it needs {_NEEDS[name]}; "
                f"these do: {others}"
            )
    return Mitigation(**dict.fromkeys(names, True))

"""A state to start from, with where it came from and what its search found out."""

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._mapping import FermionMapping


class Origin(enum.Enum):
    """Who chose a start."""

    #: The user. It is used as it is.
    USER = "user"
    #: The toolkit, for its weight on the ground state.
    TOOLKIT = "toolkit"
    #: The toolkit, in passing. A call that looks for the ground state searches for a better one.
    PROVISIONAL = "provisional"


class Rival(NamedTuple):
    """The electrons that a classical estimate ranked second, where it had to choose their numbers.

    Attributes:
        electrons: Their total, or the number of each spin.
        below: A measured energy below this shows that the estimate errs by more than the
            distance between its first choice and this one.
    """

    electrons: tuple[int, ...]
    below: float


@dataclass(frozen=True, eq=False)
class Start:
    """An initial state.

    Attributes:
        state: The state.
        origin: Who chose it.
        electrons: Its electrons of each spin, if it is a determinant from a mean field.
        moments: Its ⟨H⟩ and standard deviation, if the mean field gives them.
        rival: If the numbers of electrons had to be chosen, the next best ones.
    """

    state: State
    origin: Origin
    electrons: tuple[int, ...] | None = None
    moments: tuple[float, float] | None = None
    rival: Rival | None = None

    def map_state(self, mapping: FermionMapping) -> "Start":
        """Return the same start in another mapping of fermions."""
        return replace(self, state=mapping.map_state(self.state)) if mapping.gates else self

"""What is known in advance about whether an initial state can reach the ground state."""

from dataclasses import dataclass

from qpe_toolkit.classical._start import Origin, Rival, Start
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian
from qpe_toolkit.hamiltonians._sector import find_definite_values
from qpe_toolkit.hamiltonians._spin import compute_spin_squared
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian

#: With a smaller deviation other sectors hold less than 1e-4, the lightest level that can count.
_DEFINITE = 0.01
#: The total spin is worked out for a state of up to so many determinants, in 0.1 s.
_MAX_DETERMINANTS = 2**17
#: By 2S.
_MULTIPLETS = "singlet", "doublet", "triplet", "quartet", "quintet"


@dataclass(frozen=True)
class Diagnostics:
    """What tells whether an initial state may miss the ground state.

    Attributes:
        automatic: Whether the toolkit chose the state.
        upper_bound: For such a state, a variational energy within the problem's sector. The
            lowest level there is no higher.
        ones: Where H conserves the number of ones, the state's mean and standard deviation of it.
        electrons: The number of electrons that the problem's source states.
        spins: The state's α and β electrons, if they are conserved and definite.
        spin_squared: Its mean of S², if H is known to conserve that.
        rival: The next best electrons, if the toolkit chose their numbers.
        other_spin: If a selected CI finds a molecule's state of a higher spin below those of the
            stated one, its 2S and its variational energy.
        purified: Whether it stands for a mixed state, and H has idle qubits for that.
    """

    automatic: bool = False
    upper_bound: float | None = None
    ones: tuple[float, float] | None = None
    electrons: int | None = None
    spins: tuple[int, ...] | None = None
    spin_squared: float | None = None
    rival: Rival | None = None
    other_spin: tuple[int, float] | None = None
    purified: bool = False

    @property
    def sharp_ones(self) -> int | None:
        """The state's number of ones, if that is conserved and definite."""
        counts = find_definite_values([self.ones], _DEFINITE)
        return None if counts is None else counts[0]

    def describe_ones(self) -> str:
        """Say how many ones the state has."""
        assert self.ones is not None
        if self.sharp_ones is not None:
            return str(self.sharp_ones)
        mean, deviation = self.ones
        return f"{mean:.2f} +/- {deviation:.2f}"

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
        excess = self.spins[0] - self.spins[1]
        along = f"S_z = {excess / 2:g}"
        if self.spin_squared is None:
            return along
        if not self.has_pure_spin:
            return f"{along} and <S^2> = {self.spin_squared:.2f}, so levels of higher S have weight"
        twice_spin = abs(excess)
        name = f", a {_MULTIPLETS[twice_spin]}" if twice_spin < len(_MULTIPLETS) else ""
        return f"{along} and S = {twice_spin / 2:g}{name}"


def diagnose_start(hamiltonian: Hamiltonian, start: Start) -> Diagnostics:
    """Find the start's conserved numbers and its spin."""
    if isinstance(hamiltonian, MappedHamiltonian):
        return diagnose_start(hamiltonian.parent, start.map_state(hamiltonian.mapping.inverse))
    if isinstance(hamiltonian, TaperedHamiltonian) and hamiltonian.parent is not None:
        # Tapered qubits count no electrons, but the determinants that they stand for do.
        untapered = hamiltonian.restore_state(start.state, _MAX_DETERMINANTS)
        if untapered is not None:
            return diagnose_start(hamiltonian.parent, Start(untapered, start.origin))

    total = hamiltonian.symmetries.total_number
    stated = hamiltonian.electrons
    automatic = start.origin is not Origin.USER

    ones: tuple[float, float] | None
    spins: tuple[int, ...] | None
    if start.electrons is not None:
        ones = sum(start.electrons), 0.0
        spins = start.electrons if len(start.electrons) == 2 else None
    else:
        ones = None if total is None else total.find_moments(start.state)
        spins = _count_spins(hamiltonian, start.state)

    return Diagnostics(
        automatic=automatic,
        ones=ones,
        electrons=None if stated is None else sum(stated),
        spins=spins,
        spin_squared=_find_spin_squared(hamiltonian, start.state),
        rival=start.rival,
    )


def _count_spins(hamiltonian: Hamiltonian, state: State) -> tuple[int, ...] | None:
    numbers = hamiltonian.symmetries.spin_numbers
    if not numbers:
        return None
    return find_definite_values([number.find_moments(state) for number in numbers], _DEFINITE)


def _find_spin_squared(hamiltonian: Hamiltonian, state: State) -> float | None:
    if hamiltonian.spin_qubits is None or not hamiltonian.symmetries.total_spin:
        return None
    support = state.find_support(_MAX_DETERMINANTS)
    if support is None:
        return None
    determinants, amplitudes = support
    return compute_spin_squared(determinants, amplitudes, hamiltonian.spin_qubits)

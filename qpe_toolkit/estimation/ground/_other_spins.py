"""Find the levels of a molecule that have another spin than the stated one, and lie lower."""

from dataclasses import dataclass, replace

import numpy as np

from qpe_toolkit._tables import format_number
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation.ground._lowest import Ground, find_ground
from qpe_toolkit.estimation.ground._verdict import (
    Verdict,
    describe_other_spin,
)
from qpe_toolkit.hamiltonians.sectors._choice import EmptySectorError, choose_sector
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.hamiltonians.sectors._states import estimate_dimension
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    find_sector,
    get_content,
    replace_content,
)

#: Unless a proof was demanded, a sector of one S_z is searched up to so many determinants. That
#: covers every molecule whose stated spin is checked by default.
_MAX_OTHER_STATES = 2**15


@dataclass(frozen=True)
class SpinSearch:
    """Exhaustive runs on a molecule's sectors of one S_z, which hold every spin from S_z up."""

    problem: Problem
    design: Design
    rng: np.random.Generator
    is_unlimited: bool

    def add_lower_spins(self, verdict: Verdict, *, below: float) -> Verdict:
        """Name a molecule's levels of other spins ``below`` an energy.

        Whoever chooses a sector, or states a high spin, expects those. Any other is a warning.
        """
        hamiltonian = as_hamiltonian(self.problem)
        chosen = get_content(self.problem).quantum_numbers
        numbers = chosen or QuantumNumbers()
        spin = hamiltonian.stated_spin if numbers.magnetization is None else numbers.spin
        if hamiltonian.stated_spin is None or spin is None or numbers.symmetries:
            return verdict
        # The least S_z has a member of every multiplet, and S_z = S + 1 of every higher one.
        least_spins = [spin + 2] if spin < 2 else [spin % 2, spin + 2]
        found = [self._find_lowest_spin(least_spin, below) for least_spin in least_spins]
        for other_spin, level in dict(filter(None, found)).items():
            place = f"at {format_number(level.energy, self.design.precision)}"
            text = describe_other_spin(self.design, spin, other_spin, place)
            if other_spin > spin and chosen is None:
                verdict = replace(verdict, warnings=(*verdict.warnings, text))
            else:
                verdict = replace(verdict, remarks=(*verdict.remarks, text))
        return verdict

    def _find_lowest_spin(self, least_spin: int, below: float) -> tuple[int, Peak] | None:
        """Return the lowest level of at least some spin with its 2S, if it lies ``below``.

        A level's spin is the largest S_z at which it is still found.
        """
        lowest = self._run(least_spin)
        if lowest is None or lowest.high >= below:
            return None
        spin = least_spin
        while True:
            higher = self._run(spin + 2)
            if higher is None or higher.low > lowest.high:
                return spin, lowest.level
            spin += 2

    def _run(self, magnetization: int) -> Ground | None:
        """Return the lowest level with this 2·S_z, unless no state has it or too many do."""
        content = get_content(self.problem)
        earlier = (content.quantum_numbers or QuantumNumbers()).drop_spin()
        asked = QuantumNumbers(magnetization=magnetization)
        try:
            hamiltonian, numbers = choose_sector(content.hamiltonian, None, asked, earlier)
        except EmptySectorError:
            return None
        problem = replace_content(self.problem, hamiltonian=hamiltonian, quantum_numbers=numbers)
        dimension = estimate_dimension(find_sector(problem), problem.num_qubits)
        if dimension > _MAX_OTHER_STATES and not self.is_unlimited:
            return None
        return find_ground(problem, self.design, self.rng)

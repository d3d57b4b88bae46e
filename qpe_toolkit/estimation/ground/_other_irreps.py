"""Find a level that lies below the irrep of a file's ISYM=1, which may be only a default."""

from dataclasses import replace

import numpy as np

from qpe_toolkit._tables import format_number, format_unit
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.ground._lowest import find_ground
from qpe_toolkit.estimation.ground._verdict import Verdict
from qpe_toolkit.hamiltonians.sectors._choice import EmptySectorError, choose_sector
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.problems._problem import Problem, get_content, replace_content

#: D2h has so many irreps, and no file has more.
_MOST_IRREPS = 8


def has_default_irrep(problem: Problem) -> bool:
    """Tell whether a file's ISYM=1 has set the sector, and nobody has chosen more."""
    return get_content(problem).quantum_numbers == QuantumNumbers(irrep="1").mark_as_stated()


def add_lower_irrep(
    verdict: Verdict, problem: Problem, design: Design, rng: np.random.Generator, *, below: float
) -> Verdict:
    """Warn of the lowest level of the other irreps, if it lies ``below`` an energy."""
    hamiltonian = get_content(problem).hamiltonian
    energies = {}
    for number in range(2, _MOST_IRREPS + 1):
        try:
            _, numbers = choose_sector(hamiltonian, None, QuantumNumbers(irrep=str(number)), None)
        except EmptySectorError:
            continue
        ground = find_ground(replace_content(problem, quantum_numbers=numbers), design, rng)
        if ground.high < below:
            energies[number] = ground.level.energy
    if not energies:
        return verdict
    lowest = min(energies, key=energies.__getitem__)
    energy = format_number(energies[lowest], design.precision) + format_unit(problem.unit)
    text = (
        f"this level has the file's ISYM=1, but one of irrep {lowest} lies lower, at {energy}; "
        f"in_sector(irrep={lowest}) gives that"
    )
    return replace(verdict, warnings=(*verdict.warnings, text))

"""Post-selection and read-out correction, for the mean of a group of terms.

A group of Z strings shows every conserved number. One wrong bit changes such a number, so
post-selection drops the read-out's errors too. Any other group is read with random flips, which
leaves the read-out a factor on each string. A read-out of |0…0⟩ measures that factor.

References:
    - Bonet-Monroig, Sagastizabal, Singh and O'Brien, Low-cost error mitigation by symmetry
      verification, arXiv:1807.10050.
    - van den Berg, Minev and Temme, Model-free readout-error mitigation for quantum expectation
      values, arXiv:2012.09738.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qpe_toolkit._counts import Histogram
from qpe_toolkit._errors import warn
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation, MitigationLike, choose_mitigation
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup
from qpe_toolkit.engines._base import Engine
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, list_spin_numbers
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector, find_definite_values
from qpe_toolkit.inference._means import JointSample, Sample

#: A number is definite in a state if its standard deviation is below this.
_DEFINITE = 1e-6
#: A string that the read-out scales by less than this is nearly lost, and is only corrected so far.
_LEAST_FACTOR = 0.1


def find_definite_numbers(
    hamiltonian: Hamiltonian, state: State, generators: Iterable[Terms] = ()
) -> Sector:
    """Return the numbers of ones that a state has, and keeps while some operators evolve it."""
    generators = list(generators)
    total = NumberOperator.on(range(state.num_qubits))
    for numbers in (list_spin_numbers(hamiltonian.spin_qubits), (total,)):
        counts_every_qubit = sum(len(number.qubits) for number in numbers) == state.num_qubits
        is_kept = all(number.commutes_with(terms) for number in numbers for terms in generators)
        if counts_every_qubit and is_kept:
            moments = [number.find_moments(state) for number in numbers]
            values = find_definite_values(moments, _DEFINITE)
            if values is not None:
                return Sector(numbers, values)
    return Sector()


def choose_mean_mitigation(
    wanted: MitigationLike, engine: Engine, groups: Sequence[MeasurementGroup], sector: Sector
) -> Mitigation:
    """Check a user's choice. An engine without noise needs none of it."""
    can_select = bool(sector.operators) and any(map(shows_numbers, groups))
    usable = Mitigation(twirling=True, decoupling=True, readout=True, post_selection=can_select)
    mitigation = choose_mitigation(wanted, usable=usable)
    return mitigation if engine.takes_mitigation else NO_MITIGATION


def shows_numbers(group: MeasurementGroup) -> bool:
    """Tell whether a group is measured in the basis in which the ones are counted."""
    return not group.rotation.data


def select_shots(counts: Histogram, sector: Sector) -> Histogram:
    """Keep the shots with a sector's numbers. An outcome may have any number of bits."""
    kept = counts
    for number, count in sector.counts.items():
        mask = sum(1 << qubit for qubit in number.qubits)
        kept = {bits: shots for bits, shots in kept.items() if (bits & mask).bit_count() == count}
    if not kept:
        warn("post-selection would leave a circuit no shot, so all of its shots are kept")
    return kept or counts


def correct_readout(
    counts: Histogram, calibration: Histogram, group: MeasurementGroup
) -> tuple[Sample, Sample]:
    """Return a group's corrected values, and the scatter that the calibration adds."""
    masks, coeffs = group.diagonal.paulis.z, group.diagonal.coeffs.real
    factors = np.maximum(JointSample.from_parities(calibration, masks).means, _LEAST_FACTOR)
    corrected = Sample.from_parities(counts, masks, coeffs / factors)
    slopes = coeffs * JointSample.from_parities(counts, masks).means / factors**2
    scatter = Sample.from_parities(calibration, masks, slopes)
    return corrected, replace(scatter, values=scatter.values - scatter.mean)

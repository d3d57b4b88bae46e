"""Project a state onto a sector."""

from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates.states._factors import Factor, Support
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import NumberOperator, Parity, Sector
from qpe_toolkit.hamiltonians.sectors._eigenspaces import ElectronSpin
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace, add_partners

#: A state is projected on up to so many basis states. Its circuit has more gates than that.
_MAX_STATES = 2**21
#: A weight below this, inside a sector or outside it, is rounding.
ROUNDED_WEIGHT = 1e-12


class Projection(NamedTuple):
    """The part of a state that lies in a sector, normalised, and its weight. It may be absent."""

    state: State | None
    weight: float


def project_support(support: Support, sector: Sector, limit: int = _MAX_STATES) -> Support | None:
    """Project amplitudes, without normalising them. Return None if they spread past a ``limit``."""
    states, amplitudes = support
    is_allowed = sector.holds(states)
    states = states[is_allowed]
    reached = add_partners(np.sort(states), sector.eigenspaces, limit)
    if reached is None:
        return None
    vector = np.zeros(len(reached), dtype=complex)
    vector[np.searchsorted(reached, states)] = amplitudes[is_allowed]
    if len(reached):
        vector = SectorSpace(sector, reached).project(vector)
    return reached, vector


def project_state(state: State, sector: Sector) -> Projection:
    """Project a state. One that lies in the sector comes back as it is, with its own circuit."""
    if _has_all_numbers(state, sector) or _is_determinant_of(state, sector):
        return Projection(state, 1.0)
    support = state.find_support(_MAX_STATES)
    projected = None if support is None else project_support(support, sector)
    if projected is None:
        raise TooLargeError(
            f"in this sector the state would have more than {_MAX_STATES:,} amplitudes, or too "
            "many qubits to list them; at this size choose only electrons or a magnetization"
        )
    states, amplitudes = projected
    weight = float(np.linalg.norm(amplitudes) ** 2)
    if weight > 1 - ROUNDED_WEIGHT:
        return Projection(state, 1.0)
    if weight < ROUNDED_WEIGHT:
        return Projection(None, 0.0)
    factor = Factor(np.arange(state.num_qubits), states, amplitudes / weight**0.5)
    description = f"{state.description}, projected onto the sector"
    return Projection(
        State(state.num_qubits, description, product=[factor.drop_negligible()]), weight
    )


def lies_in_sector(state: State, sector: Sector) -> bool:
    """Tell whether a state is known to lie in a sector."""
    try:
        return project_state(state, sector).state is state
    except TooLargeError:
        return False


def _is_determinant_of(state: State, sector: Sector) -> bool:
    """Test a basis state for numbers, parities and parallel open shells, at any size."""
    if not state.is_basis_state:
        return False
    likeliest = state.likeliest
    bits = np.array([likeliest >> qubit & 1 for qubit in range(state.num_qubits)])
    for operator, value in zip(sector.operators, sector.values, strict=True):
        if not isinstance(operator, NumberOperator | Parity):
            return False
        ones = bits[list(operator.qubits)].sum()
        if value != ((-1) ** ones if isinstance(operator, Parity) else ones):
            return False
    for space in sector.eigenspaces:
        if not isinstance(space, ElectronSpin):
            return False
        unpaired = bits[list(space.alpha)] - bits[list(space.beta)]
        if not abs(unpaired.sum()) == np.abs(unpaired).sum() == space.spin:
            return False
    return True


def _has_all_numbers(state: State, sector: Sector) -> bool:
    """Test a sector of numbers alone. That needs no list of amplitudes, and serves at any size."""
    if sector.eigenspaces or sector.num_parities:
        return False
    return all(count.has_value(state, value) for count, value in sector.list_counted())

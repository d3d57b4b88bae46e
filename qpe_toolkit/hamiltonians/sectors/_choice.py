"""From quantum numbers to a sector: check that H conserves them, and that some state has them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsPauliSum
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian, map_sector, split_mapping
from qpe_toolkit.hamiltonians._sector import LeadingRows, NumberOperator, Parity, Sector
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import (
    choose_electrons,
    recognise_electrons,
    split_by_spin,
)
from qpe_toolkit.hamiltonians.sectors import _of_sites
from qpe_toolkit.hamiltonians.sectors._eigenspaces import (
    ElectronSpin,
    Momentum,
    PauliEigenspace,
    QubitSpin,
)
from qpe_toolkit.hamiltonians.sectors._invariance import (
    move_qubits,
    require_commuting_string,
    require_electron_spin,
    require_qubit_spin,
    require_translation,
)
from qpe_toolkit.hamiltonians.sectors._irrep_labels import is_totally_symmetric, settle_label
from qpe_toolkit.hamiltonians.sectors._point_groups import (
    adapt_to_irrep,
    build_irrep_sector,
    has_same_orbitals,
    require_point_group,
)
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.hamiltonians.sectors._states import (
    SectorSpace,
    add_partners,
    count_candidates,
    draw_states,
    list_states,
)
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian

#: A sector is tested on all its basis states up to so many, which takes about a tenth of a second.
_TESTED_STATES = 2**16
#: A larger one is tested on a few of so many random basis states.
_DRAWS = 4096
#: Each parity halves the draws that lie in a sector. With more than so many, none may be left.
_MOST_PARITIES = 6
#: The test takes so many of those draws, each with the states that the operators mix it with.
_SAMPLED_STATES = 8
#: A projection that changes a vector by less than this has left it as it was.
_ROUNDING = 1e-7


class EmptySectorError(ValueError):
    """No state has the quantum numbers that were asked for."""


def choose_sector(
    hamiltonian: Hamiltonian,
    electrons: tuple[int, ...] | None,
    asked: QuantumNumbers,
    earlier: QuantumNumbers | None,
) -> tuple[Hamiltonian, QuantumNumbers]:
    """Return H with the sector's electrons, and all that is now fixed. Refuse what cannot be."""
    _require_whole_qubits(hamiltonian)
    earlier = earlier or QuantumNumbers()
    if isinstance(hamiltonian, MappedHamiltonian):
        return _choose_mapped_sector(hamiltonian, electrons, asked, earlier)
    if isinstance(hamiltonian, SiteHamiltonian) and electrons is not None:
        hamiltonian = hamiltonian.with_electrons(electrons)
    elif electrons is None:
        recognised = recognise_electrons(hamiltonian)
        # Fermions without a spin are as much a chain of spins, and their qubits are taken as that.
        hamiltonian = hamiltonian if recognised.spin_qubits is None else recognised
    else:
        hamiltonian = choose_electrons(hamiltonian, electrons)
        asked = _state_magnetization(asked, electrons, earlier)
    numbers = asked.fill_from(earlier)
    if asked.irrep is not None:
        _, symmetry = require_point_group(hamiltonian)
        label = settle_label(asked.irrep, symmetry)
        numbers = replace(numbers, irrep=label)
        hamiltonian = _adapt_orbitals(hamiltonian, label, numbers)
    if hamiltonian.holds_fermions:
        hamiltonian = _share_electrons(hamiltonian, numbers)
    else:
        _require_spins(hamiltonian, numbers)
    for destinations, _, _, shift in _list_translations(hamiltonian, numbers):
        require_translation(hamiltonian, destinations, shift)
    for label, _ in numbers.symmetries:
        require_commuting_string(hamiltonian, label)
        if hamiltonian.used_words is not None and set(label) - set("IZ"):
            raise ValueError(f"{label} would lead to unused words of the sites; give only I and Z")
    require_states(build_sector(hamiltonian, numbers), hamiltonian.num_qubits, numbers)
    return hamiltonian, numbers


def _choose_mapped_sector(
    hamiltonian: MappedHamiltonian,
    electrons: tuple[int, ...] | None,
    asked: QuantumNumbers,
    earlier: QuantumNumbers,
) -> tuple[Hamiltonian, QuantumNumbers]:
    """Choose the sector before the mapping. Pauli strings name the qubits after it."""
    for label, _ in asked.symmetries:
        require_commuting_string(hamiltonian, label)
    mapping = hamiltonian.mapping
    parent = hamiltonian.parent
    if electrons is not None and parent.symmetries.total_number is None:
        parent, _ = split_mapping(choose_electrons(hamiltonian, electrons))
    asked = asked.map_strings(mapping.inverse)
    parent, numbers = choose_sector(parent, electrons, asked, earlier.map_strings(mapping.inverse))
    return replace(hamiltonian, parent=parent), numbers.map_strings(mapping)


def keep_earlier_numbers(
    hamiltonian: Hamiltonian,
    electrons: tuple[int, ...] | None,
    asked: QuantumNumbers,
    earlier: QuantumNumbers | None,
) -> QuantumNumbers | None:
    """Drop what only a source has stated, if other electrons than the source's are asked for.

    Another spin keeps the source's irrep, unless that is the one which programs state by default.
    """
    if earlier is None or not earlier.stated:
        return earlier
    hamiltonian, _ = split_mapping(hamiltonian.before_tapering)
    own = hamiltonian.electrons or ()
    if electrons is not None and sum(electrons) != sum(own):
        return earlier.drop_stated()
    if len(own) != 2:
        return earlier
    if electrons is not None and len(electrons) == 2:
        excess = electrons[0] - electrons[1]
    elif asked.magnetization is not None:
        excess = asked.magnetization
    elif asked.spin is not None:
        excess = asked.spin
    else:
        excess = own[0] - own[1] if electrons is None else sum(own) % 2
    if excess == own[0] - own[1]:
        return earlier
    if electrons is not None or earlier.irrep is None:
        return earlier.drop_stated()
    _, symmetry = require_point_group(hamiltonian)
    is_default = is_totally_symmetric(earlier.irrep, symmetry)
    return earlier.drop_stated(keep=() if is_default else ("irrep",))


def build_sector(hamiltonian: Hamiltonian, numbers: QuantumNumbers | None) -> Sector:
    """Return the sector of some checked numbers, with all that the Hamiltonian states itself."""
    numbers = numbers or QuantumNumbers()
    if isinstance(hamiltonian, MappedHamiltonian):
        unmapped = numbers.map_strings(hamiltonian.mapping.inverse)
        return map_sector(build_sector(hamiltonian.parent, unmapped), hamiltonian.mapping)
    size = hamiltonian.num_qubits
    sector = hamiltonian.sector or Sector()
    if hamiltonian.matrix_size not in (None, 2**size):
        sector = Sector((LeadingRows(hamiltonian.matrix_size or 0),), (1,))
    if isinstance(hamiltonian, SiteHamiltonian):
        sector = _of_sites.build_spin_sector(hamiltonian, numbers.spin, numbers.magnetization)
    else:
        sector = sector.intersect(_build_spin_sector(hamiltonian, numbers))
    if numbers.irrep is not None:
        sector = sector.intersect(build_irrep_sector(hamiltonian, numbers.irrep))
    for destinations, length, momentum, _ in _list_translations(hamiltonian, numbers):
        translation = _build_translation(hamiltonian, destinations, length, momentum % length)
        sector = sector.intersect(Sector(eigenspaces=(translation,)))
    for label, sign in numbers.symmetries:
        if set(label) <= set("IZ"):
            qubits = tuple(qubit for qubit, letter in enumerate(label[::-1]) if letter == "Z")
            sector = sector.intersect(Sector((Parity(qubits),), (sign,)))
        else:
            sector = sector.intersect(Sector(eigenspaces=(PauliEigenspace(label, sign),)))
    return sector


def require_states(sector: Sector, num_qubits: int, numbers: QuantumNumbers) -> None:
    """Refuse a sector that is empty, or whose operators do not commute."""
    states = _list_test_states(sector, num_qubits)
    if states is None:
        return
    names = ", ".join(numbers.list_names())
    space = SectorSpace(sector, states)
    vector = space.draw_vector(np.random.default_rng(0)) if len(states) else np.zeros(0)
    norm = np.linalg.norm(vector)
    if norm < _ROUNDING:
        raise EmptySectorError(f"the sector is empty: no state of this problem has {names}")
    if np.linalg.norm(space.project(vector) - vector) > _ROUNDING * norm:
        raise ValueError(f"these cannot be fixed together, since they do not commute: {names}")


def _list_test_states(sector: Sector, num_qubits: int) -> np.ndarray | None:
    """Return all of a sector's basis states, or a fair sample, or None if neither can be had."""
    if num_qubits > MAX_INDEXED_QUBITS:
        return None
    if count_candidates(sector, num_qubits) <= _TESTED_STATES:
        return list_states(sector, num_qubits)
    drawn = draw_states(sector, num_qubits, _DRAWS, np.random.default_rng(0))
    if not len(drawn):
        return drawn if sector.num_parities <= _MOST_PARITIES else None
    sample = drawn[:: 1 + len(drawn) // _SAMPLED_STATES]
    states = add_partners(sample, sector.eigenspaces, _TESTED_STATES // _SAMPLED_STATES)
    return None if states is None else states[sector.holds(states)]


def _require_whole_qubits(hamiltonian: Hamiltonian) -> None:
    if isinstance(hamiltonian, TaperedHamiltonian):
        raise ValueError("a tapered problem has its sector already; call in_sector before taper")
    if not isinstance(hamiltonian, SupportsPauliSum):
        raise ValueError(
            "the qubits of a SparseHamiltonian or a large matrix number its rows, and have no "
            "sectors"
        )
    if hamiltonian.matrix_size not in (None, 2**hamiltonian.num_qubits):
        raise ValueError(
            f"a matrix of {hamiltonian.matrix_size} rows does not fill its qubits, so they are no "
            "spins; give the block of the sector as the matrix"
        )


def _require_known_sector(hamiltonian: Hamiltonian) -> None:
    if hamiltonian.has_unknown_sector:
        raise ValueError(
            "these terms count electrons in another mapping than Jordan-Wigner; name it with "
            "mapping="
        )


def _adapt_orbitals(hamiltonian: Hamiltonian, irrep: str, numbers: QuantumNumbers) -> Hamiltonian:
    adapted = adapt_to_irrep(hamiltonian, irrep)
    names_qubits = numbers.symmetries or numbers.momentum is not None
    if names_qubits and not has_same_orbitals(hamiltonian, adapted):
        raise ValueError(
            "this irrep needs other orbitals, in which Pauli strings and momenta mean something "
            "else; choose the irrep first, in a call of its own"
        )
    return adapted


def _state_magnetization(
    asked: QuantumNumbers, electrons: tuple[int, ...], earlier: QuantumNumbers
) -> QuantumNumbers:
    """Beside a total spin, the α and β electrons say which member of the multiplet is meant."""
    if len(electrons) == 1:
        return asked
    alpha, beta = electrons
    if asked.magnetization not in (None, alpha - beta):
        raise EmptySectorError(
            f"the sector is empty: the electrons {electrons} have magnetization {alpha - beta}, "
            f"not {asked.magnetization}"
        )
    if asked.spin is None and earlier.spin is None and earlier.magnetization is None:
        return asked
    return replace(asked, magnetization=alpha - beta)


def _share_electrons(hamiltonian: Hamiltonian, numbers: QuantumNumbers) -> Hamiltonian:
    """Return H with the α and β electrons that a spin or a magnetization asks for."""
    if numbers.spin is None and numbers.magnetization is None:
        return hamiltonian
    _require_known_sector(hamiltonian)
    if hamiltonian.sector is None:
        raise ValueError(
            "this Hamiltonian is one of electrons, and states none; give electrons too"
        )
    total = sum(hamiltonian.electrons or ())
    if numbers.spin is not None:
        require_electron_spin(hamiltonian)
    _require_spin_within(numbers, unpaired=min(total, hamiltonian.num_qubits - total))
    excess = numbers.spin if numbers.magnetization is None else numbers.magnetization
    assert excess is not None
    return choose_electrons(hamiltonian, split_by_spin(total, excess))


def _require_spins(hamiltonian: Hamiltonian, numbers: QuantumNumbers) -> None:
    """Check the spin and the magnetization of sites, or of qubits that are spins of one half."""
    if numbers.spin is None and numbers.magnetization is None:
        return
    if isinstance(hamiltonian, SiteHamiltonian):
        largest = _of_sites.require_spins(hamiltonian, total_spin=numbers.spin is not None)
        _require_spin_within(numbers, largest)
        return
    if numbers.magnetization is not None and hamiltonian.symmetries.total_number is None:
        raise ValueError("H does not conserve the magnetization, which is the sum of Z")
    if numbers.spin is not None:
        require_qubit_spin(hamiltonian)
    _require_spin_within(numbers, hamiltonian.num_qubits)


def _require_spin_within(numbers: QuantumNumbers, unpaired: int) -> None:
    """Refuse what so many unpaired spins cannot have."""
    parity = "odd" if unpaired % 2 else "even"
    largest = unpaired
    for name, meaning in (("spin", "2S"), ("magnetization", "2·S_z")):
        value = getattr(numbers, name)
        if value is None:
            continue
        if (value - unpaired) % 2 or abs(value) > largest:
            raise EmptySectorError(
                f"the sector is empty: {name} is {meaning}, so here it must be {parity} and at "
                f"most {largest} in size, got {value}"
            )
        largest = value


def _build_spin_sector(hamiltonian: Hamiltonian, numbers: QuantumNumbers) -> Sector:
    size = hamiltonian.num_qubits
    spin = numbers.spin
    if hamiltonian.holds_fermions:
        if spin is None and numbers.magnetization is None:
            spin = hamiltonian.stated_spin
        if spin is None or hamiltonian.spin_qubits is None:
            return Sector()
        return Sector(eigenspaces=(ElectronSpin.on(spin, hamiltonian.spin_qubits),))
    eigenspaces = () if spin is None else (QubitSpin(spin, size),)
    if numbers.magnetization is None:
        return Sector(eigenspaces=eigenspaces)
    ones = (size - numbers.magnetization) // 2
    return Sector((NumberOperator.on(range(size)),), (ones,), eigenspaces)


def _build_translation(
    hamiltonian: Hamiltonian, destinations: np.ndarray, length: int, momentum: int
) -> Momentum:
    if isinstance(hamiltonian, SiteHamiltonian):
        return _of_sites.build_translation(hamiltonian.layout, destinations, length, momentum)
    moved = tuple(move_qubits(hamiltonian, destinations).tolist())
    return Momentum(moved, length, momentum, hamiltonian.holds_fermions)


def _list_translations(
    hamiltonian: Hamiltonian, numbers: QuantumNumbers
) -> Iterator[tuple[np.ndarray, int, int, str]]:
    """Yield where each translation takes every site, its length, its momentum and its name."""
    if numbers.momentum is None:
        return
    _require_known_sector(hamiltonian)
    spin_qubits = hamiltonian.spin_qubits
    num_sites = hamiltonian.num_qubits if spin_qubits is None else spin_qubits.shape[1]
    if isinstance(hamiltonian, SiteHamiltonian):
        num_sites = _of_sites.count_cells(hamiltonian.layout)
    shape = _require_shape(numbers.momentum, numbers.shape, num_sites)
    sites = np.arange(num_sites).reshape(shape)
    names = ["one site"] if len(shape) == 1 else ["one row", "one column"]
    for axis, momentum in enumerate(numbers.momentum):
        if momentum is not None:
            yield np.roll(sites, -1, axis).ravel(), shape[axis], momentum, names[axis]


def _require_shape(
    momentum: tuple[int | None, ...], shape: tuple[int, ...] | None, num_sites: int
) -> tuple[int, ...]:
    """Return the sides of the lattice, one for each part of the momentum."""
    if len(momentum) == 1 and (shape is None or max(shape) == math.prod(shape) == num_sites):
        return (num_sites,)
    if len(momentum) > 2:
        raise ValueError(f"momentum must be one integer, or two for a grid, got {momentum}")
    if shape is None:
        raise ValueError("a pair of momenta needs the grid's shape=(rows, columns)")
    if math.prod(shape) != num_sites:
        raise ValueError(f"the shape {shape} does not have the problem's {num_sites} sites")
    if len(shape) != len(momentum):
        raise ValueError(f"a lattice of shape {shape} takes a momentum for each of its sides")
    return shape

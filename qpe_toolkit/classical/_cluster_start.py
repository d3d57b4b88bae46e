"""The start of an energy call for a Pauli sum: the best product of small clusters that is found."""

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._clusters import Cluster, ClusterProduct, multiply_spinors
from qpe_toolkit.classical._partition import compute_couplings, find_partitions
from qpe_toolkit.gates._paulis import PAULI_MATRICES, Terms
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector

#: The cluster sizes that are tried. A cluster of k qubits takes up to 2^k CX gates, or twice that
#: if it is complex. The last size is quick enough only where a conserved charge splits its matrix.
_SIZES = 2, 4, 6, 8
#: The least cut need not give the least energy, so for each size so many partitions are tried.
_PARTITIONS = 6
#: Fewer are tried where searches times terms times a cluster's amplitudes would pass this.
_MAX_WORK = 10**5
#: Beyond so many qubits the search takes minutes, and no product holds any of the ground state.
_MAX_QUBITS = 300
#: A product of single qubits with this much weight on a better start is kept, as it needs no CX.
NEARLY_THE_SAME = 0.8


@track_progress("finding a state")
def find_cluster_start(terms: Terms, product: State, sector: Sector | None) -> State:
    """Return a product of clusters, or else the given product of single qubits if that will do.

    Args:
        terms: The Hamiltonian, without its identity term.
        product: The lowest product of single qubits.
        sector: The sector that the start must lie in, if any.
    """
    size = terms.num_qubits
    spinors = product.spinors
    assert spinors is not None
    if sector is None and not _can_use_clusters(terms):
        return product
    conserves_number = NumberOperator.on(range(size)).commutes_with(terms)
    # Each partition is searched from no field, and from the field of the given product.
    fields: list[np.ndarray | None] = [None, spinors]
    charges = np.full(size, 1 if conserves_number else 0)
    total = None
    if sector is not None:
        charges, total = _combine_numbers(sector, size)
    elif conserves_number and _conserves_spin_along_x(terms):
        # H is then isotropic. Every multiplet has a member of least magnetisation, and an ordered
        # field only costs weight.
        total = size // 2
        fields = [None]

    cluster_sizes = _SIZES if conserves_number else _SIZES[:-1]
    candidates = []
    for partition in _list_partitions(terms, cluster_sizes, len(fields)):
        clusters = [Cluster.on_all_states(terms, qubits, charges) for qubits in partition]
        for field in fields:
            first = None if field is None else [multiply_spinors(field[part]) for part in partition]
            candidates.append(ClusterProduct(terms, clusters, first, total))
    # Smaller clusters come first, and win a tie.
    low_enough = min(candidate.energy for candidate in candidates) + 1e-6 * terms.one_norm
    best = next(candidate for candidate in candidates if candidate.energy <= low_enough)

    if sector is None:
        if _compute_product_energy(terms, spinors) <= low_enough:
            return product
        if best.compute_weight_on(spinors) >= NEARLY_THE_SAME:
            return product
    return _make_start(terms, best, has_fixed_charge=total is not None)


def _make_start(terms: Terms, best: ClusterProduct, *, has_fixed_charge: bool) -> State:
    """Return a basis state if one is nearly the product, or else the product with low levels."""
    size = terms.num_qubits
    likeliest = State(size, "", product=best.to_factors()).likeliest
    bits = np.array([likeliest >> qubit & 1 for qubit in range(size)])
    if best.compute_weight_on(np.eye(2)[bits]) >= NEARLY_THE_SAME:
        return State.from_bits(bits, "the likeliest basis state of a cluster mean field")
    # If flipping all spins is a symmetry, no field can favour a magnetisation near zero.
    has_flip_symmetry = not (terms.z.sum(axis=1) % 2).any()
    magnetisation = 2 * sum(best.charges) - size
    is_balanced = has_flip_symmetry and abs(magnetisation) <= 1
    best.mix_in_low_levels(keep_charges=has_fixed_charge or is_balanced)
    largest = max(len(cluster.qubits) for cluster in best.clusters)
    noun = "qubits" if largest > 1 else "qubit"
    description = (
        f"a product of {len(best.clusters)} clusters of up to {largest} {noun}, from a cluster "
        "mean field"
    )
    return State(size, description, product=best.to_factors())


def _can_use_clusters(terms: Terms) -> bool:
    """Tell whether clusters of several qubits are worth a search. One of two would solve H."""
    return len(terms) > 0 and 2 < terms.num_qubits <= _MAX_QUBITS


def _combine_numbers(sector: Sector, num_qubits: int) -> tuple[np.ndarray, int]:
    """Return a sector's numbers as the digits of one charge: each qubit's share, and the total."""
    charges = np.zeros(num_qubits, dtype=int)
    total = 0
    for place, (number, count) in enumerate(sector.counts.items()):
        digit = (num_qubits + 1) ** place
        charges[list(number.qubits)] = digit
        total += digit * count
    return charges, total


def _list_partitions(
    terms: Terms, sizes: tuple[int, ...], num_searches: int
) -> list[list[np.ndarray]]:
    """Return the partitions to try. No cluster has more than one qubit over half of the system."""
    num_qubits = terms.num_qubits
    if not _can_use_clusters(terms):
        single_qubits = [np.array([qubit]) for qubit in range(num_qubits)]
        return [single_qubits]
    couplings = compute_couplings(terms)
    partitions: list[list[np.ndarray]] = []
    for largest in sorted({min(size, num_qubits // 2 + 1) for size in sizes}):
        work = num_searches * len(terms) * 2**largest
        count = min(_PARTITIONS, _MAX_WORK // work)
        if not partitions:
            count = max(count, 1)
        if count:
            partitions += find_partitions(couplings, largest, count)
    return partitions


def _conserves_spin_along_x(terms: Terms) -> bool:
    """Tell whether the terms commute with the sum of X over all qubits."""
    return NumberOperator.on(range(terms.num_qubits)).commutes_with(terms.exchange_x_and_z())


def _compute_product_energy(terms: Terms, spinors: np.ndarray) -> float:
    means = np.einsum("qa,pab,qb->qp", spinors.conj(), PAULI_MATRICES, spinors).real
    return float(terms.coeffs @ means[np.arange(len(spinors)), terms.letters].prod(axis=1))

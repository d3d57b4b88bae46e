"""The start of an energy call for a Pauli sum: the best product of small clusters that is found."""

import numpy as np

from qpe_toolkit._progress import progress
from qpe_toolkit.classical._clusters import Cluster, ClusterProduct
from qpe_toolkit.classical._partition import couplings, partitions
from qpe_toolkit.gates._paulis import PAULI_MATRICES, Terms
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector

#: The cluster sizes that are tried. A cluster of k qubits takes up to 2^k CX gates, or twice that
#: if it is complex. The last size is quick enough only where a conserved charge splits its matrix.
_SIZES = 2, 4, 6, 8
#: For each size, so many partitions are tried, or fewer where terms times amplitudes pass the
#: limit.
_PARTITIONS, _MAX_WORK = 6, 10**5
#: Beyond so many qubits the search takes minutes, and no product holds any of the ground state.
_MAX_QUBITS = 300
#: A product of single qubits with this much weight on a better start is kept, as it needs no CX.
NEARLY_THE_SAME = 0.8


@progress("finding a state")
def cluster_start(terms: Terms, product: State, sector: Sector | None) -> State:
    """Return a product of clusters, or else the given product of single qubits if that will do.

    Args:
        terms: The Hamiltonian, without its identity term.
        product: The lowest product of single qubits.
        sector: The sector that the start must lie in, if any.
    """
    size, spinors = terms.num_qubits, product.spinors
    assert spinors is not None
    if sector is None and not (len(terms) and 2 < size <= _MAX_QUBITS):
        return product
    conserved = NumberOperator.on(range(size)).commutes_with(terms)
    charges, total = np.full(size, int(conserved)), None
    fields: tuple[np.ndarray | None, ...] = None, spinors
    if sector is not None:
        charges, total = _combine_numbers(sector, size)
    elif conserved and NumberOperator.on(range(size)).commutes_with(_x_and_z_exchanged(terms)):
        # Every multiplet has a member of least magnetisation, and an ordered field only costs
        # weight.
        total, fields = size // 2, (None,)
    candidates = [
        ClusterProduct(terms, clusters, field, total)
        for partition in _partitions(terms, _SIZES if conserved else _SIZES[:-1], len(fields))
        for clusters in [[Cluster(terms, qubits, charges) for qubits in partition]]
        for field in fields
    ]
    # Smaller clusters come first, and win a tie.
    lowest = min(own.energy for own in candidates) + 1e-6 * terms.one_norm
    best = next(own for own in candidates if own.energy <= lowest)
    if sector is None and (
        _product_energy(terms, spinors) <= lowest or best.weight_on(spinors) >= NEARLY_THE_SAME
    ):
        return product
    likeliest = State(size, "", product=best.factors()).likeliest
    bits = np.array([likeliest >> qubit & 1 for qubit in range(size)])
    if best.weight_on(np.eye(2)[bits]) >= NEARLY_THE_SAME:
        return State.of_bits(bits, "the likeliest basis state of a cluster mean field")
    # If flipping all spins is a symmetry, no field can favour a magnetisation near zero.
    balanced = not (terms.z.sum(axis=1) % 2).any() and abs(2 * sum(best.charges) - size) <= 1
    best.hedge(keep_charges=total is not None or balanced)
    largest = max(len(cluster.qubits) for cluster in best.clusters)
    description = (
        f"a product of {len(best.clusters)} clusters of up to {largest} "
        f"qubit{'s' * (largest > 1)}, from a cluster mean field"
    )
    return State(size, description, product=best.factors())


def _combine_numbers(sector: Sector, num_qubits: int) -> tuple[np.ndarray, int]:
    """Return a sector's numbers as the digits of one charge: each qubit's share, and the total."""
    charges = np.zeros(num_qubits, dtype=int)
    total = 0
    for place, (number, count) in enumerate(sector.counts.items()):
        digit = (num_qubits + 1) ** place
        charges[list(number.qubits)] = digit
        total += digit * count
    return charges, total


def _partitions(terms: Terms, sizes: tuple[int, ...], searches: int) -> list[list[np.ndarray]]:
    """Return the partitions to try. No cluster has more than one qubit over half of the system."""
    size = terms.num_qubits
    if not (len(terms) and 2 < size <= _MAX_QUBITS):
        return partitions(np.zeros((size, size)), 1, 1)
    links = couplings(terms)
    found: list[list[np.ndarray]] = []
    for largest in sorted({min(own, size // 2 + 1) for own in sizes}):
        if count := min(_PARTITIONS, _MAX_WORK // (searches * len(terms) << largest)) or not found:
            found += partitions(links, largest, count)
    return found


def _x_and_z_exchanged(terms: Terms) -> Terms:
    """Conjugate each qubit by a Hadamard gate, which also turns Y into −Y."""
    return Terms(terms.z, terms.x, terms.coeffs * (-1) ** terms.num_ys)


def _product_energy(terms: Terms, spinors: np.ndarray) -> float:
    means = np.einsum("qa,pab,qb->qp", spinors.conj(), PAULI_MATRICES, spinors).real
    return float(terms.coeffs @ means[np.arange(len(spinors)), terms.letters].prod(axis=1))

"""Sparse Hamiltonians as users make them."""

from collections.abc import Iterable, Mapping, Sequence

from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer, require_reals
from qpe_toolkit._errors import warn
from qpe_toolkit.classical._remember import remember
from qpe_toolkit.hamiltonians.oracles._banded import Banded
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import CircuitOracles, OracleMatrix
from qpe_toolkit.problems._content import Content
from qpe_toolkit.problems._problem import Problem, build_problem

#: PREPARE has a rotation for every slot.
_MAX_SPARSITY = 2**16


class SparseHamiltonian(Problem):
    r"""A Hermitian matrix of $2^n$ rows, given by two circuits that compute its entries.

    Each row $j$ has ``sparsity`` *slots* $l$. One oracle gives the column $c(j, l)$ of a slot's
    entry, and the other its value, as the amplitude with which a flag qubit stays 0:

    $$O_c\,|j\rangle|l\rangle = |c(j, l)\rangle|l\rangle, \qquad
    \langle 0|O_v|0\rangle\,|j\rangle|l\rangle = v(j, l)\,|j\rangle|l\rangle, \qquad
    H_{j,\,c(j, l)} = s_l\, v(j, l)$$

    Slots that name the same column add up, and an empty one has $v = 0$. The row is on the lowest
    $n$ qubits, the slot on the next $\lceil \log_2 \text{sparsity} \rceil$, and the flag on the
    next. Any further qubits are work qubits, which must start and end in $|0\rangle$.

    It serves in `BlockEncoding`, `QSP` and `QSVT`, and for energies with
    ``evolution="qubitization"``. Its normalization is $\sum_l s_l$. No circuit needs the matrix or
    its Pauli terms, so $n$ may be large.

    The oracles are run on every row of a small matrix, and on a sample of a large one's. Where they
    cannot be simulated, `checked_rows` is 0, and the circuits encode the Hermitian part.

    Args:
        num_qubits: The number $n$ of qubits that number the rows.
        positions: The circuit $O_c$, on the row and the slot.
        values: The circuit $O_v$, on the row, the slot and the flag.
        sparsity: The number of slots.
        scale: The factor $s_l$ of the values: one for all slots, or a list with one for each.
        constant: A multiple of the identity that is added. It costs no slot.

    Raises:
        ValueError: An oracle changes a qubit that it must keep, or the matrix is not Hermitian.

    References:
        - Camps, Lin, Van Beeumen and Yang, Explicit quantum circuits for block encodings of certain
          sparse matrices, arXiv:2203.10236.

    >>> positions, values = QuantumCircuit(1), QuantumCircuit(2)
    >>> _ = positions.x(0)  # The one entry of row j is in column 1 - j,
    >>> _ = values.ry(2.0, 1)  # and is cos(1) times the scale.
    >>> SparseHamiltonian(1, positions, values, sparsity=1, scale=3)
    <SparseHamiltonian of 2^1 rows, with sparsity 1>
    """

    def __init__(
        self,
        num_qubits: int,
        positions: QuantumCircuit,
        values: QuantumCircuit,
        *,
        sparsity: int,
        scale: float | Sequence[float] = 1.0,
        constant: float = 0.0,
    ) -> None:
        sparsity = require_integer("sparsity", sparsity, most=_MAX_SPARSITY)
        scales = require_reals("scale", scale).tolist()
        if not isinstance(scale, Iterable):
            scales *= sparsity
        if len(scales) != sparsity:
            raise ValueError(f"scale must be one number or {sparsity}, got {len(scales)}")
        matrix = CircuitOracles.from_circuits(num_qubits, positions, values, scales, constant)
        _check_rows(matrix)
        super().__init__(matrix)

    @classmethod
    def banded(
        cls, num_qubits: int, bands: Mapping[int, complex], periodic: bool = False
    ) -> "SparseHamiltonian":
        r"""Return a matrix with constant bands, such as the kinetic energy on a grid.

        $$H = v_0 + \sum_{k > 0} \sum_j \big(v_k\,|j\rangle\langle j + k| + \text{h.c.}\big)$$

        Its block encoding is one adder, whose gates grow in proportion to $n$, and its
        normalization is $|v_0| + 2 \sum_k |v_k|$. The default start is the plane wave of lowest
        energy.

        Args:
            num_qubits: The number $n$ of qubits that number the $2^n$ rows.
            bands: The value $v_k$ for each offset $k \ge 0$. Off the diagonal it may be complex.
            periodic: Whether $j + k$ wraps around, so that the rows form a ring. Entries that then
                fall on one place add up.

        Returns:
            The Hamiltonian.

        >>> from qpe_toolkit import estimate_energy
        >>> box = SparseHamiltonian.banded(3, {1: -1})
        >>> result = estimate_energy(box, precision=1e-3, evolution="qubitization", seed=1)
        >>> round(result.energy, 3)  # -2 cos(π/9)
        -1.879
        """
        matrix = Banded.from_bands(num_qubits, bands, periodic)
        if not periodic and max(bands, default=0) >= 2**matrix.num_qubits:
            warn(f"the offset {max(bands)} lies beyond the last of {2**num_qubits} columns")
        return cls._from_content(Content(matrix))

    @property
    def positions(self) -> QuantumCircuit:
        """The oracle $O_c$, which turns a row into the column of one of its slots."""
        return self._matrix.oracles[0].copy("positions")

    @property
    def values(self) -> QuantumCircuit:
        """The oracle $O_v$, which puts a slot's value into the amplitude of the flag's 0."""
        return self._matrix.oracles[1].copy("values")

    @property
    def sparsity(self) -> int:
        """The number of slots."""
        return len(self._matrix.scales)

    @property
    def scale(self) -> tuple[float, ...]:
        """The factor of each slot's values."""
        return tuple(self._matrix.scales.tolist())

    @property
    def constant(self) -> float:
        """The multiple of the identity."""
        return self._matrix.constant

    @property
    def checked_rows(self) -> int:
        """How many rows are known to mirror their columns, as those of a Hermitian matrix do."""
        return _check_rows(self._matrix)

    def __repr__(self) -> str:
        return f"<SparseHamiltonian of 2^{self.num_qubits} rows, with sparsity {self.sparsity}>"

    @property
    def _matrix(self) -> OracleMatrix:
        matrix = self._content.hamiltonian
        assert isinstance(matrix, OracleMatrix)
        return matrix


@remember
def _check_rows(matrix: OracleMatrix) -> int:
    return matrix.check_rows()


def restore_problem(content: Content) -> Problem:
    """Return a stored problem, as a `SparseHamiltonian` if nothing was added to one."""
    has_extras = content.name or content.unit or content.start is not None
    if isinstance(content.hamiltonian, OracleMatrix) and not has_extras:
        return SparseHamiltonian._from_content(content)
    return build_problem(content)

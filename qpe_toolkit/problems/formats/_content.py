"""Tell a file's format from its content, and read it."""

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit.problems._integrals import Integrals
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems.formats._arrays import holds_arrays, read_array
from qpe_toolkit.problems.formats._fcidump import parse_fcidump
from qpe_toolkit.problems.formats._fcidump_header import header_start
from qpe_toolkit.problems.formats._matrix_market import find_banner, parse_matrix_market
from qpe_toolkit.problems.formats._pauli_sum import parse_pauli_sum
from qpe_toolkit.problems.formats._qasm import holds_qasm
from qpe_toolkit.problems.formats._refusals import MAX_LINES, PastLimitError
from qpe_toolkit.problems.formats._text import as_text, read_bytes


def read_hamiltonian(
    path: PathLike, num_qubits: int | None, permutation_symmetry: int | None
) -> tuple[Integrals | SparsePauliOp | HermitianMatrix, tuple[int] | None]:
    """Read integrals, a Pauli sum or a matrix, and any electrons noted beside a sum."""
    data = read_bytes(path)
    if holds_arrays(data):
        return HermitianMatrix.checked(read_array(data, "matrix")), None
    text = as_text(data)
    del data
    if text.count("\n") > MAX_LINES:
        raise PastLimitError(f"there are more than {MAX_LINES:,} lines, the limit")
    if (start := header_start(text)) is not None:
        return parse_fcidump(text, start, permutation_symmetry), None
    if banner := find_banner(text):
        return HermitianMatrix.checked(parse_matrix_market(text, banner)), None
    if holds_qasm(text):
        raise FormatError("this is a circuit, and no Hamiltonian; give it as the state")
    operator, electrons = parse_pauli_sum(text, num_qubits)
    return operator, None if electrons is None else (electrons,)

"""Tell a file's format from its content, and read the Hamiltonian or the state that it holds."""

import itertools
import re
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit._files import PathLike
from qpe_toolkit.formats._arrays import holds_arrays, read_array
from qpe_toolkit.formats._limits import MAX_LINES
from qpe_toolkit.formats._matrix_market import find_banner, parse_matrix_market
from qpe_toolkit.formats._qasm import holds_qasm, parse_qasm
from qpe_toolkit.formats._text import (
    as_text,
    decode_stored_text,
    iterate_filled_lines,
    read_bytes,
    strip_comment,
)
from qpe_toolkit.formats.geometry._geometry import Geometry
from qpe_toolkit.formats.geometry._reader import (
    holds_xyz,
    parse_geometry,
    resembles_geometry,
)
from qpe_toolkit.formats.integrals._broombridge import holds_broombridge, parse_broombridge
from qpe_toolkit.formats.integrals._complex_integrals import ComplexMolecule
from qpe_toolkit.formats.integrals._fcidump import parse_fcidump
from qpe_toolkit.formats.integrals._fcidump_header import find_header_start
from qpe_toolkit.formats.integrals._hdf5 import holds_hdf5, parse_hdf5
from qpe_toolkit.formats.pauli_sums._ladder_operators import (
    holds_ladder_operators,
    parse_ladder_operators,
)
from qpe_toolkit.formats.pauli_sums._reader import parse_pauli_sum
from qpe_toolkit.gates._preparation import is_state_label
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._sparse_matrix import as_matrix_hamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.storage._stored_files import (
    StoredFile,
    begins_as_stored_file,
    is_stored_file,
    parse_stored,
)

#: The label of a state is looked for among so many lines.
_MAX_LABEL_LINES = 1000
#: A title has a letter or a sign that no label of a state has. Those use r and l.
_IN_TITLE = re.compile("[a-km-qs-zA-Z=]")


class Hints(NamedTuple):
    """What the caller of `load` says about a file.

    Attributes:
        num_qubits: The qubits, for terms that never name the last one.
        permutation_symmetry: That of the two-electron integrals.
        spin_orbitals: Whether the orbitals are general spin orbitals.
        electrons: Their total, for a file that has none.
        geometry: Whether a text that is nothing else is read as a geometry.
    """

    num_qubits: int | None = None
    permutation_symmetry: int | None = None
    spin_orbitals: bool | None = None
    electrons: int | None = None
    geometry: bool = False


def read_hamiltonian(
    path: PathLike, hints: Hints
) -> Integrals | ComplexMolecule | Geometry | Hamiltonian | StoredFile:
    """Read integrals, a geometry, a matrix, terms with any electrons noted, or a saved problem."""
    # Whatever we could write, we must be able to read.
    data = read_bytes(path, any_size=begins_as_stored_file(path))
    if holds_hdf5(data):
        return parse_hdf5(data)
    if holds_arrays(data):
        return as_matrix_hamiltonian(read_array(data, "matrix"))
    text = as_text(data)
    if is_stored_file(text):
        return parse_stored(decode_stored_text(data), "problem")
    del data
    if text.count("\n") > MAX_LINES:
        raise PastLimitError(f"there are more than {MAX_LINES:,} lines, the limit")
    start = find_header_start(text)
    if start is not None:
        return parse_fcidump(text, start, hints.permutation_symmetry, hints.spin_orbitals)
    if holds_broombridge(text):
        return parse_broombridge(text, hints.electrons)
    banner = find_banner(text)
    if banner:
        return as_matrix_hamiltonian(parse_matrix_market(text, banner))
    if holds_qasm(text):
        raise FormatError("this is a circuit, and no Hamiltonian; give it as the state")
    if holds_ladder_operators(text):
        return parse_ladder_operators(text, hints.num_qubits)
    if hints.geometry or holds_xyz(text):
        return parse_geometry(text)
    try:
        terms, electrons = parse_pauli_sum(text, hints.num_qubits)
        return PauliSum(terms, electrons)
    except FormatError:
        if not resembles_geometry(text):
            raise
    return parse_geometry(text)


def read_state(path: PathLike) -> np.ndarray | QuantumCircuit | str:
    """Return what the file holds, in a form that any call takes as a state."""
    data = read_bytes(path)
    if holds_arrays(data):
        return read_array(data, "vector")
    text = as_text(data)
    if holds_qasm(text):
        return parse_qasm(text)
    return _parse_state_label(text)


def _parse_state_label(text: str) -> str:
    """Return the label on the last line, which may be written as a ket and stand below titles."""
    lines = []
    for _, _, whole in itertools.islice(iterate_filled_lines(text), _MAX_LABEL_LINES):
        line = strip_comment(whole)
        if line:
            lines.append(line.removeprefix("|").rstrip(">⟩"))
    label = lines[-1] if lines else ""
    if not is_state_label(label) or not all(_IN_TITLE.search(title) for title in lines[:-1]):
        raise FormatError("a state's file must hold OpenQASM, a .npy vector or one label")
    return label

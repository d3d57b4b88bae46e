"""An initial state from a file: a vector, a circuit or a label."""

import itertools

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit.problems._preparation import LABEL_SPINORS
from qpe_toolkit.problems.formats._arrays import holds_arrays, read_array
from qpe_toolkit.problems.formats._qasm import holds_qasm, parse_qasm
from qpe_toolkit.problems.formats._text import as_text, filled_lines, read_bytes


def read_state(path: PathLike) -> np.ndarray | QuantumCircuit | str:
    """Return what the file holds, in a form that any call takes as a state."""
    if holds_arrays(data := read_bytes(path)):
        vector = read_array(data, "vector")
        return vector if isinstance(vector, np.ndarray) else vector.toarray()
    if holds_qasm(text := as_text(data)):
        return parse_qasm(text)
    lines = (line.partition("#")[0].strip() for _, _, line in filled_lines(text))
    *titles, label = list(itertools.islice(filter(None, lines), 3)) or [""]
    if len(titles) > 1 or not _is_label(label) or any(map(_is_label, titles)):
        raise FormatError("a state's file must hold OpenQASM, a .npy vector or one label")
    return label


def _is_label(text: str) -> bool:
    return bool(text) and set(text) <= set(LABEL_SPINORS)

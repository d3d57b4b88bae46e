"""An initial state from a file: a vector, a circuit or a label."""

import itertools
import re

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit.problems._preparation import is_state_label
from qpe_toolkit.problems.formats._arrays import holds_arrays, read_array
from qpe_toolkit.problems.formats._qasm import holds_qasm, parse_qasm
from qpe_toolkit.problems.formats._text import as_text, filled_lines, read_bytes, without_comment


def read_state(path: PathLike) -> np.ndarray | QuantumCircuit | str:
    """Return what the file holds, in a form that any call takes as a state."""
    if holds_arrays(data := read_bytes(path)):
        return read_array(data, "vector")
    if holds_qasm(text := as_text(data)):
        return parse_qasm(text)
    lines = (without_comment(line) for _, _, line in itertools.islice(filled_lines(text), 1000))
    *titles, last = [line.removeprefix("|").rstrip(">⟩") for line in lines if line] or [""]
    if not is_state_label(last) or not all(re.search("[a-km-qs-zA-Z=]", title) for title in titles):
        raise FormatError("a state's file must hold OpenQASM, a .npy vector or one label")
    return last

"""Circuits from OpenQASM 2 and 3, through Qiskit's readers.

Those readers do whatever a file asks, so its registers and gates are counted first.
"""

import contextlib
import io
import re
from collections.abc import Iterator

from qiskit import QuantumCircuit, qasm2, qasm3

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._text import line_at, quoted

#: Gates of a circuit once its own definitions are opened.
MAX_GATES = 200_000
#: Qiskit's reader of OpenQASM 3 takes 4 ms for a statement, a hundred times as long as that of 2.
MAX_QASM3_STATEMENTS = 2000
_MAX_NESTING, _MAX_CONTROLS, _MAX_STATEMENT = 40, 10, 10_000

_START = re.compile(r"^[ \t]*(?:OPENQASM\s+(\d)|include\s*\"|qreg\s|qubit\s*\[)", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
_REGISTER = re.compile(r"(?:([qc])reg\s+\w+|(qu)?bit\b)\s*(?:\[([^\]]*)\])?")
_CALL = re.compile(r"((?:\w++\s*+(?:\([^@]*\)\s*)?@\s*+)*+)(\w*)")
_CONTROL = re.compile(r"ctrl\s*(?:\(\s*(\d{1,9})\s*\))?\s*@")
#: Modifiers, physical qubits and arithmetic on integers, which OpenQASM 2 lacks or reads otherwise.
_ONLY_THIRD = re.compile(r"[@$^]|\*\*|(?:(?<![\w.])[0-9]++|\))\s*+/")
_WHOLE_DIVISION = re.compile(
    r"(?:[(,]|(?<![eE])[+-])\s*+((?:\d++\s*+\*\s*+)*+\d++\s*+/\s*+\d++)(?![.eE])"
)
_SPELLINGS = (
    (r"OPENQASM[ \t]+[0-9.]+", "OPENQASM 2.0"),
    (r'"stdgates.inc"', '"qelib1.inc"'),
    (r"\bqubit[ \t]*(\[\d+\])[ \t]*(\w+)", r"qreg \2\1"),
    (r"\bbit[ \t]*(\[\d+\])[ \t]*(\w+)", r"creg \2\1"),
    (r"\b(\w++(?:\[\d+\])?)[ \t]*=[ \t]*measure([^;]*)", r"measure\2 -> \1"),
    (r"\bgphase\([^;\n]*;", ""),
    (r"\b_gate_", "gate_"),
    ("π", "pi"),
)


def holds_qasm(text: str) -> bool:
    """Whether a text is OpenQASM."""
    return bool(_START.search(text, 0, 10**5))


def parse_qasm(text: str) -> QuantumCircuit:
    """Read a circuit that prepares a state. Measurements at its end are left out."""
    text = _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    if (start := _START.search(text)) is None:
        raise FormatError("there is no OpenQASM outside the comments")
    text = "\n" * (line_at(text, start.start()) - 1) + text[start.start() :]
    second = start[1] == "2" if start[1] else not re.search(r"\bqubit\b|stdgates", text)
    _require_small(text)
    circuit = _second_version(text) if second else _third_version(text)
    if "measure" in circuit.count_ops():
        circuit.remove_final_measurements()
        if "measure" in circuit.count_ops():
            raise FormatError("a state's circuit must hold gates only, but it measures midway")
        warn("the measurements at the end of the state's circuit are left out")
    return circuit


def _second_version(text: str) -> QuantumCircuit:
    custom = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    # Qiskit would put its own gate in the place of one that the file defines under that name.
    for name in set(re.findall(r"\bgate\s+(\w+)", text)) & {gate.name for gate in custom}:
        text = re.sub(rf"\b{name}\b", f"{name}_own", text)
    with _refusing():
        return qasm2.loads(text, include_path=(), custom_instructions=custom)


def _third_version(text: str) -> QuantumCircuit:
    """A plain list of gates differs from OpenQASM 2 only in spelling, and in its global phase."""
    if found := _WHOLE_DIVISION.search(text):
        raise FormatError(
            f"line {line_at(text, found.start(1))}: OpenQASM 3 rounds {quoted(found[1])} down to "
            "an integer; write a decimal point in it"
        )
    if text.count(";") <= MAX_QASM3_STATEMENTS:
        with _refusing():
            return qasm3.loads(text)
    if found := _ONLY_THIRD.search(text):
        raise PastLimitError(
            f"line {line_at(text, found.start())}: {quoted(found[0])} is read only in files of up "
            f"to {MAX_QASM3_STATEMENTS:,} statements; give the state as OpenQASM 2 or as .npy"
        )
    for third, second in _SPELLINGS:
        text = re.sub(third, second, text)
    return _second_version(text)


def _require_small(text: str) -> None:
    """Count qubits and gates, with a gate's definition counted at each use."""
    if sum(map(text.count, ";{}")) > 2 * MAX_GATES:
        raise PastLimitError(f"the circuit is beyond the limit of {MAX_GATES:,} gates")
    sizes, depths = {"": 0}, {"": 0}
    inside, bits, qubits = "", 0, 0
    for found in _STATEMENT.finditer(text):
        statement, cause = found[1], ""
        if register := _REGISTER.match(statement):
            size = (register[3] or "1").strip()
            count = int(size) if re.fullmatch("[0-9]{1,9}", size) else MAX_QUBITS + 1
            bits, qubits = bits + count, qubits + count * (register[1] == "q" or bool(register[2]))
        elif defined := re.match(r"gate\s+(\w+)", statement):
            inside = defined[1]
            sizes[inside] = depths[inside] = 0
        elif found[2] == "{":
            raise FormatError(
                f"line {line_at(text, found.start(1))}: a state's circuit must hold gates only, "
                f"but it has {quoted(statement)}"
            )
        elif statement and len(statement) <= _MAX_STATEMENT and (call := _CALL.match(statement)):
            controls = sum(int(count or 1) for count in _CONTROL.findall(call[1]))
            spread = 1 if inside or re.search(r"[\[$]", statement) else max(1, qubits)
            sizes[inside] += sizes.get(call[2], 1) * spread * (1 + 10 * controls**2)
            depths[inside] = max(depths[inside], depths.get(call[2], 0) + 1 + call[1].count("@"))
            if controls > _MAX_CONTROLS:
                cause = f"{_MAX_CONTROLS} controls on a gate"
        qubits = max([qubits, *(int(n[:9]) + 1 for n in re.findall(r"\$([0-9]+)", statement))])
        if qubits > MAX_QUBITS or bits > 2 * MAX_QUBITS:
            cause = f"{MAX_QUBITS:,} qubits or bits, in registers sized by plain numbers"
        elif sizes[inside] > MAX_GATES:
            cause = f"{MAX_GATES:,} gates"
        elif max(depths[inside], statement.count("(")) > _MAX_NESTING:
            cause = f"{_MAX_NESTING} levels of definitions or parentheses"
        elif len(statement) > _MAX_STATEMENT:
            cause = f"{_MAX_STATEMENT:,} characters in a statement"
        if cause:
            line = line_at(text, found.start(1))
            raise PastLimitError(f"line {line}: the circuit is beyond the limit of {cause}")
        if found[2] == "}":
            inside = ""


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """Turn whatever a reader raises or prints into one error."""
    try:
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            yield
    except (KeyboardInterrupt, ImportError, MemoryError):
        raise
    except BaseException as error:  # A panic of the compiled reader is no Exception.
        raise _unreadable(error, printed.getvalue()) from None


def _unreadable(error: BaseException, printed: str) -> FormatError:
    message = str(getattr(error, "message", error)) or printed
    found = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL)
    # ANTLR keeps the token that it stopped at two errors down.
    reasons = getattr(error.__cause__, "args", None) or [None]
    if token := getattr(reasons[0], "offendingToken", None):
        return FormatError(f"line {token.line}: {quoted(token.text)} is out of place in OpenQASM 3")
    place, cause = (f"line {found[1]}: ", found[2]) if found else ("", message)
    return FormatError(f"{place}the OpenQASM cannot be read: {' '.join(cause.split())[:200]}")

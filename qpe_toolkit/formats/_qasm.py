"""Circuits from OpenQASM 2 and 3, through Qiskit's readers.

Those readers do whatever a file asks, so its registers and gates are counted first.
"""

import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from qiskit import QuantumCircuit, qasm2, qasm3

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._text import find_line_number, quote

#: Gates of a circuit once its own definitions are opened.
MAX_GATES = 200_000
#: Qiskit's reader of OpenQASM 3 takes 4 ms for a statement, a hundred times as long as that of 2.
MAX_QASM3_STATEMENTS = 2000
#: Definitions and parentheses are opened by recursion, so their depth is limited.
_MAX_NESTING = 40
#: The gates that a controlled gate is made of grow quickly with its controls.
_MAX_CONTROLS = 10
#: The characters of one statement. No call of a gate needs more.
_MAX_STATEMENT = 10_000
#: The first statement is looked for among so many characters, below any comments.
_LOOK_AHEAD = 10**5

_START = re.compile(r"^[ \t]*(?:OPENQASM\s+(\d)|include\s*\"|qreg\s|qubit\s*\[)", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
_REGISTER = re.compile(r"(?:([qc])reg\s+\w+|(qu)?bit\b)\s*(?:\[([^\]]*)\])?")
_DEFINITION = re.compile(r"gate\s+(\w+)")
_PHYSICAL_QUBIT = re.compile(r"\$([0-9]+)")
_CALL = re.compile(r"((?:\w++\s*+(?:\([^@]*\)\s*)?@\s*+)*+)(\w*)")
_CONTROL = re.compile(r"ctrl\s*(?:\(\s*(\d{1,9})\s*\))?\s*@")
#: Modifiers, physical qubits and arithmetic on integers, which OpenQASM 2 lacks or reads otherwise.
_ONLY_THIRD = re.compile(r"[@$^]|\*\*|(?:(?<![\w.])[0-9]++|\))\s*+/")
_WHOLE_DIVISION = re.compile(
    r"(?:[(,]|(?<![eE])[+-])\s*+((?:\d++\s*+\*\s*+)*+\d++\s*+/\s*+\d++)(?![.eE])"
)
#: What OpenQASM 3 writes, and what OpenQASM 2 writes for that.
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
    return bool(_START.search(text, 0, _LOOK_AHEAD))


def parse_qasm(text: str) -> QuantumCircuit:
    """Read a circuit that prepares a state. Measurements at its end are left out."""
    # Comments and titles leave their newlines behind, so that errors name the right line.
    text = _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    start = _START.search(text)
    if start is None:
        raise FormatError("there is no OpenQASM outside the comments")
    text = "\n" * (find_line_number(text, start.start()) - 1) + text[start.start() :]
    version = start[1]
    if version is None:
        version = "3" if re.search(r"\bqubit\b|stdgates", text) else "2"
    _require_small(text)
    circuit = _load_qasm2(text) if version == "2" else _load_qasm3(text)
    if "measure" in circuit.count_ops():
        circuit.remove_final_measurements()
        if "measure" in circuit.count_ops():
            raise FormatError("a state's circuit must hold gates only, but it measures midway")
        warn("the measurements at the end of the state's circuit are left out")
    return circuit


def _load_qasm2(text: str) -> QuantumCircuit:
    custom = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    # Qiskit would put its own gate in the place of one that the file defines under that name.
    for name in set(re.findall(r"\bgate\s+(\w+)", text)) & {gate.name for gate in custom}:
        text = re.sub(rf"\b{name}\b", f"{name}_own", text)
    with _report_reader_errors():
        return qasm2.loads(text, include_path=(), custom_instructions=custom)


def _load_qasm3(text: str) -> QuantumCircuit:
    """A plain list of gates differs from OpenQASM 2 only in spelling, and in its global phase."""
    found = _WHOLE_DIVISION.search(text)
    if found:
        line = find_line_number(text, found.start(1))
        raise FormatError(
            f"line {line}: OpenQASM 3 rounds {quote(found[1])} down to "
            "an integer; write a decimal point in it"
        )
    if text.count(";") <= MAX_QASM3_STATEMENTS:
        with _report_reader_errors():
            return qasm3.loads(text)
    found = _ONLY_THIRD.search(text)
    if found:
        line = find_line_number(text, found.start())
        raise PastLimitError(
            f"line {line}: {quote(found[0])} is read only in files of up "
            f"to {MAX_QASM3_STATEMENTS:,} statements; give the state as OpenQASM 2 or as .npy"
        )
    for third, second in _SPELLINGS:
        text = re.sub(third, second, text)
    return _load_qasm2(text)


@dataclass
class _Size:
    """The gates of a circuit or a definition once all are opened, and how deep they nest."""

    gates: int = 0
    depth: int = 0


#: A gate that the file does not define counts once.
_BUILT_IN = _Size(gates=1)


def _require_small(text: str) -> None:
    """Count qubits and gates, with a gate's definition counted at each use."""
    if sum(map(text.count, ";{}")) > 2 * MAX_GATES:
        raise PastLimitError(f"the circuit is beyond the limit of {MAX_GATES:,} gates")
    # The scope is the name of the gate that is being defined, and empty for the circuit itself.
    scope = ""
    sizes = {scope: _Size()}
    qubits = 0
    all_bits = 0
    for found in _STATEMENT.finditer(text):
        statement, ending = found.groups()
        register = _REGISTER.match(statement)
        definition = _DEFINITION.match(statement)
        controls = 0
        if register:
            count = _read_register_size(register)
            all_bits += count
            if register[1] == "q" or register[2]:
                qubits += count
        elif definition:
            scope = definition[1]
            sizes[scope] = _Size()
        elif ending == "{":
            raise FormatError(
                f"line {find_line_number(text, found.start(1))}: a state's circuit must hold "
                f"gates only, but it has {quote(statement)}"
            )
        elif statement and len(statement) <= _MAX_STATEMENT:
            controls = _count_call(statement, sizes, scope, qubits)
        for digits in _PHYSICAL_QUBIT.findall(statement):
            qubits = max(qubits, int(digits[:9]) + 1)
        limit = _find_passed_limit(statement, sizes[scope], qubits, all_bits, controls)
        if limit is not None:
            line = find_line_number(text, found.start(1))
            raise PastLimitError(f"line {line}: the circuit is beyond the limit of {limit}")
        if ending == "}":
            scope = ""


def _read_register_size(register: re.Match[str]) -> int:
    """A size that is no plain number could be anything, so it counts as beyond the limit."""
    size = (register[3] or "1").strip()
    return int(size) if re.fullmatch("[0-9]{1,9}", size) else MAX_QUBITS + 1


def _count_call(statement: str, sizes: dict[str, _Size], scope: str, qubits: int) -> int:
    """Add the call of a gate to the size of its scope, and return the number of its controls."""
    call = _CALL.match(statement)
    assert call is not None  # Every part of the pattern may be empty.
    modifiers, name = call.groups()
    controls = sum(int(count or 1) for count in _CONTROL.findall(modifiers))
    # A call on a whole register acts on each of its qubits.
    names_single_qubits = bool(scope or re.search(r"[\[$]", statement))
    repeats = 1 if names_single_qubits else max(1, qubits)
    called = sizes.get(name, _BUILT_IN)
    size = sizes[scope]
    size.gates += called.gates * repeats * (1 + 10 * controls**2)
    size.depth = max(size.depth, called.depth + 1 + modifiers.count("@"))
    return controls


def _find_passed_limit(
    statement: str, size: _Size, qubits: int, all_bits: int, controls: int
) -> str | None:
    """Return the words for a limit that the circuit has passed with this statement, if any."""
    if qubits > MAX_QUBITS or all_bits > 2 * MAX_QUBITS:
        return f"{MAX_QUBITS:,} qubits or bits, in registers sized by plain numbers"
    if size.gates > MAX_GATES:
        return f"{MAX_GATES:,} gates"
    if max(size.depth, statement.count("(")) > _MAX_NESTING:
        return f"{_MAX_NESTING} levels of definitions or parentheses"
    if len(statement) > _MAX_STATEMENT:
        return f"{_MAX_STATEMENT:,} characters in a statement"
    if controls > _MAX_CONTROLS:
        return f"{_MAX_CONTROLS} controls on a gate"
    return None


@contextlib.contextmanager
def _report_reader_errors() -> Iterator[None]:
    """Turn whatever a reader raises or prints into one error."""
    try:
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            yield
    except (KeyboardInterrupt, ImportError, MemoryError):
        raise
    except BaseException as error:  # A panic of the compiled reader is no Exception.
        raise _make_reader_error(error, printed.getvalue()) from None


def _make_reader_error(error: BaseException, printed: str) -> FormatError:
    message = str(getattr(error, "message", error)) or printed
    found = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL)
    # ANTLR keeps the token that it stopped at two errors down.
    reasons = getattr(error.__cause__, "args", None) or [None]
    token = getattr(reasons[0], "offendingToken", None)
    if token:
        return FormatError(f"line {token.line}: {quote(token.text)} is out of place in OpenQASM 3")
    place = f"line {found[1]}: " if found else ""
    cause = found[2] if found else message
    return FormatError(f"{place}the OpenQASM cannot be read: {' '.join(cause.split())[:200]}")

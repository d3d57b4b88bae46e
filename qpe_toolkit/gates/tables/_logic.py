"""The temporary AND, and the unary iteration and the reflection that are made of it.

References:
    - Gidney, Halving the cost of quantum addition, arXiv:1709.06648.
    - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
      arXiv:1805.03662.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from qpe_toolkit.gates.tables._writer import AND_BIT, Writer


def compute_and(writer: Writer, first: int, second: int) -> int:
    """Return a work qubit that holds the AND of two qubits. That takes one Toffoli gate."""
    (target,) = writer.allocate(1)
    writer.add("ccx", first, second, target)
    return target


def clear_and(writer: Writer, first: int, second: int, target: int) -> None:
    """Undo `compute_and`. A measurement along X leaves only a sign, which CZ takes away."""
    if writer.static:
        writer.add("ccx", first, second, target)
    else:
        writer.add("h", target)
        writer.measure(target, AND_BIT)
        writer.add_if(AND_BIT, [("cz", (first, second)), ("x", (target,))])
    writer.release([target])


@contextlib.contextmanager
def hold_and(writer: Writer, qubits: Sequence[int | None]) -> Iterator[int | None]:
    """Give a qubit that holds the AND of some qubits. None stands for a qubit that is always 1."""
    factors = [qubit for qubit in qubits if qubit is not None]
    products = factors[:1]
    for factor in factors[1:]:
        products.append(compute_and(writer, products[-1], factor))
    yield products[-1] if products else None
    for factor in reversed(factors[1:]):
        product = products.pop()
        clear_and(writer, products[-1], factor, product)


def add_controlled(writer: Writer, name: str, control: int | None, target: int) -> None:
    """Add X, Y or Z under a control, if there is one."""
    if control is None:
        writer.add(name, target)
    else:
        writer.add(f"c{name}", control, target)


def reflect(writer: Writer, qubits: Sequence[int], control: int | None) -> None:
    """Write 2|0⟩⟨0| − 1 on some qubits."""
    for qubit in qubits:
        writer.add("x", qubit)
    with hold_and(writer, [control, *qubits[1:]]) as flag:
        add_controlled(writer, "z", flag, qubits[0])
    for qubit in qubits:
        writer.add("x", qubit)
    writer.turn_phase(2, control, qubits[0])


def list_padded(count: int, num_bits: int | None = None) -> np.ndarray:
    """Name one of ``count`` items for every address. Those beyond the last repeat earlier ones.

    They do so in such a way that `iterate` need not tell them apart.
    """
    if num_bits is None:
        num_bits = (count - 1).bit_length()
    if num_bits == 0:
        return np.zeros(1, dtype=np.int64)
    half = 2 ** (num_bits - 1)
    if count <= half:
        return np.tile(list_padded(count, num_bits - 1), 2)
    return np.append(np.arange(half), half + list_padded(count - half, num_bits - 1))


def iterate(
    writer: Writer, address: Sequence[int], labels: np.ndarray, control: int | None = None
) -> Iterator[tuple[int, int | None]]:
    """Unary iteration. Yield each address in turn, with a flag that is 1 where it is the one held.

    A bit is not read where both of its values lead to the same ``labels``. So n distinct labels
    take n − 1 Toffoli gates, and one less with no control. The flag is None if it is always 1.
    """
    if not address:
        yield 0, control
        return
    *lower_bits, bit = address
    lower, upper = np.split(labels, 2)
    if np.array_equal(lower, upper):
        yield from iterate(writer, lower_bits, lower, control)
        return
    writer.add("x", bit)
    flag = bit
    if control is not None:
        flag = compute_and(writer, control, bit)
        writer.add("x", bit)
    yield from iterate(writer, lower_bits, lower, flag)
    add_controlled(writer, "x", control, flag)
    for place, inner_flag in iterate(writer, lower_bits, upper, flag):
        yield len(lower) + place, inner_flag
    if control is not None:
        clear_and(writer, control, bit, flag)


def select_strings(
    writer: Writer,
    address: Sequence[int],
    letters: np.ndarray,
    system: Sequence[int],
    control: int | None,
) -> None:
    """Apply the Pauli string that an address names. The letters are numbered as in `Terms`."""
    targets = np.array(system)
    for row, flag in iterate(writer, address, list_padded(len(letters)), control):
        controls = [] if flag is None else [flag]
        for letter, name in enumerate("xzy", start=1):
            writer.add_each("c" * len(controls) + name, controls, targets[letters[row] == letter])

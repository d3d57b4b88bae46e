"""The blocks of a fault-tolerant circuit, each by itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister

from qpe_toolkit._checks import require_flag, require_integer, require_reals
from qpe_toolkit.gates._resources import Resources, sum_up_resources
from qpe_toolkit.gates.tables._alias import MOST_BITS, AliasTable, Group, round_weights, sample
from qpe_toolkit.gates.tables._arithmetic import add, prepare_gradient, rotate
from qpe_toolkit.gates.tables._logic import list_padded, select_strings
from qpe_toolkit.gates.tables._look_up import Entry, Table, erase, look_up
from qpe_toolkit.gates.tables._routine import Routine
from qpe_toolkit.gates.tables._writer import Writer

#: An entry is held in fields of so many bits, so it may have any width.
_FIELD_BITS = 32
#: No entry or number is wider. One of so many bits takes seconds to count.
_WIDEST = 2**16


class ToffoliBlock(ABC):
    r"""A block of Toffoli gates, Clifford gates and measurements, which counts itself.

    In every register qubit 0 is the lowest bit. The register ``work`` starts and ends in
    $|0\rangle$. Its qubits are cleared by measurements into the classical register ``scratch``, and
    by Clifford gates under ``if_test``. Whatever the outcomes are, the effect is the same unitary.
    """

    def __init__(self, inputs: dict[str, int], outputs: dict[str, int] | None = None) -> None:
        """The ``outputs`` name the first qubits that the gates take for themselves."""
        self._inputs = inputs
        self._outputs = outputs or {}
        self._get_routine = cache(self._make_routine)

    def circuit(self, *, static: bool = False) -> QuantumCircuit:
        """Write the gates.

        Args:
            static: Whether to give the unitary form, which has no measurements and about twice the
                Toffoli gates.

        Returns:
            The circuit, with a named register for each part.
        """
        routine = self._get_routine(require_flag("static", static))
        sizes = self._inputs | self._outputs
        sizes["work"] = routine.tally.num_qubits - sum(sizes.values())
        registers = [QuantumRegister(size, name) for name, size in sizes.items() if size]
        return routine.build_circuit(registers, routine.tally.num_clbits, type(self).__name__)

    def resources(self, *, static: bool = False) -> Resources:
        """Count the gates of `circuit`, without building it.

        Args:
            static: Whether to count the unitary form.

        Returns:
            The `Resources`.
        """
        tally = self._get_routine(require_flag("static", static)).tally
        return sum_up_resources(tally.num_qubits, [tally.count_gates()])

    def __repr__(self) -> str:
        costs = self.resources()
        name = type(self).__name__.lstrip("_")
        return f"<{name} of {costs.toffoli_gates:,} Toffoli gates on {costs.qubits:,} qubits>"

    @abstractmethod
    def _write(self, writer: Writer, earlier: Any) -> object:
        """Write the gates, given what `_write_earlier` has returned."""

    def _write_earlier(self, writer: Writer) -> object:
        """Write the gates that the block undoes, if there are any."""
        return None

    def _find(self, register: str) -> list[int]:
        """Return the qubits of one of the inputs."""
        names = list(self._inputs)
        first = sum(self._inputs[name] for name in names[: names.index(register)])
        return list(range(first, first + self._inputs[register]))

    def _find_control(self) -> int | None:
        return 0 if self._inputs["control"] else None

    def _make_routine(self, static: bool) -> Routine:
        return Routine(sum(self._inputs.values()), self._write, static, self._write_earlier)


class UnaryIteration(ToffoliBlock):
    r"""Apply the Pauli string that an address names.

    $$|l\rangle|\psi\rangle \mapsto |l\rangle\, P_l |\psi\rangle$$

    A flag qubit is 1 for each address in turn, and controls its string. Neighbouring addresses
    share most of the ANDs of their bits, so $N$ strings take $N - 2$ Toffoli gates, and one more
    with a control. An address from $N$ up acts as some lower one.

    Args:
        strings: The strings $P_l$, as labels of one length such as ``"XIZ"``, with qubit 0 last.
        controlled: Whether there is a ``control``, as qubit 0. Then come ``address`` and
            ``system``.

    References:
        - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
          arXiv:1805.03662.

    >>> UnaryIteration(["XI", "ZZ", "IY", "YX", "ZI"])
    <UnaryIteration of 3 Toffoli gates on 7 qubits>
    """

    def __init__(self, strings: Iterable[str], *, controlled: bool = False) -> None:
        labels = _require_list("strings", strings)
        for label in labels:
            is_string = isinstance(label, str) and label and set(label) <= set("IXZY")
            if not is_string or len(label) != len(labels[0]):
                raise ValueError(
                    f"strings must be Pauli labels of one length, with no sign, got {label!r}"
                )
        self._letters = np.array([["IXZY".index(one) for one in label[::-1]] for label in labels])
        control = int(require_flag("controlled", controlled))
        address = (len(labels) - 1).bit_length()
        super().__init__({"control": control, "address": address, "system": len(labels[0])})

    def _write(self, writer: Writer, earlier: None) -> None:
        address, system = self._find("address"), self._find("system")
        select_strings(writer, address, self._letters, system, self._find_control())


class QROAM(ToffoliBlock):
    r"""Look up a table's entry, in fewer Toffoli gates than it has entries.

    $$|l\rangle|0\rangle|0\rangle \mapsto |l\rangle|d_l\rangle|\text{junk}_l\rangle$$

    The `UnaryIteration` runs over blocks of $k$ entries, and writes a whole block into $k$
    registers. The lowest bits of the address then choose among those. For $N$ entries of $b$ bits
    that takes about

    $$N/k + (k - 1)\, b \approx 2\sqrt{Nb}$$

    Toffoli gates. An address from $N$ up gives some other entry.

    Args:
        entries: The entries $d_l$, as integers from 0 up.
        bits: The width $b$ of an entry. By default it is that of the largest.
        copies: The number $k$, a power of 2. By default it is the one with the fewest Toffoli
            gates.
        controlled: Whether there is a ``control``, as qubit 0. Then come ``address``, ``entry`` and
            ``junk``.

    References:
        - Berry, Gidney, Motta, McClean and Babbush, Qubitization of arbitrary basis quantum
          chemistry leveraging sparsity and low rank factorization, arXiv:1902.02134.

    >>> table = QROAM(range(1000), bits=16)
    >>> table.copies, table.resources().toffoli_gates, table.erasure().resources().toffoli_gates
    (8, 239, 56)
    """

    def __init__(
        self,
        entries: Iterable[int],
        *,
        bits: int | None = None,
        copies: int | None = None,
        controlled: bool = False,
    ) -> None:
        listed = _require_list("entries", entries)
        numbers = [require_integer("an entry", entry, least=0) for entry in listed]
        needed = max(1, max(numbers).bit_length())
        bits = require_integer("bits", needed if bits is None else bits, least=needed, most=_WIDEST)
        shifts = range(0, bits, _FIELD_BITS)
        values = np.array(
            [[(one >> shift) % 2**_FIELD_BITS for shift in shifts] for one in numbers]
        )
        widths = tuple(min(_FIELD_BITS, bits - shift) for shift in shifts)
        rows = list_padded(len(numbers))
        if copies is None:
            self._table = Table.with_fewest_toffolis(values, widths, rows)
        else:
            self._table = Table(values, widths, rows, _require_copies(copies, len(rows)))
        control = int(require_flag("controlled", controlled))
        inputs = {"control": control, "address": self._table.address_bits}
        super().__init__(inputs, {"entry": bits, "junk": (self.copies - 1) * bits})

    @property
    def copies(self) -> int:
        """The number k of registers."""
        return self._table.copies

    def erasure(self) -> ToffoliBlock:
        r"""Return the block that undoes the look-up, on the same registers.

        It measures the entry and the junk along X. That leaves a sign on some addresses, which a
        second look-up takes away in about $2\sqrt N$ Toffoli gates, however wide an entry is.
        """
        return _Erasure(self)

    def _write(self, writer: Writer, earlier: None) -> Entry:
        return look_up(writer, self._table, self._find("address"), self._find_control())


class QROM(QROAM):
    r"""Look up a table's entry, with no further qubits than the address needs.

    $$|l\rangle|0\rangle \mapsto |l\rangle|d_l\rangle$$

    It is a `UnaryIteration` whose strings flip the bits of each entry, and so a `QROAM` with one
    copy. $N$ entries take $N - 2$ Toffoli gates, however wide they are.

    Args:
        entries: The entries $d_l$, as integers from 0 up.
        bits: The width of an entry. By default it is that of the largest.
        controlled: Whether there is a ``control``, as qubit 0. Then come ``address`` and ``entry``.

    References:
        - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
          arXiv:1805.03662.

    >>> QROM(range(1000)).resources().toffoli_gates
    998
    """

    def __init__(
        self, entries: Iterable[int], *, bits: int | None = None, controlled: bool = False
    ) -> None:
        super().__init__(entries, bits=bits, copies=1, controlled=controlled)


class _Erasure(ToffoliBlock):
    def __init__(self, table: QROAM) -> None:
        super().__init__(table._inputs, table._outputs)
        self._look_up = table

    def _write_earlier(self, writer: Writer) -> Entry:
        return self._look_up._write(writer, None)

    def _write(self, writer: Writer, earlier: Entry) -> None:
        erase(writer, earlier)


class AliasSampling(ToffoliBlock):
    r"""Prepare a superposition with given weights, by one look-up and no rotation.

    $$|0\rangle \mapsto \sum_l \sqrt{p_l}\, |l\rangle |\text{junk}_l\rangle$$

    An even superposition of addresses names a bin, which holds two items and the share of the
    second. A coin is compared with that share, and swaps the two. The item $l$ ends in the register
    ``item``. The junk is in ``address``, ``coin`` and ``junk``. It does no harm in a block
    encoding, where the preparation is undone.

    Args:
        weights: The $N$ weights, which need not add up to 1.
        bits: The width $\mu$ of the coin. Each $p_l$ is right to within $2^{1 - \mu}/N$.
        copies: Those of the `QROAM`. With None it has the fewest Toffoli gates, and more qubits.

    References:
        - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
          arXiv:1805.03662.

    >>> AliasSampling([0.5, 0.3, 0.2], bits=4).probabilities * 32
    array([16., 10.,  6.])
    >>> AliasSampling(range(1000), bits=10).resources().toffoli_gates
    1018
    """

    def __init__(self, weights: Iterable[float], *, bits: int, copies: int | None = 1) -> None:
        given = require_reals("weights", _require_list("weights", weights))
        if given.min() < 0 or not given.any():
            raise ValueError("weights must not be negative, and not all 0")
        bits = require_integer("bits", bits, most=MOST_BITS)
        width = (len(given) - 1).bit_length()
        if copies is not None:
            copies = _require_copies(copies, 2**width)
        self._counts = round_weights(given, bits)
        group = Group(self._counts, np.arange(len(given))[:, None])
        self._alias = AliasTable.from_groups([group], (width,), bits, copies)
        junk = self._alias.table.copies * (2 * width + bits) - width
        # The carries of the comparison are junk too.
        super().__init__({"address": width, "coin": bits}, {"item": width, "junk": junk + bits})

    @property
    def probabilities(self) -> np.ndarray:
        """The rounded weights, which the circuit gives exactly."""
        return self._counts / self._counts.sum()

    def _write(self, writer: Writer, earlier: None) -> None:
        sample(writer, self._alias, range(self._alias.index_qubits))


class Adder(ToffoliBlock):
    r"""Add one register to another, in $n - 1$ Toffoli gates.

    $$|a\rangle|b\rangle \mapsto |a\rangle|a + b \bmod 2^n\rangle$$

    Each carry is computed into a work qubit, and is cleared by a measurement.

    Args:
        bits: The width $n$ of the registers ``addend`` and ``target``.

    References:
        - Gidney, Halving the cost of quantum addition, arXiv:1709.06648.

    >>> Adder(16)
    <Adder of 15 Toffoli gates on 47 qubits>
    """

    def __init__(self, bits: int) -> None:
        bits = require_integer("bits", bits, most=_WIDEST)
        super().__init__({"addend": bits, "target": bits})

    def _write(self, writer: Writer, earlier: None) -> None:
        add(writer, self._find("addend"), self._find("target"))


class PhaseGradientRotation(ToffoliBlock):
    r"""Rotate a qubit by an angle that a register holds, in $n - 1$ Toffoli gates.

    $$|a\rangle|\psi\rangle \mapsto |a\rangle\, R_Z(2\pi a / 2^n) |\psi\rangle$$

    The *phase gradient* $\sum_g e^{-i\pi g/2^n}|g\rangle$ is an eigenstate of addition. So adding
    $a$ to it, or subtracting that, only gives a phase. The circuit prepares the gradient and
    returns it to $|0\rangle$, which takes its only small rotations. A larger circuit does that just
    once.

    Args:
        bits: The width $n$ of the registers ``angle`` and ``gradient``. The ``target`` lies between
            them.

    References:
        - Gidney, Halving the cost of quantum addition, arXiv:1709.06648.

    >>> PhaseGradientRotation(16)
    <PhaseGradientRotation of 15 Toffoli gates on 48 qubits>
    """

    def __init__(self, bits: int) -> None:
        bits = require_integer("bits", bits, most=MOST_BITS)
        super().__init__({"angle": bits, "target": 1, "gradient": bits})

    def _write(self, writer: Writer, earlier: None) -> None:
        gradient = self._find("gradient")
        prepare_gradient(writer, gradient)
        rotate(writer, self._find("target")[0], self._find("angle"), gradient)
        prepare_gradient(writer, gradient, undo=True)


def _require_list(name: str, items: Any) -> list[Any]:
    if isinstance(items, str | dict | set) or not isinstance(items, Iterable):
        raise TypeError(f"{name} must be a list, got {type(items).__name__}")
    listed = list(items)
    if not listed:
        raise ValueError(f"{name} must not be empty")
    return listed


def _require_copies(copies: int, num_addresses: int) -> int:
    copies = require_integer("copies", copies, most=min(num_addresses, 2**12))
    if copies.bit_count() != 1:
        raise ValueError(f"copies must be a power of 2, got {copies}")
    return copies

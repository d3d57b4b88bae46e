"""What some circuits cost in qubits and gates."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.gates._block import TOFFOLI, GateCount
from qpe_toolkit.storage._results import Result

#: In Clifford and T gates, a whole circuit is to be right to this much, in the operator norm.
_SYNTHESIS_ERROR = 1e-3
#: With a work qubit and a measurement, a Toffoli gate takes so many T gates: Jones,
#: arXiv:1212.5069.
T_PER_TOFFOLI = 4
CLASSICAL_POWERS = (
    "the powers of U were taken classically, from the matrix, so the gates hardly grow with the "
    "precision; for a quantum algorithm's cost, give H as Pauli terms"
)


class Section(NamedTuple):
    """The gates of one part of a circuit, and the most qubits that are in use while it acts."""

    gates: GateCount
    qubits: int


class BlockCost(NamedTuple):
    """A row of `Resources.blocks`."""

    name: str
    toffoli_gates: int
    t_gates: int
    qubits: int


@dataclass(frozen=True, repr=False)
class Resources(Result, Tabulated):
    r"""The gates of one circuit, or of a plan's deepest circuit and of all its shots together.

    The T gates are a model for an error-corrected machine. A Toffoli gate takes four. The $R$ other
    rotations of a circuit share an error of 0.001 evenly, and each is approximated in Clifford and
    T gates. That takes

    $$N_T = R\,\lceil 3 \log_2(R / 0.001) \rceil$$

    A rotation that is already written as a T gate counts once, and is not among the $R$. A gate
    that a measured bit controls counts as if it always acted.

    Attributes:
        qubits: The width of the deepest circuit. On an error-corrected machine they are logical.
        two_qubit_gates: Its CX gates, where every qubit is linked to every other. A Toffoli gate
            counts as the six that Qiskit writes it with.
        rotations: Its rotations of one qubit that are not Clifford gates, in that same form.
        t_gates: Its T gates.
        total_shots: The shots of all circuits.
        total_two_qubit_gates: The CX gates in all those shots.
        total_rotations: The rotations in all those shots.
        total_t_gates: The T gates in all those shots.
        total_time: The controlled evolution time of all those shots, $\sum \text{shots} \cdot k
            \cdot t$ over the controlled powers $U^k$, in units of $\hbar$ over the unit of energy.
            Directional control, which halves the gates, is not taken off. Heisenberg's limit is
            about $\pi$ over the precision. It is None where $U$ is no time evolution.
        classical_powers: Whether the powers of $U$ were worked out classically, as for a dense
            matrix. Each then costs the same, and the counts are no measure of a quantum algorithm.
        toffoli_gates: The ``ccx``, ``ccz`` and ``cswap`` gates of the deepest circuit.
        total_toffoli_gates: Those in all shots.
        blocks: For a circuit of look-up tables, the deepest circuit by its blocks. Each row has a
            ``name``, its ``toffoli_gates`` and ``t_gates``, and the most ``qubits`` in use there.
        parameters: For such a circuit, pairs of a name and a number: the 1-norm, the rank, the bits
            and the like.

    References:
        - Ross and Selinger, Optimal ancilla-free Clifford+T approximation of z-rotations,
          arXiv:1403.2975.
        - Jones, Low-overhead constructions for the fault-tolerant Toffoli gate, arXiv:1212.5069.
    """

    qubits: int
    two_qubit_gates: int
    rotations: int
    t_gates: int
    total_shots: int
    total_two_qubit_gates: int
    total_rotations: int
    total_t_gates: int
    total_time: float | None = None
    classical_powers: bool = False
    toffoli_gates: int = 0
    total_toffoli_gates: int = 0
    blocks: tuple[BlockCost, ...] = ()
    parameters: tuple[tuple[str, float], ...] = ()

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each block, then one for the deepest circuit, and one for all shots.

        Returns:
            Dictionaries with the keys ``block``, ``toffoli_gates``, ``t_gates`` and ``qubits``.
            Each also has all the `parameters`.
        """
        costs = [
            *self.blocks,
            BlockCost("deepest circuit", self.toffoli_gates, self.t_gates, self.qubits),
            BlockCost("all shots", self.total_toffoli_gates, self.total_t_gates, self.qubits),
        ]
        columns = ("block", *BlockCost._fields[1:])
        return [dict(zip(columns, cost, strict=True)) | dict(self.parameters) for cost in costs]

    def to_csv(self, path: PathLike) -> None:
        """Write the `table` as CSV.

        Args:
            path: The file. One that exists is replaced.
        """
        rows = self.table()
        text = io.StringIO()
        writer = csv.DictWriter(text, rows[0])
        writer.writeheader()
        writer.writerows(rows)
        write_atomically(path, text.getvalue())

    def _rows(self) -> Rows:
        rows = [("qubits", str(self.qubits))]
        if self.toffoli_gates:
            rows.append(("Toffoli gates", self._describe_count("toffoli_gates")))
        if not self.blocks:
            rows.append(("CX gates", self._describe_count("two_qubit_gates")))
            rows.append(("rotations", self._describe_count("rotations")))
        rows.append(("T gates", self._describe_count("t_gates")))
        model = "the rotations share an error of 0.001; an error of e takes 3 log2(1/e) T gates"
        rows.append(("T model", model + ("; a Toffoli gate takes 4" if self.toffoli_gates else "")))
        rows.append(("shots", f"{self.total_shots:,}"))
        if self.total_time is not None:
            rows.append(("total time", f"{self.total_time:.3g} of controlled evolution"))
        if self.classical_powers:
            rows.append(("caution", CLASSICAL_POWERS))
        rows += [(name.replace("_", " "), f"{number:.6g}") for name, number in self.parameters]
        if self.blocks:
            rows.append(("by block", f"{'Toffoli gates':>16}{'T gates':>18}{'qubits':>8}"))
        for name, toffoli_gates, t_gates, qubits in self.blocks:
            rows.append((f"  {name}", f"{toffoli_gates:16,}{t_gates:18,}{qubits:8,}"))
        return rows

    def _describe_count(self, name: str) -> str:
        deepest, total = getattr(self, name), getattr(self, f"total_{name}")
        if self.total_shots == 1 and self.toffoli_gates:
            return f"{deepest:,}"
        return f"{deepest:.3g} in the deepest circuit, {total:.3g} in all"


def sum_up_resources(
    qubits: int,
    counts: Sequence[GateCount],
    shots: int = 1,
    sections: Mapping[str, Section] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Resources:
    """Return the costs of some circuits. The ``sections`` are parts of the deepest."""
    deepest = max(counts, key=lambda count: (count.two_qubit, count.rotations))
    total = sum(counts, GateCount()) * shots
    return Resources(
        qubits=qubits,
        two_qubit_gates=deepest.two_qubit,
        rotations=deepest.rotations,
        t_gates=_count_t_gates(deepest, deepest),
        total_shots=shots * len(counts),
        total_two_qubit_gates=total.two_qubit,
        total_rotations=total.rotations,
        total_t_gates=shots * sum(_count_t_gates(count, count) for count in counts),
        toffoli_gates=deepest.toffoli,
        total_toffoli_gates=total.toffoli,
        blocks=_list_blocks(sections or {}, deepest, qubits),
        parameters=tuple((parameters or {}).items()),
    )


def add_sections(parts: Sequence[tuple[Mapping[str, Section], int]]) -> dict[str, Section]:
    """Add up the sections of some pieces of a circuit, each of which acts so many times."""
    total: dict[str, Section] = {}
    for sections, times in parts:
        for name, (gates, qubits) in sections.items():
            earlier = total.get(name, Section(GateCount(), 0))
            total[name] = Section(earlier.gates + gates * times, max(earlier.qubits, qubits))
    return total


def widen_sections(sections: Mapping[str, Section], controls: int) -> dict[str, Section]:
    """Return sections with some control qubits counted in each."""
    return {name: Section(gates, qubits + controls) for name, (gates, qubits) in sections.items()}


def _list_blocks(
    sections: Mapping[str, Section], whole: GateCount, qubits: int
) -> tuple[BlockCost, ...]:
    """List the sections that cost anything, and what they leave of the whole circuit."""
    if not sections:
        return ()
    rest = sum((section.gates * -1 for section in sections.values()), whole)
    costs = []
    for name, section in {**sections, "start and read-out": Section(rest, qubits)}.items():
        t_gates = _count_t_gates(section.gates, whole)
        if t_gates:
            costs.append(BlockCost(name, section.gates.toffoli, t_gates, section.qubits))
    return tuple(costs)


def _count_t_gates(part: GateCount, whole: GateCount) -> int:
    """Count the T gates in a part of one circuit, by the model that `Resources` describes."""
    all_synthesised = whole.rotations - whole.t
    t_per_rotation = math.ceil(3 * math.log2(max(1, all_synthesised) / _SYNTHESIS_ERROR))
    saved = (TOFFOLI.t - T_PER_TOFFOLI) * part.toffoli
    return part.t - saved + (part.rotations - part.t) * t_per_rotation

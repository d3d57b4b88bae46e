"""What a plan costs in gates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.gates._block import GateCount
from qpe_toolkit.storage._results import Result

#: In Clifford and T gates, a whole circuit is to be right to this much, in the operator norm.
_SYNTHESIS_ERROR = 1e-3
#: The titles of the counts that a report gives for the deepest circuit and in all.
_GATES = {"two_qubit_gates": "CX gates", "rotations": "rotations", "t_gates": "T gates"}
_CLASSICAL = (
    "the powers of U were taken classically, from the matrix, so the gates hardly grow with the "
    "precision; for a quantum algorithm's cost, give H as Pauli terms"
)
#: The titles of the figures by which plans are compared.
_COMPARED = {
    "qubits": "qubits",
    "two_qubit_gates": "CX gates, deepest",
    "total_shots": "shots in all",
    "total_two_qubit_gates": "CX gates in all",
    "total_t_gates": "T gates in all",
    "total_time": "total time",
}


@dataclass(frozen=True, repr=False)
class Resources(Result, Tabulated):
    r"""The gates of a plan's deepest circuit, and of all its circuits and shots together.

    The T gates are a model for an error-corrected machine. The $R$ rotations of a circuit share an
    error of 0.001 evenly, and each is approximated in Clifford and T gates. That takes

    $$N_T = R\,\lceil 3 \log_2(R / 0.001) \rceil$$

    A rotation that is already written as a T gate counts once, and is not among the $R$.

    Attributes:
        qubits: The width of the deepest circuit.
        two_qubit_gates: Its CX gates, where every qubit is linked to every other.
        rotations: Its rotations of one qubit that are not Clifford gates.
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

    References:
        - Ross and Selinger, Optimal ancilla-free Clifford+T approximation of z-rotations,
          arXiv:1403.2975.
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

    def _rows(self) -> Rows:
        rows = [("qubits", str(self.qubits))]
        for key, name in _GATES.items():
            deepest = getattr(self, key)
            total = getattr(self, f"total_{key}")
            rows.append((name, f"{deepest:.3g} in the deepest circuit, {total:.3g} in all"))
        model = "the rotations share an error of 0.001; an error of e takes 3 log2(1/e) T gates"
        rows += [("T model", model), ("shots", f"{self.total_shots:,}")]
        if self.total_time is not None:
            rows.append(("total time", f"{self.total_time:.3g} of controlled evolution"))
        if self.classical_powers:
            rows.append(("caution", _CLASSICAL))
        return rows


@track_progress("counting gates")
def count_resources(design: Design) -> Resources:
    """Count the gates of a design."""
    experiment = design.build_experiment()
    shots = design.method.shots
    time = design.encoding.time
    counts = experiment.count_gates()
    deepest = max(counts, key=lambda count: (count.two_qubit, count.rotations))
    total = sum(counts, GateCount()) * shots
    return Resources(
        qubits=experiment.num_qubits,
        two_qubit_gates=deepest.two_qubit,
        rotations=deepest.rotations,
        t_gates=_count_t_gates(deepest),
        total_shots=shots * len(counts),
        total_two_qubit_gates=total.two_qubit,
        total_rotations=total.rotations,
        total_t_gates=shots * sum(map(_count_t_gates, counts)),
        total_time=None if time is None else shots * design.trotter_error.sum_powers(design) * time,
        classical_powers=design.encoding.has_classical_powers,
    )


def _count_t_gates(count: GateCount) -> int:
    """Count one circuit's T gates, by the model that `Resources` describes."""
    synthesised = count.rotations - count.t
    t_per_rotation = math.ceil(3 * math.log2(max(1, synthesised) / _SYNTHESIS_ERROR))
    return count.t + synthesised * t_per_rotation


def tabulate_comparison(costs: dict[str, dict[str, Resources | str]]) -> Rows:
    """Set the costs of plans side by side, by method and evolution, or say why there is none."""
    evolutions = next(iter(costs.values()))
    rows = [("evolution", _join_cells(evolutions))]
    for key, title in _COMPARED.items():
        rows.append((title, ""))
        for method, by_evolution in costs.items():
            figures = [getattr(cost, key, None) for cost in by_evolution.values()]
            cells = ["-" if figure is None else f"{figure:.3g}" for figure in figures]
            rows.append((f"  {method}", _join_cells(cells)))
    cautions = []
    refusals = []
    for method, by_evolution in costs.items():
        for evolution, cost in by_evolution.items():
            if isinstance(cost, str):
                refusals.append((f"no {method}", cost))
            elif cost.classical_powers:
                cautions.append(("caution", f"under {evolution}, {_CLASSICAL}"))
    # Several plans may have the same remark, which is given once.
    return rows + list(dict.fromkeys(cautions + refusals))


def _join_cells(cells: Iterable[str]) -> str:
    return "".join(f"{cell:11} " for cell in cells).rstrip()

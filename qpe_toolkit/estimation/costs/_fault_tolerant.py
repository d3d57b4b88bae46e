"""What an energy would cost on an error-corrected machine: by a plan, or by a published model."""

import math
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._checks import require_flag, require_positive
from qpe_toolkit._extras import require_extra
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated, format_unit
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.estimation.costs._surface_code import MOST_TOFFOLIS, Machine, refuse_gates
from qpe_toolkit.gates._resources import CLASSICAL_POWERS, T_PER_TOFFOLI
from qpe_toolkit.hamiltonians.electronic._double_factorization import DoubleFactorization
from qpe_toolkit.hamiltonians.electronic._electrons import recognise_electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian
from qpe_toolkit.storage._results import Result

#: Eigenvalues are dropped up to this share of the precision: the usual 1e-5 at chemical accuracy.
_DROPPED_SHARE = 1 / 160
#: The bits of a coefficient, as Lee et al. take them for FeMoco.
_COEFFICIENT_BITS = 10
#: The bits of a rotation's angle, from the same source.
_ANGLE_BITS = 20
#: The model wants a first guess of the Toffoli gates in a step. It is then run again with its own.
_FIRST_GUESS = 20_000
#: A factory's state serves one Toffoli gate, or so many T gates: arXiv:1812.01238.
_T_PER_STATE = 2


@dataclass(frozen=True, repr=False)
class FaultTolerantCost(Result, Tabulated):
    """The result of `fault_tolerant_cost`. The physical figures are always a model.

    Attributes:
        one_norm: The 1-norm λ of the block encoding. A plan with a product formula has 0.
        toffoli_gates: The Toffoli gates of all shots.
        logical_qubits: The logical qubits, ancillas included.
        physical_qubits: The physical qubits, magic-state factories and routing included.
        seconds: The time of all shots, one after another.
        unit: The unit of the 1-norm.
        electrons: In the published model, those for which a symmetry shift holds, if there is one.
        shots: For a plan, the shots of all its circuits. The published model has None.
        t_gates: The T gates of all shots, beside those of the Toffoli gates.
        error_rate: The chance that a physical operation errs.
        cycle_time: The seconds of one cycle of the surface code.
        failure: The most that the chance of any logical error may be.
        code_distance: That of the logical qubits. An earlier stored file has None.
    """

    one_norm: float
    toffoli_gates: int
    logical_qubits: int
    physical_qubits: int
    seconds: float
    unit: str = ""
    electrons: int | None = None
    shots: int | None = None
    t_gates: int = 0
    error_rate: float = 1e-3
    cycle_time: float = 1e-6
    failure: float = 0.1
    code_distance: int | None = None

    def _rows(self) -> Rows:
        source = "model", "double-factorised qubitization, by OpenFermion; no count of our circuits"
        start = "one shot from an eigenstate, with the precision as its standard deviation"
        if self.shots is not None:
            source = "circuits", "the plan's own, with OpenFermion's model of the surface code"
            start = f"{self.shots:,} shot(s), one after another"
        rows = [source]
        if self.one_norm or self.shots is None:
            shift = ""
            if self.electrons is not None:
                shift = f", with a symmetry shift for {self.electrons} electrons"
            rows.append(("1-norm", f"{self.one_norm:.4g}{format_unit(self.unit)}{shift}"))
        rows.append(("Toffoli gates", f"{self.toffoli_gates:.3g}"))
        if self.t_gates:
            rows.append(("further T gates", f"{self.t_gates:.3g}"))
        distance = f", at the code distance {self.code_distance}" if self.code_distance else ""
        microseconds = f"{1e6 * self.cycle_time:g}"
        cycle = "1 microsecond" if microseconds == "1" else f"{microseconds} microseconds"
        chance = f"{100 * self.failure:g}%"
        return [
            *rows,
            ("logical qubits", f"{self.logical_qubits:,}"),
            ("physical qubits", f"{self.physical_qubits:.3g}{distance}"),
            ("run time", f"{self.seconds:.3g} s"),
            ("assumes", start),
            ("", f"a surface code with an error rate of {self.error_rate:g} and cycles of {cycle}"),
            ("", f"four magic-state factories, and a chance of up to {chance} that the run fails"),
        ]


@track_progress("working out the cost")
def fault_tolerant_cost(
    problem: Plan | HamiltonianLike,
    *,
    precision: float | None = None,
    symmetry_shift: bool = True,
    error_rate: float = 1e-3,
    cycle_time: float = 1e-6,
    failure: float = 0.1,
) -> FaultTolerantCost:
    r"""Work out the physical qubits and the time that an energy takes in the surface code.

    **For a `Plan`**, the logical cost is that of its own circuits, over all its shots. The surface
    code that runs them is OpenFermion's model, after Gidney and Fowler. It has four factories,
    each of whose magic states serves one Toffoli gate or two T gates. Their rate sets the time.

    **For a problem**, the logical cost is the model that papers quote for double-factorised
    qubitization, and no count of the toolkit's circuits. The toolkit factorises the integrals, and
    OpenFermion gives the gates of one step of the walk, after Lee et al. The steps number

    $$\lceil \pi\lambda / (2\varepsilon) \rceil$$

    That is one shot from an exact eigenstate, with a root-mean-square error of $\varepsilon$. It
    leaves out the initial state, the repetitions that an imperfect one needs, and the errors from
    truncating the factors and rounding the angles. The model has no case for very short tables, so
    up to about six orbitals they are padded, and it is an overestimate.

    The call needs the ``fault-tolerant`` extra.

    Args:
        problem: A `Plan`; or a `Problem` of electrons in restricted orbitals, such as `molecule` or
            `load` gives. A tapered one has the cost that it had before.
        precision: For a problem, the error $\varepsilon$, in the Hamiltonian's unit.
        symmetry_shift: For a problem, whether to lower the 1-norm $\lambda$ by terms that are zero
            for its number of electrons.
        error_rate: The chance that a physical operation errs.
        cycle_time: The seconds of one cycle of the surface code.
        failure: The accepted chance of a logical error in any shot. A plan's confidence does not
            include it.

    Returns:
        The `FaultTolerantCost`, which prints with its assumptions.

    Raises:
        ValueError: The problem has no integrals, or they are not those of restricted orbitals.
        TooLargeError: The model has no code that is good enough for so many gates.

    References:
        - Lee et al., Even more efficient quantum computations of chemistry through tensor
          hypercontraction, arXiv:2011.03494, appendix C.
        - Gidney and Fowler, Flexible layout of surface code computations using AutoCCZ states,
          arXiv:1905.08916.
        - Loaiza and Izmaylov, Block-invariant symmetry shift, arXiv:2304.13772.
    """
    machine = Machine(error_rate, cycle_time, failure)
    symmetry_shift = require_flag("symmetry_shift", symmetry_shift)
    if not isinstance(problem, Plan):
        return _cost_model(
            problem, require_positive("precision", precision), symmetry_shift, machine
        )
    if precision is not None or not symmetry_shift:
        raise ValueError(
            "a plan has its own precision and symmetry shift; give them to plan_energy"
        )
    return _cost_plan(problem, machine)


def _cost_plan(plan: Plan, machine: Machine) -> FaultTolerantCost:
    resources = plan.resources()
    if resources.classical_powers:
        raise ValueError(f"this plan has no physical cost: {CLASSICAL_POWERS}")
    toffoli_gates = resources.total_toffoli_gates
    t_gates = resources.total_t_gates - T_PER_TOFFOLI * toffoli_gates
    # A circuit of Clifford gates alone still needs a code.
    magic_states = max(1, toffoli_gates + math.ceil(t_gates / _T_PER_STATE))
    layout = machine.lay_out(magic_states, resources.qubits)
    low, high = plan.energy_range
    return FaultTolerantCost(
        one_norm=(high - low) / 2 if plan.time is None else 0.0,
        toffoli_gates=toffoli_gates,
        logical_qubits=resources.qubits,
        physical_qubits=layout.physical_qubits,
        seconds=layout.seconds,
        unit=plan.problem.unit,
        shots=resources.total_shots,
        t_gates=t_gates,
        code_distance=layout.distance,
        **vars(machine),
    )


def _cost_model(
    problem: HamiltonianLike, precision: float, symmetry_shift: bool, machine: Machine
) -> FaultTolerantCost:
    hamiltonian = recognise_electrons(as_hamiltonian(problem).before_tapering)
    if not isinstance(hamiltonian, ElectronicHamiltonian):
        raise ValueError(
            "double factorisation needs the integrals of electrons, and this Hamiltonian has none; "
            "for its cost, pass the plan that plan_energy makes"
        )
    threshold = _DROPPED_SHARE * precision
    factorization = DoubleFactorization.from_integrals(hamiltonian.integrals, threshold)
    electrons = None
    if symmetry_shift:
        electrons = sum(hamiltonian.electrons or find_ground_start(hamiltonian).electrons or ())
        factorization = factorization.shift_to_least_norm(electrons)

    one_norm = factorization.one_norm
    if one_norm > MOST_TOFFOLIS * precision:
        raise refuse_gates(f"more than {MOST_TOFFOLIS:.0e} Toffoli gates")
    toffoli_gates, logical_qubits = _count_logical_cost(
        num_qubits=hamiltonian.num_qubits,
        one_norm=max(one_norm, precision),
        precision=precision,
        num_factors=len(factorization.eigenvalues),
        num_eigenvalues=_count_kept_eigenvalues(factorization, threshold),
    )
    layout = machine.lay_out(toffoli_gates, logical_qubits)
    return FaultTolerantCost(
        one_norm=one_norm,
        toffoli_gates=toffoli_gates,
        logical_qubits=logical_qubits,
        physical_qubits=layout.physical_qubits,
        seconds=layout.seconds,
        unit=problem.unit if isinstance(problem, Problem) else "",
        electrons=electrons,
        code_distance=layout.distance,
        **vars(machine),
    )


def _count_kept_eigenvalues(factorization: DoubleFactorization, threshold: float) -> int:
    """A factor's eigenvalue is the root of an energy, so it is judged by its part in the square."""
    magnitudes = np.abs(factorization.eigenvalues)
    energies = magnitudes * magnitudes.sum(axis=1, keepdims=True)
    return int((energies > threshold / 10).sum())


def _count_logical_cost(
    *, num_qubits: int, one_norm: float, precision: float, num_factors: int, num_eigenvalues: int
) -> tuple[int, int]:
    """Return the Toffoli gates and the logical qubits.

    OpenFermion ends the process at a table with fewer entries than an entry has bits, so short
    tables are padded.
    """
    model = require_extra("openfermion.resource_estimates.df.compute_cost_df", "fault-tolerant")
    num_orbitals = num_qubits // 2
    num_eigenvalues = max(num_eigenvalues, num_qubits * _ANGLE_BITS // 2)
    # An entry of the first table has an orbital's index, an eigenvalue's, and eight bits more.
    orbital_bits = math.ceil(math.log2(num_orbitals))
    eigenvalue_bits = math.ceil(math.log2(num_eigenvalues + num_orbitals))
    num_factors = max(num_factors, orbital_bits + eigenvalue_bits + 8, _COEFFICIENT_BITS + 5)
    gates_per_step = _FIRST_GUESS
    for _ in range(2):
        gates_per_step, toffoli_gates, logical_qubits = model.compute_cost(
            num_qubits,
            one_norm,
            precision,
            num_factors,
            num_eigenvalues,
            _COEFFICIENT_BITS,
            _ANGLE_BITS,
            gates_per_step,
        )
    return toffoli_gates, logical_qubits

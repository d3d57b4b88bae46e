"""What a molecule's energy would cost on an error-corrected machine, by published models."""

import math
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._checks import require_flag, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._extras import require_extra
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated, format_unit
from qpe_toolkit.classical._ground_start import find_ground_start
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
#: The chance that a physical operation errs, for which the surface-code model was made.
_ERROR_RATE = 1e-3
#: The model's best code serves about 1e13 Toffoli gates. Far beyond that, its run time overflows.
_MOST_TOFFOLIS = 1e15


@dataclass(frozen=True, repr=False)
class FaultTolerantCost(Result, Tabulated):
    """The result of `fault_tolerant_cost`. It is a model, and no count of the toolkit's circuits.

    Attributes:
        one_norm: The 1-norm λ of the double-factorised Hamiltonian.
        toffoli_gates: The Toffoli gates of one run of phase estimation.
        logical_qubits: The logical qubits, ancillas included.
        physical_qubits: The physical qubits, magic-state factories and routing included.
        seconds: The time of that run.
        unit: The unit of the 1-norm.
        electrons: The electrons for which the symmetry shift holds, or None if there is no shift.
    """

    one_norm: float
    toffoli_gates: int
    logical_qubits: int
    physical_qubits: int
    seconds: float
    unit: str = ""
    electrons: int | None = None

    def _rows(self) -> Rows:
        shift = ""
        if self.electrons is not None:
            shift = f", with a symmetry shift for {self.electrons} electrons"
        return [
            ("model", "double-factorised qubitization, by OpenFermion; no count of our circuits"),
            ("1-norm", f"{self.one_norm:.4g}{format_unit(self.unit)}{shift}"),
            ("Toffoli gates", f"{self.toffoli_gates:.3g}"),
            ("logical qubits", f"{self.logical_qubits:,}"),
            ("physical qubits", f"{self.physical_qubits:.3g}"),
            ("run time", f"{self.seconds:.3g} s"),
            (
                "assumes",
                "one shot from an eigenstate, with the precision as its standard deviation",
            ),
            (
                "",
                f"a surface code with an error rate of {_ERROR_RATE:g} and cycles of 1 microsecond",
            ),
            ("", "four magic-state factories, and a chance of up to 10% that the run fails"),
        ]


@track_progress("working out the cost")
def fault_tolerant_cost(
    problem: HamiltonianLike, *, precision: float, symmetry_shift: bool = True
) -> FaultTolerantCost:
    r"""Estimate what a molecule's energy costs by double-factorised qubitization.

    This is the model that papers quote, and no count of the toolkit's own circuits. The toolkit
    factorises the integrals. OpenFermion then gives the gates of one step of the walk, after Lee et
    al., and the surface code that runs them, after Gidney and Fowler. The steps number

    $$\lceil \pi\lambda / (2\varepsilon) \rceil$$

    That is one shot from an exact eigenstate, with a root-mean-square error of $\varepsilon$. It
    leaves out the initial state, the repetitions that an imperfect one needs, and the errors from
    truncating the factors and rounding the angles. The machine has a physical error rate of 0.001,
    cycles of 1 µs and four magic-state factories, and a run may fail with a chance of 10%. The
    model has no case for very short tables, so up to about six orbitals they are padded, and it is
    an overestimate. The call needs the ``fault-tolerant`` extra.

    Args:
        problem: A `Problem` of electrons in restricted orbitals, such as `molecule` or `load`
            gives. A tapered one has the cost that it had before.
        precision: The error $\varepsilon$, in the Hamiltonian's unit.
        symmetry_shift: Whether to lower the 1-norm $\lambda$ by terms that are zero for the
            problem's number of electrons.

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
    precision = require_positive("precision", precision)
    symmetry_shift = require_flag("symmetry_shift", symmetry_shift)
    hamiltonian = recognise_electrons(as_hamiltonian(problem).before_tapering)
    if not isinstance(hamiltonian, ElectronicHamiltonian):
        raise ValueError(
            "double factorisation needs the integrals of electrons, and this Hamiltonian has none; "
            "for its cost, use plan_energy(..., evolution='qubitization').resources()"
        )
    threshold = _DROPPED_SHARE * precision
    factorization = DoubleFactorization.from_integrals(hamiltonian.integrals, threshold)
    electrons = None
    if symmetry_shift:
        electrons = sum(hamiltonian.electrons or find_ground_start(hamiltonian).electrons or ())
        factorization = factorization.shift_to_least_norm(electrons)

    one_norm = factorization.one_norm
    if one_norm > _MOST_TOFFOLIS * precision:
        raise _refuse_gates(f"more than {_MOST_TOFFOLIS:.0e} Toffoli gates")
    toffoli_gates, logical_qubits = _count_logical_cost(
        num_qubits=hamiltonian.num_qubits,
        one_norm=max(one_norm, precision),
        precision=precision,
        num_factors=len(factorization.eigenvalues),
        num_eigenvalues=_count_kept_eigenvalues(factorization, threshold),
    )
    physical_qubits, seconds = _count_physical_cost(toffoli_gates, logical_qubits)
    return FaultTolerantCost(
        one_norm=one_norm,
        toffoli_gates=toffoli_gates,
        logical_qubits=logical_qubits,
        physical_qubits=physical_qubits,
        seconds=seconds,
        unit=problem.unit if isinstance(problem, Problem) else "",
        electrons=electrons,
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


def _count_physical_cost(toffoli_gates: int, logical_qubits: int) -> tuple[int, float]:
    """Return the physical qubits and the seconds of the best surface code."""
    if toffoli_gates > _MOST_TOFFOLIS:
        raise _refuse_gates(f"{toffoli_gates:.2g} Toffoli gates")
    model = require_extra(
        "openfermion.resource_estimates.surface_code_compilation.physical_costing", "fault-tolerant"
    )
    cost, _ = model.cost_estimator(logical_qubits, toffoli_gates, physical_error_rate=_ERROR_RATE)
    if cost is None:
        raise _refuse_gates(
            f"{toffoli_gates:.2g} Toffoli gates on {logical_qubits:,} logical qubits"
        )
    return cost.physical_qubit_count, cost.duration.total_seconds()


def _refuse_gates(gates: str) -> TooLargeError:
    return TooLargeError(f"the surface-code model has no code for {gates}; ask for less precision")

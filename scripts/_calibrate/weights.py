"""The weights that `cheapest_plan` claims, and how often its plans hold full CI.

Each plan is for 1.6 mHa, with no other option, and is simulated once. The share of its shots that
land near PySCF's full CI is the true weight, less the window's tails. The runs are drawn from those
shots, with no exhaustive check. This part takes about three minutes of one core.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

import qpe_toolkit as qt
from _calibrate.scenarios import count_allowed_failures
from qpe_toolkit.estimation._plan import get_design

HEADER = ["molecule", "start", "claimed weight", "shots there", "CX gates", "misses", "warns"]
PRECISION = 1.6e-3
#: So many shots are simulated, which gives a weight to half a per cent or better.
SHOTS = 10_000


def make_chain(atoms: int, distance: float) -> str:
    """Return a line of hydrogen atoms."""
    return "; ".join(f"H 0 0 {place * distance}" for place in range(atoms))


def make_water(distance: float) -> str:
    """Return water with both bonds of one length."""
    across, along = 0.7907 * distance, 0.6122 * distance
    return f"O 0 0 0; H {across} 0 {along}; H {-across} 0 {along}"


#: Each geometry in ångström, with 2S. The basis is STO-3G.
MOLECULES = {
    "H2, 2.5 Å": (make_chain(2, 2.5), 0),
    "H4, 1 Å": (make_chain(4, 1.0), 0),
    "H4, square": ("H 0 0 0; H 0 0 1.2; H 0 1.2 0; H 0 1.2 1.2", 0),
    "H5, 1.5 Å": (make_chain(5, 1.5), 1),
    "H6, 3 Å": (make_chain(6, 3.0), 0),
    "H8, 1 Å": (make_chain(8, 1.0), 0),
    "H8, 2 Å": (make_chain(8, 2.0), 0),
    "H10, 1 Å": (make_chain(10, 1.0), 0),
    "H10, 1.6 Å": (make_chain(10, 1.6), 0),
    "LiH, 4 Å": ("Li 0 0 0; H 0 0 4", 0),
    "BeH2, 2.6 Å": ("Be 0 0 0; H 0 0 2.6; H 0 0 -2.6", 0),
    "H2O, 0.96 Å": (make_water(0.96), 0),
    "H2O, 2.2 Å": (make_water(2.2), 0),
    "OH": ("O 0 0 0; H 0 0 0.97", 1),
    "CH2, triplet": ("C 0 0 0; H 0.99 0 0.42; H -0.99 0 0.42", 2),
    "NH3": ("N 0 0 0; H 0.94 0 0.38; H -0.47 0.81 0.38; H -0.45 -0.83 0.38", 0),
    "N2, 1.1 Å": ("N 0 0 0; N 0 0 1.1", 0),
    "N2, 2 Å": ("N 0 0 0; N 0 0 2", 0),
    "C2": ("C 0 0 0; C 0 0 1.25", 0),
    "CO, 1.8 Å": ("C 0 0 0; O 0 0 1.8", 0),
}


def solve_full_ci(geometry: str, spin: int) -> float:
    """Return the lowest level of a spin. PySCF's first root misses it for C2 and square H4."""
    from pyscf import fci, gto, scf

    energies = []
    for symmetry in {False, spin == 0}:
        molecule = gto.M(atom=geometry, basis="sto-3g", spin=spin, symmetry=symmetry, verbose=0)
        solver = fci.FCI(scf.RHF(molecule).run())
        fci.addons.fix_spin_(solver, shift=0.2, ss=spin / 2 * (spin / 2 + 1))
        energies += list(solver.kernel(nroots=2, tol=1e-7, max_cycle=300)[0])
    return float(min(energies))


def measure_row(name: str, trials: int) -> tuple[list[str], bool]:
    """Plan and simulate one molecule, and draw its runs."""
    geometry, spin = MOLECULES[name]
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        plan = qt.cheapest_plan(qt.molecule(geometry, "sto-3g", spin=spin), precision=PRECISION)
        warns = any(warning.category is qt.QPEWarning for warning in issued)
        design = get_design(plan)
        long_plan = qt.Plan(replace(design, method=replace(design.method, shots=SHOTS)))
        result = long_plan.run(seed=0, exhaustive=False)
        exact = solve_full_ci(geometry, spin)
        outcomes = list(Counter(result.counts[0]).elements())
        rng = np.random.default_rng(0)
        misses = 0
        for _ in range(trials):
            shots = Counter(rng.choice(outcomes, plan.shots).tolist())
            misses += not _holds(plan, shots, exact)
    weight = sum(peak.weight for peak in result.peaks if _is_near(peak.energy, exact))
    start = str(plan.problem.state_description).split(" of a selected")[0].split(" (")[0]
    cells = [name, start, f"{plan.min_weight:g}", f"{weight:.3f}"]
    cells += [f"{plan.resources().total_two_qubit_gates:.1e}", f"{misses} of {trials}"]
    holds = misses <= count_allowed_failures(trials, 1 - plan.confidence)
    return [*cells, "yes" if warns else ""], holds


def _is_near(energy: float, exact: float) -> bool:
    """A peak stands at its lowest shot, which may lie a little outside the interval."""
    return math.isclose(energy, exact, rel_tol=0, abs_tol=3 * PRECISION)


def _holds(plan: qt.Plan, shots: Counter[str], exact: float) -> bool:
    try:
        low, high = plan.analyze([dict(shots)], noisy=False).interval
    except qt.NoLevelError:
        return False
    return low <= exact <= high


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds."""
    futures = [pool.submit(measure_row, name, trials) for name in MOLECULES]
    for future in futures:
        yield future.result()

"""CX gates in the deepest circuit, for 1.6 mHa."""

import math
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness

#: Chemical accuracy, in hartree.
PRECISION = 1.6e-3
MOLECULES = ("H4", "LiH", "H6", "BeH2", "H2O", "N2")
OPTIONS: dict[str, dict[str, Any]] = {
    "proven": {},
    "measured": {"trotter_error": "measure"},
    "measured, tapered": {"trotter_error": "measure", "taper": True},
}


def count_our_gates(path: str, options: dict[str, Any]) -> dict[str, Any]:
    """Estimate the energy, and count the plan's gates."""
    result = qt.estimate_energy(qt.load(path), precision=PRECISION, seed=0, **options)
    return {"cx": result.plan.resources().two_qubit_gates, "interval": result.interval}


def count_baseline_gates(path: str) -> float:
    """Count Rustiq steps, with half the precision for the bin and half for the termwise bound."""
    terms = jobs.order_terms(qt.load(path))
    total_time = math.pi / (PRECISION / 2)
    step_time = math.sqrt(PRECISION / 2 / _bound_error_constant(terms))
    steps = total_time / step_time
    step = peers.build_rustiq_step(terms, 0.2)
    step = transpile(step, basis_gates=["cx", "u"], optimization_level=1)
    return steps * step.count_ops()["cx"]


def _bound_error_constant(terms: SparsePauliOp) -> float:
    """Return W, where a second-order step of length t errs by at most W·t³.

    Each nested commutator of three terms is bounded on its own.
    """
    x_bits = terms.paulis.x.astype(float)
    z_bits = terms.paulis.z.astype(float)
    sizes = np.abs(terms.coeffs)
    anticommute = (x_bits @ z_bits.T + z_bits @ x_bits.T) % 2
    # Each row holds the sizes of the terms after one term, and then of those that anticommute.
    later = np.triu(np.tile(sizes, (len(sizes), 1)), 1)
    opposed = later * anticommute
    opposed_sums = opposed.sum(axis=1)
    triples = opposed_sums**2 + (opposed * ((later - 2 * opposed) @ anticommute)).sum(axis=1)
    return sizes @ triples / 3 + sizes**2 @ opposed_sums / 6


def print_tables(harness: Harness) -> None:
    """Print the gates, and how many times fewer they are than the baseline's."""
    rows = (_measure_row(harness, name) for name in MOLECULES)
    harness.print_table(["molecule", "baseline", *OPTIONS], rows)


def _measure_row(harness: Harness, name: str) -> list[str]:
    path = jobs.prepare_fcidump(name, harness.folder)
    full_ci = harness.run_python(name, "-c", jobs.SINGLET_FULL_CI, path)
    baseline = harness.run_function(count_baseline_gates, path)
    row = [name, f"{baseline.output:.1e}" if baseline else harness.missing_cell]
    for label, options in OPTIONS.items():
        ours = harness.run_function(count_our_gates, path, options)
        if ours is None:
            row.append(harness.missing_cell)
            continue
        if full_ci:
            harness.check_interval(f"{name}, {label}", ours.output["interval"], full_ci.output)
        our_gates = ours.output["cx"]
        gain = f" ({baseline.output / our_gates:.0f}×)" if baseline else ""
        row.append(f"{our_gates:.1e}{gain}")
    return row

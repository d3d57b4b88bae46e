"""CX gates in the deepest circuit, for 1.6 mHa."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import transpile

import qpe_toolkit as qt
from _benchmark import jobs, peers
from _benchmark.harness import Harness

PRECISION = 1.6e-3
MOLECULES = ("H4", "LiH", "H6", "BeH2", "H2O", "N2")
OPTIONS: dict[str, dict[str, Any]] = {
    "proven": {},
    "measured": {"trotter_error": "measure"},
    "measured, tapered": {"trotter_error": "measure", "taper": True},
}


def ours(path: str, options: dict[str, Any]) -> dict[str, Any]:
    """Estimate the energy, and count the plan's gates."""
    result = qt.estimate_energy(qt.load(path), precision=PRECISION, seed=0, **options)
    return {"cx": result.plan.resources().two_qubit_gates, "interval": result.interval}


def baseline(path: str) -> float:
    """Count Rustiq steps, with half the precision for the bin and half for the termwise bound."""
    terms = jobs.ordered_terms(qt.load(path))
    x, z, sizes = terms.paulis.x.astype(float), terms.paulis.z.astype(float), np.abs(terms.coeffs)
    conflicts = (x @ z.T + z @ x.T) % 2
    later = np.triu(np.tile(sizes, (len(sizes), 1)), 1)
    opposed = later * conflicts
    triples = opposed.sum(axis=1) ** 2 + (opposed * ((later - 2 * opposed) @ conflicts)).sum(axis=1)
    constant = sizes @ triples / 3 + sizes**2 @ opposed.sum(axis=1) / 6
    steps = math.pi / (PRECISION / 2) / math.sqrt(PRECISION / 2 / constant)
    step = transpile(peers.rustiq_step(terms, 0.2), basis_gates=["cx", "u"], optimization_level=1)
    return steps * step.count_ops()["cx"]


def report(harness: Harness) -> None:
    """Print the gates, and how many times fewer they are than the baseline's."""

    def rows() -> Iterator[list[str]]:
        for name in MOLECULES:
            path = jobs.fcidump(name, harness.folder)
            exact, plain = (
                harness.python(name, "-c", jobs.FULL_CI, path),
                harness.call(baseline, path),
            )
            row = [name, f"{plain.value:.1e}" if plain else harness.missing]
            for label, options in OPTIONS.items():
                if (run := harness.call(ours, path, options)) is None:
                    row.append(harness.missing)
                    continue
                if exact:
                    harness.holds(f"{name}, {label}", run.value["interval"], exact.value)
                gain = f" ({plain.value / run.value['cx']:.0f}×)" if plain else ""
                row.append(f"{run.value['cx']:.1e}{gain}")
            yield row

    harness.table(["molecule", "baseline", *OPTIONS], rows())

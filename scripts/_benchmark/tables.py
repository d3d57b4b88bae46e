"""Toffoli gates of circuits with look-up tables."""

import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import qpe_toolkit as qt
from _benchmark.harness import Harness

#: Qualtran 0.7 counts so many Toffoli gates for each job. It is not run here.
QUALTRAN = {
    "QROM, 1,000 entries": 998,
    "alias sampling, 1,000 weights at 10 bits": 1047,
    "QROAM, 1,000 entries of 16 bits": 235,
    "its erasure": 60,
    "a step for H2O, sparse, at 10 bits with no shift": 352,
}
#: The settings with which Lee et al., arXiv:2011.03494, count FeMoco.
PAPERS = {"factorization": "double", "bits": (10, 16), "threshold": 1.25e-3}
#: Their precision, in hartree, which is a standard deviation.
PAPERS_PRECISION = 1e-3
#: Each plan's molecule, factorisation and ``min_weight``.
PLANS = (("H2O", "sparse", 0.9), ("H2O", "double", 0.9), ("FeMoco", "double", 1.0))


def load_molecule(name: str) -> qt.Problem:
    """Return water, or the active space of Reiher et al. as OpenFermion ships it."""
    if name == "H2O":
        return qt.example("h2o")
    import h5py

    package = Path(importlib.util.find_spec("openfermion").origin).parent
    with h5py.File(package / "resource_estimates" / "integrals" / "eri_reiher.h5") as file:
        return qt.from_integrals(file["h0"][()], file["eri"][()], electrons=54)


def count_blocks() -> list[int]:
    """Count the jobs of `QUALTRAN`."""
    entries = np.random.default_rng(0).integers(2**16, size=1000).tolist()
    table = qt.QROAM(entries)
    water = qt.BlockEncoding(
        qt.example("h2o"), factorization="sparse", bits=10, symmetry_shift=False
    )
    blocks = (
        qt.QROM(entries),
        qt.AliasSampling(entries, bits=10),
        table,
        table.erasure(),
        water.walk(),
    )
    return [block.resources().toffoli_gates for block in blocks]


def count_as_papers_do(shift: bool) -> dict[str, Any]:
    """Count FeMoco's step, and have OpenFermion's model count one with tables of the same size."""
    from openfermion.resource_estimates.df.compute_cost_df import compute_cost

    encoding = qt.BlockEncoding(load_molecule("FeMoco"), symmetry_shift=shift, **PAPERS)
    costs = encoding.walk().resources()
    sizes = dict(costs.parameters)
    one_norm = encoding.normalization
    # The model adds the one-body part's 54 eigenvectors itself, and wants a guess of its answer.
    tables = sizes["rank"], sizes["entries"] - 54, *PAPERS["bits"], 20_000
    step, total, qubits = compute_cost(108, one_norm, PAPERS_PRECISION, *tables)
    steps = math.ceil(math.pi * one_norm / (2 * PAPERS_PRECISION))
    ours = costs.toffoli_gates, steps * costs.toffoli_gates, costs.qubits
    return {"one_norm": one_norm, "ours": ours, "theirs": (step, total, qubits)}


def count_plan(name: str, factorization: str, min_weight: float) -> list[Any]:
    """Plan a molecule to 1.6 mHa at 95%, with a proven error, and count all its shots."""
    options = {"method": "minimum", "evolution": "qubitization", "factorization": factorization}
    plan = qt.plan_energy(load_molecule(name), precision=1.6e-3, min_weight=min_weight, **options)
    costs = plan.resources()
    return [dict(costs.parameters)["one_norm"], costs.total_toffoli_gates, costs.qubits]


def print_tables(harness: Harness) -> None:
    """Print the blocks, FeMoco as papers count it, and then whole plans."""
    harness.print_table(["job", "ours", "Qualtran"], _list_block_rows(harness))
    header = ["FeMoco", "1-norm", "Toffoli gates in a step", "in all", "logical qubits"]
    harness.print_table(header, _list_paper_rows(harness))
    header = ["molecule", "`min_weight`", "1-norm", "Toffoli gates in all", "logical qubits"]
    rows = (_measure_plan_row(harness, *plan) for plan in PLANS)
    harness.print_table([*header, "planned and counted in"], rows)


def _list_block_rows(harness: Harness) -> Iterator[list[str]]:
    run = harness.run_function(count_blocks)
    for index, (name, theirs) in enumerate(QUALTRAN.items()):
        yield [name, f"{run.output[index]:,}" if run else harness.missing_cell, f"{theirs:,}"]


def _list_paper_rows(harness: Harness) -> Iterator[list[str]]:
    for shift in (False, True):
        run = harness.run_function(count_as_papers_do, shift)
        for key, source in (("ours", "our circuit"), ("theirs", "OpenFermion's model")):
            name = f"{source}, shifted" if shift else source
            if run is None:
                yield [name, *[harness.missing_cell] * 4]
                continue
            step, total, qubits = run.output[key]
            yield [
                name,
                f"{run.output['one_norm']:.1f}",
                f"{step:,}",
                f"{total:.2e}",
                f"{qubits:,}",
            ]


def _measure_plan_row(harness: Harness, name: str, factorization: str, weight: float) -> list[str]:
    run = harness.run_function(count_plan, name, factorization, weight)
    cells = [harness.missing_cell] * 3
    if run is not None:
        one_norm, toffoli_gates, qubits = run.output
        cells = [f"{one_norm:.1f}", f"{toffoli_gates:.1e}", f"{qubits:,}"]
    cost = harness.format_cost(run, whole_process=True)
    return [f"{name}, {factorization}", f"{weight:g}", *cells, cost]

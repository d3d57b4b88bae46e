"""Reading a file."""

import json
import resource
import warnings
from collections.abc import Iterator

import numpy as np

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness, time_call


def write_random_fcidump(num_orbitals: int) -> str:
    """Return random integrals with no symmetry."""
    rng = np.random.default_rng(0)
    pairs = []
    for first in range(1, num_orbitals + 1):
        pairs += [f"{first} {second}" for second in range(1, first + 1)]
    two_body = []
    for place, left in enumerate(pairs):
        two_body += [f"{left} {right}" for right in pairs[: place + 1]]
    one_body = [f"{pair} 0 0" for pair in pairs]
    constant = ["0 0 0 0"]
    lines = [f"{rng.normal():23.16e} {indices}\n" for indices in two_body + one_body + constant]
    return f"&FCI NORB={num_orbitals},NELEC=14,MS2=0 &END\n" + "".join(lines)


def write_random_pauli_sum(notation: str, num_terms: int) -> str:
    """Return random strings on 36 qubits."""
    pauli_sum = jobs.draw_pauli_sum(36, num_terms)
    terms = [(label, float(coeff.real)) for label, coeff in pauli_sum.to_list()]
    if notation == "JSON":
        return json.dumps(terms)
    if notation == "OpenFermion":
        return " +\n".join(f"{coeff} [{_to_openfermion(label)}]" for label, coeff in terms)
    separator = "," if notation == "CSV" else " "
    return "".join(f"{coeff}{separator}{label}\n" for label, coeff in terms)


def _to_openfermion(label: str) -> str:
    """Write the label ZIX as X0 Z2."""
    letters = enumerate(reversed(label))
    return " ".join(f"{letter}{qubit}" for qubit, letter in letters if letter != "I")


def measure_reading(path: str, how: str) -> tuple[float, float]:
    """Return the seconds that reading takes, and the MiB by which the peak grows.

    The toolkit reads the ``"whole"`` file or an ``"active"`` space, and PySCF is the ``"peer"``.
    """
    if how == "peer":
        from pyscf.tools import fcidump

        def read_file() -> object:
            return fcidump.read(path, verbose=False)
    else:
        load = qt.load
        options = {"active_space": (6, 6)} if how == "active" else {}

        def read_file() -> object:
            return jobs.map_to_qubits(load(path, **options))

    warnings.simplefilter("ignore", qt.QPEWarning)  # Random integrals have no Hartree-Fock state.
    peak_before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = time_call(read_file).seconds
    peak_after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, (peak_after - peak_before) / 1024


def print_tables(harness: Harness) -> None:
    """Print each format at a usual size, and at ten times that."""
    header = ["file", "from", "to", "size ratio", "time ratio", "memory ratio"]
    harness.print_table(header, _measure_rows(harness))


def _measure_rows(harness: Harness) -> Iterator[list[str]]:
    molecules = [write_random_fcidump(18), write_random_fcidump(32)]
    yield _measure_row(harness, "FCIDUMP to Pauli terms", "whole", molecules)
    yield _measure_row(harness, "FCIDUMP to 6 active orbitals", "active", molecules)
    yield _measure_row(harness, "FCIDUMP to integrals, by PySCF", "peer", molecules)
    for notation in ("lines", "OpenFermion", "CSV", "JSON"):
        texts = [write_random_pauli_sum(notation, num_terms) for num_terms in (35_000, 350_000)]
        yield _measure_row(harness, notation, "whole", texts)


def _measure_row(harness: Harness, name: str, how: str, texts: list[str]) -> list[str]:
    path = harness.folder / "input"
    cells = [name]
    figures = []
    for text in texts:
        path.write_text(text)
        run = harness.run_function(measure_reading, str(path), how)
        if run is None:
            return [name, harness.missing_cell]
        seconds, mebibytes = run.output
        figures.append([len(text), seconds, mebibytes])
        cells.append(f"{len(text) / 1e6:.1f} MB: {seconds:.2g} s, {mebibytes:.0f} MiB")
    small, large = figures
    # A small file may not raise the peak memory at all.
    with np.errstate(all="ignore"):
        ratios = np.divide(large, small)
    return cells + [f"{ratio:.1f}" for ratio in ratios]

"""A start that the toolkit chose may miss the ground state. The result must then say so."""

import json
import tracemalloc

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit._tables import format_number
from qpe_toolkit.classical._ground_start import find_product_state
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import as_hamiltonian, get_diagnostics, replace_content
from qpe_toolkit.problems._start import resolve_start
from qpe_toolkit.problems._state_input import as_state
from tests import dense, lattices

NOT_GROUND = "this is not the ground energy"


def poor_start(hamiltonian, label):
    """A problem whose start the toolkit takes for its own choice, and has not replaced."""
    problem = qt.Problem(hamiltonian)
    start = Start(as_state(label, None), Origin.TOOLKIT)
    bound = get_diagnostics(resolve_start(replace_content(problem, start=start), None)).upper_bound
    return replace_content(problem, start=start, diagnostics=Diagnostics(True, bound))


def doubly_occupied():
    return poor_start(qt.models.hubbard(4, interaction=8), "00110011")


def test_a_variational_energy_exposes_an_excited_level():
    with pytest.warns(qt.QPEWarning, match=f"{NOT_GROUND}.* more weight on the ground state"):
        result = qt.estimate_energy(doubly_occupied(), precision=0.02, seed=1, exhaustive=False)
    assert result.interval[0] > -1.117172
    assert result.is_ground is False
    for energy in (result.energy, result.peaks[0].energy):
        assert f"{format_number(energy, 0.02)}  weight" in str(result)


def test_a_lower_peak_is_printed_and_warned_of():
    """The Majumdar-Ghosh ring has the ground energy −3/2 a spin."""
    ring = poor_start(qt.models.heisenberg(lattices.j1_j2(8, 0.5)), "01010101")
    with pytest.warns(qt.QPEWarning, match=f"{NOT_GROUND}: a lower level, at -1[12].*min_weight"):
        result = qt.estimate_energy(
            ring, precision=0.05, min_weight=0.2, shots=20_000, seed=1, exhaustive=False
        )
    assert dense.holds(result.peaks[0], -12)
    assert f"{format_number(result.peaks[0].energy, 0.05)}  weight" in str(result)


@pytest.mark.slow
def test_electrons_that_were_not_stated_and_are_in_doubt_are_warned_of(tmp_path):
    """With 5 and with 6 electrons this ladder has the energies −7.895 and −7.913."""
    terms = qt.models.hubbard((2, 4), interaction=2).hamiltonian
    with pytest.warns(qt.QPEWarning, match="may not be the ground energy.* electrons=\\("):
        result = qt.estimate_energy(terms, precision=0.03, seed=1)
    result.plan.save(tmp_path / "plan.json")
    with pytest.warns(qt.QPEWarning, match="may not be the ground energy"):
        qt.load_plan(tmp_path / "plan.json").analyze(result.counts)


def test_whoever_gives_a_state_gets_its_lowest_level_without_a_warning():
    result = qt.estimate_energy(SparsePauliOp(["ZI", "IZ"], [1, 0.5]), "00", precision=0.01, seed=1)
    assert dense.holds(result, 1.5)


def test_the_warning_survives_a_stored_plan(tmp_path):
    problem = doubly_occupied()
    with pytest.warns(qt.QPEWarning, match=NOT_GROUND):
        result = qt.estimate_energy(problem, precision=0.05, seed=1, exhaustive=False)
    result.plan.save(tmp_path / "plan.json")
    with pytest.warns(qt.QPEWarning, match=NOT_GROUND):
        qt.load_plan(tmp_path / "plan.json").analyze(result.counts)


def test_the_electrons_of_the_start_are_reported_and_checked_against_the_file(tmp_path):
    terms = {"ZII": 1.0, "IZI": 0.9, "IIZ": 0.8, "IXX": 0.1, "IYY": 0.1}
    (path := tmp_path / "h").write_text(json.dumps({"hamiltonian": terms, "n_particles": 2}))
    with pytest.warns(qt.QPEWarning, match="states 2 electrons, but the initial state has 3"):
        qt.estimate_energy(qt.load(path), "111", precision=0.01, seed=1)
    result = qt.estimate_energy(qt.load(path), precision=0.01, seed=1)
    assert dense.holds(result, -1 - np.hypot(0.1, 0.2))
    assert "2 in the initial state; H conserves their number" in str(result)
    assert "conserves" not in str(qt.plan_energy(qt.models.ising(3), precision=0.1))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_variational_energy_is_never_below_the_ground_energy(seed):
    operator = dense.random_sum(seed, 8, 30)
    ground = np.linalg.eigvalsh(dense.matrix(operator))[0]
    for given in (operator, dense.matrix(operator)):
        bound = get_diagnostics(qt.plan_energy(given, precision=1).problem).upper_bound
        assert ground - 1e-9 <= bound < ground / 2


@pytest.mark.slow
def test_a_start_in_many_sectors_fits_in_little_memory(tmp_path):
    bonds = [(2, 1), (3, 2), (5, 4), (6, 5), (4, 1), (5, 2), (6, 3)]
    lines = [f"8 {k} {k} {k} {k}" for k in range(1, 7)] + [f"-1 {i} {j} 0 0" for i, j in bonds]
    (path := tmp_path / "h").write_text(
        "\n".join(["&FCI NORB=6,NELEC=6 &END", *lines, "0 0 0 0 0"])
    )
    operator = qt.load(path).hamiltonian
    spread = Start(find_product_state(as_hamiltonian(operator)), Origin.TOOLKIT)
    tracemalloc.start()
    result = qt.estimate_energy(
        replace_content(qt.Problem(operator), start=spread), precision=0.01, seed=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5e9
    assert dense.holds(result, np.linalg.eigvalsh(operator.to_matrix().real)[0])
    assert qt.estimate_energy(operator, precision=0.01, seed=1).energy == pytest.approx(
        result.energy, abs=0.02
    )

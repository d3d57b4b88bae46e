"""`Plan.run`, and the kinds of Trotter error that decide which runs it makes."""

import sys
import types
from dataclasses import dataclass

import numpy as np
import pytest

import qpe_toolkit as qt
from qpe_toolkit._counts import Outcome
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.estimation._catalogue import TROTTER_ERRORS
from qpe_toolkit.estimation._design import Layout, TrotterError
from qpe_toolkit.problems import _taper
from qpe_toolkit.problems._problem import get_state
from tests import dense


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "robust", "taper": True}, {"evolution": "qubitization", "min_weight": 0.2}],
)
def test_a_plan_gives_what_estimate_energy_gives(options):
    h2 = qt.example("h2")
    plan = qt.plan_energy(h2, precision=0.02, **options)
    result = plan.run(backend="spectral", seed=3)
    direct = qt.estimate_energy(h2, precision=0.02, backend="spectral", seed=3, **options)
    assert dense.holds(result, dense.FULL_CI["h2"])
    assert result.plan is plan
    assert (result.counts, repr(result)) == (direct.counts, repr(direct))
    assert plan.run(backend="spectral", seed=4).counts != result.counts


def test_a_run_keeps_a_record(tmp_path):
    result = qt.plan_energy(dense.H1, precision=0.1).run(seed=1, record=tmp_path / "job.json")
    assert repr(qt.resume(tmp_path / "job.json")) == repr(result)


def test_a_stored_plan_with_an_estimate_falls_back_as_estimate_energy_does(tmp_path):
    """The lower level is too light to be estimated, but one shot in twenty finds it."""
    chain = qt.models.heisenberg(6).hamiltonian
    _, vectors = np.linalg.eigh(dense.matrix(chain))
    state = 0.05**0.5 * vectors[:, 0] + 0.95**0.5 * vectors[:, -1]
    options = {"precision": 1.6e-3, "method": "minimum", "min_weight": 0.5}
    qt.plan_energy(chain, state, trotter_error="estimate", **options).save(tmp_path / "plan.json")
    plan = qt.load_plan(tmp_path / "plan.json")
    results = {seed: plan.run(backend="spectral", seed=seed) for seed in range(12)}
    repeated = [seed for seed, result in results.items() if result.plan.budget.proven]
    assert 0 < len(repeated) < 12

    seed = repeated[0]
    direct = qt.estimate_energy(
        chain, state, trotter_error="estimate", backend="spectral", seed=seed, **options
    )
    assert repr(results[seed]) == repr(direct)
    assert direct.plan.budget == qt.plan_energy(chain, state, **options).budget
    # A job with a record is run only once.
    with pytest.warns(qt.QPEWarning, match="estimated for another level"):
        assert plan.run(backend="spectral", seed=seed, record=tmp_path / "job.json").plan is plan


def test_a_measured_plan_is_run_again_as_it_stands():
    lih = qt.example("lih", active_space=(2, 2))
    plan = qt.estimate_energy(lih, precision=2e-3, trotter_error="measure", steps=8, seed=1).plan
    assert not plan.budget.proven
    assert plan.run(seed=2).plan is plan


def test_an_estimate_resolves_its_start_once(monkeypatch):
    calls = []
    resolve = _taper.resolve_mixed_start

    def count_call(hamiltonian, state):
        calls.append(hamiltonian)
        return resolve(hamiltonian, state)

    monkeypatch.setattr(_taper, "resolve_mixed_start", count_call)
    qt.estimate_energy(qt.example("h2"), precision=0.1, trotter_error="estimate", seed=1)
    assert len(calls) == 1


@dataclass(frozen=True)
class Twice(TrotterError):
    """Runs each Hadamard test twice in one job, and reads the second half of the counts."""

    @classmethod
    def plan(cls, proven, request):
        return proven.replace_layout(Layout(proven.method, proven.encoding), cls())

    def describe(self):
        return "taken twice"

    def build_experiment(self, design):
        powers = 2 * design.method.powers
        return HadamardExperiment(design.unitary, get_state(design.problem), powers)

    def list_widths(self, design):
        return 2 * design.method.widths

    def read_peaks(self, design, outcome, known):
        counts = outcome.counts[len(design.method.widths) :]
        return super().read_peaks(design, Outcome(counts, outcome.engine, outcome.noise), known)


def test_a_new_kind_of_trotter_error_is_one_class_and_one_line(monkeypatch, tmp_path):
    module = types.ModuleType(f"{TROTTER_ERRORS.package}._twice")
    module.Twice = Twice
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(Twice, "__module__", module.__name__)
    monkeypatch.setitem(TROTTER_ERRORS.entries, "twice", ("_twice:Twice", "each circuit twice"))

    options = {"precision": 0.1, "method": "robust", "min_weight": 0.3}
    result = qt.estimate_energy(dense.H1, trotter_error="twice", seed=1, **options)
    assert dense.holds(result, -1)
    assert len(result.counts) == 2 * len(qt.plan_energy(dense.H1, **options).circuits())
    result.save(tmp_path / "result.json")
    assert "(taken twice)" in repr(qt.load_result(tmp_path / "result.json"))

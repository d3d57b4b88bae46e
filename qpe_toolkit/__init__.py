"""Hamiltonian simulation and quantum phase estimation on Qiskit.

A Hamiltonian and a precision go in; an energy with an interval that can be trusted comes out.

>>> import qpe_toolkit as qt
>>> round(qt.estimate_energy(qt.example("h2"), precision=1.6e-3, seed=7).energy, 3)
-1.137
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from qpe_toolkit import models, plots
    from qpe_toolkit._errors import FormatError, JobError, NoLevelError, QPEWarning, TooLargeError
    from qpe_toolkit.algorithms._dynamics import Dynamics, dynamics, evolution_circuit, evolve
    from qpe_toolkit.algorithms._energy import estimate_energy, plan_energy
    from qpe_toolkit.algorithms._estimate import Estimate
    from qpe_toolkit.algorithms._expectation import expectation
    from qpe_toolkit.algorithms._filter import FilterResult, filter_state
    from qpe_toolkit.algorithms._guarantees import (
        Vote,
        bits_for,
        extra_bits,
        majority_vote,
        outcome_probabilities,
        repetitions_for,
    )
    from qpe_toolkit.algorithms._jobs import submit
    from qpe_toolkit.algorithms._overlaps import hadamard_test, swap_test, transition_probability
    from qpe_toolkit.algorithms._phase import estimate_phase, phase_distribution
    from qpe_toolkit.algorithms._plan import ErrorBudget, Plan
    from qpe_toolkit.algorithms._preflight import Preflight, preflight
    from qpe_toolkit.algorithms._resources import Resources
    from qpe_toolkit.algorithms._results import EnergyResult, Peak, PhasePeak, PhaseResult
    from qpe_toolkit.algorithms._resume import resume
    from qpe_toolkit.algorithms._stored import load_plan, load_result
    from qpe_toolkit.algorithms._sweep import sweep
    from qpe_toolkit.algorithms._sweep_table import Sweep, SweepPoint
    from qpe_toolkit.algorithms._variational import VariationalResult, variational_state
    from qpe_toolkit.circuits._groups import MeasurementGroup, measurement_groups
    from qpe_toolkit.circuits._hadamard import hadamard_test_circuit, robust_qpe_circuits
    from qpe_toolkit.circuits._iterative import iterative_qpe_circuit
    from qpe_toolkit.circuits._overlaps import swap_test_circuit, transition_circuit
    from qpe_toolkit.circuits._qasm import to_qasm
    from qpe_toolkit.circuits._qft import qft_circuit
    from qpe_toolkit.circuits._qpe import qpe_circuit
    from qpe_toolkit.circuits._windows import Window
    from qpe_toolkit.engines._device import transpile_for
    from qpe_toolkit.evolution._base import Evolution
    from qpe_toolkit.evolution._layers import commuting_layers, layer_circuit
    from qpe_toolkit.evolution._qdrift import QDrift
    from qpe_toolkit.evolution._rotations import pauli_rotation
    from qpe_toolkit.evolution._trotter import Trotter
    from qpe_toolkit.evolution.blocks._encoding import BlockEncoding
    from qpe_toolkit.evolution.blocks._qsp import QSP
    from qpe_toolkit.evolution.blocks._qsvt import QSVT
    from qpe_toolkit.evolution.blocks._walk import Walk
    from qpe_toolkit.problems._load import example, load
    from qpe_toolkit.problems._problem import Problem
    from qpe_toolkit.problems._start import taper

__version__ = "0.1.0"

__all__ = [
    "QSP",
    "QSVT",
    "BlockEncoding",
    "Dynamics",
    "EnergyResult",
    "ErrorBudget",
    "Estimate",
    "Evolution",
    "FilterResult",
    "FormatError",
    "JobError",
    "MeasurementGroup",
    "NoLevelError",
    "Peak",
    "PhasePeak",
    "PhaseResult",
    "Plan",
    "Preflight",
    "Problem",
    "QDrift",
    "QPEWarning",
    "Resources",
    "Sweep",
    "SweepPoint",
    "TooLargeError",
    "Trotter",
    "VariationalResult",
    "Vote",
    "Walk",
    "Window",
    "__version__",
    "bits_for",
    "commuting_layers",
    "dynamics",
    "estimate_energy",
    "estimate_phase",
    "evolution_circuit",
    "evolve",
    "example",
    "expectation",
    "extra_bits",
    "filter_state",
    "hadamard_test",
    "hadamard_test_circuit",
    "iterative_qpe_circuit",
    "layer_circuit",
    "load",
    "load_plan",
    "load_result",
    "majority_vote",
    "measurement_groups",
    "models",
    "outcome_probabilities",
    "pauli_rotation",
    "phase_distribution",
    "plan_energy",
    "plots",
    "preflight",
    "qft_circuit",
    "qpe_circuit",
    "repetitions_for",
    "resume",
    "robust_qpe_circuits",
    "submit",
    "swap_test",
    "swap_test_circuit",
    "sweep",
    "taper",
    "to_qasm",
    "transition_circuit",
    "transition_probability",
    "transpile_for",
    "variational_state",
]

# Names are imported when first used, so that the command starts without loading Qiskit.
_HOMES = {
    "_errors": ("FormatError", "JobError", "NoLevelError", "QPEWarning", "TooLargeError"),
    "algorithms._dynamics": ("Dynamics", "dynamics", "evolution_circuit", "evolve"),
    "algorithms._energy": ("estimate_energy", "plan_energy"),
    "algorithms._estimate": ("Estimate",),
    "algorithms._expectation": ("expectation",),
    "algorithms._filter": ("FilterResult", "filter_state"),
    "algorithms._guarantees": (
        "Vote",
        "bits_for",
        "extra_bits",
        "majority_vote",
        "outcome_probabilities",
        "repetitions_for",
    ),
    "algorithms._jobs": ("submit",),
    "algorithms._overlaps": ("hadamard_test", "swap_test", "transition_probability"),
    "algorithms._phase": ("estimate_phase", "phase_distribution"),
    "algorithms._plan": ("ErrorBudget", "Plan"),
    "algorithms._preflight": ("Preflight", "preflight"),
    "algorithms._resources": ("Resources",),
    "algorithms._results": ("EnergyResult", "Peak", "PhasePeak", "PhaseResult"),
    "algorithms._resume": ("resume",),
    "algorithms._stored": ("load_plan", "load_result"),
    "algorithms._sweep": ("sweep",),
    "algorithms._sweep_table": ("Sweep", "SweepPoint"),
    "algorithms._variational": ("VariationalResult", "variational_state"),
    "circuits._groups": ("MeasurementGroup", "measurement_groups"),
    "circuits._hadamard": ("hadamard_test_circuit", "robust_qpe_circuits"),
    "circuits._iterative": ("iterative_qpe_circuit",),
    "circuits._overlaps": ("swap_test_circuit", "transition_circuit"),
    "circuits._qasm": ("to_qasm",),
    "circuits._qft": ("qft_circuit",),
    "circuits._qpe": ("qpe_circuit",),
    "circuits._windows": ("Window",),
    "engines._device": ("transpile_for",),
    "evolution._base": ("Evolution",),
    "evolution._layers": ("commuting_layers", "layer_circuit"),
    "evolution._qdrift": ("QDrift",),
    "evolution._rotations": ("pauli_rotation",),
    "evolution._trotter": ("Trotter",),
    "evolution.blocks._encoding": ("BlockEncoding",),
    "evolution.blocks._qsp": ("QSP",),
    "evolution.blocks._qsvt": ("QSVT",),
    "evolution.blocks._walk": ("Walk",),
    "problems._load": ("example", "load"),
    "problems._problem": ("Problem",),
    "problems._start": ("taper",),
}


def __getattr__(name: str) -> _typing.Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    if name in __all__:
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

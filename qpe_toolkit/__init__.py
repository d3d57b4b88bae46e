"""Hamiltonian simulation and quantum phase estimation on Qiskit.

A Hamiltonian and a precision go in; an energy with an interval that can be trusted comes out.

>>> import qpe_toolkit as qt
>>> round(qt.estimate_energy(qt.example("h2"), precision=1.6e-3, seed=7).energy, 3)
-1.137
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from qpe_toolkit import models
    from qpe_toolkit._errors import FormatError, NoLevelError, QPEWarning, TooLargeError
    from qpe_toolkit.algorithms._energy import estimate_energy, plan_energy
    from qpe_toolkit.algorithms._phase import estimate_phase, phase_distribution
    from qpe_toolkit.algorithms._plan import ErrorBudget, Plan
    from qpe_toolkit.algorithms._request import taper
    from qpe_toolkit.algorithms._resources import Resources
    from qpe_toolkit.algorithms._results import EnergyResult, Peak, PhasePeak, PhaseResult
    from qpe_toolkit.circuits._qft import qft_circuit
    from qpe_toolkit.circuits._qpe import qpe_circuit
    from qpe_toolkit.circuits._windows import Window
    from qpe_toolkit.evolution._base import Evolution
    from qpe_toolkit.evolution._layers import commuting_layers, layer_circuit
    from qpe_toolkit.evolution._rotations import pauli_rotation
    from qpe_toolkit.evolution._trotter import Trotter
    from qpe_toolkit.problems._load import example, load
    from qpe_toolkit.problems._problem import Problem

__version__ = "0.1.0"

__all__ = [
    "EnergyResult",
    "ErrorBudget",
    "Evolution",
    "FormatError",
    "NoLevelError",
    "Peak",
    "PhasePeak",
    "PhaseResult",
    "Plan",
    "Problem",
    "QPEWarning",
    "Resources",
    "TooLargeError",
    "Trotter",
    "Window",
    "__version__",
    "commuting_layers",
    "estimate_energy",
    "estimate_phase",
    "example",
    "layer_circuit",
    "load",
    "models",
    "pauli_rotation",
    "phase_distribution",
    "plan_energy",
    "qft_circuit",
    "qpe_circuit",
    "taper",
]

# Names are imported when first used, so that the command starts without loading Qiskit.
_HOMES = {
    "_errors": ("FormatError", "NoLevelError", "QPEWarning", "TooLargeError"),
    "algorithms._energy": ("estimate_energy", "plan_energy"),
    "algorithms._phase": ("estimate_phase", "phase_distribution"),
    "algorithms._plan": ("ErrorBudget", "Plan"),
    "algorithms._request": ("taper",),
    "algorithms._resources": ("Resources",),
    "algorithms._results": ("EnergyResult", "Peak", "PhasePeak", "PhaseResult"),
    "circuits._qft": ("qft_circuit",),
    "circuits._qpe": ("qpe_circuit",),
    "circuits._windows": ("Window",),
    "evolution._base": ("Evolution",),
    "evolution._layers": ("commuting_layers", "layer_circuit"),
    "evolution._rotations": ("pauli_rotation",),
    "evolution._trotter": ("Trotter",),
    "problems._load": ("example", "load"),
    "problems._problem": ("Problem",),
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

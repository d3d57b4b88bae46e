"""The options that several commands share, in groups."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the report.")]
DeviceName = Annotated[
    str | None, Option(metavar="NAME", help="Fit the circuits to a device, such as fake_torino.")
]
Picture = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
]


@dataclass(frozen=True)
class Goal:
    """The arguments of `plan_energy`."""

    precision: Annotated[
        float, Option(help="How far the interval may reach, in the Hamiltonian's unit.")
    ] = 1.6e-3
    confidence: Annotated[float, Option(help="How often the interval holds a level.")] = 0.95
    gap: Annotated[
        float | None, Option(help="No other level is this near. Makes circuits shallower.")
    ] = None
    min_weight: Annotated[
        float, Option(help="The share of the initial state from which a level counts.")
    ] = 0.02
    method: Annotated[str, Option(help="textbook; or with one ancilla, iterative or robust.")] = (
        "textbook"
    )
    evolution: Annotated[str, Option(help="trotter, or qubitization.")] = "trotter"
    taper: Annotated[bool, Option("--taper", help="Remove a qubit for each Z2 symmetry.")] = False
    energy_range: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="Override the range.")
    ] = None
    time: Annotated[float | None, Option(help="Override the time of one U.")] = None
    order: Annotated[int | None, Option(help="Override the product formula's order.")] = None
    steps: Annotated[int | None, Option(help="Override the Trotter steps in one U.")] = None
    ordering: Annotated[str, Option(help="The order of the terms: auto or given.")] = "auto"
    synthesis: Annotated[str, Option(help="lean, or ladder for the textbook's gates.")] = "lean"
    num_bits: Annotated[int | None, Option(help="Override the number of phase bits.")] = None
    window: Annotated[str | None, Option(help="sine, uniform or kaiser.")] = None
    shots: Annotated[int | None, Option(help="Override the shots of each circuit.")] = None

    def arguments(self) -> dict[str, Any]:
        """Return them by name. A sweep's stored points are named for exactly these."""
        arguments = dataclasses.asdict(self)
        if self.evolution == "trotter":
            del arguments["evolution"]
        return arguments


@dataclass(frozen=True)
class Execution:
    """The further arguments of `estimate_energy`."""

    trotter_error: Annotated[
        str, Option(help="bound is proven; measure can give far shallower circuits.")
    ] = "bound"
    backend: Annotated[
        str,
        Option(
            metavar="NAME", help="auto, aer, spectral, ibm_NAME, or a fake such as fake_torino."
        ),
    ] = "auto"
    seed: Annotated[int | None, Option(help="Fixes the shots.")] = None
    aer_option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Run on an AerSimulator with this, such as device=GPU."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return them by name."""
        backend = self.backend
        if self.aer_option:
            if backend not in ("auto", "aer"):
                raise ValueError(f"--aer-option does not go with the backend {backend!r}")
            backend = _aer_simulator(self.aer_option)
        return {"trotter_error": self.trotter_error, "backend": backend, "seed": self.seed}


def _aer_simulator(settings: list[str]) -> Any:
    from qiskit_aer import AerError, AerSimulator

    options = {}
    for key, equals, text in (setting.partition("=") for setting in settings):
        if not equals:
            raise ValueError(f"--aer-option takes KEY=VALUE, got {key!r}")
        try:
            options[key] = json.loads(text.lower())
        except ValueError:
            options[key] = text
    if options.get("device", "CPU") not in AerSimulator().available_devices():
        raise ValueError(
            f"this Aer has no device {options['device']!r}; a GPU needs qiskit-aer-gpu"
        )
    try:
        return AerSimulator(**options)
    except (AerError, AttributeError, TypeError) as error:
        raise ValueError(f"Aer refuses --aer-option: {getattr(error, 'message', error)}") from None


def expanded(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show Typer the fields of each group that a command takes, as if they were its own."""
    own = inspect.signature(command).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in own.items()
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]]
        )
    ]

    @functools.wraps(command)
    def wrapper(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        return command(**values)

    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper

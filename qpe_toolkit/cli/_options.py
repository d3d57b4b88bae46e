"""The options that several commands share, in groups."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option
from typer.core import TyperCommand

import qpe_toolkit as qt
from qpe_toolkit._listings import Listing
from qpe_toolkit.engines._catalogue import ENGINES
from qpe_toolkit.estimation._catalogue import EVOLUTIONS, METHODS, TROTTER_ERRORS

#: The headings of the help, in the order in which it shows them.
PROBLEM = "The problem"
SECTOR = "The sector"
MOLECULE = "A molecule's orbitals and integrals"
GOAL = "What to measure"
METHOD = "How to measure it"
OVERRIDES = "Overrides of the planner's choices"
SEARCH = "Leave the choices to a search"
FORMULA = "The product formula"
TABLES = "Look-up tables"
RUN = "Where to run"
OUTPUT = "Output"
_HEADINGS = PROBLEM, SECTOR, MOLECULE, GOAL, SEARCH, METHOD, OVERRIDES, FORMULA, TABLES, RUN, OUTPUT


def under(heading: str, text: str, *flags: str, **settings: Any) -> Any:
    """Return an option whose help ``text`` stands under a ``heading``."""
    return Option(*flags, help=text, rich_help_panel=heading, **settings)


def _describe_choices(listing: Listing) -> str:
    return "; ".join(f"{name}: {summary}" for name, (_, summary) in listing.entries.items()) + "."


class GroupedCommand(TyperCommand):
    """Lists options under their headings. Typer does so only with Rich, which is slow to import."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write a section for each heading."""
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", *_HEADINGS, "Options")}
        for parameter in self.get_params(ctx):
            kind = f"{parameter.param_type_name.title()}s"
            heading = getattr(parameter, "rich_help_panel", None) or kind
            sections[heading].append(parameter.get_help_record(ctx))
        for heading in filter(sections.get, sections):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])


Json = Annotated[bool, under(OUTPUT, "Print one JSON object in place of the report.", "--json")]
DeviceName = Annotated[
    str | None, under(RUN, "Fit the circuits to a device, such as fake_torino.", metavar="NAME")
]
Seconds = Annotated[
    float | None,
    under(RUN, "Plan the finest precision that the device delivers in this time.", metavar="N"),
]
Picture = Annotated[
    Path | None, under(OUTPUT, "Draw the result, as .png, .svg or .pdf.", "--plot", metavar="FILE")
]


@dataclass(frozen=True)
class LevelsGoal:
    """The arguments that `estimate_levels` shares with `plan_energy`."""

    precision: Annotated[
        float, under(GOAL, "The interval's largest half-width, in the Hamiltonian's unit.")
    ] = 1.6e-3
    confidence: Annotated[float, under(GOAL, "How often the interval holds an eigenvalue.")] = 0.95
    method: Annotated[str, under(METHOD, _describe_choices(METHODS))] = "textbook"
    evolution: Annotated[str, under(METHOD, _describe_choices(EVOLUTIONS))] = "trotter"
    trotter_error: Annotated[str, under(METHOD, _describe_choices(TROTTER_ERRORS))] = "bound"
    taper: Annotated[bool, under(METHOD, "Remove a qubit per Z2 symmetry.", "--taper")] = False
    energy_range: Annotated[
        tuple[float, float] | None, under(OVERRIDES, "The range of energies.", metavar="LOW HIGH")
    ] = None
    time: Annotated[float | None, under(OVERRIDES, "The time t of U = exp(-iHt).")] = None
    order: Annotated[int | None, under(FORMULA, "The product formula's order.")] = None
    steps: Annotated[int | None, under(FORMULA, "The Trotter steps in one U.")] = None
    ordering: Annotated[str, under(FORMULA, "The order of the terms: auto, given or line.")] = (
        "auto"
    )
    synthesis: Annotated[
        str, under(FORMULA, "The gates: lean, ladder, or hamming for few T gates.")
    ] = "lean"
    num_bits: Annotated[int | None, under(OVERRIDES, "The number of phase bits.")] = None
    window: Annotated[
        str | None, under(OVERRIDES, "The window: sine, uniform, kaiser or prolate.")
    ] = None
    shots: Annotated[int | None, under(OVERRIDES, "The shots of each circuit.")] = None


@dataclass(frozen=True)
class Goal(LevelsGoal):
    """The arguments of `plan_energy`."""

    gap: Annotated[
        float | None,
        under(GOAL, "No other level is this near. A false gap can give a wrong interval."),
    ] = None
    min_weight: Annotated[
        float, under(GOAL, "The share of the initial state from which a level counts.")
    ] = 0.02
    mitigation: Annotated[
        str | None,
        under(
            RUN,
            "Against noise: all, none, or some of twirling,decoupling,readout,time_reversal.",
            metavar="NAMES",
        ),
    ] = None
    splitting: Annotated[
        str | None, under(FORMULA, "Its parts: pauli, or for fermions fermionic or plaquettes.")
    ] = None
    factorization: Annotated[
        str | None, under(TABLES, "With qubitization, their kind: sparse or double.")
    ] = None
    bits: Annotated[
        str | None,
        under(TABLES, "The tables' bits, or those of coefficients and angles.", metavar="N[,N]"),
    ] = None
    threshold: Annotated[float | None, under(TABLES, "What the tables drop.")] = None

    def arguments(self) -> dict[str, Any]:
        """Return them by name. The later options are left out unless they were typed."""
        arguments = dict(vars(self))
        for name in ("splitting", "factorization", "bits", "threshold"):
            if arguments[name] is None:
                del arguments[name]
        if self.bits is not None:
            arguments["bits"] = _read_bits(self.bits)
        names = arguments.pop("mitigation")
        if names in ("all", "none"):
            arguments["mitigation"] = names == "all"
        elif names is not None:
            arguments["mitigation"] = [name.strip() for name in names.split(",")]
        return arguments

    def for_levels(self, context: Context) -> dict[str, Any]:
        """Return the arguments of `estimate_levels`, and refuse any others that were typed."""
        names = [field.name for field in dataclasses.fields(LevelsGoal)]
        self._require_only(context, names, "--levels, which finds every low level")
        return {name: getattr(self, name) for name in names}

    def for_device(self, context: Context) -> dict[str, Any]:
        """Return the arguments of `plan_for_device` that were typed, and refuse any others."""
        names = ["confidence", "gap", "min_weight", "method", "taper"]
        names += ["trotter_error", "mitigation"]
        typed = self._require_only(context, names, "--seconds, which chooses it")
        return {name: self.arguments()[name] for name in typed}

    def for_search(self, context: Context) -> dict[str, Any]:
        """Return the arguments of `cheapest_plan`, and refuse any others that were typed."""
        names = ["precision", "confidence", "min_weight"]
        typed = self._require_only(context, names, "--cheapest")
        return {name: getattr(self, name) for name in ("precision", *typed)}

    def _require_only(self, context: Context, names: list[str], rival: str) -> list[str]:
        """Return the names of the options that were typed. They must be among ``names``."""
        sources = {name: context.get_parameter_source(name) for name in vars(self)}
        typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
        for name in typed:
            if name not in names:
                raise ValueError(f"--{name.replace('_', '-')} does not go with {rival}")
        return typed


@dataclass(frozen=True)
class Search:
    """Whether `cheapest_plan` is to make the plan, and its own arguments."""

    cheapest: Annotated[
        bool, under(SEARCH, "Take the plan with the fewest gates in all its shots.", "--cheapest")
    ] = False
    cost: Annotated[
        str | None, under(SEARCH, "What it counts: two_qubit_gates, the default, or t_gates.")
    ] = None
    proven: Annotated[bool, under(SEARCH, "Let it take only proven parts.", "--proven")] = False

    def require_sound(self, seconds: float | None = None) -> None:
        """Refuse options that would have no effect."""
        if not self.cheapest and (self.cost is not None or self.proven):
            raise ValueError("--cost and --proven go with --cheapest")
        if self.cheapest and seconds is not None:
            raise ValueError("--cheapest and --seconds each choose the plan, so give only one")

    def make_plan(self, problem: "qt.Problem", goal: Goal, context: Context) -> "qt.Plan":
        """Search for a plan if that is asked, or else make the one that the options describe."""
        if not self.cheapest:
            return qt.plan_energy(problem, **goal.arguments())
        cost = "two_qubit_gates" if self.cost is None else self.cost
        return qt.cheapest_plan(problem, cost=cost, proven=self.proven, **goal.for_search(context))


def _read_bits(text: str) -> int | tuple[int, ...]:
    words = [word.strip() for word in text.split(",")]
    if len(words) > 2 or not all(word.isdecimal() for word in words):
        raise ValueError(f"--bits takes a number, or two such as 10,16, got {text!r}")
    return int(words[0]) if len(words) == 1 else tuple(map(int, words))


@dataclass(frozen=True)
class Execution:
    """The further arguments of `estimate_energy` and `estimate_levels`."""

    backend: Annotated[
        str, under(RUN, f"{', '.join(ENGINES.entries)}, ibm_NAME or fake_NAME.", metavar="NAME")
    ] = "auto"
    seed: Annotated[int | None, under(RUN, "Fixes the shots of a simulation.")] = None
    exhaustive: Annotated[
        bool | None,
        under(
            RUN,
            "Prove that no lower level was missed, by a simulation that hits every level. By "
            "default this is done where it is cheap.",
            "--exhaustive/--no-exhaustive",
        ),
    ] = None
    aer_option: Annotated[
        list[str] | None,
        under(RUN, "Run on an AerSimulator with this, such as device=GPU.", metavar="KEY=VALUE"),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return them by name."""
        backend = self.backend
        if self.aer_option:
            if backend not in ("auto", "aer"):
                raise ValueError(f"--aer-option does not go with the backend {backend!r}")
            backend = _build_aer_simulator(self.aer_option)
        return {"backend": backend, "seed": self.seed, "exhaustive": self.exhaustive}


def _build_aer_simulator(settings: list[str]) -> Any:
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


def expand_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show Typer the fields of each group that a command takes, as if they were its own."""
    groups = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[name] = kind
            parameters += inspect.signature(kind).parameters.values()
        else:
            parameters.append(parameter)
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters
    ]

    @functools.wraps(command)
    def wrapper(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        return command(**values)

    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper

"""A geometry, with what its file says of the charge, the spin and the unit of length."""

from typing import Literal, NamedTuple

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.formats.geometry._elements import Species

Position = tuple[float, float, float]
_DEFAULTS: dict[str, int | str] = {"charge": 0, "spin": 0, "unit": "angstrom"}


class Atom(NamedTuple):
    """An atom and its place, in the geometry's unit of length."""

    species: Species
    position: Position


class Setting(NamedTuple):
    """A file's word on an argument of `molecule`.

    Attributes:
        name: ``"charge"``, ``"spin"`` or ``"unit"``.
        value: The argument's value that the file implies. A spin is 2S.
        line: The number of the line.
        wording: How a message puts it, such as "the title says charge 2".
        source: A ``"keyword"`` of the format is used. A ``key=value`` in a ``"title"`` is used with
            a warning. A ``"remark"`` is free text, so it is only compared with what is used.
    """

    name: str
    value: int | str
    line: int
    wording: str
    source: Literal["keyword", "title", "remark"] = "keyword"


class Geometry(NamedTuple):
    """The atoms of a molecule, and the settings that came with them."""

    atoms: list[Atom]
    settings: list[Setting]


def state_charge(charge: int, line: int) -> Setting:
    """Return the setting for a charge that a format has a place for."""
    return Setting("charge", charge, line, f"the input states the charge {charge}")


def state_multiplicity(multiplicity: int, line: int) -> Setting:
    """Return the setting for a multiplicity 2S + 1 that a format has a place for."""
    if multiplicity < 1:
        raise FormatError(f"line {line}: a multiplicity is at least 1, got {multiplicity}")
    wording = f"the input states the multiplicity {multiplicity}"
    return Setting("spin", multiplicity - 1, line, wording)


def find_unit(word: str) -> str | None:
    """Return ``"angstrom"`` or ``"bohr"`` for any usual spelling of them, and else None."""
    word = word.lower()
    if word in ("bohr", "bohrs", "au", "a.u.", "a.u", "a0"):
        return "bohr"
    if word in ("ang", "angs", "angstrom", "angstroms", "angstroem", "ångström", "å"):
        return "angstrom"
    return None


def state_unit(word: str, line: int) -> Setting:
    """Return the setting for a keyword that names the unit of length."""
    unit = find_unit(word)
    if unit is None:
        raise FormatError(f"line {line}: the unit must be angstrom or bohr, got {word!r}")
    return Setting("unit", unit, line, f"the input states the unit {unit}")


def assume_angstrom(settings: list[Setting], program: str, line: int) -> list[Setting]:
    """Add that a program's lengths are in ångström, unless its input names a unit."""
    if any(setting.name == "unit" and setting.source != "remark" for setting in settings):
        return settings
    wording = f"{program} would take these lengths in angstrom"
    return [*settings, Setting("unit", "angstrom", line, wording, "remark")]


def choose_setting(geometry: Geometry, name: str, argument: int | str | None) -> int | str:
    """Return the charge, spin or unit to use, and warn of all in the file that differs from it.

    An argument overrules the file, so that one file serves for an ion or a triplet too. A length
    has only one right unit, so there a contradiction is refused.
    """
    settings = [setting for setting in geometry.settings if setting.name == name]
    stated = _find_statement(settings)
    if argument is not None:
        chosen = argument
    else:
        chosen = _DEFAULTS[name] if stated is None else stated.value

    for setting in settings:
        says = f"line {setting.line}: {setting.wording}"
        if setting.value == chosen:
            continue
        if name == "unit" and setting.source == "keyword":
            raise FormatError(f"{says}, but the argument unit is {chosen!r}")
        warn(f"{says}, but {name}={chosen!r} is used; that line means {name}={setting.value!r}")
    from_title = argument is None and stated is not None and stated.source == "title"
    if stated is not None and from_title and chosen != _DEFAULTS[name]:
        warn(
            f"line {stated.line}: {stated.wording}, so {name}={chosen!r} is used; give that "
            "argument to confirm it"
        )
    return chosen


def _find_statement(settings: list[Setting]) -> Setting | None:
    """Return the setting that counts. Two of one rank must agree."""
    for source in "keyword", "title":
        ranked = [setting for setting in settings if setting.source == source]
        if not ranked:
            continue
        first, *later = ranked
        for setting in later:
            if setting.value != first.value:
                raise FormatError(
                    f"line {setting.line}: {setting.wording}, but in line {first.line} "
                    f"{first.wording}"
                )
        return first
    return None

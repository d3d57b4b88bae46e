"""Write docs/api.md from the docstrings. A test fails while that page is out of date."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import qpe_toolkit as qt

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
HEAD = """\
# API reference

Made from the docstrings by `scripts/api_reference.py`. Each name is `qpe_toolkit.NAME`, and the
examples leave out their imports. [Conventions](conventions.md) says what the arguments take.
"""
#: A name's section follows from where it is defined.
SECTIONS = {
    "problems": "Hamiltonians and states",
    "algorithms": "Estimates, plans and results",
    "evolution": "Evolutions",
    "circuits": "Circuits",
    "engines": "Devices",
    "plots": "Plots",
    "_errors": "Errors",
}
_LIST = re.compile(r"^(Args|Attributes|Raises):\n((?: {4}.*\n?)+)", re.MULTILINE)
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def page() -> str:
    """Return the whole page."""
    named = {title: {} for title in SECTIONS.values()}
    for name, value in sorted(_public(qt, ""), key=lambda pair: pair[0].lower()):
        named[SECTIONS[value.__module__.split(".")[1]]][name] = value
    parts = [HEAD, "| | |\n| --- | --- |"]
    for title, values in named.items():
        parts[1] += f"\n| {title} | {', '.join(_link(name, named) for name in values)} |"
        parts += [f"## {title}", *(_entry(name, value) for name, value in values.items())]
    return "\n\n".join(part.strip() for part in parts) + "\n"


def _public(module: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from _public(value, f"{name}.")
        elif callable(value):
            yield prefix + name, value


def _link(name: str, named: dict[str, dict[str, Any]]) -> str:
    """`Sweep` and `sweep` share an anchor, and the later one gets a number."""
    anchors = {other: other.lower().replace(".", "") for own in named.values() for other in own}
    place = [other for other in anchors if anchors[other] == anchors[name]].index(name)
    return f"[`{name}`](#{anchors[name]}{f'-{place}' * bool(place)})"


def _entry(name: str, value: Any) -> str:
    text, parts = inspect.getdoc(value), [f"### `{name}`"]
    if inspect.isfunction(value) or "Args:" in text:
        parts.append(
            textwrap.indent(textwrap.fill(_call(name, value), 96, subsequent_indent="    "), "    ")
        )
    if dataclasses.is_dataclass(value) and not _LIST.search(text):
        text += (
            "\n\nIt has " + ", ".join(f"`{own.name}`" for own in dataclasses.fields(value)) + "."
        )
    parts.append(_markdown(text))
    for member, own in _members(value) if inspect.isclass(value) else ():
        called = _call(member, getattr(value, member)) if not _is_property(own) else member
        parts.append(f"**`.{called}`** {_markdown(inspect.getdoc(getattr(value, member)))}")
    return "\n\n".join(parts)


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("qpe_toolkit")]
    for name, own in {name: own for base in ours for name, own in vars(base).items()}.items():
        if name[0] != "_" and (_is_property(own) or inspect.isroutine(own)):
            yield name, own


def _is_property(value: Any) -> bool:
    return isinstance(value, property | cached_property)


def _call(name: str, value: Any) -> str:
    """Leave out the annotations, whose aliases would be spelt out at length."""
    parameters = inspect.signature(value).parameters.values()
    bare = [own.replace(annotation=own.empty) for own in parameters if own.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _markdown(text: str) -> str:
    def as_list(found: re.Match[str]) -> str:
        items = re.split(r"\n(?=\S)", textwrap.dedent(found[2]).strip())
        pairs = (" ".join(item.split()).split(": ", 1) for item in items)
        lead = "raises " * (found[1] == "Raises")
        return "".join(f"- {lead}`{name}`: {meaning}\n" for name, meaning in pairs)

    text = _EXAMPLE.sub(lambda found: f"~~~pycon\n{found[0]}\n~~~", _LIST.sub(as_list, text))
    text = re.sub(r"\.\. math:: (.*(?:\n .*)*)", lambda m: f"~~~math\n{m[1]}\n~~~", text)
    text = re.sub(r":math:`([^`]*)`", r"$`\1`$", text)
    return text.replace("``", "`").replace("~~~", "```").strip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

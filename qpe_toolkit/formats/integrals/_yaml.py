"""YAML as a tree of texts, each with its line. No tag is obeyed, so nothing in a file is run."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import yaml

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._limits import require_magnitude
from qpe_toolkit.formats._text import quote

#: The tree takes about 20 times the text's size.
_MAX_LENGTH = 5 * 10**7
#: A Broombridge file is nested 8 deep.
_MAX_DEPTH = 50


class Node(NamedTuple):
    """A text, a list of nodes, or a dictionary of them."""

    content: Any
    line: int

    def make_error(self, cause: str) -> FormatError:
        """Return the error that names this node's line."""
        return FormatError(f"line {self.line}: {cause}")

    def read_mapping(
        self, what: str, needed: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, "Node"]:
        """Return a dictionary that has all ``needed`` keys, and no others than the ``optional``."""
        if not isinstance(self.content, dict):
            raise self.make_error(f"{what} must be a mapping")
        for key, node in self.content.items():
            if key not in needed and key not in optional:
                raise node.make_error(f"the key {quote(key)} of {what} is not understood")
        for key in needed:
            if key not in self.content:
                raise self.make_error(f"{what} has no {key}; is the file cut short?")
        return self.content

    def read_list(self, what: str) -> list["Node"]:
        """Return a list's items."""
        if not isinstance(self.content, list):
            raise self.make_error(f"{what} must be a list")
        return self.content

    def read_choice(self, what: str, choices: Collection[str]) -> str:
        """Return one of some words, in lower case."""
        if not isinstance(self.content, str) or self.content.lower() not in choices:
            raise self.make_error(
                f"{what} must be {' or '.join(choices)}{self._describe_content()}"
            )
        return self.content.lower()

    def read_real(self, what: str) -> float:
        """Return a finite number."""
        try:
            number = float(self.content)
        except (TypeError, ValueError):
            raise self.make_error(f"{what} must be a number{self._describe_content()}") from None
        return require_magnitude(number, self.line).real

    def read_count(self, what: str, least: int, most: int) -> int:
        """Return a whole number."""
        number = self.read_real(what)
        if not number.is_integer() or not least <= number <= most:
            raise self.make_error(
                f"{what} must be a whole number from {least} to {most}, got {number:g}"
            )
        return int(number)

    def _describe_content(self) -> str:
        return f", got {quote(self.content)}" if isinstance(self.content, str) else ""


def parse_yaml(text: str) -> Node:
    """Return the tree of a text with one document."""
    if len(text) > _MAX_LENGTH:
        raise PastLimitError(f"a YAML file may hold {_MAX_LENGTH // 10**6} MB at most")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    events = yaml.parse(text, Loader=loader)
    try:
        documents = [
            _build_node(event, events, {}, 0)
            for event in events
            if isinstance(event, yaml.NodeEvent)
        ]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise FormatError(f"line {line}: this is not YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise FormatError("this is not YAML: it has a control character") from None
    documents = [document for document in documents if document.content != ""]
    if len(documents) != 1:
        raise FormatError(f"there must be one YAML document, but there are {len(documents)}")
    return documents[0]


def _build_node(event: Any, events: Iterator[Any], anchors: dict[str, Node], depth: int) -> Node:
    """Return the node that an event opens, and take its other events from the stream."""
    line = event.start_mark.line + 1
    if depth > _MAX_DEPTH:
        raise FormatError(f"line {line}: the file is nested too deeply")
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise FormatError(f"line {line}: the anchor {event.anchor} is not defined")
        return anchors[str(event.anchor)]
    if isinstance(event, yaml.ScalarEvent):
        node = Node(event.value, line)
    else:
        items = []
        for inner in events:
            if isinstance(inner, yaml.CollectionEndEvent):
                break
            items.append(_build_node(inner, events, anchors, depth + 1))
        is_list = isinstance(event, yaml.SequenceStartEvent)
        node = Node(items if is_list else _pair_up(items), line)
    if event.anchor is not None:
        anchors[event.anchor] = node
    return node


def _pair_up(items: list[Node]) -> dict[str, Node]:
    mapping = {}
    for key, node in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key.content, str):
            raise key.make_error("a key must be a word")
        if key.content in mapping:
            raise key.make_error(f"the key {quote(key.content)} stands twice")
        mapping[key.content] = node
    return mapping

"""A Griffe extension, which prepares the docstrings for mkdocstrings."""

import logging
import re
from typing import Any

import griffe

#: A doctest runs from its first prompt to a blank line. The first branch skips fenced code.
_DOCTEST = re.compile(r"^ *```(?s:.*?)```|^( *)>>> .*(?:\n\1.+)*", re.MULTILINE)


class _RaiseWarnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        raise ValueError(record.getMessage())


# Griffe and mkdocstrings warn under this name, as of an argument that a function does not have.
# Zensical's --strict does not count those warnings.
logging.getLogger("mkdocs").addHandler(_RaiseWarnings(logging.WARNING))


class Docstrings(griffe.Extension):
    """Show doctests as code, and hide the constructors that are not for users."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Fence each doctest, which Markdown would take for a quotation."""
        if obj.docstring:
            obj.docstring.value = _DOCTEST.sub(_fence_doctest, obj.docstring.value)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Drop a constructor with private parameters, such as that of `Plan`."""
        if "__init__" not in cls.members:
            return
        if any(parameter.name.startswith("_") for parameter in cls.parameters):
            cls.del_member("__init__")


def _fence_doctest(found: re.Match[str]) -> str:
    indent = found[1]
    if indent is None:  # The match is code that has a fence already.
        return found[0]
    return f"{indent}```pycon\n{found[0]}\n{indent}```"

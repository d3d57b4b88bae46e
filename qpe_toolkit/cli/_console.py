"""What goes to standard error, and what to standard output."""

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from qpe_toolkit._errors import QPEWarning
from qpe_toolkit._progress import bars_aside
from qpe_toolkit._tables import printable

_held: list[str] = []


def say(message: str) -> None:
    """Write one line to standard error."""
    with bars_aside():
        print("qpe:", printable(" ".join(message.split())), file=sys.stderr, flush=True)


@contextlib.contextmanager
def held_warnings() -> Iterator[None]:
    """Hold warnings back until there is output, so that a refusal stays one line."""
    _held.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", QPEWarning)
        warnings.showwarning = lambda message, *_, **__: _held.append(str(message))
        yield
        release_warnings()


def release_warnings() -> None:
    """Print the warnings held so far, each once."""
    for message in dict.fromkeys(_held):
        say(f"warning: {message}")
    _held.clear()


def show(text: str) -> None:
    """Print a report, whatever the terminal can encode."""
    release_warnings()
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_json(value: Any) -> None:
    """Print one JSON value and nothing else."""
    show(json.dumps(value, indent=2, allow_nan=False))

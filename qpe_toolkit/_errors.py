"""The toolkit's exceptions and its warning."""

import sys
import warnings
from pathlib import Path


class FormatError(ValueError):
    """A file cannot be read as what it should hold."""


class TooLargeError(ValueError):
    """A job is beyond an engine or a stated limit. It is raised before memory is taken."""


class NoLevelError(ValueError):
    """The counts show no level that holds ``min_weight`` of the initial state."""


class QPEWarning(UserWarning):
    """Input was reinterpreted, or a result falls short of what was asked."""


def warn(message: str) -> None:
    """Issue a `QPEWarning` that points at the caller's line, outside the package."""
    package = Path(__file__).parent
    frame, level = sys._getframe(), 1
    while frame.f_back and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QPEWarning, stacklevel=level)

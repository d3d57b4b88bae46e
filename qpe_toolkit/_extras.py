"""Optional dependencies, imported when they are needed."""

import importlib
from typing import Any


def require_extra(module: str, extra: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{error}; install it with: pip install 'qpe-toolkit[{extra}]'") from None

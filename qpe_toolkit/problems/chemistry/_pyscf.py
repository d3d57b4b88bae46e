"""Import PySCF only when it is needed, and recognise its objects without importing it."""

import sys
from typing import Any

from qpe_toolkit._extras import require_extra


def import_pyscf(module: str) -> Any:
    """Import a part of PySCF, or say how to install it."""
    return require_extra(f"pyscf.{module}", "chemistry")


def is_a(value: Any, module: str, name: str) -> bool:
    """Tell whether a value is of one of PySCF's classes."""
    return isinstance(value, getattr(sys.modules.get(f"pyscf.{module}"), name, ()))

"""Import PySCF only when it is needed, and recognise its objects without importing it."""

import sys
from typing import Any

from qpe_toolkit._extras import require_extra


def import_pyscf(module: str) -> Any:
    """Import a part of PySCF, or say how to install it."""
    return require_extra(f"pyscf.{module}", "chemistry")


def is_pyscf_instance(given: Any, module: str, name: str) -> bool:
    """Tell whether an object is of one of PySCF's classes. None is, before PySCF is imported."""
    pyscf_class = getattr(sys.modules.get(f"pyscf.{module}"), name, None)
    return pyscf_class is not None and isinstance(given, pyscf_class)

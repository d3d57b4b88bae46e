"""The names under which some modules import `_subspace.py`."""

from qpe_toolkit.engines.spectral._subspace import Subspace as Sector
from qpe_toolkit.engines.spectral._subspace import too_slow

__all__ = ["Sector", "too_slow"]

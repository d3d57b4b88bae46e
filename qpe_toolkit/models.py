"""Ready-made Hamiltonians, each as a `Problem`."""

from qpe_toolkit.problems.chemistry._hydrogen import h2
from qpe_toolkit.problems.lattices._models import (
    heisenberg,
    hubbard,
    ising,
    oscillators,
    spin_glass,
)

__all__ = ["h2", "heisenberg", "hubbard", "ising", "oscillators", "spin_glass"]

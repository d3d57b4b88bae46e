"""Ready-made Hamiltonians, each as a `Problem`."""

from qpe_toolkit.problems.chemistry._hydrogen import h2
from qpe_toolkit.problems.lattices._models import (
    heisenberg,
    hubbard,
    ising,
    spin_glass,
)
from qpe_toolkit.problems.lattices._site_models import (
    bose_hubbard,
    nucleons,
    oscillators,
    spin_lattice,
)

__all__ = [
    "bose_hubbard",
    "h2",
    "heisenberg",
    "hubbard",
    "ising",
    "nucleons",
    "oscillators",
    "spin_glass",
    "spin_lattice",
]

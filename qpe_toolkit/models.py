"""Ready-made Hamiltonians, each as a `Problem`."""

from qpe_toolkit.problems._models import heisenberg, ising, oscillators, spin_glass

__all__ = ["heisenberg", "ising", "oscillators", "spin_glass"]

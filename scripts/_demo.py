"""Estimate two molecules' energies, and print each beside its full-CI value."""

import qpe_toolkit as qt

# Full configuration interaction on the same integrals, by PySCF 2.15, in hartree.
FULL_CI = {"h2": -1.1372701746609035, "lih": -7.882403410335502}

print(f"{'molecule':9}{'engine':10}{'estimate':>10}{'full CI':>11}   95% interval (Ha)")
for name, backend in [("h2", "aer"), ("lih", "auto")]:
    result = qt.estimate_energy(qt.example(name), precision=1.6e-3, backend=backend, seed=7)
    low, high = result.interval
    verdict = "holds" if low <= FULL_CI[name] <= high else "MISSES"
    print(
        f"{name:9}{result.engine:10}{result.energy:10.6f}{FULL_CI[name]:11.6f}"
        f"   [{low:.6f}, {high:.6f}] {verdict} the full-CI value"
    )

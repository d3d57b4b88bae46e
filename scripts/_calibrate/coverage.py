"""The scenarios, with the constants as they are.

A scenario is a family of random problems that are hard for the inference. Each has four levels, of
which the lowest holds at least `min_weight`. The counts are drawn from the definition of the
circuit, with no engine of the package. A problem is a miss unless its interval holds that lowest
level. Half-widths are in units of the precision. Under noise or a false gap they are meant to grow.

- close: Two levels lie within a few precisions above the lowest.
- gap: The true gap is given.
- false gap: A gap is given, but a second heavy level lies a third of a bin to two bins away.
- lax, strict, light: The spectra of "close", with a confidence of 0.6 and a `min_weight` of 0.4;
  with a confidence of 1 − 1e-9; and with a `min_weight` of 1e-4.
- unknown: There is no noise, but the analysis is not told so.
- noisy: There are read-out errors, and phase flips or decay. The analysis is told of the noise.
- unannounced: There is the same noise, and the analysis is not told.
- measured: A spin glass of four qubits is run with `trotter_error="measure"`.
- chains: A random chain of 4 to 8 qubits is run with `method="control_free"`, and extrapolated.
- noisy chains: Such a chain is planned for a fake device, and its circuits are simulated with that
  noise. Ten trials share one simulation. Their precision is the announced one.

A row has 60 problems, which reveal a miss rate of several percent and no smaller one. `--trials`
takes another number.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

from _calibrate.scenarios import SCENARIOS, keeps_promise, summarize

HEADER = ["scenario", "misses", "wider than the precision", "median half-width"]


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds."""
    summaries = pool.map(partial(summarize, trials=trials), SCENARIOS)
    for name, summary in zip(SCENARIOS, summaries, strict=True):
        cells = [name, str(summary.misses), str(summary.too_wide), f"{summary.half_width:.2f}"]
        yield cells, keeps_promise(name, summary, trials)

"""How an inner loop is compiled, and kept for the next process.

Numba renews its cache when a kernel's own file changes. After a change to this file or to
`_instructions.py`, delete the `__pycache__` beside them.
"""

from collections.abc import Callable
from typing import Any

import numba

from qpe_toolkit._progress import track_progress

#: A kernel releases Python's lock, so that plain threads can run it. Numba's own threads would not
#: survive the fork of a sweep's workers. Sums may be taken in any order, as vector units need.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

#: This decorates a function that only kernels call.
inline = numba.njit(forceinline=True, **_OPTIONS)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that compiles a function at once, or loads it from numba's cache."""

    @track_progress("compiling")
    def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return _compile_with_cache(signature, function)
        except Exception:
            # No folder can be written, or the disk is full, and each fails in its own way. A fault
            # of the function itself is raised again by this call.
            return numba.njit(signature, **_OPTIONS)(function)

    return compile_kernel


def _compile_with_cache(signature: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Load or compile a function. A damaged cache, as a crash leaves it, is written anew."""
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(function)
    except Exception:
        # Unpickling damaged bytes can raise any error. `recompile` empties the function's index.
        numba.njit(cache=True, **_OPTIONS)(function).recompile()
        return numba.njit(signature, cache=True, **_OPTIONS)(function)

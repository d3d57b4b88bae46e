"""The cores and the memory that a simulation may use."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import tracked

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
#: More threads than this only wait for memory.
_MOST_CORES = 16
#: A job below this size is not worth the look at the machine.
_SURELY_FITS = 2**25
#: Where Linux keeps a container's limit on memory, in version 2 and in version 1 of its cgroups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    """Return how many threads to use: as many as NumPy's own libraries are allowed."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    if allowed.isdecimal():
        return max(1, int(allowed))
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(_MOST_CORES, usable or 1)


class Workers:
    """Threads for work that releases Python's lock. They end when this object is dropped.

    Each job has its own, since threads that outlive a job would not survive a fork.
    """

    def __init__(self) -> None:
        self.count = cores()
        self._pool = ThreadPoolExecutor(self.count)

    def map(self, work: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
        """Do up to `count` tasks at once. The caller's thread takes the first."""
        others = [self._pool.submit(work, task) for task in tasks[1:]]
        return [work(tasks[0]), *(other.result() for other in others)]

    def each(
        self, work: Callable[[_Task], _Result], tasks: Sequence[_Task], title: str
    ) -> list[_Result]:
        """Do many tasks, a few at a time, so that an interruption leaves none waiting."""
        starts = tracked(range(0, len(tasks), self.count), title)
        return [own for k in starts for own in self.map(work, tasks[k : k + self.count])]


def require_memory(size: float, what: str) -> None:
    """Refuse to take ``size`` more bytes for ``what``, if this process cannot have them."""
    if size <= _SURELY_FITS:
        return
    free = free_memory()
    if size > free:
        # An integer may be too large for a float.
        needed = min(size, sys.float_info.max) / 2**30
        raise TooLargeError(
            f"{what} would take {needed:.2g} GiB of memory, but {free / 2**30:.2g} GiB are free"
        )


def free_memory() -> int:
    """Return the bytes that are free, within any limit on this process or its container."""
    import psutil

    process = psutil.Process()
    used, free = process.memory_info(), [psutil.virtual_memory().available]
    if sys.platform == "linux":
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken)
        for path in _CONTAINER_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                free.append(int(Path(path).read_text()) - used.rss)
    return max(0, min(free))

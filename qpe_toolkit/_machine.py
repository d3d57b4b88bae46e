"""The cores and the memory that a simulation may use."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_items

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
#: More threads than this only wait for memory.
_MOST_CORES = 16
#: A job of up to so many bytes is not worth the time that it takes to ask for the free memory.
_SURELY_FITS = 2**25
#: Where Linux keeps a container's limit on memory, in version 2 and in version 1 of its cgroups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def count_cores() -> int:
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
        self.count = count_cores()
        self._pool = ThreadPoolExecutor(self.count)

    def map(self, work: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
        """Do up to `count` tasks at once. The caller's thread takes the first."""
        futures = [self._pool.submit(work, task) for task in tasks[1:]]
        first_result = work(tasks[0])
        return [first_result] + [future.result() for future in futures]

    def map_in_batches(
        self, work: Callable[[_Task], _Result], tasks: Sequence[_Task], title: str
    ) -> list[_Result]:
        """Do many tasks, a few at a time, so that an interruption leaves none waiting."""
        results = []
        for start in track_items(range(0, len(tasks), self.count), title):
            results += self.map(work, tasks[start : start + self.count])
        return results


def require_memory(size: float, what: str) -> None:
    """Refuse to take ``size`` more bytes for ``what``, if this process cannot have them."""
    if size <= _SURELY_FITS:
        return
    free = measure_free_memory()
    if size > free:
        # An integer may be too large for a float.
        needed = min(size, sys.float_info.max) / 2**30
        raise TooLargeError(
            f"{what} would take {needed:.2g} GiB of memory, but {free / 2**30:.2g} GiB are free"
        )


def measure_free_memory() -> int:
    """Return the bytes that are free, within any limit on this process or its container."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free_by_limit = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            soft_limit, _ = process.rlimit(resource)
            if soft_limit != psutil.RLIM_INFINITY:
                free_by_limit.append(soft_limit - taken)
        free_by_limit += [limit - used.rss for limit in _read_container_limits()]
    return max(0, min(free_by_limit))


def _read_container_limits() -> list[int]:
    """Return the limits on the memory of this container, in bytes, if there are any."""
    limits = []
    for path in _CONTAINER_LIMITS:
        try:
            text = Path(path).read_text().strip()
        except OSError:
            # A system has one version of cgroups at most.
            continue
        # Without a limit, the file says "max".
        if text.isdecimal():
            limits.append(int(text))
    return limits

"""Where the points of ``qpe sweep`` run."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

from qpe_toolkit._extras import require_extra

_CONNECT_SECONDS = 10


def executor_for(scheduler: str | None, workers: int) -> contextlib.AbstractContextManager[Any]:
    """Open a Dask client, or a pool of processes, or for one worker nothing."""
    if scheduler is not None:
        return _client(scheduler)
    return _pool(workers) if workers > 1 else contextlib.nullcontext()


@contextlib.contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    """Dask logs a traceback when it loses its scheduler. The points say the same in a line."""
    distributed, log = require_extra("distributed", "dask"), logging.getLogger("distributed.client")

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    with contextlib.ExitStack() as stack:
        log.addFilter(has_no_traceback)
        stack.callback(log.removeFilter, has_no_traceback)
        yield stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS))


class _Pool(ProcessPoolExecutor):
    """Python 3.11's pool hangs if its workers are ended while it holds a cancelled future."""

    def submit(self, call: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        future = super().submit(call, *arguments, **options)
        vars(future)["cancel"] = lambda: False
        return future


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    # A fork would copy the locks of Qiskit's threads.
    spawn = multiprocessing.get_context("spawn")
    with _Pool(workers, spawn, initializer=_end_with_parent) as pool:
        try:
            _start_deaf(pool, workers)
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_deaf(pool: ProcessPoolExecutor, workers: int) -> None:
    """Ctrl-C reaches the workers too, and each would print a traceback. They inherit this."""
    if threading.current_thread() is threading.main_thread():
        earlier = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(workers):
                pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, earlier)


def _end_with_parent() -> None:
    """A pool's workers would wait for ever once the command is killed."""

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

"""Tell of long work, with a bar on a terminal or in a notebook. Anywhere else it costs nothing.

Work opens a task, and one thread draws the tasks that have lasted a while. So quick calls show
nothing, and no call needs to know who is watching.
"""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

from qpe_toolkit._bars import Bars, Task, bars_here

#: In seconds: how long a task lasts before it is shown, and the time between two drawings.
_PATIENCE, _FRAME = 0.5, 0.1
_Item = TypeVar("_Item")


class _Board:
    """The open tasks, outermost first, and the thread that draws them."""

    def __init__(self, bars: Bars) -> None:
        self.tasks: list[Task] = []
        self.bars, self._closed = bars, threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def draw(self) -> None:
        now = time.monotonic()
        with _lock:
            old = [task for task in self.tasks if task.at_once or now - task.start >= _PATIENCE]
            # A task that cannot count says nothing that the one within it does not.
            shown = [task for task in old if task.total or task is old[-1]]
            if shown and not self._closed.is_set():
                self.bars.draw(shown)

    def close(self) -> None:
        self._closed.set()
        with _lock:
            self.bars.erase()

    def _watch(self) -> None:
        while not self._closed.wait(_FRAME):
            self.draw()


_board: _Board | None = None
_lock = threading.RLock()
#: Set by the command, which would rather end without tidying up than ignore Ctrl-C.
may_end_abruptly = threading.Event()


@contextlib.contextmanager
def progress(
    title: str, total: int | None = None, *, at_once: bool = False
) -> Iterator[Callable[[int], None]]:
    """Open a task, and give the call that counts toward its ``total``. It also decorates."""
    global _board
    task = Task(title, total if total != 1 else None, time.monotonic(), at_once)
    opens = _board is None and _in_main_thread() and _wanted()
    if opens and (bars := bars_here()) is not None:
        _board = _Board(bars)
    if (board := _board) is None or not _in_main_thread():
        yield task.advance
        return
    try:
        board.tasks.append(task)
        if at_once:
            board.draw()
        yield task.advance
    finally:
        board.tasks = [other for other in board.tasks if other is not task]
        if opens:
            _board = None
            board.close()


def tracked(items: Collection[_Item], title: str) -> Iterator[_Item]:
    """Go through some items as one task."""
    with progress(title, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


@contextlib.contextmanager
def blocking(title: str, *, long: bool) -> Iterator[None]:
    """Open a task for compiled code that keeps Python's lock, as Aer and the transpiler do.

    Until it returns nothing is drawn, and Python hears no Ctrl-C. So a ``long`` one is shown
    beforehand, and the command leaves Ctrl-C to the system meanwhile.
    """
    with progress(title, at_once=long), contextlib.ExitStack() as stack:
        if long and may_end_abruptly.is_set() and _in_main_thread():
            stack.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_DFL)
            )
        yield


@contextlib.contextmanager
def bars_aside() -> Iterator[None]:
    """Keep the bars off the screen while something is printed."""
    if (board := _board) is None:
        yield
        return
    with _lock:
        board.bars.make_room()
        yield


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _wanted() -> bool:
    """A pool's workers share their parent's terminal, and leave it to the parent."""
    processes = sys.modules.get("multiprocessing")
    is_worker = processes is not None and processes.parent_process() is not None
    return not is_worker and os.environ.get("QPE_PROGRESS") != "0"


def _forget() -> None:
    global _board, _lock
    _board, _lock = None, threading.RLock()


# A worker that is forked during a sweep must not inherit its bars, nor a drawing that is half done.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_forget,
    )

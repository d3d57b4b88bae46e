"""Progress bars for long work, on a terminal or in a notebook. Anywhere else they cost nothing.

Work opens a task, and one thread draws the tasks that have lasted a while. So quick calls show
nothing, and no call needs to know who is watching.
"""

import contextlib
import html
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

#: A task is shown once it has lasted so many seconds, so that quick calls do not flicker.
_PATIENCE = 0.5
#: The seconds between two drawings, which look smooth and cost little.
_FRAME = 0.1
_Item = TypeVar("_Item")
#: Whoever draws the bars, or prints in their place, holds this lock.
_lock = threading.RLock()
#: Set by the command, which would rather end without tidying up than ignore Ctrl-C.
may_end_abruptly = threading.Event()


@dataclass(eq=False)
class Task:
    """Some work under way. Without a ``total`` its bar only shows that it goes on."""

    title: str
    total: int | None
    start: float
    at_once: bool
    done: int = 0

    def advance(self, count: int, *, total: int | None = None) -> None:
        """Count so many more as done. Work whose length is a guess may give a new ``total``."""
        self.done += count
        self.total = total or self.total

    @property
    def status(self) -> str:
        """How far the work is, and how long it has taken."""
        elapsed = time.monotonic() - self.start
        if not self.total:
            return _format_duration(elapsed)
        status = f"{self.done / self.total:4.0%} {_format_duration(elapsed)}"
        if self.done == 0:
            return status
        remaining = elapsed * (self.total / self.done - 1)
        return f"{status}, {_format_duration(remaining)} left"


class Bars(Protocol):
    """A place where tasks are shown."""

    def draw(self, tasks: list[Task]) -> None:
        """Show these in place of the last."""

    def make_room(self) -> None:
        """Get out of the way of printed text, until the next `draw`."""

    def erase(self) -> None:
        """Leave no trace."""


def _create_bars() -> Bars | None:
    """Return the bars for this process, or None where its output is a pipe or a file."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBars()
    return _TerminalBars() if _is_stderr_a_terminal() else None


def _is_stderr_a_terminal() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return isatty is not None and not getattr(sys.stderr, "closed", False) and isatty()


class _TerminalBars:
    """Rich's bars, on the standard error stream."""

    def __init__(self) -> None:
        self._file = sys.stderr
        self._live: Any = None

    def draw(self, tasks: list[Task]) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 1))
        for task in tasks:
            # A title may hold a user's name, in which Rich would read brackets as markup.
            title = Text(task.title if task.title.isprintable() else repr(task.title))
            bar = ProgressBar(total=task.total or None, completed=task.done, width=30)
            table.add_row(title, bar, task.status)
        if self._live is None:
            self._live = Live(
                console=Console(file=self._file),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            # The cursor would stay hidden if the process were killed.
            self._live.console.show_cursor()
        self._live.update(table, refresh=True)

    def erase(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def make_room(self) -> None:
        self.erase()


class _NotebookBars:
    """Plain HTML, since widgets need an extension that many notebooks lack."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown = ""

    def draw(self, tasks: list[Task]) -> None:
        rows = []
        for task in tasks:
            extent = f' value="{task.done}" max="{task.total}"' if task.total else ""
            rows.append(f"{html.escape(task.title)} <progress{extent}></progress> {task.status}")
        markup = "<br>".join(rows)
        if markup != self._shown:
            plain = "\n".join(f"{task.title} {task.status}" for task in tasks)
            self._show({"text/html": markup, "text/plain": plain})
            self._shown = markup

    def make_room(self) -> None:
        """Text goes to an output of its own."""

    def erase(self) -> None:
        if self._handle is not None:
            self._show({"text/html": "", "text/plain": ""})

    def _show(self, data: dict[str, str]) -> None:
        if self._handle is None:
            display = sys.modules["IPython"].display.display
            self._handle = display(data, raw=True, display_id=True)
        else:
            self._handle.update(data, raw=True)


def _format_duration(duration: float) -> str:
    minutes, seconds = divmod(round(duration), 60)
    return f"{minutes}:{seconds:02}"


class _Board:
    """The open tasks, outermost first, and the thread that draws them."""

    def __init__(self, bars: Bars) -> None:
        self.tasks: list[Task] = []
        self.bars = bars
        self._closed = threading.Event()
        threading.Thread(target=self._draw_until_closed, daemon=True).start()

    def draw(self) -> None:
        now = time.monotonic()
        with _lock:
            due = [task for task in self.tasks if task.at_once or now - task.start >= _PATIENCE]
            # A task that cannot count says nothing that the one within it does not.
            shown = [task for task in due if task.total or task is due[-1]]
            if shown and not self._closed.is_set():
                self.bars.draw(shown)

    def close(self) -> None:
        self._closed.set()
        with _lock:
            self.bars.erase()

    def _draw_until_closed(self) -> None:
        while not self._closed.wait(_FRAME):
            self.draw()


_board: _Board | None = None


@contextlib.contextmanager
def track_progress(
    title: str, total: int | None = None, *, at_once: bool = False
) -> Iterator[Callable[..., None]]:
    """Open a task, and give the function that counts toward its ``total``.

    This works as a decorator too. The outermost task opens the board of bars, and closes it.
    """
    global _board
    if total == 1:
        # Such a bar would stand at 0% until the end.
        total = None
    task = Task(title, total, time.monotonic(), at_once)
    is_outermost = _board is None
    if is_outermost and _is_main_thread() and _is_progress_wanted():
        bars = _create_bars()
        if bars is not None:
            _board = _Board(bars)
    board = _board
    if board is None or not _is_main_thread():
        yield task.advance
        return
    try:
        board.tasks.append(task)
        if at_once:
            board.draw()
        yield task.advance
    finally:
        board.tasks = [open_task for open_task in board.tasks if open_task is not task]
        if is_outermost:
            _board = None
            board.close()


def track_items(items: Collection[_Item], title: str) -> Iterator[_Item]:
    """Go through some items as one task."""
    with track_progress(title, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


@contextlib.contextmanager
def track_blocking_call(title: str, *, long: bool) -> Iterator[None]:
    """Open a task for compiled code that keeps Python's lock, as Aer and the transpiler do.

    Until it returns nothing is drawn, and Python hears no Ctrl-C. So a ``long`` one is shown
    beforehand, and the command leaves Ctrl-C to the system meanwhile.
    """
    with track_progress(title, at_once=long), contextlib.ExitStack() as stack:
        if long and may_end_abruptly.is_set() and _is_main_thread():
            previous_handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
            stack.callback(signal.signal, signal.SIGINT, previous_handler)
        yield


@contextlib.contextmanager
def hide_bars() -> Iterator[None]:
    """Keep the bars off the screen while something is printed."""
    board = _board
    if board is None:
        yield
        return
    with _lock:
        board.bars.make_room()
        yield


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_progress_wanted() -> bool:
    """Tell whether this process should show progress.

    A pool's workers share their parent's terminal, and leave it to the parent.
    """
    processes = sys.modules.get("multiprocessing")
    is_worker = processes is not None and processes.parent_process() is not None
    return not is_worker and os.environ.get("QPE_PROGRESS") != "0"


def _forget_board() -> None:
    global _board, _lock
    _board = None
    _lock = threading.RLock()


# A worker that is forked during a sweep must not inherit its bars, nor a drawing that is half done.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_forget_board,
    )

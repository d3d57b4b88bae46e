"""Progress bars, as a terminal and as a notebook draws them."""

import html
import sys
import time
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(eq=False)
class Task:
    """Some work under way. Without a ``total`` its bar only shows that it goes on."""

    title: str
    total: int | None
    start: float
    at_once: bool
    done: int = 0

    def advance(self, count: int) -> None:
        """Count so many more as done."""
        self.done += count

    @property
    def status(self) -> str:
        """How far the work is, and how long it has taken."""
        elapsed = time.monotonic() - self.start
        if not self.total:
            return _clock(elapsed)
        left = f", {_clock(elapsed * (self.total / self.done - 1))} left" if self.done else ""
        return f"{self.done / self.total:4.0%} {_clock(elapsed)}{left}"


class Bars(Protocol):
    """A place where tasks are shown."""

    def draw(self, tasks: list[Task]) -> None:
        """Show these in place of the last."""

    def make_room(self) -> None:
        """Get out of the way of printed text, until the next `draw`."""

    def erase(self) -> None:
        """Leave no trace."""


def bars_here() -> Bars | None:
    """Return the bars for this process, or None where its output is a pipe or a file."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBars()
    return _TerminalBars() if _stderr_is_terminal() else None


def _stderr_is_terminal() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return isatty is not None and not getattr(sys.stderr, "closed", False) and isatty()


class _TerminalBars:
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
            table.add_row(title, ProgressBar(task.total or None, task.done, 30), task.status)
        if self._live is None:
            self._live = Live(
                console=Console(file=self._file),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            # It would stay hidden if the process were killed.
            self._live.console.show_cursor()
        self._live.update(table, refresh=True)

    def erase(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    make_room = erase


class _NotebookBars:
    """Plain HTML, since widgets need an extension that many notebooks lack."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown = ""

    def draw(self, tasks: list[Task]) -> None:
        rows = []
        for task in tasks:
            value = f' value="{task.done}" max="{task.total}"' if task.total else ""
            rows.append(f"{html.escape(task.title)} <progress{value}></progress> {task.status}")
        if (markup := "<br>".join(rows)) != self._shown:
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


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))

"""The command's terminal: standard output, standard error, and Ctrl-C."""

import contextlib
import io
import json
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from qpe_toolkit._errors import QPEWarning
from qpe_toolkit._progress import hide_bars, may_end_abruptly
from qpe_toolkit._tables import escape_control_characters

#: The warnings so far, each with whether it has been printed.
_warnings: dict[str, bool] = {}
_released = False

#: What a shell reports of a program that Ctrl-C has ended.
INTERRUPTED = 130
#: The seconds that the command gets to end in good order.
_GRACE = 1.5


class Outlet:
    """A stream that drops its text once its reader has gone, so that the work is still saved.

    Attributes:
        broken: Whether any text was dropped.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()
        self.broken = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write to the stream, if anyone reads it."""
        with self._tolerate_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        """Flush the stream, if anyone reads it."""
        with self._tolerate_closed_pipe():
            self._stream.flush()

    @contextlib.contextmanager
    def _tolerate_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self.broken = True
            # Python flushes the stream itself on exit, and would complain of the pipe.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def say(message: str) -> None:
    """Write one line to standard error."""
    with hide_bars():
        print(
            "qpe:",
            escape_control_characters(" ".join(message.split())),
            file=sys.stderr,
            flush=True,
        )


@contextlib.contextmanager
def hold_warnings() -> Iterator[None]:
    """Hold warnings back until there is output or a job, so that a refusal stays one line."""
    global _released
    _warnings.clear()
    _released = False
    with warnings.catch_warnings():
        warnings.simplefilter("always", QPEWarning)
        warnings.showwarning = _hold
        yield
        release_warnings()


def _hold(message: Warning | str, category: object, filename: str, *_: Any, **__: Any) -> None:
    _warnings.setdefault(str(message), False)
    # The runtime warns of the account and the device, which matters however the command ends.
    if _released or "qiskit_ibm_runtime" in filename:
        release_warnings()


def release_warnings() -> None:
    """Print the warnings held so far, and from now on each as it comes. None is printed twice."""
    global _released
    _released = True
    for message in [message for message, printed in _warnings.items() if not printed]:
        _warnings[message] = True
        say(f"warning: {message}")


def show(text: str) -> None:
    """Print a report, whatever the terminal can encode."""
    release_warnings()
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_json(value: Any) -> None:
    """Print one JSON value and nothing else."""
    show(json.dumps(value, indent=2, allow_nan=False))


@contextlib.contextmanager
def watch_for_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after Ctrl-C, whatever a library has turned it into.

    Python raises it only between two calls, and one of NumPy's may take a minute. So a thread
    listens for the signal too, and ends the process if nothing else does.
    """
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()
    ended = threading.Event()
    inbox, outbox = socket.socketpair()
    outbox.setblocking(False)

    def listen() -> None:
        with inbox:
            # Python writes the number of each signal. No bytes mean that the command has ended.
            signals = inbox.recv(16)
            while signals and signal.SIGINT not in signals:
                signals = inbox.recv(16)
            if signals:
                pressed.set()
            if not ended.wait(_GRACE):
                with hide_bars():
                    say("interrupted")
                    os._exit(INTERRUPTED)

    earlier = signal.set_wakeup_fd(outbox.fileno(), warn_on_full_buffer=False)
    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    may_end_abruptly.set()
    try:
        yield
    finally:
        ended.set()
        may_end_abruptly.clear()
        signal.set_wakeup_fd(earlier)
        outbox.close()
        listener.join()
        if pressed.is_set():
            raise KeyboardInterrupt

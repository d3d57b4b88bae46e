"""Ctrl-C, which ends the command within seconds and with no traceback."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Iterator

from qpe_toolkit._progress import bars_aside, may_end_abruptly
from qpe_toolkit.cli._console import say

INTERRUPTED = 130
#: The seconds that the command gets to end in good order.
_GRACE = 1.5


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after Ctrl-C, whatever a library has turned it into.

    Python raises it only between two calls, and one of NumPy's may take a minute. So a thread
    listens for the signal too, and ends the process if nothing else does.
    """
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, ended = threading.Event(), threading.Event()
    inbox, outbox = socket.socketpair()
    outbox.setblocking(False)

    def listen() -> None:
        with inbox:
            while (numbers := inbox.recv(16)) and signal.SIGINT not in numbers:
                pass
            if numbers:
                pressed.set()
            if not ended.wait(_GRACE):
                with bars_aside():
                    say("interrupted")
                    os._exit(INTERRUPTED)

    earlier = signal.set_wakeup_fd(outbox.fileno(), warn_on_full_buffer=False)
    (listener := threading.Thread(target=listen, daemon=True)).start()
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

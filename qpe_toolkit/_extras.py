"""Dependencies that are imported only when they are needed."""

import importlib
import sys
import threading
from typing import Any


def require_extra(module: str, extra: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{error}; install it with: pip install 'qpe-toolkit[{extra}]'") from None


def import_qiskit() -> None:
    """Import Qiskit in a thread that lasts. Each part that needs Qiskit calls this first.

    Qiskit's compiled core crashes the process some time after the thread that imported it has
    ended. The package does not import it at once, since the command's help would have to wait.
    """
    if "qiskit" in sys.modules or threading.current_thread() is threading.main_thread():
        return
    imported = threading.Event()
    failures: list[Exception] = []

    def import_and_stay() -> None:
        try:
            importlib.import_module("qiskit")
        except Exception as error:
            # The caller's thread raises it.
            failures.append(error)
            return
        finally:
            imported.set()
        # Nothing sets this event, so the thread lasts as long as the process.
        threading.Event().wait()

    threading.Thread(target=import_and_stay, name="qiskit", daemon=True).start()
    imported.wait()
    if failures:
        raise failures[0]

"""The ``qpe`` command: its subcommands, and how it ends.

The commands import the toolkit's parts only when they run, so that help comes at once.
"""

import atexit
import contextlib
import gc
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import qpe_toolkit
from qpe_toolkit._errors import JobError
from qpe_toolkit.cli._console import (
    INTERRUPTED,
    Outlet,
    hold_warnings,
    release_warnings,
    say,
    watch_for_interrupt,
)
from qpe_toolkit.cli._energy import analyze, energy, resume
from qpe_toolkit.cli._levels import levels
from qpe_toolkit.cli._options import GroupedCommand, expand_groups
from qpe_toolkit.cli._plan import circuit, plan
from qpe_toolkit.cli._spectrum import spectrum
from qpe_toolkit.cli._sweep import sweep

#: What a shell reports of a program that a closed pipe has ended.
_CLOSED_PIPE = 141
#: Python's own threshold is 700 to 2,000.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

COMMANDS = energy, levels, plan, circuit, analyze, resume, sweep, spectrum


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Energies by quantum phase estimation, with intervals that can be trusted.

    Example: qpe energy --example lih --precision 1.6e-3
    """
    if version:
        print(f"qpe-toolkit {qpe_toolkit.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _build_app(words: Sequence[str]) -> typer.Typer:
    """Return the program. Options are slow to declare, so only a command in ``words`` has any."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(_root)
    for command in COMMANDS:
        if command.__name__ in words:
            app.command(cls=GroupedCommand)(expand_groups(command))
        else:
            app.command(command.__name__, help=command.__doc__)(lambda: None)
    return app


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command. A user's mistake gets one line on standard error, and exit status 2."""
    if arguments is None:
        _spare_the_collector()
    out = Outlet(sys.stdout)
    err = Outlet(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = _run(arguments)
    if status == 0 and out.broken:
        status = _CLOSED_PIPE
    sys.exit(status)


def _spare_the_collector() -> None:
    """Keep Python from searching the imported libraries for garbage, in a process that is ours.

    It would do so many times while they load and again at the end, which costs a fifth of a run.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with watch_for_interrupt(), hold_warnings():
            app = _build_app(sys.argv[1:] if arguments is None else arguments)
            status = app(arguments, prog_name="qpe", standalone_mode=False) or 0
        sys.stdout.flush()
    except typer.TyperException as error:
        status = _refuse(error.format_message())
    except JobError as error:
        release_warnings()
        is_pending = error.status in ("queued", "running")
        status = 3 if is_pending else 1
        say(str(error) if is_pending else f"error: {error}")
    except BrokenPipeError:
        status = _CLOSED_PIPE
    except (ValueError, ImportError, OSError) as error:
        status = _refuse(str(error))
    except MemoryError:
        status = _refuse("out of memory; use a smaller system, or ask for less precision")
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    if status == INTERRUPTED:
        say("interrupted")
    return status


def _refuse(cause: str) -> int:
    say(f"error: {cause}")
    return 2

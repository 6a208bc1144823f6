"""The command line. A new command is a module with a function `command`, and a name in COMMANDS.

The function's docstring is its help: a summary on one line, what else a user needs, and an example.
"""

from __future__ import annotations

import atexit
import errno
import gc
import importlib
import io
import keyword
import logging
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated

import typer

import stdlang
from stdlang.base.errors import StdlangError, StdlangWarning
from stdlang.cli.output import say, say_warning

COMMANDS = (
    *("check", "compile", "run", "equilibria", "r0", "bifurcate", "cycle", "sweep", "fit"),
    *("report", "export", "import", "examples", "inspect"),
)
_GC_THRESHOLDS = (200_000, 20, 20)  # above the number of objects that the imports make


def _version(asked: bool) -> None:
    if asked:
        print(f"stdlang {stdlang.__version__}")
        raise typer.Exit


def application() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Simulate, analyse and fit compartmental models of sexually transmitted disease."""

    for name in COMMANDS:
        module = name + "_" if keyword.iskeyword(name) else name
        command = importlib.import_module(f"stdlang.cli.{module}").command
        summary = (command.__doc__ or "").partition("\n")[0]
        app.command(name, short_help=summary)(command)  # left to itself, typer would cut a long summary off
    return app


def _run(arguments: list[str] | None) -> None:
    try:
        application()(arguments, prog_name="stdlang")
    finally:
        if sys.stdout:
            sys.stdout.flush()  # at exit, it would be too late to catch a closed pipe


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to one as EINVAL. The same code about a bad path names the path."""
    return error.errno == errno.EPIPE or error.errno == errno.EINVAL and error.filename is None


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # this process is ours, and what its imports make is never garbage
        gc.set_threshold(*_GC_THRESHOLDS)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    log, notices = logging.getLogger("stdlang"), logging.StreamHandler()
    log.addHandler(notices)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("default", StdlangWarning)
            warnings.showwarning = lambda message, *place, **more: say_warning(message)
            _run(arguments)
    except StdlangError as error:
        say("error", str(error))
        sys.exit(1)
    except MemoryError:
        say("error", "there is not enough memory for this. Use fewer groups, times or runs.")
        sys.exit(1)
    except OSError as error:
        if not _is_closed_pipe(error):
            raise
        with suppress(OSError):  # the reader, such as head, has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        log.removeHandler(notices)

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
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import stdlang
from stdlang.base.errors import StdlangError, StdlangWarning
from stdlang.cli.output import say, say_warning

COMMANDS = (
    *("check", "compile", "run", "equilibria", "r0", "bifurcate", "regions", "cycle", "sweep", "fit"),
    *("posterior", "calibrate", "sensitivity"),
    *("compare", "report", "export", "import", "examples", "inspect"),
)
_GC_THRESHOLDS = (200_000, 20, 20)  # above the number of objects that the imports make


def _version(asked: bool) -> None:
    if asked:
        print(f"stdlang {stdlang.__version__}")
        raise typer.Exit


class _Command(TyperCommand):
    """Help without typer's own notation for types and ranges, such as {SPEC}, <str> and x>=2.

    The context and the formatter are click's in some versions of typer, and its own in others.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(p.metavar) for p in self.params if p.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                name = str(parameter.metavar) if parameter.param_type_name == "argument" else record[0]
                sections.setdefault(parameter.param_type_name, []).append((name, record[1].replace("x>=", "at least ")))
        for kind, rows in sorted(sections.items()):
            with formatter.section(f"{kind.title()}s"):
                formatter.write_dl(rows)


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
        app.command(name, cls=_Command, short_help=summary)(command)  # typer would cut a long summary off
    return app


def _run(arguments: list[str] | None) -> None:
    try:
        application()(arguments, prog_name="stdlang")
    finally:
        if sys.stdout:
            sys.stdout.flush()  # at exit, it would be too late to catch a closed pipe


def _in_flags(error: StdlangError) -> str:
    """The cure for a table that a command was given is a flag. One that a spec reads is reported as a diagnostic."""
    from stdlang.tables.cells import TableError

    if isinstance(error, TableError) and error.cure:
        return f"{error.problem}: {error.cure.replace('the option ', '--table ')}"
    return str(error)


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
        say("error", _in_flags(error))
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

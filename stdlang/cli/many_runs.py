"""Deliver a sweep or stochastic runs: streamed to a file or a pipe if possible, and otherwise from memory."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, TypeVar

import typer

import stdlang
from stdlang.base import files
from stdlang.base.wording import counted
from stdlang.cli import output

if TYPE_CHECKING:
    from stdlang._sweeping import Sweep
    from stdlang.results.runs import Runs

_Found = TypeVar("_Found", bound="Runs")


def check(file: Path | None, plot: Path | None, as_json: bool) -> None:
    """Before any work is done."""
    if _is_parquet(file) and (plot or as_json):
        raise typer.BadParameter(
            "runs that go to Parquet are not held in memory, so they cannot also be plotted or printed"
        )


def _is_parquet(file: Path | None) -> bool:
    return bool(file and file.suffix.lower() == ".parquet")


def deliver(
    sweep: Sweep,
    solve: Callable[[], _Found],
    file: Path | None,
    as_json: bool,
    describe: Callable[[_Found], list[str]],
    plot: Path | None,
    draw: Callable[[_Found, Path], object],
) -> None:
    """`solve` runs the sweep in memory. `describe` prints its tables in a terminal, and returns the notes on them."""
    as_text = file.suffix.lower() in (".csv", ".tsv") if file else not sys.stdout.isatty()
    if file and _is_parquet(file):
        stored = sweep.to_disk(file)
        failed = stored.failed
        outcome = f"{stored.resumed:,} were there already, and {failed:,} failed"
        print(f"wrote {counted(stored.runs, 'run')} to {file}; {outcome}", file=sys.stderr)
    elif as_text and not plot and not as_json:
        failed = _stream(sweep, file)
    else:
        found = solve()
        failed = len(found.reasons)

        def readable() -> None:
            if sys.stdout.isatty():
                *notes, last = describe(found)
                output.notes([*notes, last if file or plot else f"{last} For every row, use -o FILE or a pipe."])

        output.deliver(found, file, as_json, readable, plot, lambda path: draw(found, path))
    if failed == sweep.runs:
        raise stdlang.SolveError("every run failed.")


def _stream(sweep: Sweep, file: Path | None) -> int:
    from stdlang.formats import sheets

    def write(stream: TextIO) -> int:
        failed = 0
        for k, part in enumerate(sweep.parts()):
            sheets.write_rows(stream, part._table(), k == 0, "\t" if file and file.suffix.lower() == ".tsv" else ",")
            failed += len(part.reasons)
        return failed

    if not file:
        return write(sys.stdout)
    with files.replacing(file) as scratch, open(scratch, "w", encoding="utf-8", newline="") as stream:
        failed = write(stream)
    output.wrote(file)
    return failed

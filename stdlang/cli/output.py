"""Print results and messages, and guard the user's files."""

from __future__ import annotations

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import stdlang
from stdlang.base import files
from stdlang.base.errors import SpecError, StdlangWarning

if TYPE_CHECKING:
    from stdlang._model import Model
    from stdlang.formats.sheets import Columns
    from stdlang.results.base import Tabular

FEW_ROWS, MANY_ROWS = 21, 201  # a screenful, and as many as anyone scrolls through
_PIPE_WIDTH = 200  # characters; a pipe has no width of its own, but a person may still read it
_MOST_COLUMNS = 24  # no more fit in that width
_LEAST_COLUMNS = 3  # the first, the last, and the mark for those between
_GUTTER = 3  # characters that rich puts between columns


def say(level: str, message: str, code: str = "") -> None:
    """A message about a place in a spec begins with its own level and code."""
    if not message.startswith(("error[", "warning[")):
        message = f"{level}: {message} [{code}]" if code else f"{level}: {message}"
    print(files.printable(message), file=sys.stderr)


def say_warning(warning: Warning | str) -> None:
    say("warning", str(warning), warning.code if isinstance(warning, StdlangWarning) else "")


def wrote(path: Path) -> None:
    print(f"wrote {path}", file=sys.stderr)


@contextmanager
def quietly() -> Iterator[None]:
    """For work whose warnings have been given already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def table(columns: Columns, rows: int = 200) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from stdlang.formats import sheets

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    for count in range(min(len(columns), _MOST_COLUMNS), 0, -1):
        header, *body = sheets.excerpt(columns, rows, max(count, _LEAST_COLUMNS))
        if sum(_GUTTER + max(map(len, column)) for column in zip(header, *body, strict=True)) <= width:
            break
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, first in zip(header, body[0] if body else header, strict=True):
        grid.add_column(Text(files.printable(name)), justify="left" if first[:1].isalpha() else "right")
    for row in body:
        grid.add_row(*(Text(files.printable(cell)) for cell in row))
    Console(width=width, highlight=False).print(grid)


def tables(several: Iterable[Columns], rows: int = 200) -> None:
    for k, columns in enumerate(several):
        if k:
            print()
        table(columns, rows)


def notes(lines: Iterable[str]) -> None:
    print("\n" + files.printable("\n".join(lines)))


def check_target(path: Path | None, suffixes: Iterable[str] | None, *inputs: Path | str | None) -> None:
    """Before any work is done."""
    from stdlang.formats import sheets

    if path and suffixes:
        sheets.check_suffix(path, suffixes)
    if not path or not os.path.exists(path):
        return
    if path.suffix.lower() == ".std" or any(i and os.path.exists(i) and path.samefile(i) for i in inputs):
        raise SpecError(
            f"{path} is a spec or one of this command's inputs, and will not be overwritten. Choose another name."
        )


def load(
    spec: str, resolution: int | None, output: Path | None, plot: Path | None, *inputs: Path | str | None
) -> Model:
    """The model, once it is known that the result can be saved without overwriting an input."""
    from stdlang.formats import plots, sheets

    model = stdlang.load(spec, resolution=resolution)
    tables = [files.beside(model._model.compiler.folder, name) for name in model._model.checked.files]
    check_target(output, sheets.SUFFIXES, *inputs, *tables)
    check_target(plot, plots.SUFFIXES)
    return model


def write_spec(path: Path, content: str | bytes, force: bool) -> None:
    if os.path.exists(path) and not force:
        raise SpecError(f"{path} exists. Choose another name, or overwrite it with --force.")
    files.write(path, content)
    wrote(path)


def deliver(
    result: Tabular,
    output: Path | None,
    as_json: bool,
    readable: Callable[[], None],
    plot: Path | None = None,
    draw: Callable[[Path], object] | None = None,
) -> None:
    """Save the result, `draw` it into `plot`, and print it."""
    from stdlang.formats import sheets

    if output:
        result.save(output)
    if plot and draw:
        draw(plot)
    if as_json:
        sys.stdout.write(sheets.json_text(result._json()))
    else:
        readable()
    for path in filter(None, (output, plot)):
        wrote(path)

"""Print results and messages, and guard the user's files."""

from __future__ import annotations

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stdlang.base import files
from stdlang.base.errors import SpecError


def say(level: str, message: str) -> None:
    """A message that carries a code names its level already."""
    print(
        files.printable(message if message.startswith(("error[", "warning[")) else f"{level}: {message}"),
        file=sys.stderr,
    )


@contextmanager
def quietly() -> Iterator[None]:
    """For work whose warnings have been given already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def table(sheet: dict[str, Any], rows: int = 200) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from stdlang.formats import sheets

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 200
    for count in range(min(len(sheet), 24), 0, -1):
        header, *body = sheets.excerpt(sheet, rows, max(count, 3))
        if sum(3 + max(map(len, column)) for column in zip(header, *body, strict=True)) <= width:
            break
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, first in zip(header, body[0] if body else header, strict=True):
        grid.add_column(Text(files.printable(name)), justify="left" if first[:1].isalpha() else "right")
    for row in body:
        grid.add_row(*(Text(files.printable(cell)) for cell in row))
    Console(width=width, highlight=False).print(grid)


def sideways(sheet: dict[str, Any]) -> None:
    """For a few rows of many columns."""
    from stdlang.formats import sheets

    table(
        {
            " ": list(sheet),
            **{str(k + 1): [column[k] for column in sheet.values()] for k in range(sheets.length(sheet))},
        }
    )


def notes(lines: Iterable[str]) -> None:
    print("\n" + files.printable("\n".join(lines)))


def check_target(path: Path | None, suffixes: Iterable[str] | None, *inputs: Any) -> None:
    """Before any work is done."""
    from stdlang.formats import sheets

    if path and suffixes:
        sheets.check_suffix(path, suffixes)
    if (
        path
        and os.path.exists(path)
        and (path.suffix.lower() == ".std" or any(i and os.path.exists(i) and path.samefile(i) for i in inputs))
    ):
        raise SpecError(
            f"{path} is a spec or one of this command's inputs, and will not be overwritten. Choose another name."
        )


def prepare(model: Any, output: Path | None, plot: Path | None, *inputs: Any) -> None:
    from stdlang.formats import plots, sheets

    tables = [files.beside(model._model.compiler.folder, name) for name in model._model.checked.files]
    check_target(output, sheets.SUFFIXES, *inputs, *tables)
    check_target(plot, plots.SUFFIXES)


def write_spec(path: Path, content: str | bytes, force: bool) -> None:
    if os.path.exists(path) and not force:
        raise SpecError(f"{path} exists. Choose another name, or overwrite it with --force.")
    files.write(path, content)
    print(f"wrote {path}", file=sys.stderr)


def deliver(
    result: Any,
    output: Path | None,
    as_json: bool,
    readable: Callable[[], None],
    plot: Path | None = None,
    **how: Any,
) -> None:
    from stdlang.formats import sheets

    if output:
        result.save(output)
    if plot:
        result.plot(plot, **how)
    if as_json:
        sys.stdout.write(sheets.json_text(result._json()))
    else:
        readable()
    for path in filter(None, (output, plot)):
        print(f"wrote {path}", file=sys.stderr)

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from stdlang.base.errors import Source, SpecError, suggest
from stdlang.cli import options, output


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A library model to print.")] = None,
    file: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.std", help="Copy it, with its tables.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List the library's models, or print one.

    Other commands take a library model's name in place of a file. Copy one with -o to start your own.

    \b
    Examples:
      stdlang examples
      stdlang examples core_noncore -o mine.std
    """
    from stdlang import _model
    from stdlang.formats import sheets

    paths = _model.library()
    if name is None:
        titles = {key: _title(path) for key, path in paths.items()}
        lines = (f"{key:<{max(map(len, titles))}}  {title}\n" for key, title in titles.items())
        sys.stdout.write(sheets.json_text(titles) if as_json else "".join(lines))
        return
    if name not in paths:
        raise SpecError(f"the library has no model '{name}': {suggest(name, paths, '`stdlang examples` lists them')}")
    text = paths[name].read_text("utf-8")
    if not file:
        sys.stdout.write(sheets.json_text({"name": name, "text": text}) if as_json else text)
        return
    output.write_spec(file, text, force)
    for table, content in sorted(_model.compiled(*_model.locate(paths[name]), None).checked.files.items()):
        copy = file.with_name(table)
        if not copy.is_file() or copy.read_bytes() != content:
            output.write_spec(copy, content, force)


def _title(path: Path) -> str:
    from stdlang.syntax import parser, tree

    statements = parser.parse(Source(path.name, path.read_text("utf-8"))).statements
    return next(s.title for s in statements if isinstance(s, tree.Header) and s.keyword == "model")

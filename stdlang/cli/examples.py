from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from stdlang.base.errors import SpecError, suggest
from stdlang.cli import options, output


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A library model to print.")] = None,
    file: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.std", help="Copy it, with its tables.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List the library of models, or print one."""
    from stdlang._model import library
    from stdlang.formats import sheets

    texts = {key: path.read_text("utf-8") for key, path in library().items()}
    if name is None:
        titles = {key: re.findall(r'^model \w+ "(.*)"', text, re.MULTILINE)[0] for key, text in texts.items()}
        lines = (f"{key:<{max(map(len, titles))}}  {title}\n" for key, title in titles.items())
        sys.stdout.write(sheets.json_text(titles) if as_json else "".join(lines))
    elif name not in texts:
        raise SpecError(f"the library has no model '{name}': {suggest(name, texts, '`stdlang examples` lists them')}")
    elif not file:
        sys.stdout.write(sheets.json_text({"name": name, "text": texts[name]}) if as_json else texts[name])
    else:
        output.write_spec(file, texts[name], force)
        for table in sorted(set(re.findall(r"\w+\.csv", texts[name]))):
            content, copy = library()[name].with_name(table).read_bytes(), file.with_name(table)
            if not copy.is_file() or copy.read_bytes() != content:
                output.write_spec(copy, content, force)

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import stdlang
from stdlang.base import files
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    to: Annotated[str, typer.Option(metavar="sbml|latex|dot", help="The format.")],
    file: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="By default it is printed.")
    ] = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
) -> None:
    """Write the model as SBML, its equations as LaTeX, or its flow diagram as DOT."""
    from stdlang.formats.exports import FORMATS

    options.choice(to, tuple(FORMATS), "--to")
    output.check_target(file, None, spec, params)
    text = stdlang.load(spec).export(to, options.values(assignments, params))
    if file:
        files.write(file, text)
        print(f"wrote {file}", file=sys.stderr)
    else:
        sys.stdout.write(text)

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import stdlang
from stdlang.cli import options, output


def command(
    source: Annotated[Path, typer.Argument(metavar="FILE.xml", help="An SBML file of Level 2 or 3.")],
    file: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.std", help="By default the spec is printed."),
    ] = None,
    infected: Annotated[list[str] | None, typer.Option(metavar="ID", help="A species that carries infection.")] = None,
    force: options.Force = False,
) -> None:
    """Read an SBML model into a spec."""
    text = stdlang.import_sbml(source, [name.strip() for given in infected or () for name in given.split(",")])
    if file:
        output.write_spec(file, text, force)
    else:
        sys.stdout.write(text)

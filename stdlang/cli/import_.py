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
        Path | None, typer.Option("-o", "--output", metavar="FILE.std", help="By default the spec is printed.")
    ] = None,
    infected: Annotated[list[str] | None, typer.Option(metavar="ID", help="A species that carries infection.")] = None,
    force: options.Force = False,
) -> None:
    """Turn an SBML file into a spec.

    SBML does not say which species are infected, so name them with --infected if you want R0.

    \b
    Example:
      stdlang import model.xml --infected I -o model.std
    """
    text = stdlang.import_sbml(source, [name.strip() for given in infected or () for name in given.split(",")])
    if file:
        output.write_spec(file, text, force)
    else:
        sys.stdout.write(text)

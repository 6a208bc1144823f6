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
    """Write a model as SBML, LaTeX or DOT.

    SBML is for other simulators. LaTeX gives the equations, and DOT gives the flow diagram for Graphviz.

    \b
    Example:
      stdlang export blythe_one_sex --to latex
    """
    from stdlang.formats.exports import FORMATS

    chosen = options.choice(to, tuple(FORMATS), "--to")
    output.check_target(file, None, spec, params)
    text = stdlang.load(spec).export(chosen, options.values(assignments, params))
    if file:
        files.write(file, text)
        output.wrote(file)
    else:
        sys.stdout.write(text)

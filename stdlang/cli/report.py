from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import stdlang
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    file: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
    until: Annotated[
        float | None, typer.Option(metavar="T", help="The end of the run; by default, about when it settles.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW..HIGH", help="Add a bifurcation diagram. A second one adds a map over both."),
    ] = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    at: options.At = None,
    resolution: options.Resolution = None,
) -> None:
    """Write a web page about a model.

    The page is one file, with the flow diagram, the equations and the main results.

    \b
    Example:
      stdlang report core_noncore -o report.html
    """
    varied = options.plane(vary) if vary and len(vary) > 1 else dict(map(options.varied, vary or ()))
    values = options.values(assignments, params)
    output.check_target(file, (".html", ".htm"))
    stdlang.load(spec, resolution=resolution).report(file, values, initial, until=until, vary=varied, at=at)
    output.wrote(file)

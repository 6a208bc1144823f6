from __future__ import annotations

from typing import Annotated

import typer

from stdlang.cli import options, output


def command(
    spec: options.Spec,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None, typer.Option("--show", metavar="NAME", help="An axis of the phase portrait; give two.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Search for equilibria, and say which are stable.

    The search starts from many points, but it can miss an equilibrium. --plot draws a phase portrait.

    \b
    Example:
      stdlang equilibria blythe_one_sex --set c=0.8
    """
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    found = model.equilibria(values, at=at)

    def readable() -> None:
        output.tables(found._summaries())
        output.notes(found.notes if found else ["No equilibrium was found.", *found.notes])

    output.deliver(found, file, as_json, readable, plot, lambda path: found.plot(path, show))

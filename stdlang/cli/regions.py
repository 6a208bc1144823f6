from __future__ import annotations

from typing import Annotated

import typer

from stdlang.cli import options, output


def command(
    spec: options.Spec,
    vary: Annotated[
        list[str], typer.Option(metavar="NAME=LOW..HIGH", help="A parameter and its range: c=0.5..6. Give two.")
    ],
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    rows: Annotated[
        str, typer.Option(metavar="WHAT", help="What the table of -o lists: curves, points or regions.")
    ] = "curves",
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Map what is stable over two parameters.

    This follows the folds, the Hopf points and the threshold R0 = 1, and names the regions between them. --plot draws
    the map, with the first parameter across and the second up.

    \b
    Example:
      stdlang regions blythe_one_sex --vary c=0.5..6 --vary k=1..20
    """
    from stdlang.results.regions import ROWS

    ranges, listed = options.plane(vary), options.choice(rows, ROWS, "--rows")
    values = options.values(assignments, params)
    found = output.load(spec, resolution, file, plot, params).regions(ranges, values, at=at)

    def readable() -> None:
        output.tables(found._summaries())
        output.notes(found.notes)

    output.deliver(found._with_rows(listed), file, as_json, readable, plot, found.plot)

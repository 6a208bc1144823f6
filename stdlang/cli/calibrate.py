from __future__ import annotations

from typing import Annotated

import typer

from stdlang.cli import options, output


def command(
    spec: options.Spec,
    target: Annotated[
        list[str],
        typer.Option(metavar="NAME=VALUE", help="A figure to reach: prevalence=0.04, I[core]=300 or R0=1.5."),
    ],
    free: Annotated[
        list[str],
        typer.Option(metavar="NAME[=LOW..HIGH]", help="A parameter or initial value to find, with optional bounds."),
    ],
    at: options.At = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the values that give stated figures at equilibrium.

    A count stands for its rate, and time-varying rates are held at the start. -o FILE.json saves the values as a
    parameter file, which other commands read with --params.

    \b
    Example:
      stdlang calibrate programme --target prevalence=0.04 --free clearance -o found.json
    """
    targets = dict(options.assignment(text, "--target") for text in target)
    if len(targets) < len(target):
        raise typer.BadParameter("a name has two targets; keep one", param_hint="--target")
    names, bounds = options.free(free)
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    found = model.calibrate(targets, names, values, bounds=bounds, at=at)

    def readable() -> None:
        from stdlang.formats import sheets

        output.table(sheets.transposed(found._table(), "solution"))

    output.deliver(found, file, as_json, readable, plot, found.plot)

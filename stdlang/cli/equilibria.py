from __future__ import annotations

from typing import Annotated

import typer

import stdlang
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
        list[str] | None,
        typer.Option("--show", metavar="NAME", help="An axis of the phase portrait; give two."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Search for every equilibrium, and classify each. --plot draws a phase portrait."""
    values = options.values(assignments, params)
    model = stdlang.load(spec, resolution=resolution)
    output.prepare(model, file, plot, params)
    found = model.equilibria(values, at=at)

    def readable() -> None:
        if found:
            (output.sideways if len(found) <= 5 else output.table)(found._summary())
        output.notes(["No equilibrium was found."] * (not found) + found.notes)

    output.deliver(found, file, as_json, readable, plot, show=show)

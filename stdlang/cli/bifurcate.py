from __future__ import annotations

from typing import Annotated

import typer

import stdlang
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    vary: Annotated[str, typer.Option(metavar="NAME=LOW..HIGH", help="The parameter and its range: c=0.5..6.")],
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: options.Show = None,
    against: Annotated[str, typer.Option(metavar="parameter|r0", help="The plot's horizontal axis.")] = "parameter",
    as_json: options.Json = False,
) -> None:
    """Follow every branch of equilibria, and locate folds, branch points and Hopf points. --plot adds the cycles."""
    (name, span), values = options.varied(vary), options.values(assignments, params)
    against = options.choice(against.lower(), ("parameter", "r0"), "--against")
    model = stdlang.load(spec, resolution=resolution)
    output.prepare(model, file, plot, params)
    diagram = model.bifurcate(name, span, values, at=at)

    def readable() -> None:
        if diagram.points:
            (output.sideways if len(diagram._summary()) > 8 else output.table)(diagram._summary())
        output.notes(
            [
                f"{len(diagram.branches)} branch(es) and {len(diagram.points)} special point(s).",
                *diagram.notes,
            ]
        )

    output.deliver(diagram, file, as_json, readable, plot, show=show, against=against)

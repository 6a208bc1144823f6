from __future__ import annotations

from typing import Annotated, get_args

import typer

from stdlang.base.wording import counted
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
    cycles: Annotated[bool, typer.Option("--cycles", help="Follow the cycles too, as --plot and --json do.")] = False,
) -> None:
    """Follow the equilibria as one parameter changes.

    This locates the folds, branch points and Hopf points. --cycles adds the folds, period doublings and torus
    points of the cycles. --plot draws the diagram, with any cycles.

    \b
    Example:
      stdlang bifurcate blythe_one_sex --vary c=0.5..6
    """
    from stdlang.results.diagram import Axis

    name, span = options.varied(vary)
    values = options.values(assignments, params)
    axis: Axis = options.choice(against.lower(), get_args(Axis), "--against")
    model = output.load(spec, resolution, file, plot, params)
    diagram = model.bifurcate(name, span, values, at=at)

    def readable() -> None:
        more = len(diagram.cycle_points) if cycles or not diagram._has_cycles_to_follow else None
        output.tables(diagram._summaries())
        branches = counted(len(diagram.branches), "branch", "branches")
        found = f"Found {branches} and {counted(len(diagram.points), 'bifurcation point')}."
        if more is None:
            found += " Add --cycles for those of the cycles."
        elif more:
            found += f" The cycles have {more} more."
        output.notes([found, *diagram.notes])

    output.deliver(diagram, file, as_json, readable, plot, lambda path: diagram.plot(path, show, axis))

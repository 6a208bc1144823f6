from __future__ import annotations

import sys
from typing import Annotated

import typer

import stdlang
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    until: Annotated[float, typer.Option(metavar="T", help="The time at which the run ends.")],
    points: options.Points = 101,
    start: options.Start = 0.0,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = None,
    method: options.Method = "auto",
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[list[str] | None, typer.Option("--show", metavar="NAME", help="A quantity to plot.")] = None,
    as_json: options.Json = False,
) -> None:
    """Solve the model over time. A terminal gets a table, and a pipe gets CSV."""
    from stdlang.formats import sheets
    from stdlang.runtime.trajectory import METHODS

    times, values = options.times(start, until, points), options.values(assignments, params)
    options.choice(method, METHODS, "--method")
    model = stdlang.load(spec, resolution=resolution)
    output.prepare(model, file, plot, params)
    run = model.simulate(times, values, None, rtol, atol, method)

    def readable() -> None:
        if sys.stdout.isatty():
            output.table(run._summary(), rows=21 if file or plot else 201)
        elif not file:
            sheets.write_rows(sys.stdout, run._table())

    output.deliver(run, file, as_json, readable)
    if plot:  # a curve needs more points than a table does, but a count keeps its periods
        finer = points < 801 and not model._model.equations.of_kind("count") and model._model.n < 5000
        with output.quietly():
            smooth = (
                model.simulate(options.times(start, until, 801), values, None, rtol, atol, method) if finer else run
            )
        smooth.plot(plot, show)
        print(f"wrote {plot}", file=sys.stderr)
    if run.error is not None:
        print(f"the age grid's relative error is about {run.error:.0e}", file=sys.stderr)

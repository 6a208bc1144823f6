from __future__ import annotations

import sys
from typing import Annotated

import typer

from stdlang.cli import options, output

_CURVE_POINTS = 801  # about one to a pixel
_MOST_SMOOTHED = 5000  # states; for more, a second run would be a noticeable wait


def command(
    context: typer.Context,
    spec: options.Spec,
    until: Annotated[float, typer.Option(metavar="T", help="The time at which the run ends.")],
    points: options.Points = 101,
    start: options.Start = 0.0,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = None,
    method: options.Method = "auto",
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[list[str] | None, typer.Option("--show", metavar="NAME", help="A quantity to plot.")] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a model over time.

    A terminal shows a table, and a pipe receives CSV.

    \b
    Example:
      stdlang run blythe_one_sex --until 100 --set c=0.8 -o run.csv
    """
    from stdlang.formats import sheets
    from stdlang.runtime.trajectory import METHODS

    values = options.values(assignments, params)
    integrator = options.choice(method, METHODS, "--method")
    model = output.load(spec, resolution, file, plot, params)
    start = options.first_time(context, start, model._model.checked.start)
    times = options.times(start, until, points)
    run = model.simulate(times, values, initial, rtol, atol, integrator)

    def readable() -> None:
        if sys.stdout.isatty():
            output.tables(run._summaries(), output.FEW_ROWS if file or plot else output.MANY_ROWS)
        elif not file:
            sheets.write_rows(sys.stdout, run._table())

    output.deliver(run, file, as_json, readable)
    if plot:  # a curve needs more points than a table does, but a count keeps its periods
        drawn, compiled = run, model._model
        if points < _CURVE_POINTS and not compiled.equations.of_kind("count") and compiled.n < _MOST_SMOOTHED:
            with output.quietly():
                drawn = model.simulate(
                    options.times(start, until, _CURVE_POINTS), values, initial, rtol, atol, integrator
                )
        drawn.plot(plot, show)
        output.wrote(plot)
    if run.error is not None:
        print(f"the age grid's relative error is about {run.error:.0e}", file=sys.stderr)

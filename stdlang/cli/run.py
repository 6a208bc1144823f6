from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stdlang.cli import many_runs, options, output

if TYPE_CHECKING:
    from stdlang._stochastic import StochasticSweep
    from stdlang.results.stochastic import StochasticRuns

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
    rtol: options.EitherRtol = 1e-8,
    atol: options.Atol = None,
    method: options.EitherMethod = "auto",
    resolution: options.Resolution = None,
    stochastic: options.Stochastic = False,
    runs: options.StochasticRuns = None,
    seed: options.StochasticSeed = 1,
    sets: options.Sets = None,
    table: options.TableOptions = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[list[str] | None, typer.Option("--show", metavar="NAME", help="A quantity to plot.")] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a model over time.

    A terminal shows a table, and a pipe receives CSV. With --stochastic, the table has quantiles over many runs and
    the share in which the infection has died out, and the CSV has every run.

    \b
    Examples:
      stdlang run blythe_one_sex --until 100 --set c=0.8 -o run.csv
      stdlang run programme --until 20 --stochastic --runs 20 -o runs.csv
    """
    options.check_chance(context, stochastic, method, "runs", "seed", "sets", "table", "threads", "scheduler")
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params, sets)
    start = options.first_time(context, start, model._model.checked.start)
    times = options.times(start, until, points)
    if stochastic:
        from stdlang import _stochastic

        many_runs.check(file, plot, as_json)
        method = options.choice(method, _stochastic.METHODS, "--method")
        request = _stochastic.Request(
            runs, seed, method, rtol if options.is_given(context, "rtol") else _stochastic.RTOL
        )
        how = options.table(table), threads, scheduler, sys.stderr.isatty()
        sweep = _stochastic.plan(model._parameters(values, initial), times, request, sets, *how)
        return _deliver_runs(sweep, file, as_json, plot, show)

    from stdlang.formats import sheets
    from stdlang.runtime import trajectory

    integrator = options.choice(method, trajectory.METHODS, "--method")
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


def _deliver_runs(
    sweep: StochasticSweep, file: Path | None, as_json: bool, plot: Path | None, show: list[str] | None
) -> None:
    from stdlang.results import stochastic

    stochastic.shown(sweep.job.parameters.model, show)  # a wrong name is refused before the runs are made

    def describe(found: StochasticRuns) -> list[str]:
        output.tables(found._summaries(show), output.FEW_ROWS)
        return [*found._outcome(), found._how()]

    many_runs.deliver(sweep, sweep.in_memory, file, as_json, describe, plot, lambda runs, path: runs.plot(path, show))

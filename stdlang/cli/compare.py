from __future__ import annotations

import sys
from typing import Annotated

import typer

import stdlang
from stdlang.cli import options, output


def command(
    context: typer.Context,
    spec: options.Spec,
    until: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time at which each run ends; by default the end of --between."),
    ] = None,
    scenario: options.Scenarios = None,
    sets: options.Sets = None,
    table: options.TableOptions = None,
    between: options.Between = None,
    discount: options.Discount = "0",
    points: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="The number of output times; by default about 100.")
    ] = None,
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
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None,
        typer.Option("--show", metavar="NAME", help="A quantity to compare. By default, all counts and outputs."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare scenarios, and say what each averts.

    Every scenario runs on the same parameter sets, such as the draws of a posterior, or else on the spec's values.
    With --stochastic, it also says in what share of the runs the infection dies out.

    \b
    Examples:
      stdlang compare programme --until 20 --scenario "wide: planned=0.6"
      stdlang compare programme --until 20 --scenario "wide: planned=0.6" --between 12..20 --discount 3.5%
    """
    from stdlang import _stochastic
    from stdlang.results.comparison_plots import round_points
    from stdlang.runtime import trajectory

    options.check_chance(context, stochastic, method, "runs", "seed")
    period = options.span(between, "--between") if between else None
    if until is None:
        if period is None:
            raise typer.BadParameter("say when the runs end, with --until T or --between T..T")
        until = period[1]
    model = output.load(spec, resolution, file, plot, params, sets)
    start = options.first_time(context, start, model._model.checked.start)
    found = model.compare(
        options.times(start, until, points or round_points(until - start)),
        options.scenarios(scenario),
        sets,
        options.values(assignments, params),
        initial,
        between=period,
        discount=options.rate(discount, "--discount"),
        show=show,
        rtol=rtol if options.is_given(context, "rtol") else None,
        atol=atol,
        method=options.choice(method, _stochastic.METHODS if stochastic else trajectory.METHODS, "--method"),
        stochastic=stochastic,
        runs=runs,
        seed=seed,
        threads=threads,
        client=scheduler,
        progress=sys.stderr.isatty(),
        table=options.table(table),
    )
    if failed := [name for name, own in found.runs.items() if not own.ok.any()]:
        raise stdlang.SolveError(f"every run of '{failed[0]}' failed.")

    def readable() -> None:
        output.tables(found._summaries())
        output.notes(found.notes)

    output.deliver(found, file, as_json, readable, plot, found.plot)

from __future__ import annotations

from pathlib import Path
from typing import Annotated, get_args

import typer

import stdlang
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    file: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
    until: Annotated[
        float | None, typer.Option(metavar="T", help="The end of the run; by default, about when it settles.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW..HIGH", help="Add a bifurcation diagram. A second one adds a map over both."),
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="Add a fit to this table.")] = None,
    free: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A value to estimate; by default, all that have a prior.")
    ] = None,
    likelihood: options.Likelihood = "normal",
    table: options.TableOptions = None,
    draws: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Add a posterior with this many draws, given --data.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the fit and the posterior.")] = 0,
    scenario: options.Scenarios = None,
    sets: options.Sets = None,
    between: options.Between = None,
    discount: options.Discount = "0",
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    at: options.At = None,
    resolution: options.Resolution = None,
) -> None:
    """Write a web page about a model.

    The page is one file, with the flow diagram, the equations and the main results. With --until it compares
    the scenarios: on --sets, or else on the posterior's draws, the fit's estimates or the spec's values.

    \b
    Examples:
      stdlang report core_noncore -o report.html
      stdlang report programme -o report.html --until 20 --scenario "wide: planned=0.6"
    """
    from stdlang.inference.likelihoods import FamilyName
    from stdlang.results.comparison_plots import round_points

    varied = options.plane(vary) if vary and len(vary) > 1 else dict(map(options.varied, vary or ()))
    values, reading = options.values(assignments, params), options.table(table)
    family: FamilyName = options.choice(likelihood, get_args(FamilyName), "--likelihood")
    period, rate = options.span(between, "--between") if between else None, options.rate(discount, "--discount")
    chosen = options.scenarios(scenario)
    asks_to_compare = bool(chosen or sets or period or rate)
    if not data and (draws or free):
        raise typer.BadParameter("--draws and --free need the data: add --data FILE")
    if asks_to_compare and until is None:
        raise typer.BadParameter("to compare scenarios, say when the runs end: add --until T")
    output.check_target(file, (".html", ".htm"), data, sets, params)
    model = stdlang.load(spec, resolution=resolution)
    checked = model._model.checked
    fit = posterior = comparison = None
    if data:
        fit = model.fit(data, free or None, family, values, initial, seed=seed, table=reading)
    if data and draws:
        posterior = model.posterior(data, draws, seed, free=free or None, params=values, initial=initial, table=reading)
    if until is not None and (asks_to_compare or checked.scenarios):
        start = fit.run.t.item(0) if fit else checked.start or 0.0
        estimates = {name: [value] for name, value in fit.params.items()} if fit else None
        comparison = model.compare(
            options.times(start, until, round_points(until - start)),
            chosen,
            sets or (posterior.draws if posterior else estimates),
            values,
            initial,
            between=period,
            discount=rate,
            table=None if data else reading,
        )
    model.report(
        file, values, initial, until=until, vary=varied, at=at, fit=fit, posterior=posterior, comparison=comparison
    )
    output.wrote(file)

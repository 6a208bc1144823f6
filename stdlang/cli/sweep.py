from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from stdlang.base.wording import counted
from stdlang.cli import many_runs, options, output

if TYPE_CHECKING:
    from stdlang.base.arrays import Floats
    from stdlang.results.runs import Runs


def command(
    context: typer.Context,
    spec: options.Spec,
    until: Annotated[float | None, typer.Option(metavar="T", help="The time at which each run ends.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW..HIGH:N", help="An axis of the grid: c=0.5..1:100, or c=0.5,0.7,1."),
    ] = None,
    sample: Annotated[
        str | None, typer.Option(metavar="sobol|lhs", help="Sample the ranges, in place of a grid.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="The size of the sample.")] = 1024,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the sample.")] = 0,
    sets: options.Sets = None,
    table: options.TableOptions = None,
    of: Annotated[
        str, typer.Option("--of", metavar="trajectory|r0|equilibria", help="What to compute for each set.")
    ] = "trajectory",
    points: options.Points = 101,
    start: options.Start = 0.0,
    at: options.At = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = None,
    method: options.Method = "auto",
    resolution: options.Resolution = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Run a model for many parameter sets.

    Give the sets with --vary or --sets. With -o NAME.parquet the results go to a folder as they are finished,
    and the same command resumes an interrupted sweep.

    \b
    Examples:
      stdlang sweep blythe_one_sex --until 100 --vary c=0.5..1:30 -o runs.csv
      stdlang sweep blythe_one_sex --of r0 --vary c=0.5..1 --sample lhs --runs 20
    """
    from stdlang import _sweeping
    from stdlang.ensembles.sweeps import KINDS
    from stdlang.runtime import trajectory

    if bool(vary) == bool(sets) or options.choice(of, KINDS, "--of") == "trajectory" and until is None:
        raise typer.BadParameter("a sweep takes either --vary or --sets, and for trajectories --until")
    many_runs.check(file, plot, as_json)
    design = sets or _design(vary or [], sample, runs, seed)
    chosen = trajectory.options(rtol, atol, options.choice(method, trajectory.METHODS, "--method"), None)
    model = output.load(spec, resolution, file, plot, params, sets)
    start = options.first_time(context, start, model._model.checked.start)
    times = None if until is None else options.times(start, until, points)
    job = _sweeping.job(model._parameters(options.values(assignments, params), initial), of, times, chosen, at)
    sweep = _sweeping.plan(job, design, options.table(table), threads, scheduler, sys.stderr.isatty())
    many_runs.deliver(sweep, sweep.in_memory, file, as_json, _describe, plot, lambda runs, path: runs.plot(path, show))


def _design(vary: list[str], sample: str | None, runs: int, seed: int) -> dict[str, Floats]:
    import numpy as np

    from stdlang.ensembles import designs

    given = dict(options.named(text, "--vary", "c=0.5..1:100") for text in vary)
    if sample:
        ranges = {name: options.span(value.partition(":")[0], "--vary") for name, value in given.items()}
        return designs.sample(ranges, runs, options.choice(sample, ("sobol", "lhs"), "--sample"), seed)
    axes = {}
    for name, value in given.items():
        ends, _, count = value.partition(":")
        if ".." not in value:
            axes[name] = np.array([options.number(v, "--vary") for v in value.split(",")])
        elif count.isdecimal():
            designs.check_count(int(count))
            axes[name] = np.linspace(*options.span(ends, "--vary"), int(count))
        else:
            cure = f"say how many values: {name}={ends}:100, or take a sample with --sample"
            raise typer.BadParameter(cure, param_hint="--vary")
    return designs.grid(axes)


def _describe(found: Runs) -> list[str]:
    output.tables(found._summaries(), output.FEW_ROWS)
    return [f"{counted(len(found), 'run')}, of which {len(found.reasons):,} failed."]

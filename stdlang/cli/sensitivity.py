from __future__ import annotations

import sys
from typing import Annotated

import typer

from stdlang.base.wording import counted
from stdlang.cli import options, output


def command(
    spec: options.Spec,
    of: Annotated[
        str | None,
        typer.Option("--of", metavar="NAME", help="A state, output or count, or R0. By default, the prevalence."),
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW..HIGH", help="A range to vary over, in place of the priors.")
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="The time at which the output is taken.")] = None,
    between: Annotated[
        str | None, typer.Option(metavar="T..T", help="The period over which a count is added up.")
    ] = None,
    initial: options.Initial = None,
    samples: Annotated[
        int, typer.Option(metavar="N", help="A power of 2. Each sample takes two runs, and one for each value.")
    ] = 1024,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the sample.")] = 0,
    at: options.At = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    resolution: options.Resolution = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find which parameters matter to an output.

    This gives partial rank correlations and Sobol indices with 95% intervals, over the spec's priors or over the
    ranges of --vary.

    \b
    Example:
      stdlang sensitivity programme --of infections --between 12..20 --vary efficacy=0.2..0.5 --vary reach=0.5..2
    """
    from stdlang.results import measures

    ranges = dict(map(options.varied, vary)) if vary else None
    period = options.span(between, "--between") if between else None
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    if of is None:
        headline = measures.headline(model._model)
        of = headline.variable.name if headline.variable.is_density or headline.element is None else headline.label
    found = model.global_sensitivity(
        of,
        ranges,
        until,
        values,
        initial,
        between=period,
        samples=samples,
        seed=seed,
        at=at,
        threads=threads,
        client=scheduler,
        progress=sys.stderr.isatty(),
    )

    def readable() -> None:
        output.tables(found._summaries())
        runs = f"{counted(len(found.values), 'run')}, of which {len(found.reasons):,} failed"
        output.notes([f"The output is {found.output}. There were {runs}. The intervals are 95%."])

    output.deliver(found, file, as_json, readable, plot, found.plot)

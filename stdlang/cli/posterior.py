from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stdlang.cli import options, output

_INTERRUPTED = 130  # the shell's status after Ctrl-C


def command(
    spec: options.Spec,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table whose first column is time.")],
    draws: Annotated[
        int, typer.Option(min=1, metavar="N", help="The number of draws to keep, over all chains.")
    ] = 4000,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same draws.")] = 0,
    free: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A value to draw; by default, all that have a prior.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=COLUMN", help="The column that holds an observation.")
    ] = None,
    between: Annotated[
        str | None, typer.Option(metavar="LOW..HIGH", help="Use only the rows at these times or dates.")
    ] = None,
    start: Annotated[float | None, typer.Option(metavar="T", help="The time of the initial state.")] = None,
    threads: options.Threads = None,
    rtol: options.Rtol = 1e-6,
    table: options.TableOptions = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Draw from the posterior, given priors and data.

    The spec needs 'prior' and 'observe' lines. -o saves the draws as a table, which other commands read
    with --sets. Ctrl-C keeps the draws made so far.

    \b
    Example:
      stdlang posterior clinic.std diagnoses.csv --seed 1 -o draws.csv --plot posterior.png
    """
    from stdlang.cli.fit import _between

    columns = dict(options.named(text, "--column", "cases=COLUMN") for text in column or ())
    values = options.values(assignments, params)
    rows = _between(between) if between else None
    model = output.load(spec, resolution, file, plot, data, params)
    try:
        posterior = model.posterior(
            data,
            draws,
            seed,
            free=free or None,
            params=values,
            initial=initial,
            columns=columns,
            start=start,
            between=rows,
            table=options.table(table),
            rtol=rtol,
            threads=threads,
            progress=True,
        )
    except KeyboardInterrupt:
        output.say("error", "interrupted, and nothing was saved. There are no draws until warm-up has ended.")
        raise typer.Exit(_INTERRUPTED) from None

    def readable() -> None:
        output.tables(posterior._summaries())
        output.notes(posterior.notes)

    output.deliver(posterior, file, as_json, readable, plot, posterior.plot)
    if posterior.interrupted:
        raise typer.Exit(_INTERRUPTED)

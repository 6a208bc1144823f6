from __future__ import annotations

from pathlib import Path
from typing import Annotated, get_args

import typer

from stdlang.cli import options, output


def _between(text: str) -> tuple[float | str, float | str]:
    from stdlang.tables import dates

    low, dots, high = (part.strip() for part in text.partition(".."))
    if not dots:
        raise typer.BadParameter(f"'{text}' is not a range such as 3..7 or 2021Q1..2022Q4", param_hint="--between")
    first, last = (end if dates.is_date(end) else options.number(end, "--between") for end in (low, high))
    return first, last


def command(
    spec: options.Spec,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table whose first column is time.")],
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW..HIGH]",
            help="A parameter or initial value to estimate, with optional bounds. By default, all that have priors.",
        ),
    ] = None,
    likelihood: options.Likelihood = "normal",
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=COLUMN", help="The column that holds a quantity.")
    ] = None,
    between: Annotated[
        str | None, typer.Option(metavar="LOW..HIGH", help="Use only the rows at these times or dates.")
    ] = None,
    start: Annotated[float | None, typer.Option(metavar="T", help="The time of the initial state.")] = None,
    starts: Annotated[int, typer.Option(min=1, metavar="N", help="The number of starting points.")] = 6,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the starting points.")] = 0,
    profile: Annotated[bool, typer.Option("--profile", help="Give profile-likelihood intervals.")] = False,
    table: options.TableOptions = None,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    initial: options.Initial = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Estimate parameters from data.

    This gives maximum-likelihood estimates with 95% intervals. -o FILE.json saves them as a parameter file,
    which other commands read with --params.

    \b
    Example:
      stdlang fit screening diagnoses.csv --free c --likelihood negbin -o fit.json
    """
    from stdlang.inference.likelihoods import FamilyName

    names, bounds = options.free(free or [])
    columns = dict(options.named(text, "--column", "cases=COLUMN") for text in column or ())
    family: FamilyName = options.choice(likelihood, get_args(FamilyName), "--likelihood")
    values = options.values(assignments, params)
    rows = _between(between) if between else None
    model = output.load(spec, resolution, file, plot, data)
    fit = model.fit(
        data,
        names or None,
        family,
        values,
        initial,
        bounds=bounds,
        columns=columns,
        start=start,
        between=rows,
        starts=starts,
        seed=seed,
        profile=profile,
        table=options.table(table),
    )

    def readable() -> None:
        output.tables(fit._summaries())
        output.notes([fit._goodness(), *fit.notes])

    output.deliver(fit, file, as_json, readable, plot, fit.plot)

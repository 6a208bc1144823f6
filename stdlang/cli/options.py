"""The options that several commands share."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from stdlang.base.arrays import Floats

_Choice = TypeVar("_Choice", bound=str)
_NEXT_CHANGE = re.compile(r",(?=[^,=\[\]]+(?:\[[^\]]*\])?\s*=)")  # not a comma between labels or numbers
Spec = Annotated[str, typer.Argument(metavar="SPEC", help="A .std file, or the name of a library model.")]
Specs = Annotated[list[str], typer.Argument(metavar="SPEC...", help="Files, or names of library models.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Set a parameter or an initial value: c=0.8, a[core]=0.3, a=0.2,0.02."
    ),
]
ParamsFile = Annotated[
    Path | None, typer.Option("--params", metavar="FILE", help="Read values from a parameter file, as fit saves one.")
]
Initial = Annotated[
    str | None,
    typer.Option(
        "--initial",
        metavar="equilibrium|declared",
        help="Start where the declared initial values settle, or at those values. By default, as the spec says.",
    ),
]
Resolution = Annotated[int | None, typer.Option(min=1, metavar="N", help="The number of elements of the age grid.")]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Save as .csv, .tsv, .json, .xlsx or .parquet.")
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Save a picture as .png, .svg or .pdf.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Period = Annotated[
    float | None, typer.Option("--period", metavar="P", help="The rates repeat with this period, as with the seasons.")
]
At = Annotated[
    float | None, typer.Option("--at", metavar="T", help="Use the values that time-varying rates have at time T.")
]
Show = Annotated[str | None, typer.Option("--show", metavar="NAME", help="The quantity to plot.")]
Start = Annotated[
    float, typer.Option("--start", metavar="T", help="The first time. A spec's start replaces the default.")
]
Points = Annotated[int, typer.Option(min=2, metavar="N", help="The number of output times.")]
Rtol = Annotated[float, typer.Option(metavar="X", help="The relative tolerance.")]
Atol = Annotated[
    float | None, typer.Option(metavar="X", help="The absolute tolerance; by default it follows the model's scale.")
]
Method = Annotated[str, typer.Option(metavar="auto|explicit|stiff", help="The integrator.")]
Stochastic = Annotated[bool, typer.Option("--stochastic", help="Move whole people by chance, in many runs.")]
StochasticRuns = Annotated[
    int | None,
    typer.Option("--runs", min=1, metavar="N", help="Stochastic runs of each set: by default 1,000, or 1 with --sets."),
]
StochasticSeed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The seed of stochastic runs.")]
EitherRtol = Annotated[
    float, typer.Option("--rtol", metavar="X", help="The relative tolerance. For stochastic leaps the default is 0.01.")
]
EitherMethod = Annotated[
    str,
    typer.Option("--method", metavar="NAME", help="auto, explicit or stiff; with --stochastic, auto, exact or leap."),
]
Likelihood = Annotated[
    str,
    typer.Option(
        "--likelihood", metavar="normal|poisson|negbin", help="How the columns without an observe line scatter."
    ),
]
Sets = Annotated[
    Path | None,
    typer.Option("--sets", metavar="FILE", help="A table with a column for each name and a row for each run."),
]
Threads = Annotated[int | None, typer.Option("--threads", min=1, metavar="N", help="By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(
        "--scenario",
        metavar="NAME",
        help="One of the spec's scenarios, or a new one: \"wide: uptake=0.6, reach=2\". By default, all of the spec's.",
    ),
]
Between = Annotated[
    str | None,
    typer.Option("--between", metavar="T..T", help="The period over which scenarios are compared. By default, all."),
]
Discount = Annotated[
    str, typer.Option("--discount", metavar="RATE", help="Discount counts at this yearly rate: 0.035, or 3.5%.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]
TableOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--table",
        metavar="OPTION=VALUE",
        help="Say how to read the table, as in sheet=Cases, dates=dmy or period=starting. The options are separator, "
        "decimal, header, dates, origin, sheet, encoding, weeks, period, gaps and moment.",
    ),
]


def named(text: str, flag: str, form: str) -> tuple[str, str]:
    """Split at the first = that is not inside a label."""
    cut = text.find("=", text.index("]") if "]" in text and "[" in text.partition("=")[0] else 0)
    if cut < 1:
        raise typer.BadParameter(f"'{text}' is not of the form {form}", param_hint=flag)
    return text[:cut].strip(), text[cut + 1 :].strip()


def number(text: str, flag: str) -> float:
    top, slash, bottom = text.replace("−", "-").partition("/")
    try:
        if math.isfinite(value := float(top) / (float(bottom) if slash else 1)):
            return value
    except (ValueError, ZeroDivisionError):
        pass
    raise typer.BadParameter(f"'{text}' is not a number", param_hint=flag)


def span(text: str, flag: str) -> tuple[float, float]:
    low, dots, high = text.partition("..")
    if not dots:
        raise typer.BadParameter(f"'{text}' is not a range such as 0.5..6", param_hint=flag)
    return number(low, flag), number(high, flag)


def varied(text: str) -> tuple[str, tuple[float, float]]:
    name, value = named(text, "--vary", "c=0.5..6")
    return name, span(value, "--vary")


def plane(texts: list[str]) -> dict[str, tuple[float, float]]:
    ranges = dict(map(varied, texts))
    if len(texts) != 2 or len(ranges) != 2:
        raise typer.BadParameter(
            "a map needs two different parameters, as in --vary c=0.5..6 --vary k=1..20", param_hint="--vary"
        )
    return ranges


def free(given: list[str]) -> tuple[list[str], dict[str, tuple[float, float]]]:
    """The names of --free, and the bounds that some have."""
    pairs = [named(text, "--free", "c=0.1..5") if "=" in text.rpartition("]")[2] else (text, "") for text in given]
    return [name for name, _ in pairs], {name: span(ends, "--free") for name, ends in pairs if ends}


def choice(value: str, allowed: tuple[_Choice, ...], flag: str) -> _Choice:
    if value not in allowed:
        raise typer.BadParameter(f"'{value}' is not one of {', '.join(allowed)}", param_hint=flag)
    return next(own for own in allowed if own == value)


def assignment(text: str, flag: str) -> tuple[str, ArrayLike]:
    name, value = named(text, flag, "NAME=VALUE")
    numbers = [number(part, flag) for part in value.strip("[]").split(",")]
    return name, numbers if len(numbers) > 1 else numbers[0]


def values(assignments: list[str] | None, file: Path | None) -> dict[str, ArrayLike] | None:
    """The file's values, and then those of --set."""
    from stdlang.formats import parameter_file

    found = parameter_file.read(file) if file else parameter_file.Saved()
    for text in assignments or ():
        name, value = assignment(text, "--set")
        found.pop(name, None)
        found[name] = value
    return found if found or file else None


def scenarios(given: list[str] | None) -> list[str | dict[str, dict[str, ArrayLike]]] | None:
    """Names, and new scenarios such as `wide: c=0.5, a=0.2,0.02`."""
    found: list[str | dict[str, dict[str, ArrayLike]]] = []
    for text in given or ():
        name, colon, changes = (part.strip() for part in text.partition(":"))
        if "=" in name or not name or colon and not changes:
            raise typer.BadParameter(f"'{text}' is not of the form NAME: c=0.5, d=2", param_hint="--scenario")
        found.append({name: dict(assignment(a, "--scenario") for a in _NEXT_CHANGE.split(changes))} if colon else name)
    return found or None


def rate(text: str, flag: str) -> float:
    return number(text[:-1], flag) / 100 if text.endswith("%") else number(text, flag)


def table(given: list[str] | None) -> dict[str, str]:
    return {name: value.strip('"') for name, value in (named(text, "--table", "OPTION=VALUE") for text in given or ())}


def is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def check_chance(context: typer.Context, stochastic: bool, method: str, *only_stochastic: str) -> None:
    """Refuse the options that belong to the other kind of run."""
    for name in ("atol",) if stochastic else only_stochastic:
        if is_given(context, name):
            cure = "it has no meaning with --stochastic" if stochastic else "it needs --stochastic"
            raise typer.BadParameter(cure, param_hint=f"--{name}")
    if not stochastic and method in ("exact", "leap"):
        raise typer.BadParameter(f"'{method}' needs --stochastic", param_hint="--method")


def first_time(context: typer.Context, start: float, own: float | None) -> float:
    """`own` is the spec's start, which stands unless --start was given."""
    return start if own is None or is_given(context, "start") else own


def times(start: float, until: float, points: int) -> Floats:
    import numpy as np

    from stdlang.runtime import trajectory

    if not -math.inf < start < until < math.inf:
        raise typer.BadParameter(f"it must be a finite time after the start, {start:g}", param_hint="--until")
    trajectory.check_output(points)
    return (
        start + (until - start) * np.arange(points) / (points - 1) if start == 0 else np.linspace(start, until, points)
    )

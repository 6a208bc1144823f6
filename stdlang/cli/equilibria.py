from __future__ import annotations

from typing import Annotated

import typer

from stdlang.cli import options, output


def command(
    spec: options.Spec,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None, typer.Option("--show", metavar="NAME", help="An axis of the phase portrait; give two.")
    ] = None,
    as_json: options.Json = False,
    prove: Annotated[bool, typer.Option("--prove", help="Work for some seconds to prove the list complete.")] = False,
    box: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW..HIGH", help="Limit the proof to this range.")
    ] = None,
) -> None:
    """Find the equilibria, and say which are stable.

    A note says whether the list is proved complete, or comes from a search. --plot draws a phase portrait.

    \b
    Example:
      stdlang equilibria blythe_one_sex --set c=0.8
    """
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    pairs = (options.named(text, "--box", "S=0..1000") for text in box or ())
    ranges = {name: options.span(ends, "--box") for name, ends in pairs}
    found = model.equilibria(values, at=at, prove=prove, box=ranges or None)

    def readable() -> None:
        output.tables(found._summaries())
        output.notes(found.notes if found else ["No equilibrium was found.", *found.notes])

    output.deliver(found, file, as_json, readable, plot, lambda path: found.plot(path, show))

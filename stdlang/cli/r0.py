from __future__ import annotations

from typing import Annotated, Any

import typer

import stdlang
from stdlang.cli import options, output

_LARGEST_SHARES = 12


def command(
    spec: options.Spec,
    formula: Annotated[
        bool, typer.Option("--formula", help="Also give a closed form, if one is within reach.")
    ] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Give the closed form as LaTeX.")] = False,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """R0, the growth rate, shares of transmission and elasticities, at the disease-free state."""
    values = options.values(assignments, params)
    model = stdlang.load(spec, resolution=resolution)
    output.prepare(model, file, plot, params)
    found: Any = model.reproduction(values, at=at)
    closed = (found.latex if latex else found.formula) if formula or latex else None

    def readable() -> None:
        print(
            f"R0 = {found.r0:.9g}" + (f"  (age grid error about {found.error:.0e})" if found.error is not None else "")
        )
        if formula or latex:
            print(f"R0 = {closed}" if closed else "No closed form is within reach for this model.")
        print(f"growth rate = {found.growth_rate:.9g}\n")
        shares = (
            dict(sorted(found.shares.items(), key=lambda item: -item[1])[:_LARGEST_SHARES])
            if len(found.shares) > 1
            else {}
        )
        parts = (
            ("disease-free state", "value", found.state._read()),
            ("infected", "share of transmission", shares),
            ("parameter", "elasticity", found.elasticities),
        )
        for names, what, numbers in parts:
            if numbers:
                output.table({names: list(numbers), what: list(numbers.values())})
                print()

    output.deliver(found, file, as_json, readable, plot)

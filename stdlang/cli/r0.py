from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from stdlang.cli import options, output

if TYPE_CHECKING:
    from stdlang.formats.sheets import Columns


def command(
    spec: options.Spec,
    formula: Annotated[bool, typer.Option("--formula", help="Also give a closed form, if one can be found.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Give the closed form as LaTeX.")] = False,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    at: options.At = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    period: options.Period = None,
    outbreak: Annotated[
        bool, typer.Option("--outbreak", help="Also give the chance that the initial cases start an outbreak.")
    ] = False,
) -> None:
    """Compute the basic reproduction number, R0.

    This also gives the disease-free state, the early growth rate, each infected compartment's share of
    transmission, and the elasticity of R0 to each parameter. For seasonal rates, give --period.

    \b
    Example:
      stdlang r0 blythe_one_sex --formula
    """
    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    if outbreak and period is not None:
        raise typer.BadParameter("it needs rates that are constant, or held still with --at", param_hint="--outbreak")
    chance = model.outbreak_probability(values, at=at) if outbreak else None
    found = replace(model.reproduction(values, at=at, period=period), _outbreak_probability=chance)
    if not (formula or latex):
        found = found._without_formula()

    def readable() -> None:
        error = "" if found.error is None else f"  (age grid error about {found.error:.0e})"
        print(f"R0 = {found.r0:.9g}{error}")
        if formula or latex:
            closed = found.latex if latex else found.formula
            print(f"R0 = {closed}" if closed else "No closed form is within reach for this model.")
        print(f"growth rate = {found.growth_rate:.9g}")
        if chance is not None:
            print(f"outbreak probability = {chance:.9g}")
        for name, value in found._trend().items():
            print(f"{name} = {value:.9g}")
        print()
        elasticities: Columns = {"parameter": list(found.elasticities), "elasticity": list(found.elasticities.values())}
        output.tables([*found._details(), elasticities] if found.elasticities else found._details())
        if notes := [*found.notes, *found._elasticity_notes()]:
            output.notes(notes)

    output.deliver(found, file, as_json, readable, plot, found.plot)

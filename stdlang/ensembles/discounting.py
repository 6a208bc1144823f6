"""Discount a model's counts. The weight is part of their rates, so the solver integrates it to its own tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stdlang.ir.checked import Checked, Switch
from stdlang.ir.equations import Equations, Variable, define
from stdlang.ir.nodes import TIME, Ref
from stdlang.ir.operations import ADD, EXP, MAX, MUL
from stdlang.runtime.compiled import Compiled

_DAYS = 365.25
_IN_A_YEAR = {"hour": 24 * _DAYS, "day": _DAYS, "week": _DAYS / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}
_FORCE, _REFERENCE, _ELAPSED, _WEIGHT = "force#discount", "reference#discount", "elapsed#discount", "weight#discount"


def units_in_a_year(checked: Checked) -> float | None:
    """None if the spec does not say."""
    return _IN_A_YEAR.get(checked.time_unit.casefold().removesuffix("s"))


def force(checked: Checked, rate: float) -> float:
    """The continuous rate, in the model's unit of time, of a yearly discount."""
    return math.log1p(rate) / (units_in_a_year(checked) or 1.0)


def discounted(model: Compiled, rate: float, reference: float) -> Compiled:
    """The model in which what is counted y years after the reference time has the weight (1 + rate)^-y."""
    checked, equations = model.checked, model.equations
    # These are data and not part of a formula, so that one kernel serves for every rate and time.
    data = {_FORCE: force(checked, rate), _REFERENCE: reference}
    formulas = {
        _ELAPSED: ADD(TIME, MUL(-1.0, Ref(_REFERENCE))),
        _WEIGHT: EXP(MUL(-1.0, Ref(_FORCE), MAX(Ref(_ELAPSED), 0.0))),  # which would overflow long before the reference
    }
    added = {name: Variable(name, "let", stem=name.partition("#")[0]) for name in (*data, *formulas)}
    counts = {variable.name for variable in equations.of_kind("count")}
    weighted = Equations(
        equations.variables | added,
        equations.definitions | {name: (define(name, (), formula),) for name, formula in formulas.items()},
        equations.data | {name: np.array(value) for name, value in data.items()},
        tuple(t._replace(formula=MUL(Ref(_WEIGHT), t.formula)) if t.name in counts else t for t in equations.terms),
    )
    switches = (*checked.switches, Switch(_ELAPSED, whole_numbers=False))
    return Compiled(replace(checked, equations=weighted, switches=switches), model.compiler)

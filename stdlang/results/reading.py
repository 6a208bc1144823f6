"""Reduce a model's many numbers to the few that a reader wants."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from stdlang.analysis.refinement import integrated
from stdlang.ir.equations import Variable
from stdlang.results.base import resolve, shown
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

_FEW = 8  # elements of one variable that are shown one by one


class Reading(NamedTuple):
    """One number: an element, after ages are integrated; or else the total or the mean over the groups."""

    label: str
    variable: Variable
    element: int | None

    def of(self, parameters: ParameterSet, values: Any) -> Any:
        """From rows of the variable."""
        flat = integrated(parameters, self.variable, values).reshape(len(values), -1)
        if self.element is not None:
            return flat[:, self.element]
        return flat.mean(axis=1) if self.label.startswith("mean ") else flat.sum(axis=1)


def _whole(model: Compiled, variable: Variable) -> Reading:
    """Head counts add up; shares do not."""
    if variable.without_age().size == 1:
        return Reading(f"total {variable.name}" if variable.is_density else variable.name, variable, 0)
    adds = variable.kind == "count" or variable.kind == "state" and not model.infected.all()
    return Reading(f"{'total' if adds else 'mean'} {variable.name}", variable, None)


def readings(model: Compiled, wanted: Callable[[Variable], bool] = lambda variable: True) -> list[Reading]:
    found = []
    for variable in filter(wanted, shown(model)):
        groups = variable.without_age()
        if any(variable.name == erlang.stages for erlang in model.checked.erlangs.values()):
            continue
        if 1 < groups.size <= _FEW:
            found += [
                Reading("total " * variable.is_density + name, variable, k) for k, name in enumerate(groups.elements())
            ]
        else:
            found.append(_whole(model, variable))
    return found


def named(model: Compiled, key: str) -> Reading:
    variable, element = resolve(model, key)
    return (
        _whole(model, variable)
        if element is None or variable.is_density
        else Reading(variable.element(element), variable, element)
    )


def headline(model: Compiled, key: str | None = None) -> Reading:
    """The named quantity; or else the prevalence, a single output, or the first infected class."""
    if key:
        return named(model, key)
    outputs = [v for v in model.equations.of_kind("output") if v.name in model.equations.moving and not v.axes]
    counted = model.equations.counted
    outputs = sorted((v for v in outputs if v.name not in counted), key=lambda v: "prevalence" not in v.name)
    infected = [v for v in model.states if v.infected] or model.states
    if outputs and "prevalence" in outputs[0].name:
        return _whole(model, outputs[0])
    return Reading(infected[0].element(0), infected[0], 0) if infected[0].size == 2 else _whole(model, infected[0])

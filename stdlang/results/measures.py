"""Summary measures: the few numbers that stand for a model's many in a table or a plot."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from stdlang.analysis.refinement import integrated
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError
from stdlang.ir.equations import Variable
from stdlang.results.base import resolve, shown
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

FEW_GROUPS = 8  # are shown one by one, since a plot has a colour for each


class Measure(NamedTuple):
    """One element of a variable, after ages are integrated; or else its total or its mean over the groups."""

    label: str
    variable: Variable
    element: int | None
    is_mean: bool = False

    def of(self, parameters: ParameterSet, values: Floats) -> Floats:
        """From rows of the variable."""
        flat = integrated(parameters, self.variable, values).reshape(len(values), -1)
        if self.element is not None:
            return flat[:, self.element]
        return flat.mean(axis=1) if self.is_mean else flat.sum(axis=1)

    def at(self, parameters: ParameterSet, t: float | Floats, y: Floats) -> Floats:
        """From rows of states."""
        return self.of(parameters, parameters.quantity(self.variable.name, t, y))


def _whole(model: Compiled, variable: Variable) -> Measure:
    """Head counts add up; shares do not."""
    if variable.without_age().size == 1:
        return Measure(f"total {variable.name}" if variable.is_density else variable.name, variable, 0)
    if variable.kind == "count" or variable.kind == "state" and not model.infected.all():
        return Measure(f"total {variable.name}", variable, None)
    return Measure(f"mean {variable.name}", variable, None, is_mean=True)


def _stages(model: Compiled) -> dict[str, Variable]:
    """For each class in Erlang stages, the state that holds the stages."""
    return {name: model.equations.variables[erlang.stages] for name, erlang in model.checked.erlangs.items()}


def state_of(model: Compiled, variable: Variable) -> Variable | None:
    """The variable itself if it is a state, the stages of a class that has them, and None for an output or a count."""
    return variable if variable.kind == "state" else _stages(model).get(variable.name)


def of(model: Compiled, variables: Iterable[Variable] | None = None) -> list[Measure]:
    """By default, of all that tables hold. Erlang stages are left out, as their total is there."""
    stages = {variable.name for variable in _stages(model).values()}
    found = []
    for variable in shown(model) if variables is None else variables:
        if variable.name in stages:
            continue
        groups = variable.without_age()
        if 1 < groups.size <= FEW_GROUPS:
            prefix = "total " if variable.is_density else ""
            found += [Measure(prefix + name, variable, k) for k, name in enumerate(groups.elements())]
        else:
            found.append(_whole(model, variable))
    return found


def states_and_outputs(model: Compiled) -> tuple[list[Measure], list[Measure]]:
    every = of(model)
    states = [measure for measure in every if state_of(model, measure.variable)]
    return states, [measure for measure in every if not state_of(model, measure.variable)]


def named(model: Compiled, key: str) -> Measure:
    variable, element = resolve(model, key)
    if element is None or variable.is_density:
        return _whole(model, variable)
    return Measure(variable.element(element), variable, element)


def is_r0(model: Compiled, key: str) -> bool:
    """A quantity of the spec's own comes first."""
    return key in ("R0", "r0") and key not in model.equations.variables


def single(model: Compiled, key: str) -> Measure:
    """The one number that a name stands for. A mean over groups would ignore their sizes, so it is refused."""
    variable, _ = resolve(model, str(key).partition("[")[0].strip())
    labels = list(variable.without_age().elements())
    if variable.is_density and "[" in key:
        if (label := key.replace(" ", "")) not in (plain := [name.replace(" ", "") for name in labels]):
            raise SpecError(f"{key} is not a total over all ages, such as {labels[0]}. Give it an output of its own.")
        return Measure(f"total {key}", variable, plain.index(label))
    if (measure := named(model, key)).is_mean:
        raise SpecError(
            f"{key} has a value for each group. Name one, such as {labels[0]}, or add an output for all together."
        )
    return measure


def headline(model: Compiled, key: str | None = None) -> Measure:
    """The named quantity; or else an output for the prevalence, or the first infected class."""
    if key:
        return named(model, key)
    equations = model.equations
    for output in equations.of_kind("output"):
        is_state_function = output.name in equations.moving and output.name not in equations.counted
        if "prevalence" in output.name and is_state_function and not output.axes:
            return _whole(model, output)
    first = next((v for v in model.states if v.infected), model.states[0])
    if first.uninfected and not first.is_density:  # its total would count the uninfected too
        k = int(first.carriers.argmax())
        return Measure(first.element(k), first, k)
    return Measure(first.element(0), first, 0) if first.size == 2 else _whole(model, first)

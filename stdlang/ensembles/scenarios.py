"""Turn scenarios and parameter sets into one table of sets for each scenario."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing, suggest
from stdlang.ensembles.sweeps import Job
from stdlang.ir.checked import BASELINE, Scenario
from stdlang.ir.equations import flat_positions, read_by
from stdlang.ir.interpreter import Override
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

Defined: TypeAlias = Mapping[str, Mapping[str, object]]
Choice: TypeAlias = Defined | str | Iterable[str | Defined] | None
"""New scenarios, the names of some of the spec's, or a list of both. None stands for all of the spec's."""
Changes: TypeAlias = Scenario | dict[str, Override]
Sets: TypeAlias = dict[str, Floats]
_PROBED = 32  # sets whose starts are compared; a rate that acts at the start does so in nearly all
_MOVED, _NEGLIGIBLE = 1e-6, 1e-9  # of a state, and of the largest: both well above the error of an equilibrium
_EXAMPLE = "{'wide': {'uptake': 0.6}}"


def chosen(model: Compiled, choice: Choice) -> dict[str, Changes]:
    """The scenarios to run beside the baseline."""
    own = {scenario.name: scenario for scenario in model.checked.scenarios}
    items = own if choice is None else choice
    found: dict[str, Changes] = {}
    for item in [items] if choice is not None and isinstance(items, str | Mapping) else _listed(items):
        for name, changes in _of_item(model, own, item).items():
            if name in found:
                raise SpecError(f"the scenario '{name}' is given twice. Give each scenario a name of its own.")
            found[name] = changes
    if not found:
        raise SpecError(
            f"there is no scenario to compare with the baseline of {model.checked.name}. Give the spec a line such as "
            f"'scenario wide : uptake = 0.6', or pass scenarios={_EXAMPLE}, or --scenario \"wide: uptake=0.6\"."
        )
    return found


def _listed(items: object) -> list[object]:
    return list(items) if isinstance(items, Iterable) else [items]


def _of_item(model: Compiled, own: Mapping[str, Scenario], item: object) -> Mapping[str, Changes]:
    if isinstance(item, Mapping):
        return {name: _defined(model, name, values) for name, values in item.items()}
    if not isinstance(item, str):
        raise SpecError(f"scenarios are a list of names from the spec, or a dict such as {_EXAMPLE}.")
    if item == BASELINE:
        return {}
    if item not in own:
        otherwise = f"it has {listing(own)}" if own else f"declare it with a line such as 'scenario {item} : c = 2'"
        raise SpecError(f"{model.checked.source.file} has no scenario '{item}': {suggest(item, own, otherwise)}")
    return {item: own[item]}


def _defined(model: Compiled, name: object, values: object) -> dict[str, Override]:
    if not isinstance(name, str) or not isinstance(values, Mapping):
        raise SpecError(f"each scenario is a name with a dict of changes, as in {_EXAMPLE}; {name!r} is not.")
    if name == BASELINE:
        raise SpecError(
            f"'{BASELINE}' is the model without any scenario. Choose another name, or change the baseline with params "
            "or --set."
        )
    try:
        return arguments.overrides(model, values, ("param",))
    except SpecError as error:
        raise SpecError(f"in the scenario '{name}', {error}") from None


def tables(shared: ParameterSet, sets: Sets, scenarios: Mapping[str, Changes]) -> dict[str, Sets]:
    """The baseline's table, and then each scenario's. Row k of every table is made from row k of `sets`.

    `shared` has the values that all sets have in common. Without any sets, each table has one row, for those values.
    """
    model = shared.model
    runs = len(next(iter(sets.values()))) if sets else 1
    baseline = shared.changed(arguments.overrides(model, sets, arguments.EITHER, batched=True))
    found = {BASELINE: sets}
    for name, changes in scenarios.items():
        columns = _columns(model, _computed(baseline, changes) if isinstance(changes, Scenario) else changes, runs)
        found[name] = {key: values for key, values in sets.items() if key not in columns} | columns
    return {name: table or _unchanged(shared) for name, table in found.items()}


def _computed(baseline: ParameterSet, scenario: Scenario) -> dict[str, Override]:
    model = baseline.model
    values = {name: baseline.get(name) for name in read_by(scenario.changes)}
    found: dict[str, Override] = {}
    for change in scenario.changes:
        places = flat_positions(change.subs, model.equations.variables[change.name].shape, change.loops)
        found.setdefault(change.name, []).append((places, model.interpreter.passes(values, change)))
    return found


def _columns(model: Compiled, overrides: Mapping[str, Override], runs: int) -> Sets:
    """A parameter that is set in part has a column for each such element, so that the others keep their formulas."""
    columns: Sets = {}
    for name, override in overrides.items():
        variable = model.equations.variables[name]
        values, is_set = np.empty((variable.size, runs)), np.zeros(variable.size, bool)
        for places, given in override:
            values[places], is_set[places] = given, True
        if is_set.all():
            columns[name] = values.T.reshape(runs, *variable.outer_shape)
        else:
            columns |= {variable.element(k): values[k] for k in np.flatnonzero(is_set).tolist()}
    return columns


def _unchanged(shared: ParameterSet) -> Sets:
    """A table needs a column, so this one gives a parameter the value that it has."""
    model = shared.model
    first = next((v for v in model.equations.of_kind("param") if not v.hidden), None)
    if not first:
        raise SpecError(f"{model.checked.name} has no parameter for a scenario to change. Declare one: param c = 2")
    return {first.name: shared.get(first.name).reshape(1, *first.outer_shape)}


def moved_starts(job: Job, by_name: Mapping[str, Sets]) -> list[WarningRecord]:
    """A warning for each scenario whose start at equilibrium is not the baseline's."""
    if not job.parameters.settle:
        return []
    model, t = job.parameters.model, job.parameters.model.start_of(job.times)
    starts = {name: _starts(job.parameters, table, t) for name, table in by_name.items()}
    baseline, found = starts.pop(BASELINE), []
    for name, own in starts.items():
        size = np.maximum(np.abs(baseline), np.abs(own))
        shift = np.abs(own - baseline)
        is_moved = shift > _MOVED * size + _NEGLIGIBLE * size.max(axis=1, keepdims=True)
        if is_moved.any():
            row, k = np.argwhere(is_moved & model.infected if (is_moved & model.infected).any() else is_moved)[0]
            message = (
                f"the scenario '{name}' also moves the equilibrium at which the run starts: {model.element(k)} starts "
                f"at {own[row, k]:.6g}, and in the baseline at {baseline[row, k]:.6g}. So it is compared as if it had "
                "always been in force. For a policy that begins at a time, let the scenario set a parameter that an "
                f"event reads, as in 'at {t + 1:.10g} : uptake = planned'"
            )
            found.append(WarningRecord("W411", message))
    return found


def _starts(shared: ParameterSet, sets: Sets, t: float) -> Floats:
    """The equilibria of some evenly spaced sets, as set × state. That of a set which does not settle is NaN."""
    runs = len(next(iter(sets.values())))
    probed = {key: values[:: math.ceil(runs / _PROBED)] for key, values in sets.items()}
    start = shared.changed(arguments.overrides(shared.model, probed, arguments.EITHER, batched=True)).settled(t)
    assert start, "the runs start at equilibrium"
    y = start.y[:, : shared.model.n_states].copy()
    y[list(start.reasons)] = np.nan
    return y

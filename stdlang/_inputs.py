"""Turn the arguments of the public methods into what the analyses take."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from stdlang.base import files, limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing
from stdlang.formats import parameter_file
from stdlang.ir.equations import read_by
from stdlang.results.state import State
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from stdlang.analysis.regions.records import Box
    from stdlang.inference.fitting import Problem
    from stdlang.inference.observed import Data as ObservedData
    from stdlang.inference.sensitivity import Free
    from stdlang.results.diagram import Range
    from stdlang.tables.table import Table


class HasColumns(Protocol):
    """A DataFrame, a Series, or a dict of columns."""

    def items(self) -> Iterable[tuple[object, object]]: ...


Values: TypeAlias = Mapping[str, object]  # numbers, arrays or dicts by label; mypy calls a mixture of them object
Params: TypeAlias = Values | str | os.PathLike[str] | None
Initial: TypeAlias = Values | str | State | None  # the text is "equilibrium" or "declared"
Data: TypeAlias = HasColumns | str | os.PathLike[str]
Bounds: TypeAlias = tuple[float | None, float | None]
Between: TypeAlias = tuple[float | str | date | np.datetime64, float | str | date | np.datetime64]
_Frame: TypeAlias = Any  # pandas is optional, and has no types of its own
_MOST_FREE = 200  # each costs a run at every step of a fit


def values(params: Params) -> Values | None:
    return parameter_file.read(Path(params)) if isinstance(params, str | os.PathLike) else params


def parameters(model: Compiled, params: Params, initial: Initial) -> ParameterSet:
    """Where runs start is for `initial` to say, or else for the parameter file, or else for the spec."""
    given = values(params)
    if isinstance(initial, State):
        return ParameterSet.of(model, given).starting_from(_starting_values(model, initial))
    if isinstance(initial, str) and initial not in parameter_file.STARTS:
        raise SpecError(f"initial is 'equilibrium', 'declared', a dict of values or an equilibrium, not {initial!r}.")
    found = ParameterSet.of(model, given, None if isinstance(initial, str) else initial)
    start = initial if isinstance(initial, str) else given.initial if isinstance(given, parameter_file.Saved) else None
    if start == parameter_file.EQUILIBRIUM or start is None and model.checked.at_equilibrium:
        from stdlang.analysis.start.equilibrium import settle

        return found.cached("settling", lambda: found.settling(settle))
    return found


def fixed(given: Values | None, initial: Initial) -> Values:
    """All the values that the user set, as a parameter file holds them."""
    if isinstance(initial, State):
        model, y = initial._model, _starting_values(initial._model, initial)
        initial = {v.name: y[model.layout[v.name]].reshape(v.outer_shape) for v in model.states}
    return {**(given or {}), **(initial if isinstance(initial, Mapping) else {})}


def _starting_values(model: Compiled, state: State) -> Floats:
    if state._model.is_in_proportions:
        raise SpecError("this equilibrium holds the proportions of a growing population, so a run cannot start at it.")
    if [(v.name, v.shape) for v in state._model.states] != [(v.name, v.shape) for v in model.states]:
        raise SpecError(f"the initial state is of a model whose compartments are not those of {model.checked.name}.")
    return np.where(model.is_density, np.maximum(state.y, 0.0), state.y)  # the grid's error may take a tail below 0


def number(name: str, value: object) -> float:
    found = arguments.numbers(name, value)
    if found.ndim or not np.isfinite(found):
        raise SpecError(f"{name} must be one finite number.")
    return float(found)


def time(name: str, value: float | None) -> float | None:
    return None if value is None else number(name, value)


def period(value: float, at: float | None = None) -> float:
    if at is not None:
        raise SpecError("give either a period or a time at which to hold the rates, not both.")
    if not (found := number("the period", value)) > 0:
        raise SpecError(f"the period must be above 0, not {found:g}.")
    return found


def count(name: str, value: int) -> int:
    if not (isinstance(value, int | np.integer) and value >= 1):
        cure = f" Write {value:.0f}, without a point or an exponent." if isinstance(value, float) and value >= 1 else ""
        raise SpecError(f"{name} must be a whole number, 1 or more.{cure}")
    return int(value)


def seed(value: int) -> int:
    if not (isinstance(value, int | np.integer) and value >= 0):
        raise SpecError("the seed must be a whole number, 0 or more.")
    return int(value)


def threads(value: int | None) -> int:
    from stdlang.ensembles.threads import processors

    return processors() if value is None else count("threads", value)


def pair(name: str, value: object) -> tuple[float, float]:
    ends = arguments.numbers(name, value)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise SpecError(f"{name} must be two different numbers, (low, high).")
    return float(ends.min()), float(ends.max())


def varied(parameters: ParameterSet, label: str, span: tuple[float, float], at: float | None) -> Range:
    from stdlang.results.diagram import Range

    variable, element = arguments.settable(parameters.model, label, ("param",))
    return Range(label, parameters, time("at", at), variable.name, element, *pair("the range", span))


def _shaping_equilibria(model: Compiled) -> list[str]:
    """All that the compartments' rates, delays and initial values are computed from."""
    states = [variable.name for variable in model.states]
    rates = read_by(term for term in model.equations.terms if term.name in states)
    return model.equations.needed([*states, *rates, *model.checked.lags], ())


def plane(parameters: ParameterSet, ranges: Mapping[str, tuple[float, float]], at: float | None) -> Box:
    from stdlang.analysis.regions.records import Axis, Box

    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise SpecError("a map needs a dict of two ranges, such as {'c': (0.5, 6), 'k': (1, 20)}.")
    axes = []
    for label, span in ranges.items():
        variable, element = arguments.settable(parameters.model, label, ("param",))
        if variable.name not in _shaping_equilibria(parameters.model):
            raise SpecError(
                f"{label} has no effect on the equilibria of {parameters.model.checked.name}, because no rate or "
                "initial value of a compartment depends on it, and events are left out. Vary another parameter."
            )
        axes.append(Axis(label, variable.name, element, *pair(f"the range of {label}", span)))
    x, y = axes
    if x.name == y.name and (x.element == y.element or None in (x.element, y.element)):
        raise SpecError(f"{x.label} and {y.label} set the same number. A map needs two different parameters.")
    return Box(parameters, time("at", at), (x, y))


def _between(ends: object) -> tuple[float | str, float | str] | None:
    """Two times, either of which may be a date or a period. Those are given back as text."""
    if ends is None or isinstance(ends, tuple | list) and not ends:
        return None
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        return pair("between", ends)
    low, high = map(_end, ends)
    return (low, high) if isinstance(low, str) or isinstance(high, str) else (min(low, high), max(low, high))


def _end(end: object) -> float | str:
    from stdlang.tables import numbers

    if not isinstance(end, str | np.datetime64) and not hasattr(end, "year"):
        return number("between", end)
    value = numbers.read(str(end).strip(), ".")
    return str(end) if value is None else value


def _is_observable(model: Compiled, heading: object) -> bool:
    from stdlang.inference import matching

    return heading in matching.headings(model) or bool(arguments.resolve(model, heading)[0])


def _with_time_column(model: Compiled, frame: _Frame) -> _Frame:
    """The time is in the index if that holds dates, or if the first column is a quantity, or if this is a Series."""
    index, is_series = type(frame.index).__name__, hasattr(frame, "to_frame") and frame.ndim == 1
    if is_series:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    elif index not in ("DatetimeIndex", "PeriodIndex") and not _is_observable(model, frame.columns[0]):
        return frame
    if frame.index.name is None and index == "RangeIndex":
        raise SpecError(f"the first column of the data must be the time, but it is '{frame.columns[0]}'.")
    titles = [f"{name or 'time'} " for name in frame.index.names]  # the space keeps them apart from the columns
    return frame.rename_axis(titles).reset_index(allow_duplicates=True)


def _table(data: Data, options: Mapping[str, str] | None) -> Table:
    from stdlang.tables import cells, table

    chosen = cells.options(dict(options or {}))
    if isinstance(data, str | os.PathLike):
        return table.read(files.read_bytes(Path(data), limits.TABLE_BYTES), str(data), chosen)
    if not hasattr(data, "items"):
        raise SpecError("data are given as the path of a table, a DataFrame, or a dict of columns.")
    frame: _Frame = data
    return table.from_columns({name: list(column) if np.ndim(column) else [] for name, column in frame.items()}, chosen)


def observed(
    model: Compiled,
    data: Data,
    options: Mapping[str, str] | None,
    columns: Mapping[str, str] | None,
    start: float | None,
    between: Between | None,
    likelihood: str = "normal",
) -> ObservedData:
    from stdlang.inference import observations

    if hasattr(data, "reset_index") and (getattr(data, "ndim", 0) == 1 or len(getattr(data, "columns", ()))):
        data = _with_time_column(model, data)
    start, own = time("start", start), model.checked.start
    if own is not None and start not in (None, own):
        raise SpecError(
            f"the spec puts the initial state at t = {own:.10g}. Change its 'start' line, or give no start here."
        )
    start = start if own is None else own
    return observations.read(model, _table(data, options), columns, start, _between(between), likelihood)


def free(model: Compiled, names: Iterable[str] | str) -> list[Free]:
    """A grouped name stands for each of its elements."""
    from stdlang.inference.sensitivity import Free

    found = {}
    for key in [names] if isinstance(names, str) else names if isinstance(names, Iterable) else ():
        variable, element = arguments.settable(model, key, arguments.EITHER)
        for k in range(min(variable.size, _MOST_FREE + 1)) if element is None else [element]:
            label = variable.element(k)
            found[label] = Free(label, variable, k)
    if not 1 <= len(found) <= _MOST_FREE:
        raise SpecError(
            f"name from 1 to {_MOST_FREE} numbers; for a large array, name its elements or a factor that multiplies it."
        )
    return list(found.values())


def _bounds(model: Compiled, chosen: list[Free], given: Mapping[str, Bounds | None]) -> list[Bounds]:
    """A pair for each free number."""
    found: list[Bounds] = [(None, None)] * len(chosen)
    for key, ends in given.items():
        variable, element = arguments.settable(model, key, arguments.EITHER)
        places = [k for k, item in enumerate(chosen) if item.variable is variable and element in (None, item.element)]
        if not places or ends is not None and arguments.numbers(f"the bounds of {key}", ends).shape != (2,):
            raise SpecError(f"bounds are a (low, high) for a name that is free; those of '{key}' are not.")
        for k in places:
            found[k] = ends if ends is not None else found[k]
    return found


def bounds_of(
    model: Compiled, chosen: list[Free], names: Iterable[str] | None, bounds: Mapping[str, Bounds] | None
) -> list[Bounds]:
    """`names` may itself map each name to its bounds."""
    return _bounds(model, chosen, {**(names if isinstance(names, Mapping) else {}), **(bounds or {})})


def problem(
    parameters: ParameterSet,
    data: ObservedData,
    names: Iterable[str] | None,
    bounds: Mapping[str, Bounds] | None,
    rtol: float,
) -> Problem:
    """Without names, whatever has a prior is free."""
    from stdlang.inference import priors
    from stdlang.inference.fitting import Problem

    chosen = priors.with_prior(parameters) if names is None else free(parameters.model, names)
    if not chosen:
        raise SpecError(
            "nothing is free to change. Name the values with --free, or free= in Python, or give them priors in the "
            "spec, as in: prior c ~ lognormal(0.4, 0.3)"
        )
    ends = bounds_of(parameters.model, chosen, names, bounds)
    return Problem(parameters, data, chosen, ends, trajectory.options(rtol, None, "auto", None))


def sets(model: Compiled, given: Data, options: Mapping[str, str] | None) -> tuple[Values, list[WarningRecord]]:
    """Parameter sets, and warnings about what a table has besides."""
    if isinstance(given, Mapping):
        return given, []
    from stdlang.ensembles import sets

    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".parquet":
        from stdlang.formats import store

        return sets.read(model, replace(_table(store.columns(Path(given)), options), name=str(given)))
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        return sets.read(model, replace(_table(parameter_file.draws(Path(given)), options), name=str(given)))
    return sets.read(model, _table(given, options))


def box(model: Compiled, given: Mapping[str, tuple[float, float]] | None) -> Floats | None:
    """A row of (low, high) for each state. One that is not named is not limited."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise SpecError("a box is a dict of ranges, such as {'S': (0, 1000)}.")
    found = np.tile([0.0, np.inf], (model.n_states, 1))
    for key, value in given.items():
        variable, element = arguments.resolve(model, key)
        if not variable or variable.kind != "state":
            raise SpecError(f"'{key}' is not a compartment. A box limits {listing(v.name for v in model.states)}.")
        ends = arguments.numbers(f"the range of {key}", value)
        if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] or np.isinf(ends[0]):
            raise SpecError(f"the range of {key} must be (low, high), with 0 ≤ low ≤ high.")
        found[model.layout[variable.name]][slice(None) if element is None else element] = ends
    return found

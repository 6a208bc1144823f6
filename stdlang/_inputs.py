"""Turn the arguments of the public methods into what the analyses take."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stdlang.base import files, limits
from stdlang.base.errors import SpecError
from stdlang.formats import parameter_file
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from stdlang.inference.sensitivity import Free
    from stdlang.tables.table import Table

Params = Mapping[str, Any] | str | os.PathLike[str] | None
_MOST_FREE = 200


def values(params: Params) -> Mapping[str, Any] | None:
    return parameter_file.read(Path(params)) if isinstance(params, str | os.PathLike) else params


def number(name: str, value: Any) -> float:
    found = arguments.numbers(name, value)
    if found.ndim or not np.isfinite(found):
        raise SpecError(f"{name} must be one finite number.")
    return float(found)


def pair(name: str, value: Any) -> tuple[float, float]:
    ends = arguments.numbers(name, value)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise SpecError(f"{name} must be two different numbers, (low, high).")
    return float(ends.min()), float(ends.max())


def between(ends: Any) -> tuple[float | str, float | str] | None:
    """Two times, either of which may be a date or a period. Those are given back as text."""
    if ends is None or isinstance(ends, tuple | list) and not ends:
        return None
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        return pair("between", ends)
    low, high = (str(end) if isinstance(end, str | np.datetime64) or hasattr(end, "year") else end for end in ends)
    if _is_date(low) or _is_date(high):
        return low if _is_date(low) else number("between", low), high if _is_date(high) else number("between", high)
    return pair("between", (low, high))


def _is_date(end: object) -> bool:
    from stdlang.tables import numbers

    return isinstance(end, str) and not numbers.is_number(end)


def table(data: Any, options: Mapping[str, str] | None, is_quantity: Any = None) -> Table:
    """From a path, a DataFrame or a dict of columns. `is_quantity` tells if a DataFrame's time is in its index."""
    from stdlang.tables import cells, table

    chosen = cells.options(dict(options or {}))
    if isinstance(data, str | os.PathLike):
        return table.read(files.read_bytes(Path(data), limits.TABLE_BYTES), str(data), chosen)
    if not hasattr(data, "items"):
        raise SpecError("data are given as the path of a table, a DataFrame, or a dict of columns.")
    is_frame = hasattr(data, "reset_index") and is_quantity and len(data.columns)
    if is_frame and (is_quantity(data.columns[0]) or type(data.index).__name__ in ("DatetimeIndex", "PeriodIndex")):
        if data.index.name is None and type(data.index).__name__ == "RangeIndex":
            raise SpecError(f"the first column of the data must be the time, but it is '{data.columns[0]}'.")
        titles = [f"{name or 'time'} " for name in data.index.names]  # the space keeps them apart from the columns
        data = data.rename_axis(titles).reset_index(allow_duplicates=True)
    return table.from_columns({name: list(column) if np.ndim(column) else [] for name, column in data.items()}, chosen)


def free(model: Compiled, names: Iterable[str] | str) -> list[Free]:
    """A grouped name stands for each of its elements."""
    from stdlang.inference.sensitivity import Free

    found = {}
    for key in [names] if isinstance(names, str) else names:
        variable, element = arguments.settable(model, key, arguments.EITHER)
        for k in range(min(variable.size, _MOST_FREE + 1)) if element is None else [element]:
            label = variable.element(k)
            found[label] = Free(label, variable, k)
    if not 1 <= len(found) <= _MOST_FREE:
        raise SpecError(
            f"name from 1 to {_MOST_FREE} numbers; for a large array, name its elements or a factor that multiplies it."
        )
    return list(found.values())


def bounds(model: Compiled, chosen: list[Free], given: Mapping[str, Any]) -> list[tuple[float | None, float | None]]:
    """A pair for each free number."""
    found: list[Any] = [(None, None)] * len(chosen)
    for key, ends in given.items():
        variable, element = arguments.settable(model, key, arguments.EITHER)
        places = [k for k, item in enumerate(chosen) if item.variable is variable and element in (None, item.element)]
        if not places or ends is not None and arguments.numbers(f"the bounds of {key}", ends).shape != (2,):
            raise SpecError(f"bounds are a (low, high) for a name that is free; those of '{key}' are not.")
        for k in places:
            found[k] = ends if ends is not None else found[k]
    return found


def sets(model: Compiled, given: Any, options: Mapping[str, str] | None) -> tuple[Mapping[str, Any], list[str]]:
    """Parameter sets, and notes on what a table has besides."""
    if isinstance(given, Mapping):
        return given, []
    from stdlang.ensembles import sets

    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".parquet":
        from stdlang.formats import store

        return sets.read(model, replace(table(store.columns(Path(given)), options), name=str(given)))
    return sets.read(model, table(given, options))

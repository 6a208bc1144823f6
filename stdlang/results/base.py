"""What all results share: named quantities, tables and files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base import files
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing, suggest, warn
from stdlang.formats import sheets
from stdlang.formats.sheets import Columns
from stdlang.ir import ages
from stdlang.ir.checked import AGES, EDGES
from stdlang.ir.equations import Variable
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

PathLike: TypeAlias = str | os.PathLike[str]


class UnknownName(SpecError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def shown(model: Compiled) -> list[Variable]:
    """What tables hold: the states, then the outputs and counts in the order of the spec."""
    return [*model.states, *(v for v in model.equations.variables.values() if v.kind in ("output", "count"))]


def resolve(model: Compiled, key: str) -> tuple[Variable, int | None]:
    variable, element = arguments.resolve(model, key)
    if not variable:
        known = [name for name, v in model.equations.variables.items() if not v.hidden]
        hint = suggest(str(key), known, f"it has {listing(known)}")
        raise UnknownName(f"{model.checked.name} has no quantity '{key}': {hint}")
    return variable, element


def warn_all(warnings: Iterable[WarningRecord]) -> list[WarningRecord]:
    """Give each warning once, and return those given."""
    distinct = list(dict.fromkeys(warnings))
    for warning in distinct:
        warn(warning)
    return distinct


def title(model: Compiled) -> str:
    return model.checked.title or model.checked.name


def time_label(model: Compiled) -> str:
    return f"time ({model.checked.time_unit})" if model.checked.time_unit else "time"


def age_grid(parameters: ParameterSet) -> Floats:
    if not parameters.model.checked.age:
        raise SpecError(f"{parameters.model.checked.name} has no age. Declare one: age a = 0..80")
    return parameters.get(AGES).ravel().copy()


class Quantities:
    """A result whose states give a value to every named quantity."""

    _model: Compiled

    def _quantity(self, name: str) -> Floats:
        """The leading axes of the result, and then the variable's groups."""
        raise NotImplementedError

    def _select(self, key: str) -> Floats:
        """A whole quantity, such as `I`, or one element, such as `I[core]`."""
        variable, element = resolve(self._model, key)
        values = self._quantity(variable.name)
        if element is None:
            return values
        return values.reshape(*values.shape[: values.ndim - len(variable.axes)], -1)[..., element]

    def __contains__(self, key: object) -> bool:
        return arguments.resolve(self._model, key)[0] is not None

    def _columns(self) -> dict[str, Floats]:
        columns: dict[str, Floats] = {}
        for variable in shown(self._model):
            values = self._quantity(variable.name).reshape(-1, variable.size)
            columns |= zip(variable.elements(), values.T, strict=True)
        return columns

    def _at_age(self, parameters: ParameterSet, name: str, wanted: ArrayLike) -> Floats:
        variable, _ = resolve(self._model, name)
        if not variable.is_density:
            raise SpecError(f"'{name}' has no age. Read it with [\"{name}\"] instead.")
        points = arguments.numbers("the age", wanted)
        edges = parameters.get(EDGES).ravel()
        if not ((edges[0] <= points) & (points <= edges[-1])).all():
            raise SpecError(f"the model's ages run from {edges[0]:g} to {edges[-1]:g}. Ask for an age in that range.")
        axis = [axis.is_age for axis in variable.axes].index(True) - len(variable.axes)
        values = ages.interpolate(self._quantity(variable.name), axis, edges, points.ravel())
        return values if points.ndim else values.squeeze(axis)[()]

    def _dataset(self, leading: Mapping[str, ArrayLike], extra: Mapping[str, object]) -> Dataset:
        """An axis that a variable has twice gets a second name."""
        coordinates = dict(leading)
        arrays: dict[str, object] = {}
        for variable in shown(self._model):
            names: list[str] = []
            for axis in variable.axes:
                names.append(sheets.own(axis.name, [*names, *leading]))
                coordinates[names[-1]] = np.array(axis.labels, float if axis.is_age else None)
            arrays[variable.name] = ((*leading, *names), self._quantity(variable.name))
        arrays |= {sheets.own(name, arrays): value for name, value in extra.items()}
        xarray = sheets.optional("xarray", "to_xarray")
        return xarray.Dataset(arrays, coordinates, {"model": self._model.checked.name})


class Tabular:
    """A result that can be shown and saved as a table."""

    def _table(self) -> Columns:
        raise NotImplementedError

    def _json(self) -> Mapping[str, object]:
        raise NotImplementedError

    def _summaries(self) -> list[Columns]:
        """The tables for a reader, rather than for a program."""
        return [self._table()]

    def to_pandas(self) -> DataFrame:
        return sheets.optional("pandas", "to_pandas").DataFrame(self._table())

    def save(self, path: PathLike) -> None:
        """As .csv, .tsv, .json, .xlsx or .parquet."""
        if sheets.check_suffix(Path(path)) == ".json":
            files.write(Path(path), sheets.json_text(self._json()))
        else:
            sheets.write(Path(path), self._table())

    def _repr_html_(self) -> str:
        return "".join(map(sheets.html_table, self._summaries()))

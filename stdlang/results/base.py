"""What all results share: named quantities, tables and files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from stdlang.base import files
from stdlang.base.errors import SpecError, listing, suggest, warn
from stdlang.formats import sheets
from stdlang.formats.sheets import Columns
from stdlang.ir.equations import Variable
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled

PathLike = str | os.PathLike[str]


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
        raise UnknownName(
            f"{model.checked.name} has no quantity '{key}': {suggest(str(key), known, f'it has {listing(known)}')}"
        )
    return variable, element


def warn_all(warnings: Iterable[str]) -> list[str]:
    found = list(dict.fromkeys(warnings))
    for message in found:
        warn(message)
    return found


class Quantities:
    """Something whose states give a value to every named quantity."""

    _model: Compiled

    def _quantity(self, name: str) -> Any:
        """The leading axes of the result, and then the variable's groups."""
        raise NotImplementedError

    def __getitem__(self, key: str) -> Any:
        variable, element = resolve(self._model, key)
        values = self._quantity(variable.name)
        if element is not None:
            values = values.reshape(*values.shape[: values.ndim - len(variable.axes)], -1)[..., element]
        return values if values.ndim else float(values)

    def __contains__(self, key: object) -> bool:
        return arguments.resolve(self._model, key)[0] is not None

    def _columns(self) -> Columns:
        found: Columns = {}
        for variable in shown(self._model):
            found |= zip(variable.elements(), self._quantity(variable.name).reshape(-1, variable.size).T, strict=True)
        return found


class Tabular:
    """Something that can be shown and saved as a table."""

    def _table(self) -> Columns:
        raise NotImplementedError

    def _summary(self) -> Columns:
        """For a reader rather than a program."""
        return self._table()

    def _json(self) -> Any:
        return self._table()

    def to_pandas(self) -> Any:
        return sheets.optional("pandas", "to_pandas").DataFrame(self._table())

    def save(self, path: PathLike) -> None:
        """As .csv, .tsv, .json, .xlsx or .parquet."""
        if sheets.check_suffix(Path(path)) == ".json":
            files.write(Path(path), sheets.json_text(self._json()))
        else:
            sheets.write(Path(path), self._table())

    def _repr_html_(self) -> str:
        return sheets.html_table(self._summary())


def dataset(result: Quantities, leading: dict[str, Any], extra: dict[str, Any]) -> Any:
    """An xarray Dataset. An axis that a variable has twice gets a second name."""
    model, coordinates, arrays = result._model, dict(leading), {}
    for variable in shown(model):
        names: list[str] = []
        for axis in variable.axes:
            names.append(sheets.own(axis.name, [*names, *leading]))
            coordinates[names[-1]] = np.array(axis.labels, float if axis.is_age else None)
        arrays[variable.name] = ((*leading, *names), result._quantity(variable.name))
    arrays |= {sheets.own(name, arrays): value for name, value in extra.items()}
    return sheets.optional("xarray", "to_xarray").Dataset(arrays, coordinates, {"model": model.checked.name})


def time_label(model: Compiled) -> str:
    return f"time ({model.checked.time_unit})" if model.checked.time_unit else "time"

"""Values for parameters, saved as JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from stdlang.base import files, limits
from stdlang.base.errors import SpecError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FORMAT, VERSION = "stdlang-parameters", 1
EQUILIBRIUM, DECLARED = STARTS = "equilibrium", "declared"


class Saved(dict[str, "ArrayLike"]):
    """A file's values. `initial` is where runs with them start, if the file says."""

    initial: str | None = None


def contents(params: Mapping[str, object], **more: object) -> dict[str, object]:
    """Only `params` and `initial` are read back."""
    return {"format": FORMAT, "version": VERSION, "params": params, **more}


def _parsed(path: Path, cure: str) -> object:
    text = files.decode(files.read_bytes(path, limits.TABLE_BYTES), str(path))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"{path}:{error.lineno}:{error.colno}" if isinstance(error, json.JSONDecodeError) else path
        raise SpecError(f"{place}: this is not JSON. {cure}") from None


def draws(path: Path) -> dict[str, list[object]]:
    """The columns of a posterior that was saved as JSON."""
    cure = "Give the sets as a table, or as a saved posterior. One set of values goes to --params, or params in Python."
    found = _parsed(path, cure)
    columns = found.get("draws") if isinstance(found, dict) else None
    if not isinstance(columns, dict) or not columns or not all(isinstance(own, list) for own in columns.values()):
        raise SpecError(f"{path} holds no draws. {cure}")
    return columns


def read(path: Path) -> Saved:
    """Such a file, or a bare object of names and values."""
    found = _parsed(path, 'A parameter file looks like {"c": 0.7, "a[core]": 0.3}.')
    saved = Saved()
    if isinstance(found, dict) and found.get("format") == FORMAT:
        if found.get("version") != VERSION:
            raise SpecError(
                f"{path} has format version {found.get('version')}, which this stdlang cannot read. Upgrade stdlang."
            )
        if found.get("initial") not in (None, *STARTS):
            raise SpecError(f'{path}: "initial" must be "equilibrium" or "declared".')
        saved.initial, found = found.get("initial"), found.get("params")
    if not isinstance(found, dict):
        raise SpecError(
            f'{path} does not hold names and values. A parameter file looks like {{"c": 0.7, "a[core]": 0.3}}.'
        )
    saved.update(found)
    return saved

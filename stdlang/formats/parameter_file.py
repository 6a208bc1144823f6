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


def read(path: Path) -> Saved:
    """Such a file, or a bare object of names and values."""
    text = files.decode(files.read_bytes(path, limits.TABLE_BYTES), str(path))
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"{path}:{error.lineno}:{error.colno}" if isinstance(error, json.JSONDecodeError) else path
        raise SpecError(
            f'{place}: this is not JSON. A parameter file looks like {{"c": 0.7, "a[core]": 0.3}}.'
        ) from None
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

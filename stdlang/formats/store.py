"""A sweep on disk: a folder with one Parquet file for each finished piece.

pandas reads the folder as one table, and skips the manifest because its name starts with an underscore.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from stdlang.base import files
from stdlang.base.errors import SpecError
from stdlang.formats import sheets
from stdlang.formats.sheets import Sheet

FORMAT, VERSION = "stdlang-sweep", 1


class Store:
    """`identity` is a digest of all that determines the results, so that two sweeps are never mixed."""

    def __init__(self, path: Path, identity: str, model: str, runs: int, piece: int) -> None:
        self.path, self._parquet = path, sheets.optional("pyarrow.parquet", "a sweep to disk")
        manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "model": model,
            "runs": runs,
            "piece": piece,
            "identity": identity,
        }
        try:
            manifest = json.loads((path / "_sweep.json").read_text("utf-8"))
            is_ours = manifest["identity"] == identity and manifest["piece"] > 0
        except (OSError, ValueError, KeyError, TypeError):
            is_ours = not path.exists() or path.is_dir() and not any(path.glob("[!.]*"))
        if not is_ours:
            raise SpecError(f"{path} holds another sweep, or other files. Choose a new name, or delete it.")
        self.piece = int(manifest["piece"])
        files.write(path / "_sweep.json", json.dumps(manifest, indent=2) + "\n", rescue=False)

    def _file(self, first: int) -> Path:
        return self.path / f"runs-{first:09}.parquet"

    def finished(self, first: int) -> dict[str, Any] | None:
        """What was noted with the piece, or None if it is missing or damaged."""
        try:
            return json.loads(self._parquet.read_schema(self._file(first)).metadata[b"stdlang"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def add(self, first: int, sheet: Sheet, noted: dict[str, Any]) -> None:
        arrow = sheets.optional("pyarrow", "a sweep to disk")
        with files.replacing(self._file(first), rescue=False) as scratch:  # a spare copy would be read as more rows
            self._parquet.write_table(arrow.table(sheet, metadata={"stdlang": json.dumps(noted)}), scratch)

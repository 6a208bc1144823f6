"""A sweep on disk: a folder with one Parquet file for each finished piece.

pandas reads the folder as one table, and skips the manifest because its name starts with an underscore.
"""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np

from stdlang.base import files, limits
from stdlang.base.arrays import Ints
from stdlang.base.errors import SpecError
from stdlang.formats import sheets
from stdlang.formats.sheets import Columns

if TYPE_CHECKING:
    import pyarrow
    import pyarrow.parquet

FORMAT, VERSION = "stdlang-sweep", 1


class Record(TypedDict):
    """What is stored with a piece's rows. The pieces that the first release wrote have no checksum."""

    runs: int
    failed: int
    checksum: NotRequired[str]


class Store:
    """`identity` is a digest of all that determines the results, so that two sweeps are never mixed."""

    def __init__(self, path: Path, identity: str, model: str, runs: int, piece: int) -> None:
        self.path = path
        self._runs = runs
        self._parquet = sheets.optional("pyarrow.parquet", "a sweep to disk")
        self._arrow = sheets.optional("pyarrow", "a sweep to disk")
        manifest = dict(format=FORMAT, version=VERSION, model=model, runs=runs, piece=piece, identity=identity)
        try:
            stored = json.loads((path / "_sweep.json").read_text("utf-8"))
            is_ours = stored["identity"] == identity and stored["piece"] > 0
            manifest, piece = stored, stored["piece"]
        except (OSError, ValueError, KeyError, TypeError):
            is_ours = not path.exists() or path.is_dir() and not any(path.glob("[!.]*"))
        if not is_ours:
            raise SpecError(f"{path} holds another sweep, or other files. Choose a new name, or delete it.")
        self.piece = int(piece)
        files.write(path / "_sweep.json", json.dumps(manifest, indent=2) + "\n", rescue=False)

    def _file(self, first: int) -> Path:
        return self.path / f"runs-{first:09}.parquet"

    def finished(self, first: int) -> Record | None:
        """None if the piece is missing or damaged."""
        try:
            with self._parquet.ParquetFile(self._file(first)) as file:
                table = file.read()
                record: Record = json.loads(table.schema.metadata[b"stdlang"])
                if "checksum" in record:
                    is_sound = record["checksum"] == _checksum(table, record["failed"])
                else:
                    is_sound = record.keys() == {"runs", "failed"} and _agrees_with_footer(file)
            runs = np.arange(first, min(first + self.piece, self._runs))
            return record if is_sound and record["runs"] == len(runs) and _holds(table, runs) else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError, self._arrow.ArrowException):
            return None

    def add(self, first: int, rows: Columns, record: Record) -> None:
        table = self._arrow.table(rows)
        metadata = {"stdlang": json.dumps({**record, "checksum": _checksum(table, record["failed"])})}
        with files.replacing(self._file(first), rescue=False) as scratch:  # a spare copy would be read as more rows
            self._parquet.write_table(table.replace_schema_metadata(metadata), scratch)


def columns(path: Path) -> dict[str, list[object]]:
    """The columns of a Parquet file, or of a folder of them."""
    arrow, dataset = (sheets.optional(name, "reading Parquet") for name in ("pyarrow", "pyarrow.dataset"))
    try:
        found = dataset.dataset(path.absolute(), format="parquet")
        if found.count_rows() * len(found.schema) > limits.CELLS:
            raise SpecError(f"{path} has more than {limits.CELLS:,} cells. Keep only the part that is used.")
        return found.to_table().to_pydict()
    except (OSError, ValueError, arrow.ArrowException):
        raise SpecError(f"cannot read {path} as Parquet. Check the name, and that it is not damaged.") from None


def _checksum(table: pyarrow.Table, failed: int) -> str:
    """Of the values as they are read. Parquet's own checksums leave out the pages' headers and the footer."""
    total = hashlib.sha256(json.dumps([failed, table.column_names]).encode())
    for column in table.columns:
        values = column.to_numpy()
        total.update(json.dumps(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return total.hexdigest()


def _holds(table: pyarrow.Table, runs: Ints) -> bool:
    """Whether the rows are those of these runs, in order."""
    numbers = table.column(0).to_numpy()
    return np.array_equal(np.unique(numbers), runs) and bool((np.diff(numbers) >= 0).all())


def _agrees_with_footer(file: pyarrow.parquet.ParquetFile) -> bool:
    """For a piece without a checksum: each column of numbers has the least and greatest value that were recorded."""
    for group in range(file.num_row_groups):
        for k, column in enumerate(file.read_row_group(group).columns):
            chunk = file.metadata.row_group(group).column(k)
            # Asked for the statistics of a column whose type is damaged, pyarrow aborts the process.
            if column.null_count or chunk.physical_type != file.schema.column(k).physical_type:
                return False
            if chunk.physical_type == "DOUBLE" and (recorded := chunk.statistics) is not None and recorded.has_min_max:
                values = column.to_numpy()
                if (np.fmin.reduce(values), np.fmax.reduce(values)) != (recorded.min, recorded.max):
                    return False
    return True

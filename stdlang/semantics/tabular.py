"""Open the tables that a spec names."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from stdlang.base import files, limits
from stdlang.base.errors import Mistake, SpecError
from stdlang.semantics.scope import Scope
from stdlang.syntax.tree import Node
from stdlang.tables import cells, table
from stdlang.tables.cells import TableError
from stdlang.tables.table import Table


def is_table(scope: Scope, node: Node) -> bool:
    return node.kind == "call" and node.text == "table" and "table" not in scope.functions


@contextmanager
def opened(scope: Scope, call: Node) -> Iterator[tuple[Table, str | None]]:
    """The table and the column that `f("file", "column", option="value")` names."""
    texts = [arg for arg in call.args if arg.kind != "option"]
    given = {arg.text: arg.args[0] for arg in call.args if arg.kind == "option"}
    words = all(value.kind in ("string", "name") for value in given.values())
    if not 1 <= len(texts) <= 2 or any(arg.kind != "string" for arg in texts) or not words:
        form = f'write {call.text}("file.csv", "column", option="value"); all but the file may be left out'
        raise Mistake("E201", "a file, a column and options are given as text in quotes", call.span, form)
    written = texts[0].text
    try:
        options = cells.options({name: value.text for name, value in given.items()})
        if (written, options) not in scope.tables:
            if written not in scope.files:
                scope.files[written] = files.read_bytes(files.beside(scope.folder, written), limits.TABLE_BYTES)
            scope.tables[written, options] = table.read(scope.files[written], written, options)
        found = scope.tables[written, options]
        yield found, texts[1].text if len(texts) > 1 else None
    except TableError as error:
        raise Mistake("E202", error.problem, texts[0].span, error.cure) from None
    except SpecError as error:
        raise Mistake("E201", str(error), texts[0].span, "a path is relative to the spec") from None
    while found.warnings:
        problem, cure = found.warnings.pop()
        scope.report("W007", problem, texts[0].span, cure)

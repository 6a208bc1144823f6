"""The compiler from end to end, with a cache after each stage.

The stages are imported only when the cache misses, so a warm run loads neither lark nor sympy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stdlang.base import cache, files, limits
from stdlang.base.errors import Source, SpecError
from stdlang.ir.checked import Checked
from stdlang.ir.equations import NOWHERE
from stdlang.ir.routines import Kernel

_STAGES = ("base", "syntax", "tables", "ir", "semantics", "symbolic", "codegen")


def _version() -> str:
    return cache.fingerprint(*(files.PACKAGE / stage for stage in _STAGES), files.shipped("grammar"))


def _cached(key: str, make: Callable[[], Any], is_fresh: Callable[[Any], bool] = lambda found: True) -> Any:
    key = cache.digest(_version(), key)
    found = cache.fetch(key)
    if found is None or not is_fresh(found):
        with cache.building():
            cache.store(key, found := make())
    return found


@dataclass(frozen=True)
class Compiler:
    """`folder` is where a spec's tables are."""

    folder: Path

    def __reduce__(self) -> tuple[Callable[[str], Compiler], tuple[str]]:
        """The folder travels as text, since a path of Windows cannot be unpickled elsewhere, nor the reverse."""
        return _compiler_in, (str(self.folder),)

    def check(self, source: Source, resolution: int | None = None) -> Checked:
        return _cached(
            repr((source.file, source.text, resolution)),
            lambda: self._check(source, resolution),
            self._is_fresh,
        )

    def _check(self, source: Source, resolution: int | None, tables: dict[str, bytes] | None = None) -> Checked:
        from stdlang.semantics.checker import check
        from stdlang.syntax.parser import parse

        statements, problems = parse(source)
        return check(source, statements, problems, self.folder, resolution, tables or {})

    def _is_fresh(self, model: Checked) -> bool:
        try:
            return all(
                files.read_bytes(files.beside(self.folder, name), limits.TABLE_BYTES) == content
                for name, content in model.files.items()
            )
        except SpecError:
            return False

    def refined(self, model: Checked) -> Checked:
        key = cache.digest(model.source.file, model.source.text, str(model.resolution), *model.files.values())
        return _cached(key, lambda: self._check(model.source, 2 * model.resolution, model.files))

    def tangent(self, model: Checked) -> Checked:
        from stdlang.symbolic import kernels, tangent

        with kernels.deriving():
            return tangent.tangent(model)

    def kernel(self, model: Checked, name: str) -> Kernel:
        return _cached(name + _structure(model), lambda: _kernel(model, name))

    def module(self, model: Checked) -> str:
        from stdlang.codegen import standalone
        from stdlang.symbolic import kernels

        with kernels.deriving():
            return standalone.module(model)


def _compiler_in(folder: str) -> Compiler:
    return Compiler(Path(folder))


def _kernel(model: Checked, name: str) -> Kernel:
    from stdlang.codegen import functions
    from stdlang.symbolic import kernels

    equations = model.equations
    with kernels.deriving():
        lowering = kernels.Lowering(equations)
        if name == "jacobian":
            routine, pattern = lowering.slopes(equations.of_kind("state", "count", "lagged"))
        else:
            routine, pattern = (
                lowering.rates() if name == "rates" else lowering.values(model.conditions),
                None,
            )
        return functions.kernel(routine, equations, lowering.hoister.hoisted, pattern)


def _structure(model: Checked) -> str:
    """All that the kernels depend on. New values, for parameters or in tables, change none of it."""
    equations = model.equations
    shapes = [(v.name, v.kind, v.shape) for v in equations.variables.values() if "#table" not in v.name]
    changing = (
        statement
        for name, statements in equations.definitions.items()
        if not equations.is_static(name) and name not in equations.layout
        for statement in statements
    )
    return repr((shapes, model.conditions, [s._replace(span=NOWHERE) for s in (*changing, *equations.terms)]))

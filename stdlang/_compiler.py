"""The compiler. `stages` shows all of it; `Compiler` takes the same steps, with a cache after each.

Each stage is imported only when it is needed, so a warm run loads neither lark, sympy nor numba.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar, cast

from stdlang.base import cache, files, limits
from stdlang.base.errors import Source, SpecError
from stdlang.ir.checked import Adjoint, Checked
from stdlang.ir.equations import NOWHERE
from stdlang.ir.routines import Form, Kernel, KernelName, Lowered
from stdlang.native import loader
from stdlang.syntax.tree import Parsed

Stage: TypeAlias = Literal["syntax", "checked", "loops", "source", "llvm", "assembly"]
_T = TypeVar("_T")
_PACKAGES = ("base", "syntax", "tables", "ir", "semantics", "symbolic", "codegen")
_SLOW_SOURCE = 20_000  # characters of a kernel that takes long enough to be worth a notice


def stages(
    source: Source, folder: Path, name: KernelName
) -> Iterator[tuple[Stage, Parsed | Checked | Lowered | Kernel | str]]:
    """From a spec's text to one kernel's machine code, with the record that each stage hands on."""
    yield "syntax", (parsed := _parse(source))
    yield "checked", (checked := _check(parsed, folder))
    yield "loops", (lowered := _lower(checked, name))
    yield "source", (kernel := _generate(lowered))
    yield "llvm", (llvm := _through_numba(kernel, "single"))
    yield "assembly", loader.assembly(llvm)


def _parse(source: Source) -> Parsed:
    from stdlang.syntax.parser import parse

    return parse(source)


def _check(
    parsed: Parsed, folder: Path, resolution: int | None = None, tables: dict[str, bytes] | None = None
) -> Checked:
    from stdlang.semantics.checker import check

    return check(parsed, folder, resolution, tables or {})


def _tangent(model: Checked, directions: int) -> Checked:
    from stdlang.symbolic.tangent import tangent

    return tangent(model, directions)


def _adjoint(model: Checked, free: tuple[str, ...]) -> Adjoint | None:
    from stdlang.symbolic.adjoint import adjoint

    return adjoint(model, free)


def _lower(model: Checked, name: KernelName) -> Lowered:
    from stdlang.symbolic.kernels import lower

    return lower(model, name)


def _generate(lowered: Lowered) -> Kernel:
    from stdlang.codegen.functions import kernel

    return kernel(lowered)


def _through_numba(kernel: Kernel, form: Form) -> str:
    from stdlang.native.kernels import compiled

    return compiled(kernel.source, form)


@dataclass(frozen=True)
class Compiler:
    """`folder` is where a spec's tables are."""

    folder: Path

    def __reduce__(self) -> tuple[Callable[[str], Compiler], tuple[str]]:
        """The folder travels as text, since a path of Windows cannot be unpickled elsewhere, nor the reverse."""
        return _compiler_in, (str(self.folder),)

    def check(self, source: Source, resolution: int | None = None) -> Checked:
        key = repr((source.file, source.text, resolution))
        return _cached(key, lambda: _check(_parse(source), self.folder, resolution), self._is_fresh)

    def _is_fresh(self, model: Checked) -> bool:
        try:
            return all(
                files.read_bytes(files.beside(self.folder, name), limits.TABLE_BYTES) == content
                for name, content in model.files.items()
            )
        except SpecError:
            return False

    def refined(self, model: Checked) -> Checked:
        return _cached(
            "refined" + _identity(model),
            lambda: _check(_parse(model.source), self.folder, 2 * model.resolution, model.files),
        )

    def tangent(self, model: Checked, directions: int) -> Checked:
        return _cached(f"tangent {directions} {_identity(model)}", lambda: _tangent(model, directions))

    def adjoint(self, model: Checked, free: tuple[str, ...]) -> Adjoint | None:
        return _cached(f"adjoint {free} {_identity(model)}", lambda: [_adjoint(model, free)])[0]

    def kernel(self, model: Checked, name: KernelName) -> Kernel:
        return _cached(name + _structure(model), lambda: _generate(_lower(model, name)))

    def address(self, kernel: Kernel, form: Form) -> int:
        notice = "compiling a large model" if len(kernel.source) > _SLOW_SOURCE else ""
        return loader.address(form + kernel.source, lambda: _through_numba(kernel, form), notice)

    def module(self, model: Checked) -> str:
        from stdlang.codegen.standalone import module

        return module(model)


def _compiler_in(folder: str) -> Compiler:
    return Compiler(Path(folder))


def _cached(key: str, make: Callable[[], _T], is_fresh: Callable[[_T], bool] = lambda found: True) -> _T:
    version = cache.fingerprint(*(files.PACKAGE / package for package in _PACKAGES), files.shipped("grammar"))
    key = cache.digest(version, key)
    found = cast("_T | None", cache.fetch(key))
    if found is None or not is_fresh(found):
        with cache.building():
            cache.store(key, found := make())
    return found


def _identity(model: Checked) -> str:
    """All that a checked model was made from; its names tell it from the others that are made from the same spec."""
    source, names = model.source, " ".join(model.equations.variables)
    return cache.digest(source.file, source.text, str(model.resolution), names, *model.files.values())


def _structure(model: Checked) -> str:
    """All that the kernels depend on. New values, for parameters or in tables, change none of it."""
    equations = model.equations
    shapes = [(v.name, v.kind, v.shape) for v in equations.variables.values() if v.kind != "table"]
    changing = (
        statement
        for name, statements in equations.definitions.items()
        if not equations.is_static(name) and name not in equations.layout
        for statement in statements
    )
    flows = [(flow.loops, flow.rate) for flow in model.flows]
    return repr((shapes, model.conditions, flows, [s._replace(span=NOWHERE) for s in (*changing, *equations.terms)]))

"""Lay a routine out as Python functions of (t, y, p, w, out)."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import jinja2
from jinja2.bccache import Bucket

from stdlang.base import cache
from stdlang.codegen import vectors
from stdlang.codegen.printer import Names, Needs, Printer, touched
from stdlang.ir import formulas
from stdlang.ir.equations import Equations, Variable, extent, offsets
from stdlang.ir.nodes import Formula, Table
from stdlang.ir.routines import Kernel, Lowered, Nest, Routine

_FOLDER = Path(__file__).parent
_PART = 80  # statements in one function; the time to compile one grows faster than its length


class _CompiledTemplates(jinja2.BytecodeCache):
    def _key(self, bucket: Bucket) -> str:
        return cache.digest("template", bucket.key, jinja2.__version__, cache.fingerprint(_FOLDER))

    def load_bytecode(self, bucket: Bucket) -> None:
        if (stored := cache.fetch(self._key(bucket))) is not None:
            bucket.bytecode_from_string(stored)

    def dump_bytecode(self, bucket: Bucket) -> None:
        cache.store(self._key(bucket), bucket.bytecode_to_string())


@functools.cache
def templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(_FOLDER / "templates")
    return jinja2.Environment(
        loader=loader,
        bytecode_cache=_CompiledTemplates(),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )


class Function(NamedTuple):
    """A long function is the sequence of several parts, each a list of lines."""

    name: str
    parts: list[list[str]]
    work: int
    renamed: list[dict[str, str]]


class Constants(NamedTuple):
    """What `p` holds; see `Kernel`."""

    variables: list[Variable]
    tables: list[str]

    @property
    def places(self) -> dict[str, slice]:
        return offsets([*self.variables, *(Variable(name, "table") for name in self.tables)])


def tables_of(found: Iterable[Formula]) -> list[str]:
    return list(
        dict.fromkeys(part.name for formula in found for part in formulas.walk(formula) if isinstance(part, Table))
    )


def function(
    name: str,
    routine: Routine,
    equations: Equations,
    constants: Constants,
    needs: Needs,
    readable: bool,
    results: Mapping[str, slice] | None = None,
) -> Function:
    """`results` places the routine's results in `out`, if they are not to lie end to end."""
    parts: list[list[Nest]] = [[]]
    for nest in routine.nests:
        if sum(len(other.steps) for other in parts[-1]) >= _PART:
            parts.append([])
        parts[-1].append(nest)
    work = offsets(v for v in routine.work if v.shape or len(parts) > 1)
    homes = {
        "y": equations.layout,
        "p": constants.places,
        "w": work,
        "out": results or offsets(routine.results),
    }
    slots = {variable: (array, place.start) for array, places in homes.items() for variable, place in places.items()}
    stored = (*constants.variables, *routine.work, *routine.results)
    shapes = {v.name: v.shape for v in (*equations.of_kind("state", "count", "lagged"), *stored)}
    comments = {v.name: v.description if v.hidden and v.description else v.label for v in routine.results}
    variables = equations.variables | {v.name: v for v in (*stored, *routine.shared)}
    in_vectors = not readable and vectors.is_worthwhile(routine.nests)
    bodies, renamed = [], []
    for nests in parts:
        used = touched(nests)
        names = Names(variables[name] for name in used if name in variables)
        heads, direct = [], {}
        for variable in (variable for variable in used if variable in slots):
            array, start = slots[variable]
            if variables[variable].kind in ("table", "result") or array in ("w", "out") and not shapes[variable]:
                direct[variable] = array, start
            elif not shapes[variable]:
                heads.append(f"{names(variable)} = {array}[{start}]")
            else:
                view = f"{array}[{start}:{homes[array][variable].stop}]" if readable else f"at({array}, {start})"
                heads.append(f"{names(variable)} = {view}")
        printer = Printer(names, shapes, direct, readable, needs)
        lines = (printer.nest(nest, comments, vectors.at_once(nest, shapes) if in_vectors else {}) for nest in nests)
        bodies.append([*heads, *itertools.chain(*lines)] or ["pass"])
        renamed.append(names.changed())
    return Function(name, bodies, extent(work), renamed)


def _off_boundary(variable: Variable) -> bool:
    """Arrays that fill whole cache lines go first, so that vector loads from them stay aligned."""
    return variable.size % 8 != 0


def kernel(lowered: Lowered) -> Kernel:
    """The source for stdlang's own solvers, which pass pointers."""
    equations, routine, hoisted, pattern = lowered
    tables = tables_of(step.formula for nest in routine.nests for step in nest.steps)
    variables, needs = equations.extended(hoisted).variables, Needs()
    used = [variables[name] for name in touched(routine.nests) if name in variables and name not in tables]
    constants = Constants(sorted((v for v in used if equations.is_static(v.name)), key=_off_boundary), tables)
    body = function("kernel", routine, equations, constants, needs, readable=False)
    source = (
        templates().get_template("kernel.py.j2").render(function=body, helpers=needs.helpers(), has_tables=bool(tables))
    )
    size = sum(result.size for result in routine.results)
    return Kernel(
        source,
        frozenset(needs.operations),
        [v.name for v in constants.variables],
        tables,
        hoisted,
        body.work,
        size,
        pattern,
        body.renamed,
    )

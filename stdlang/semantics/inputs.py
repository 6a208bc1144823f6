"""Inputs: known functions of time, given by knots.

Knots that are plain numbers become a table, which is searched. Knots that use parameters or indices become an ordinary
formula with a condition for each, so that its breakpoints move with the parameters and it has derivatives by them.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Input
from stdlang.ir.equations import Assign, Variable, define, loops
from stdlang.ir.formulas import add, make, minus, mul
from stdlang.ir.nodes import TIME, Formula, Index, Sub, Table
from stdlang.semantics import tabular
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import BROKEN, Curve, Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node
from stdlang.tables.arrays import Dimension
from stdlang.tables.series import grouped_series, series


def define_input(scope: Scope, declaration: tree.Declaration) -> None:
    name, call = declaration.name, declaration.value
    variable = scope.variables[name.text]
    if call.kind != "call" or call.text not in ("linear", "steps"):
        hint = f'write input {name.text} = linear("file.csv", "column"), or steps([0, 5], [0.1, 0.4])'
        raise Mistake("E203", "an input is a function of time, made by linear or steps", name.span, hint)
    if variable.is_density:
        hint = f"leave out the age, and write {name.text}(a) to read the input at an age"
        raise Mistake("E203", "an input runs over groups, not over age", name.span, hint)
    scope.check_size(variable.size, variable.span)
    frame = tuple((index.text, scope.bind(scope.axes[index.text])) for index in name.args)
    cell = [place.indices[0] for _, place in frame]
    if [arg.kind for arg in call.args] == ["list", "list"]:
        if len(dict(frame)) < len(frame):
            raise Mistake("E105", "an index is here twice", name.span, "declare two: index i, j in the group")
        env = Env(indices=dict(frame), strict=True)
        times, values = ([_entry(scope, item, env) for item in arg.args] for arg in call.args)
        if any(BROKEN in formulas.walk(entry) for entry in times + values):
            return
        fixed = [time for time in times if isinstance(time, float)]
        if len(times) != len(values) or (np.diff(fixed) <= 0).any():
            raise Mistake("E203", "the times must rise, and each needs one value", call.span, "check the two lists")
        if all(isinstance(entry, float) for entry in times + values):
            curve = _from_tables(scope, variable, call, [np.array([times, values])])
        else:
            curve = _from_formulas(scope, variable, call, cell, times, values)
    else:
        dimensions = [Dimension(place.axis.name, index, place.axis.labels) for index, place in frame]
        with tabular.opened(scope, call) as (table, column):
            if dimensions:
                tables = grouped_series(table, dimensions, column, scope.clock, call.text == "steps")
            else:
                tables = [series(table, column, scope.clock, call.text == "steps")]
        curve = _from_tables(scope, variable, call, tables)
    scope.curves[name.text] = curve
    scope.define(name.text, [define(name.text, cell, curve([Sub(index) for index in cell], TIME), name.span)])


def _entry(scope: Scope, node: Node, env: Env) -> Formula:
    if any(part.kind == "list" for part in tree.walk(node)):
        hint = "name the values that differ by group: param top[sex] = [0.4, 0.2], then linear([0, 5], [0, top[sex]])"
        raise Mistake("E270", "the rows of this list could be the times or the groups", node.span, hint)
    formula = lower(scope, node, env)
    if not scope.is_static(formula):
        message = "the times and values of an input cannot depend on the state or on the time"
        raise Mistake("E271", message, node.span, "use numbers and parameters, and do the rest in a let")
    return formula


def _from_tables(scope: Scope, variable: Variable, call: Node, tables: list[Floats]) -> Curve:
    """There is one table for all the elements, or one for each."""
    lookup, name = op.OPERATIONS[call.text], variable.name
    lasts = lookup is op.STEPS and call.args[0].kind == "list"
    held = [
        scope.constant(f"{name}#table{k or ''}", f"{name}_table", points, "table") for k, points in enumerate(tables)
    ]
    scope.inputs += [Input(name, table, lasts, variable.span, k) for k, table in enumerate(held)]

    def read(subs: Sequence[Sub], x: Formula) -> Formula:
        if len(held) == 1:
            return lookup(Table(held[0]), x)
        free = formulas.free_indices(x)
        found = scope.hidden(name, (*variable.shape, *(index.size for index in free)))
        scope.check_size(scope.variables[found].size, scope.span)
        places = ((*(Sub(None, k) for k in place), *map(Sub, free)) for place in np.ndindex(variable.shape))
        values = zip(places, (lookup(Table(table), x) for table in held), strict=True)
        scope.define(found, [Assign(found, at, loops(free), value, scope.span) for at, value in values])
        return formulas.ref(found, [*subs, *free])

    return read


def _from_formulas(
    scope: Scope, variable: Variable, call: Node, cell: list[Index], times: list[Formula], values: list[Formula]
) -> Curve:
    points = scope.hidden(f"{variable.name}_table", (2, len(times), *variable.shape))
    scope.check_size(scope.variables[points].size, scope.span)
    entries = [
        Assign(points, (Sub(None, row), Sub(None, k), *map(Sub, cell)), loops(cell), entry, variable.span)
        for row, column in enumerate((times, values))
        for k, entry in enumerate(column)
    ]
    scope.define(points, entries)
    scope.inputs.append(Input(variable.name, points, call.text == "steps", variable.span, computed=True))
    guard = _undefined_unless_rising(scope, times)

    def read(subs: Sequence[Sub], x: Formula) -> Formula:
        scope.spend(len(times))
        at = partial(formulas.substitute, values=dict(zip(cell, subs, strict=True)))
        shape = _steps if call.text == "steps" else _linear
        return add(shape(x, list(map(at, times)), list(map(at, values))), at(guard))

    return read


def _undefined_unless_rising(scope: Scope, times: list[Formula]) -> Formula:
    """0, or else NaN. A run checks the order before it starts, but a continuation or an SBML simulator does not."""
    wrong = [fault for a, b in itertools.pairwise(times) if (fault := make(op.GE, a, b)) != 0.0]
    if not wrong:
        return 0.0
    count = scope.auxiliary("disorder", wrong)
    return scope.auxiliary("guard", [make(op.FUNCTIONS["log"], minus(1.0, mul(2.0, count)))])


def _steps(x: Formula, times: list[Formula], values: list[Formula]) -> Formula:
    return _piecewise(x, times[1:], values)


def _linear(x: Formula, times: list[Formula], values: list[Formula]) -> Formula:
    lines = [
        a if a == b else add(a, mul(minus(x, start), make(op.DIVIDE, minus(b, a), minus(end, start))))
        for (start, a), (end, b) in itertools.pairwise(zip(times, values, strict=True))
    ]
    return _piecewise(x, times, [values[0], *lines, values[-1]])


def _piecewise(x: Formula, bounds: list[Formula], pieces: list[Formula]) -> Formula:
    """A binary search, so that many knots do not nest deeply. A bound belongs to the piece after it."""
    if not bounds:
        return pieces[0]
    half = len(bounds) // 2
    before = _piecewise(x, bounds[:half], pieces[: half + 1])
    after = _piecewise(x, bounds[half + 1 :], pieces[half + 1 :])
    return make(op.IF, make(op.LT, x, bounds[half]), before, after)

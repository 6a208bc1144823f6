"""The exact Jacobian, as sparse plus low rank.

A small let is differentiated through. A sum, or a let that many rows share, gets a row and a column of
its own: with z = g(y, z) and y' = f(y, z), the entries are those of ∂(f, g)/∂(y, z), and the Jacobian is
∂f/∂y + ∂f/∂z (1 - ∂g/∂z)⁻¹ ∂g/∂y.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from stdlang.ir import formulas
from stdlang.ir.equations import Assign, Equations, Loop, Variable, extent, offsets, read_by, standard
from stdlang.ir.nodes import Formula, Ref, Sub
from stdlang.ir.routines import Pattern, Strip, placed
from stdlang.symbolic.translate import chained, partials

_FEW, _SMALL = 6, 120  # the derivatives, and their operations, of a let that is differentiated through
_SHARED = 64  # elements that must read a let before it gets a row of its own
_Gradient = dict[Ref, Formula]


class _Entries(NamedTuple):
    """A strip of the Jacobian."""

    row: Ref
    over: tuple[Loop, ...]
    column: Ref
    infects: bool


class Jacobian(NamedTuple):
    results: list[Variable]
    statements: list[Assign]
    pattern: Pattern


class _Chain:
    """The gradients of statements with respect to the columns and the shared lets."""

    def __init__(self, equations: Equations, columns: list[Variable]) -> None:
        self.equations = equations
        self.varying = equations.depending_on(v.name for v in columns)
        known = {v.name for v in (*columns, *equations.of_kind("state", "lagged"))}
        self.lets = [name for name in equations.needed(read_by(equations.terms), known) if name in self.varying]
        self._small: dict[str, tuple[Assign, _Gradient]] = {}
        for name in self.lets:
            first, *others = equations.definitions[name]
            if not others and not first.reduces and first.count_of_passes == equations.variables[name].size:
                found = self.gradient(first)
                if len(found) <= _FEW and sum(map(formulas.size, found.values())) <= _SMALL:
                    self._small[name] = first, found

    def gradient(self, statement: Assign) -> _Gradient:
        terms: dict[Ref, list[Formula]] = {}
        found = partials(statement.formula, lambda leaf: isinstance(leaf, Ref) and leaf.name in self.varying)
        for leaf, partial in found.items():
            assert isinstance(leaf, Ref)
            for column, inner in self._through(leaf, statement):
                terms.setdefault(column, []).append(chained(partial, inner))
        return {column: formulas.add(*own) for column, own in terms.items()}

    def _through(self, leaf: Ref, user: Assign) -> Iterator[tuple[Ref, Formula]]:
        definition, found = self._small.get(leaf.name, (user, {}))
        shared = len(found) > 1 and user.count_of_passes > max(_SHARED, 4 * definition.count_of_passes)
        if leaf.name not in self._small or shared or any(sub.of and sub.offset for sub in leaf.subs):
            yield leaf, 1.0
            return
        at = {own.of: sub for own, sub in zip(definition.subs, leaf.subs, strict=True) if own.of}
        for column, partial in found.items():
            yield formulas.moved(column, at), formulas.substitute(partial, at)


def jacobian(equations: Equations, columns: list[Variable]) -> Jacobian:
    """The derivatives of the rates with respect to the columns: the vector y, or some parameters."""
    chain = _Chain(equations, columns)
    rates = _entries(chain, equations.terms)
    wanted = {key.column.name for key in rates}
    shared: dict[str, dict[_Entries, list[Formula]]] = {}
    for name in reversed(chain.lets):
        if name in wanted:
            shared[name] = _entries(chain, equations.definitions[name])
            wanted |= {key.column.name for key in shared[name]}
    sums = [equations.variables[name] for name in reversed(shared)]
    first_sum = max(sum(v.size for v in columns), extent(equations.layout))
    sum_places = offsets(sums, first_sum)
    across = offsets(columns) | sum_places
    found = Jacobian([], [], Pattern([], first_sum, max(first_sum, extent(sum_places))))
    for entries, down in (*((shared[v.name], sum_places) for v in sums), (rates, equations.layout)):
        for (row, over, column, infects), statements in entries.items():
            ends = [(row, down), (column, across)]
            places = [placed(end, equations.variables[end.name].shape, at[end.name].start, over) for end, at in ends]
            counts = tuple(loop.stop - loop.start for loop in over)
            found.pattern.strips.append(Strip(counts, *places[0], *places[1], infects))
            name, variables = f"entries#{len(found.results)}", equations.variables
            quantity = variables[row.name].label + ("" if down is sum_places else "'")
            meaning = f"∂{quantity}/∂{variables[column.name].label}"
            found.results.append(Variable(name, "result", counts, description=meaning, stem="entries"))
            subs = tuple(Sub(loop.over, -loop.start) for loop in over)
            found.statements.extend(Assign(name, subs, over, partial) for partial in statements)
    return found


def _entries(chain: _Chain, statements: tuple[Assign, ...]) -> dict[_Entries, list[Formula]]:
    """The terms of each strip."""
    entries: dict[_Entries, list[Formula]] = {}
    for statement in map(standard, statements):
        for column, partial in chain.gradient(statement).items():
            over = _where_defined(statement.loops, column, chain.equations.variables[column.name].shape)
            if over is not None:
                row = formulas.ref(statement.name, statement.subs)
                entries.setdefault(_Entries(row, over, column, statement.infects), []).append(partial)
    return entries


def _where_defined(over: tuple[Loop, ...], column: Ref, shape: tuple[int, ...]) -> tuple[Loop, ...] | None:
    """The loops, cut to where a shifted column exists."""
    ranges = {loop.over: loop for loop in over}
    for sub, size in zip(column.subs, shape, strict=True):
        if sub.of:
            loop = ranges[sub.of]
            ranges[sub.of] = Loop(sub.of, max(loop.start, -sub.offset), min(loop.stop, size - sub.offset))
        elif not 0 <= sub.offset < size:
            return None
    return tuple(ranges.values()) if all(loop.start < loop.stop for loop in ranges.values()) else None

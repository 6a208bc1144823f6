"""Evaluate statements with numpy, for all that is not done in an inner loop.

Every array has one more axis than its variable, the last, which runs over times or over parameter sets.
Where a variable is the same in all of them, that axis has length 1.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.ir.equations import Assign, Equations, Loop, flat_positions
from stdlang.ir.nodes import Apply, Formula, Position, Ref, Same, Sub, Table, Time
from stdlang.ir.operations import Operation

Values: TypeAlias = dict[str, Floats]
Places: TypeAlias = slice | list[int] | Ints
Override: TypeAlias = list[tuple[Places, Floats]]
"""Pairs of flat positions in a variable, and the values that they take instead of their defaults."""
_Step: TypeAlias = Callable[[Values], Floats | float]
_PIECE = 4_000_000  # elements held at once while a sum is taken


class Interpreter:
    """`arithmetic` replaces numpy's version of some operations, to work in other numbers than doubles."""

    def __init__(self, equations: Equations, arithmetic: Mapping[Operation, Callable[..., Floats]] = {}) -> None:
        self.equations = equations
        self._arithmetic = arithmetic
        self._steps: dict[str, Callable[[Values], Floats]] = {}

    def __reduce__(self) -> tuple[type[Interpreter], tuple[Equations]]:
        return Interpreter, (self.equations,)

    def fill(self, values: Values, order: list[str], overrides: Mapping[str, Override] = {}) -> None:
        """Add the variables in `order` to the values, which must hold all else that they read."""
        with np.errstate(all="ignore"):
            for name in order:
                if name not in self._steps:
                    self._steps[name] = self._variable(name)
                values[name] = self._steps[name](values)
                for places, given in overrides.get(name, ()):
                    values[name] = overridden(values[name], places, given)

    def get(self, values: Values, name: str) -> Floats:
        if name not in values:
            self.fill(values, self.equations.needed([name], values))
        return values[name]

    def passes(self, values: Values, statement: Assign) -> Floats:
        """The statement's formula in each pass of its loops, as passes × batch."""
        with np.errstate(all="ignore"):
            return _spread(self._formula(statement.formula, statement.loops)(values), statement.loops)

    def _variable(self, name: str) -> Callable[[Values], Floats]:
        shape = self.equations.variables[name].shape
        if name in self.equations.data:
            array = self.equations.data[name].reshape(*shape, 1)
            return lambda values: array
        statements = self.equations.definitions[name]
        first = statements[0]
        whole = len(statements) == 1 and first.subs == tuple(Sub(loop.over) for loop in first.loops[: len(shape)])
        if whole and tuple(loop.stop - loop.start for loop in first.loops[: len(shape)]) == shape:
            return self._whole(first, shape)
        size = self.equations.variables[name].size
        pieces = [(flat_positions(s.subs, shape, s.loops), self._formula(s.formula, s.loops), s) for s in statements]

        def scatter(values: Values) -> Floats:
            found = [(places, _spread(step(values), s.loops)) for places, step, s in pieces]
            total = np.zeros((size, max(v.shape[1] for _, v in found)), np.result_type(*(v for _, v in found)))
            for places, value in found:
                np.add.at(total, places, value)
            return total.reshape(*shape, -1)

        return scatter

    def _whole(self, statement: Assign, shape: tuple[int, ...]) -> Callable[[Values], Floats]:
        """A variable defined by one statement, whose inner loops, if any, are summed."""
        step, over = self._formula(statement.formula, statement.loops), statement.loops
        if not over:
            return lambda values: np.asarray(step(values)).reshape(-1)
        if len(over) == len(shape):
            return lambda values: _spread(step(values), over).reshape(*shape, -1)
        inner = tuple(range(len(shape), len(over)))
        counts = tuple(loop.stop - loop.start for loop in over)
        width = max(1, _PIECE // statement.count_of_passes)
        reads = self.equations.reads[statement.name]

        def total(values: Values) -> Floats:
            batch = max((values[name].shape[-1] for name in reads), default=1)
            if batch <= width:
                return _spread(step(values), over).reshape(*counts, -1).sum(axis=inner)
            cuts = (slice(start, start + width) for start in range(0, batch, width))
            return np.concatenate([total({n: column(values[n], cut) for n in reads}) for cut in cuts], axis=-1)

        return total

    def _formula(self, formula: Formula, over: tuple[Loop, ...]) -> _Step:
        match formula:
            case Ref(name, subs):
                return self._reference(name, subs, over)
            case Apply(operation, args):
                function = self._arithmetic.get(operation, operation.value)
                steps = [self._formula(arg, over) for arg in args]
                return lambda values: function(*[step(values) for step in steps])
            case Time():
                return lambda values: values["t"]
            case Table(name):
                return lambda values: values[name][..., 0]
            case Position(sub):
                return _constant(_grid(sub, over)[..., None].astype(float))
            case Same(left, right):
                return _constant((_grid(left, over) == _grid(right, over))[..., None] * 1.0)
        return _constant(formula)

    def _reference(self, name: str, subs: tuple[Sub, ...], over: tuple[Loop, ...]) -> _Step:
        shape = self.equations.variables[name].shape
        aligned = over[len(over) - len(subs) :]
        if not subs or [(Sub(loop.over), loop.start, loop.stop) for loop in aligned] == [
            (sub, 0, n) for sub, n in zip(subs, shape, strict=True)
        ]:
            return lambda values: values[name]
        places = within(subs, shape, over)
        return lambda values: values[name][places]


def _constant(value: Floats | float) -> _Step:
    return lambda values: value


def within(subs: tuple[Sub, ...], shape: tuple[int, ...], over: tuple[Loop, ...]) -> tuple[Ints, ...]:
    """An index into an array, for all passes. A subscript past an end is only read under a false condition."""
    return tuple(np.clip(_grid(sub, over), 0, n - 1) for sub, n in zip(subs, shape, strict=True))


def _grid(sub: Sub, over: tuple[Loop, ...]) -> Ints:
    """The values of a subscript, along the axis of its loop."""
    shape = [-1 if loop.over == sub.of else 1 for loop in over]
    run = next((np.arange(loop.start, loop.stop) for loop in over if loop.over == sub.of), np.zeros(1, int))
    return (run + sub.offset).reshape(shape)


def _spread(value: Floats | float, over: tuple[Loop, ...]) -> Floats:
    value = np.asarray(value)
    shape = (*(loop.stop - loop.start for loop in over), value.shape[-1] if value.ndim else 1)
    if value.shape != shape:
        value, narrow = np.empty(shape, value.dtype), value
        value[...] = narrow
    return value.reshape(-1, shape[-1])


def column(array: Floats, cut: Places) -> Floats:
    """Part of the batch."""
    return array if array.shape[-1] == 1 else array[..., cut]


def overridden(array: Floats, places: Places, values: Floats) -> Floats:
    batch = max(array.shape[-1], values.shape[-1])
    result = np.empty((*array.shape[:-1], batch))
    result[...] = array
    result.reshape(-1, batch)[places] = values
    return result

"""Evaluate statements with numpy, for all that is not done in an inner loop.

Every array has one more axis than its variable, the last, which runs over times or over parameter sets.
Where a variable is the same in all of them, that axis has length 1.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stdlang.ir.equations import Assign, Equations, Loop, flat_positions
from stdlang.ir.formulas import Formula, Sub
from stdlang.ir.operations import LOOKUPS, NUMPY

_Step = Callable[[dict[str, Any]], Any]
Override = list[tuple[Any, Any]]
"""Pairs of flat positions in a variable, and the values that they take instead of their defaults."""
_PIECE = 4_000_000  # elements held at once while a sum is taken


class Interpreter:
    def __init__(self, equations: Equations, operations: Mapping[str, Any] = NUMPY) -> None:
        self.equations = equations
        self._operations = operations
        self._steps: dict[str, _Step] = {}

    def __reduce__(self) -> Any:
        return Interpreter, (self.equations,)

    def fill(self, values: dict[str, Any], order: list[str], overrides: Mapping[str, Override] = {}) -> None:
        """Add the variables in `order` to the values, which must hold all else that they read."""
        with np.errstate(all="ignore"):
            for name in order:
                if name not in self._steps:
                    self._steps[name] = self._variable(name)
                values[name] = self._steps[name](values)
                for places, given in overrides.get(name, ()):
                    values[name] = overridden(values[name], places, given)

    def get(self, values: dict[str, Any], name: str) -> Any:
        if name not in values:
            self.fill(values, self.equations.needed([name], values))
        return values[name]

    def passes(self, values: dict[str, Any], statement: Assign) -> Any:
        """The statement's formula in each pass of its loops, as passes × batch."""
        with np.errstate(all="ignore"):
            return _spread(self._formula(statement.formula, statement.loops)(values), statement.loops)

    def _variable(self, name: str) -> _Step:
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

        def scatter(values: dict[str, Any]) -> Any:
            found = [(places, _spread(step(values), s.loops)) for places, step, s in pieces]
            total = np.zeros((size, max(v.shape[1] for _, v in found)), np.result_type(*(v for _, v in found)))
            for places, value in found:
                np.add.at(total, places, value)
            return total.reshape(*shape, -1)

        return scatter

    def _whole(self, statement: Assign, shape: tuple[int, ...]) -> _Step:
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

        def total(values: dict[str, Any]) -> Any:
            batch = max((values[name].shape[-1] for name in reads), default=1)
            if batch <= width:
                return _spread(step(values), over).reshape(*counts, -1).sum(axis=inner)
            cuts = (slice(start, start + width) for start in range(0, batch, width))
            return np.concatenate([total({n: column(values[n], cut) for n in reads}) for cut in cuts], axis=-1)

        return total

    def _formula(self, formula: Formula, over: tuple[Loop, ...]) -> _Step:
        if isinstance(formula, float):
            return lambda values: formula
        kind = formula[0]
        if kind == "time":
            return lambda values: values["t"]
        if kind == "ref":
            return self._reference(formula[1], formula[2], over)
        if kind in ("position", "same"):
            grids = [_grid(sub, over)[..., None] * 1.0 for sub in formula[1:]]
            if kind == "same":
                return lambda values: (grids[0] == grids[1]) * 1.0
            return lambda values: grids[0]
        if kind in LOOKUPS:
            time = self._formula(formula[2], over)
            return lambda values: LOOKUPS[kind](values[formula[1]][..., 0], np.asarray(time(values), float))
        function, steps = self._operations[kind], [self._formula(part, over) for part in formula[1:]]
        return lambda values: function(*[step(values) for step in steps])

    def _reference(self, name: str, subs: tuple[Sub, ...], over: tuple[Loop, ...]) -> _Step:
        shape = self.equations.variables[name].shape
        aligned = over[len(over) - len(subs) :]
        if not subs or [(Sub(loop.over), loop.start, loop.stop) for loop in aligned] == [
            (sub, 0, n) for sub, n in zip(subs, shape, strict=True)
        ]:
            return lambda values: values[name]
        places = tuple(np.clip(_grid(sub, over), 0, n - 1) for sub, n in zip(subs, shape, strict=True))
        return lambda values: values[name][places]


def _grid(sub: Sub, over: tuple[Loop, ...]) -> Any:
    """The values of a subscript, along the axis of its loop."""
    shape = [-1 if loop.over == sub.of else 1 for loop in over]
    run = next((np.arange(loop.start, loop.stop) for loop in over if loop.over == sub.of), np.zeros(1, int))
    return (run + sub.offset).reshape(shape)


def _spread(value: Any, over: tuple[Loop, ...]) -> Any:
    value = np.asarray(value)
    shape = (*(loop.stop - loop.start for loop in over), value.shape[-1] if value.ndim else 1)
    return (value if value.shape == shape else np.broadcast_to(value, shape)).reshape(-1, shape[-1])


def column(array: Any, cut: slice) -> Any:
    """Part of the batch."""
    return array if array.shape[-1] == 1 else array[..., cut]


def overridden(array: Any, places: Any, values: Any) -> Any:
    batch = max(array.shape[-1], values.shape[-1])
    result = np.empty((*array.shape[:-1], batch))
    result[...] = array
    result.reshape(-1, batch)[places] = values
    return result

"""The times at which a rate jumps or bends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Switch
from stdlang.runtime.parameter_set import ParameterSet

_FIRST_SAMPLES, _SECTIONS = 1024, 32
_Function = Callable[[Any], Any]  # times → elements × times


def knots(parameters: ParameterSet) -> Any:
    return np.concatenate(
        [[], *(parameters.model.equations.data[found.table][0] for found in parameters.model.checked.inputs)]
    )


def find(parameters: ParameterSet, start: float, end: float) -> Any:
    """The times strictly between the two, in order. Inner switches come first, and guide the search for outer ones."""
    found = knots(parameters)
    found = found[(start < found) & (found < end)]
    for switch in parameters.model.checked.switches:
        found = np.union1d(found, _crossings(parameters, switch, start, end, found))
    return np.unique(found[(start < found) & (found < end)])


def function(parameters: ParameterSet, name: str) -> _Function:
    model = parameters.model
    order = model.equations.needed([name], ())
    static = {key: parameters.get(key) for key in order if model.equations.is_static(key)}

    def values(t: Any) -> Any:
        found = {**static, "t": t}
        model.interpreter.fill(found, [key for key in order if key not in static])
        return np.broadcast_to(
            found[name].reshape(-1, found[name].shape[-1]), (model.equations.variables[name].size, len(t))
        )

    return values


def side(switch: Switch, values: Any) -> Any:
    """What changes at a breakpoint."""
    return np.floor(np.nan_to_num(values)) if switch.whole_numbers else np.sign(np.nan_to_num(values))


def _crossings(parameters: ParameterSet, switch: Switch, start: float, end: float, known: Any) -> Any:
    values = function(parameters, switch.name)
    size, gap = parameters.model.equations.variables[switch.name].size, 1e-13 * max(abs(start), abs(end))

    def changes(t: Any) -> Any:
        sides = side(switch, values(t.ravel())).reshape(size, *t.shape)
        return (sides[..., 1:] != sides[..., :-1]).any(axis=0)

    count = _FIRST_SAMPLES
    while True:
        even = np.linspace(start, end, count)
        even[1:-1] += (
            (np.arange(count - 2) ** 2 * 0.6180339887 % 1 - 0.5) * 0.8 * (end - start) / count
        )  # against aliasing
        sampled = values(even)
        turns = (np.diff(sampled)[:, 1:] * np.diff(sampled)[:, :-1] < 0).sum(axis=1).max()
        if 8 * turns <= count or 4 * count * size > 10 * limits.STOPS:
            break
        count *= 4
    t = np.unique(np.clip(np.concatenate([even, known - gap, known + gap]), start, end))
    t = np.union1d(t, _near_misses(values, t)) if not switch.whole_numbers else t
    where = np.flatnonzero(changes(t))
    low, high = t[where], t[where + 1]
    while (high - low > 0.01 * gap).any():
        if len(low) > limits.STOPS or len(low) * size * _SECTIONS > limits.OUTPUT:
            place = parameters.model.checked.source.place(parameters.model.equations.variables[switch.name].span)
            raise SolveError(
                f"the rate at {place} jumps too often; the limit is {limits.STOPS:,} times. Shorten the run."
            )
        t = np.linspace(low, high, _SECTIONS if len(low) < 1000 else 4, axis=1)
        which, where = np.nonzero(changes(t))
        low, high = t[which, where], t[which, where + 1]
    return _roundest(low, high, gap)


def _near_misses(values: _Function, t: Any) -> Any:
    """Close in on each place where the function turns back before zero: it may cross between two samples."""
    size = np.abs(values(t))
    element, k = np.nonzero((size[:, 1:-1] < size[:, :-2]) & (size[:, 1:-1] <= size[:, 2:]))
    signs = np.sign(values(t))
    kept = signs[element, k] == signs[element, k + 2]
    element, k = element[kept], k[kept]
    low, high, each = t[k], t[k + 2], np.arange(len(k))
    for _ in range(14 if 0 < len(k) * len(size) < limits.STOPS else 0):
        inside = np.linspace(low, high, 17, axis=1)
        found = values(inside.ravel()).reshape(len(size), len(k), 17)[element, each]
        best = np.clip((found * signs[element, k][:, None]).argmin(axis=1), 1, 15)
        low, high = inside[each, best - 1], inside[each, best + 1]
    return 0.5 * (low + high)


def _roundest(low: Any, high: Any, gap: float) -> Any:
    """A condition such as t > 500.05 switches at just that number."""
    middle = 0.5 * (low + high)
    rounded = np.array([float(f"{t:.13g}") for t in middle])
    return np.where(np.abs(rounded - middle) <= 0.02 * gap, rounded, middle)

"""The times at which a rate jumps or bends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Switch
from stdlang.runtime.parameter_set import ParameterSet

_GAP = 1e-13  # of a run's largest time: some hundreds of rounding errors
LOCATED = 0.01  # gaps: the width to which a breakpoint is narrowed
_DIGITS = 13  # that the time of a breakpoint may have been written with
FIRST_SAMPLES = 1024  # of a function over the whole run; there are more if it turns often
SAMPLES_PER_TURN = 8  # so that no swing falls between two of them
_GOLDEN, _JITTER = 0.6180339887, 0.8  # samples are moved irregularly, by up to 0.4 of their spacing, against aliasing
_SECTIONS = 32  # a call of the interpreter costs more than its points, so a bracket is cut in many at once
_MANY_BRACKETS, _FEW_SECTIONS = 1000, 4  # from here on the points cost more than the call
ZOOMS, ZOOM_POINTS = 14, 17  # each zoom narrows a turning point eightfold, in all to about a gap
_Function = Callable[[Floats], Floats]  # times → elements × times


def gap(start: float, end: float) -> float:
    """How far the kernels are kept from a breakpoint, so that they see one side of it only."""
    return _GAP * max(abs(start), abs(end))


def knots(parameters: ParameterSet) -> Floats:
    """Those that are the same for all parameters. The others are switches."""
    model = parameters.model
    return np.concatenate([[], *(model.equations.data[i.table][0] for i in model.checked.inputs if not i.computed)])


def find(parameters: ParameterSet, start: float, end: float, switches: tuple[Switch, ...] | None = None) -> Floats:
    """The times strictly between the two, in order. Inner switches come first, and guide the search for outer ones."""
    found = knots(parameters)
    found = found[(start < found) & (found < end)]
    for switch in parameters.model.checked.switches if switches is None else switches:
        found = np.union1d(found, _crossings(parameters, switch, start, end, found))
    return np.unique(found[(start < found) & (found < end)])


def function(parameters: ParameterSet, name: str) -> _Function:
    model = parameters.model
    order = model.equations.needed([name], ())
    static = {key: parameters.get(key) for key in order if model.equations.is_static(key)}

    def values(t: Floats) -> Floats:
        found = {**static, "t": t}
        model.interpreter.fill(found, [key for key in order if key not in static])
        return np.broadcast_to(
            found[name].reshape(-1, found[name].shape[-1]), (model.equations.variables[name].size, len(t))
        )

    return values


def side(switch: Switch, values: Floats) -> Floats:
    """What changes at a breakpoint."""
    return np.floor(np.nan_to_num(values)) if switch.whole_numbers else np.sign(np.nan_to_num(values))


def fractions(count: int) -> Floats:
    """Where in a run a function is sampled."""
    found = np.linspace(0, 1, count)
    found[1:-1] += (np.arange(count - 2) ** 2 * _GOLDEN % 1 - 0.5) * _JITTER / count
    return found


def _crossings(parameters: ParameterSet, switch: Switch, start: float, end: float, known: Floats) -> Floats:
    values = function(parameters, switch.name)
    size = parameters.model.equations.variables[switch.name].size
    near = gap(start, end)

    def changes(t: Floats) -> Bools:
        sides = side(switch, values(t.ravel())).reshape(size, *t.shape)
        return (sides[..., 1:] != sides[..., :-1]).any(axis=0)

    count = FIRST_SAMPLES
    while True:
        even = np.append(start + (end - start) * fractions(count)[:-1], end)
        sampled = values(even)
        turns = (np.diff(sampled)[:, 1:] * np.diff(sampled)[:, :-1] < 0).sum(axis=1).max()
        if SAMPLES_PER_TURN * turns <= count or 4 * count * size > 10 * limits.STOPS:
            break
        count *= 4
    t = np.unique(np.clip(np.concatenate([even, known - near, known + near]), start, end))
    t = np.union1d(t, _near_misses(values, t)) if not switch.whole_numbers else t
    where = np.flatnonzero(changes(t))
    low, high = t[where], t[where + 1]
    while (high - low > LOCATED * near).any():
        if len(low) > limits.STOPS or len(low) * size * _SECTIONS > limits.OUTPUT:
            place = parameters.model.checked.source.place(parameters.model.equations.variables[switch.name].span)
            raise SolveError(
                f"the rate at {place} jumps too often; the limit is {limits.STOPS:,} times. Shorten the run."
            )
        t = np.linspace(low, high, _SECTIONS if len(low) < _MANY_BRACKETS else _FEW_SECTIONS, axis=1)
        which, where = np.nonzero(changes(t))
        low, high = t[which, where], t[which, where + 1]
    return roundest(0.5 * (low + high), near)


def _near_misses(values: _Function, t: Floats) -> Floats:
    """Close in on each place where the function turns back before zero: it may cross between two samples."""
    size = np.abs(values(t))
    element, k = np.nonzero((size[:, 1:-1] < size[:, :-2]) & (size[:, 1:-1] <= size[:, 2:]))
    signs = np.sign(values(t))
    returns = signs[element, k] == signs[element, k + 2]
    element, k = element[returns], k[returns]
    low, high = t[k], t[k + 2]
    each = np.arange(len(k))
    for _ in range(ZOOMS if 0 < len(k) * len(size) < limits.STOPS else 0):
        inside = np.linspace(low, high, ZOOM_POINTS, axis=1)
        found = values(inside.ravel()).reshape(len(size), len(k), ZOOM_POINTS)[element, each]
        best = np.clip((found * signs[element, k][:, None]).argmin(axis=1), 1, ZOOM_POINTS - 2)
        low, high = inside[each, best - 1], inside[each, best + 1]
    return 0.5 * (low + high)


def roundest(t: Floats, near: float) -> Floats:
    """A condition such as t > 500.05 switches at just that number."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(t))))
        rounded = np.round(t * scale) / scale
    return np.where(np.abs(rounded - t) <= 2 * LOCATED * near, rounded, t)

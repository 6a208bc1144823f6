"""The knots of the inputs at given parameters: whether they are in order, and whether they span a run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import Diagnostic, WarningRecord
from stdlang.ir.checked import Input
from stdlang.ir.equations import read_by

if TYPE_CHECKING:
    from stdlang.runtime.parameter_set import ParameterSet

_SLACK = 1e-9  # of the run's length; an input that ends this much too early differs by rounding


def knots(parameters: ParameterSet, given: Input) -> Floats:
    """The times and the values, as 2 × knot × element × run. An axis along which nothing differs may have length 1."""
    if not given.computed:
        return parameters.model.equations.data[given.table][:, :, None, None]
    found = parameters.get(given.table)
    return found.reshape(2, found.shape[1], -1, found.shape[-1])


def faults(parameters: ParameterSet) -> dict[int, Diagnostic]:
    """The runs in which an input's knots are undefined or out of order."""
    found: dict[int, Diagnostic] = {}
    for given in (given for given in parameters.model.checked.inputs if given.computed):
        points = knots(parameters, given)
        times, values = points = np.broadcast_to(points, (*points.shape[:-1], parameters.batch))
        undefined = np.asarray(~np.isfinite(points).all(axis=(0, 1)))
        wrong = undefined | (times[1:] <= times[:-1]).any(axis=0)
        for run in np.flatnonzero(wrong.any(axis=0)).tolist():
            k = int(wrong[:, run].argmax())
            name = parameters.model.equations.variables[given.name].element(k)
            message = f"the times of the input '{name}' must rise, but they are {_listed(times[:, k, run])}"
            if undefined[k, run]:
                message = f"the input '{name}' has the times {_listed(times[:, k, run])}"
                message += f" and the values {_listed(values[:, k, run])}, which must all be finite"
            hint = "change the parameters that they are computed from"
            found.setdefault(run, Diagnostic("E570", message, given.span, hint))
    return found


def _listed(numbers: Floats) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers)


def _outside(parameters: ParameterSet, start: float, end: float) -> Iterator[tuple[Input, int, Bools]]:
    """For the first knot and the last of each input, where the run passes it, as element × run."""
    model = parameters.model
    read = model.cached("read", lambda: set(read_by(model.equations.terms)).union(*model.equations.reads.values()))
    slack = _SLACK * (end - start)
    for given in (given for given in model.checked.inputs if given.name in read):
        times = knots(parameters, given)[0]
        yield given, 0, start < times[0] - slack
        if not given.lasts:
            yield given, -1, end > times[-1] + slack


def runs_held(parameters: ParameterSet, start: float, end: float) -> Bools:
    """The runs that some input does not span."""
    found = np.zeros(parameters.batch, bool)
    for _, _, passed in _outside(parameters, start, end):
        found |= passed.any(axis=0)
    return found


def held(parameters: ParameterSet, start: float, end: float) -> list[WarningRecord]:
    """The inputs that do not span a single run. One element speaks for each end of a grouped input."""
    found: dict[tuple[str, int], WarningRecord] = {}
    for given, knot, passed in _outside(parameters, start, end):
        if passed.any():
            k = int(passed[:, 0].argmax())
            time, value = knots(parameters, given)[:, knot, k, 0]
            name = parameters.model.equations.variables[given.name].element(given.element + k)
            verb, side = ("starts", "before") if knot == 0 else ("ends", "after")
            message = f"the input '{name}' {verb} at t = {time:g}; {side} that it is held at {value:g}"
            found.setdefault((given.name, knot), WarningRecord("W103", message))
    return list(found.values())

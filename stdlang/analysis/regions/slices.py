"""One-parameter diagrams along lines through the box. Their bifurcation points are the seeds of the curves."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.bifurcations import branches
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.regions.records import Box, CurveKind
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, WarningRecord


class Line(NamedTuple):
    """The share of the parameter numbered `axis` runs from `low` to `high`, and that of the other is `level`."""

    axis: int
    level: float
    low: float = 0.0
    high: float = 1.0


class Seed(NamedTuple):
    """A state and two shares on a curve, or near one if `normal` gives a plane through it that the curve crosses."""

    kind: CurveKind
    x: Floats
    frequency: float = 0.0
    detail: str = ""
    normal: Floats | None = None


class Slice(NamedTuple):
    """Each branch is a face, and rows of a state and two shares."""

    line: Line
    seeds: list[Seed]
    branches: list[tuple[Bools, Floats]]
    warnings: list[WarningRecord]


def parameter_of(box: Box, line: Line) -> ContinuationParameter:
    axis, other = box.axes[line.axis], box.axes[1 - line.axis]
    system = System(box.parameters.with_value(other.name, other.element, other.value(line.level)), box.at)
    return ContinuationParameter(system, axis.name, axis.element, axis.value(line.low), axis.value(line.high))


def in_box(box: Box, line: Line, parameter: ContinuationParameter, y: Floats, s: float) -> Floats:
    """The state and the two shares."""
    share = min(max(box.axes[line.axis].share(parameter.value(s)), 0.0), 1.0)
    return np.append(y, (line.level, share) if line.axis else (share, line.level))


def along(box: Box, line: Line, seeks_isolas: bool) -> Slice | None:
    """None if there is no branch of equilibria to be found."""
    parameter = parameter_of(box, line)
    row = functools.partial(in_box, box, line, parameter)
    try:
        found = branches.trace(parameter, seeks_isolas)
    except SolveError:
        return None
    seeds = [Seed(point.kind, row(point.y, point.s), point.frequency, point.detail) for point in found.points]
    rows = [(b.face, np.array([row(x[:-1], float(x[-1])) for x in b.x])) for b in found.branches]
    warnings = list(parameter.base.warnings)
    if parameter.base.model.densities and found.points:
        error = refinement.of_point(parameter, found.points[0])
        warnings += refinement.advice(parameter.base.parameters, error, "a curve")
    return Slice(line, seeds, rows, warnings)

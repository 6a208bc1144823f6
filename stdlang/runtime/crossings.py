"""Find where switches in time change sides, for a batch of runs at once. `breakpoints.py` has the method for one.

What is found for a run depends on that run alone. A list of times for each run is padded with NaN.
"""

from __future__ import annotations

import math

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Switch
from stdlang.ir.equations import Equations
from stdlang.ir.nodes import Apply, Formula, Ref, Time
from stdlang.runtime import breakpoints
from stdlang.runtime.breakpoints import FIRST_SAMPLES, LOCATED, SAMPLES_PER_TURN, ZOOM_POINTS, ZOOMS
from stdlang.runtime.parameter_set import ParameterSet

MOST = 1024  # breakpoints that are found for a run at a time, which bounds the memory
_SECTIONS = 8  # points across a bracket; with many runs the points cost more than the calls
_POINTS = 1_000_000  # values that are computed at once


def find(
    parameters: ParameterSet, switches: list[Switch], starts: Floats, end: float, gap: float, shared: Floats
) -> Floats:
    """The first `MOST` after each run's start, in order, as run × breakpoint with infinity for padding."""
    found = np.empty((len(starts), 0))
    for switch in switches:
        search = _Search(parameters, switch, starts, end, gap, shared, found)
        runs, times = search.crossings(np.arange(len(starts)), 2 if search.is_linear else FIRST_SAMPLES)
        inside = (starts[runs] < times) & (times < end)
        found = np.sort(np.hstack([found, _by_run(runs[inside], times[inside], len(starts))]), axis=1)[:, :MOST]
    return np.where(np.isnan(found), math.inf, found)


def _ranks(runs: Ints) -> Ints:
    """Each item's place among those of its run. The runs are in order."""
    return np.arange(len(runs)) - np.searchsorted(runs, runs)


def _by_run(runs: Ints, times: Floats, count: int) -> Floats:
    order = np.argsort(runs, kind="stable")
    ranks = _ranks(runs[order])
    found = np.full((count, ranks.max(initial=-1) + 1), np.nan)
    found[runs[order], ranks] = times[order]
    return found


def _across(low: Floats, high: Floats, fractions: Floats) -> Floats:
    found = low[:, None] + (high - low)[:, None] * fractions
    found[:, -1] = high
    return found


def _is_linear(equations: Equations, formula: Formula) -> bool:
    """In the time."""

    def is_timed(part: Formula) -> bool:
        return not equations.timed.isdisjoint(formulas.names(part))

    if isinstance(formula, Time) or not is_timed(formula):
        return True
    if isinstance(formula, Ref):
        return all(_is_linear(equations, statement.formula) for statement in equations.definitions[formula.name])
    assert isinstance(formula, Apply)
    timed = list(filter(is_timed, formula.args))
    is_scaled = formula.op in (op.DIVIDE, op.RATIO) and not is_timed(formula.args[1])
    if formula.op is op.ADD or formula.op is op.MUL and len(timed) == 1 or is_scaled:
        return all(_is_linear(equations, part) for part in timed)
    return False


class _Search:
    """For one switch. The `shared` breakpoints, and each run's `own` of inner switches, guide it."""

    def __init__(
        self,
        parameters: ParameterSet,
        switch: Switch,
        starts: Floats,
        end: float,
        gap: float,
        shared: Floats,
        own: Floats,
    ) -> None:
        self._switch, self._starts, self._end, self._gap = switch, starts, end, gap
        self._interpreter, equations = parameters.model.interpreter, parameters.model.equations
        self._size = equations.variables[switch.name].size
        self._timed = [name for name in equations.needed([switch.name], ()) if not equations.is_static(name)]
        read = (name for timed in self._timed for name in equations.reads[timed] if equations.is_static(name))
        self._static = {name: parameters.get(name) for name in read}
        self.is_linear = _is_linear(equations, Ref(switch.name, ()))  # then its two ends show whether it crosses
        self._shared, self._own = (shared[:0], own[:, :0]) if self.is_linear else (shared, own)

    def _values(self, runs: Ints, t: Floats) -> Floats:
        """t has a row of times for each of the runs, and the result is element × run × time."""
        found = {
            name: value if value.shape[-1] == 1 else np.repeat(value.take(runs, axis=-1), t.shape[1], axis=-1)
            for name, value in self._static.items()
        }
        found["t"] = t.ravel()
        self._interpreter.fill(found, self._timed)
        return found[self._switch.name].reshape(self._size, *t.shape)

    def _changes(self, runs: Ints, t: Floats) -> Bools:
        sides = breakpoints.side(self._switch, self._values(runs, t))
        return (sides[..., 1:] != sides[..., :-1]).any(axis=0) & ~np.isnan(t[:, 1:])

    def crossings(self, runs: Ints, samples: int) -> tuple[Ints, Floats]:
        """The run and the time of each."""
        brackets = self._size if self.is_linear and not self._switch.whole_numbers else MOST
        points = max(samples + 2 * (len(self._shared) + self._own.shape[1]), _SECTIONS * min(brackets, MOST))
        step = max(1, _POINTS // (self._size * points))
        found = [self._of_few(runs[first : first + step], samples) for first in range(0, len(runs), step)]
        return np.concatenate([runs for runs, _ in found]), np.concatenate([times for _, times in found])

    def _of_few(self, runs: Ints, samples: int) -> tuple[Ints, Floats]:
        t = _across(self._starts[runs], np.full(len(runs), self._end), breakpoints.fractions(samples))
        if self.is_linear:
            return self._narrowed(runs, t)
        slopes = np.diff(self._values(runs, t))
        turns = (slopes[..., 1:] * slopes[..., :-1] < 0).sum(axis=2).max(axis=0)
        swings = (SAMPLES_PER_TURN * turns > samples) & (4 * samples * self._size <= 10 * limits.STOPS)
        found = [self.crossings(runs[swings], 4 * samples)] if swings.any() else []
        if not swings.all():
            found.append(self._narrowed(runs[~swings], self._guided(runs[~swings], t[~swings])))
        return np.concatenate([runs for runs, _ in found]), np.concatenate([times for _, times in found])

    def _guided(self, runs: Ints, t: Floats) -> Floats:
        """With more times: on each side of the known breakpoints, and where the function nearly crosses."""
        known = np.hstack([np.broadcast_to(self._shared, (len(runs), len(self._shared))), self._own[runs]])
        beside = np.hstack([known - self._gap, known + self._gap])
        beside[(beside <= t[:, :1]) | (beside >= self._end)] = np.nan
        t = np.sort(np.hstack([t, beside]), axis=1)
        t[:, 1:][t[:, 1:] == t[:, :-1]] = np.nan
        t.sort(axis=1)
        return t if self._switch.whole_numbers else np.sort(np.hstack([t, self._near_misses(runs, t)]), axis=1)

    def _near_misses(self, runs: Ints, t: Floats) -> Floats:
        """Close in on each place where the function turns back before zero: it may cross between two samples."""
        values = self._values(runs, t)
        size, signs = np.abs(values), np.sign(values)
        dips = (size[..., 1:-1] < size[..., :-2]) & (size[..., 1:-1] <= size[..., 2:]) & ~np.isnan(t[:, 2:])
        element, row, k = np.nonzero(dips & (signs[..., :-2] == signs[..., 2:]))
        sign, low, high = signs[element, row, k], t[row, k], t[row, k + 2]
        step = max(1, _POINTS // (self._size * ZOOM_POINTS))
        for cut in (slice(first, first + step) for first in range(0, len(k), step)):
            each = np.arange(len(k[cut]))
            for _ in range(ZOOMS):
                inside = _across(low[cut], high[cut], np.linspace(0, 1, ZOOM_POINTS))
                found = self._values(runs[row[cut]], inside)[element[cut], each]
                best = np.clip((found * sign[cut, None]).argmin(axis=1), 1, ZOOM_POINTS - 2)
                low[cut], high[cut] = inside[each, best - 1], inside[each, best + 1]
        return _by_run(row, 0.5 * (low + high), len(runs))

    def _narrowed(self, runs: Ints, t: Floats) -> tuple[Ints, Floats]:
        """The crossings between the times of each row. Each bracket holds one, so a run needs only its first `MOST`."""
        owners, middles, fractions = [], [], np.linspace(0, 1, _SECTIONS)
        while len(runs):
            row, k = np.nonzero(self._changes(runs, t))
            kept = _ranks(runs[row]) < MOST
            runs, low, high = runs[row[kept]], t[row, k][kept], t[row, k + 1][kept]
            wide = high - low > LOCATED * self._gap
            owners.append(runs[~wide])
            middles.append(0.5 * (low + high)[~wide])
            runs, t = runs[wide], _across(low[wide], high[wide], fractions)
        return np.concatenate(owners), breakpoints.roundest(np.concatenate(middles), self._gap)

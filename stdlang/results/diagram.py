"""A bifurcation diagram."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdlang.analysis import refinement
from stdlang.analysis.bifurcations import branches, cycles, hopf, switching
from stdlang.analysis.bifurcations.branches import BifurcationPoint
from stdlang.analysis.bifurcations.cycle_points import Member
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.dynamics import proportions
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.base.wording import counted
from stdlang.formats import plots, sheets
from stdlang.formats.plots import COLOURS, Line, Panel, Style
from stdlang.formats.sheets import Columns
from stdlang.results import base, cycle, measures, state
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.results.cycle import Cycle, CyclePoint
from stdlang.results.measures import Measure
from stdlang.results.state import State
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Axis = Literal["parameter", "r0"]
_MARKERS = {"branch": "s", "fold": "o", "hopf": "^"}
_CYCLE_MARKERS = {"branch": "s", "fold": "o", "period-doubling": "D", "torus": "h"}
_DASHES = {True: "-", False: "--", None: ":"}
_ENDS = {
    "extinction": "ends in extinction",
    "infinity": "grows without bound",
    "boundary": "ends where a class becomes empty",
}
_MOST_COLUMNS = 8  # a wider table is turned on its side
_R0_SAMPLES = 33  # R0 is smooth in the parameter, so a plot can interpolate between these
_GROWTH_TESTS = (0.5, 0.0, 1.0, 0.25, 0.75)  # places in the range at which to see if the population grows
_BESIDE_POLE = 0.03  # of the range: so near to where it grows without bound, a branch may leave the plot
_DWARFED, _MARGIN = 3, 0.05  # it does if it would make the axis this many times as long; matplotlib's own margin
_UNDECIDED_STEPS = 3  # beside a bifurcation point, an eigenvalue is too near the axis to classify


class Range(NamedTuple):
    """A parameter, or one element of it, between two values. The rest of the model is held at time `t`."""

    label: str
    parameters: ParameterSet
    t: float | None
    name: str
    element: int | None
    low: float
    high: float

    def continuation(self) -> ContinuationParameter:
        return ContinuationParameter(System(self.parameters, self.t), self.name, self.element, self.low, self.high)


@dataclass(eq=False, repr=False)
class Point(State):
    """A bifurcation point."""

    kind: Literal["branch", "fold", "hopf"]
    value: float  # of the parameter
    detail: switching.Direction | hopf.Criticality | Literal[""]
    period: float | None  # of the cycles born at a Hopf point
    error: float | None  # the estimated relative error of an age grid

    def __repr__(self) -> str:
        return f"<Point: {f'{self.detail} {self.kind}'.strip()} at {self.value:.9g}>"


@dataclass(eq=False, repr=False)
class Branch(Quantities):
    """Equilibria in order along a curve: the parameter's `values`, `y`, and whether each is `stable`."""

    values: Floats
    y: Floats
    stable: list[bool | None]
    _model: Compiled
    _parameters: ParameterSet  # a batch, with a member for each equilibrium
    _t: float

    def __getitem__(self, key: str) -> Floats:
        return self._select(key)

    def _quantity(self, name: str) -> Floats:
        return self._parameters.quantity(name, self._t, self.y)

    def _measure(self, measure: Measure) -> Floats:
        values = self._quantity(measure.variable.name)
        if not measure.variable.is_density:
            return measure.of(self._parameters, values)
        return np.concatenate([measure.of(self._parameters.part([k]), row[None]) for k, row in enumerate(values)])

    def __repr__(self) -> str:
        count = counted(len(self.y), "equilibrium", "equilibria")
        return f"<Branch: {count}, from {self.values[0]:g} to {self.values[-1]:g}>"


@dataclass(eq=False, repr=False)
class Diagram(Tabular):
    """The `branches` of equilibria as `parameter` varies, their bifurcation `points`, the `cycles` and theirs."""

    parameter: str
    points: list[Point]
    branches: list[Branch]
    notes: list[str]
    warnings: list[WarningRecord]
    _range: Range
    _bifurcations: list[BifurcationPoint]
    _poles: Sequence[float] = ()  # each s at which a branch grows without bound

    @cached_property
    def _families(self) -> list[list[Cycle]]:
        """The cycles from each Hopf point. A family that ends at another Hopf point is followed once."""
        varied = self._range.continuation()
        pending = [p for p in self._bifurcations if p.kind == "hopf" and cycles.can_shoot(varied.base.model)]
        families = []
        while pending:
            start = pending.pop(0)
            members, end = cycles.from_hopf(varied, start, pending)
            pending = [p for p in pending if p is not end]
            families.append([_cycle(varied, member) for member in members])
        self.warnings += base.warn_all(w for w in varied.base.warnings if w not in self.warnings)
        return families

    @property
    def cycles(self) -> list[Cycle]:
        """Those born at Hopf points. They are computed when first asked for, and any warning then joins `warnings`."""
        return [member for family in self._families for member in family]

    @property
    def cycle_points(self) -> list[CyclePoint]:
        """The bifurcations of the cycles, in order of the parameter. `points` holds only those of equilibria."""
        return sorted((member for member in self.cycles if isinstance(member, CyclePoint)), key=lambda p: p.value)

    @property
    def _has_cycles_to_follow(self) -> bool:
        is_pending = "_families" not in vars(self) and any(p.kind == "hopf" for p in self.points)
        return is_pending and cycles.can_shoot(self._range.parameters.model)

    def _cycle_summary(self) -> list[Columns]:
        """Cycles take longer than all the rest, so they are shown only once something has asked for them."""
        if "_families" not in vars(self) or not (points := self.cycle_points):
            return []
        measure = measures.headline(self._range.parameters.model)
        least, greatest = zip(*(p._extremes(measure) for p in points), strict=True)
        ours: Columns = {"point": [p._name for p in points], "period": [sheets.short(p.period) for p in points]}
        value: Columns = {sheets.own(self.parameter, ours): [f"{p.value:.8g}" for p in points]}
        extremes: Columns = {f"least {measure.label}": least, f"greatest {measure.label}": greatest}
        return [{"point": ours["point"]} | value | ours | extremes]

    def _table(self) -> Columns:
        parts = [branch._columns() for branch in self.branches]
        columns: Columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        ours: Columns = {
            "branch": np.repeat(np.arange(len(parts)), [len(branch.y) for branch in self.branches]),
            self.parameter: np.concatenate([branch.values for branch in self.branches]),
            "stable": [flag for branch in self.branches for flag in branch.stable],
        }
        return {sheets.own(name, columns): values for name, values in ours.items()} | columns

    def _summaries(self) -> list[Columns]:
        model = self._range.parameters.model
        ours: Columns = {"point": [p.kind for p in self.points], "type": [p.detail for p in self.points]}
        ours[sheets.own(self.parameter, ours)] = [f"{p.value:.9g}" for p in self.points]
        if any(p.period for p in self.points):
            ours["period"] = [sheets.short(p.period or np.nan) for p in self.points]
        if model.densities:
            ours["grid error"] = [f"{p.error:.0e}" for p in self.points]
        sideways = len(ours) + len(measures.of(model)) > _MOST_COLUMNS
        return [*state.summaries(self.points, ours, sideways), *self._cycle_summary()]

    def _json(self) -> dict[str, object]:
        fields = ("kind", "value", "detail", "period", "error")
        return {
            "model": self._range.parameters.model.checked.name,
            "parameter": self.parameter,
            "points": [{name: getattr(p, name) for name in fields} | {"values": p._values()} for p in self.points],
            "branches": [{"value": b.values, "stable": b.stable, "values": b._columns()} for b in self.branches],
            "cycles": [member._json() for member in self.cycles],
            "cycle_points": [point._json() for point in self.cycle_points],
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _r0(self, varied: ContinuationParameter) -> Callable[[ArrayLike], Floats]:
        """R0 as a function of the parameter."""
        from scipy.interpolate import PchipInterpolator

        places = np.unique(np.round([*np.linspace(0, 1, _R0_SAMPLES), *(p.s for p in self._bifurcations)], 6)).tolist()
        r0 = [next_generation.generation(varied.at(s)).r0 for s in places]
        return PchipInterpolator([varied.value(s) for s in places], r0)

    def _panel(self, show: str | None = None, against: str = "parameter") -> Panel:
        if against not in ("parameter", "r0"):
            raise SpecError(f"a diagram is drawn against 'parameter' or 'r0', not {against!r}.")
        model = self._range.parameters.model
        measure = measures.headline(model, show)
        varied = self._range.continuation()
        x = self._r0(varied) if against == "r0" else np.asarray
        ends = x([varied.low, varied.high])
        if ends[0] == ends[1] or not np.isfinite(ends).all():
            raise SpecError(f"R0 does not change with {self.parameter}, so the diagram cannot be drawn against it.")
        panel = Panel("R0" if against == "r0" else self.parameter, _label(model, measure), legend_below=True)
        if varied.logarithmic and ends.min() > 0:
            panel.options["xscale"] = "log"
        drawn = [b for b in self.branches if b.y.any() or any(b.stable) or model.infected.all()]
        for branch in drawn or self.branches:  # extinction that is never stable would only hide the disease-free line
            panel.lines += _by_stability(x(branch.values), branch._measure(measure), branch.stable, COLOURS[0], "")
        for family in filter(None, self._families):
            across = x(np.array([member.value for member in family]))
            values = [member._measure(measure) for member in family]
            for heights in np.array([(value.min(), value.max()) for value in values]).T:
                panel.lines += _by_stability(across, heights, [c.stable for c in family], COLOURS[1], " cycle")
        for point in self.points:
            place = float(x(point.value)), point._measure(measure)
            style: Style = {"marker": _MARKERS[point.kind], "color": "black", "markersize": 5.5, "zorder": 5}
            panel.lines.append(Line(*place, "", style))
            panel.notes.append((*place, f"{point.kind.replace('hopf', 'Hopf')} {place[0]:.4g}"))
        for special in self.cycle_points:  # these often lie close together, so the legend names them
            style = {"marker": _CYCLE_MARKERS[special.kind], "color": "black", "markersize": 5.5, "zorder": 5}
            style |= {"markerfacecolor": "white", "linestyle": "none"}
            panel.lines.append(Line(x([special.value] * 2), special._extremes(measure), special._name, style))
        if self._poles:
            windows = (
                x([varied.value(min(max(s + side * _BESIDE_POLE, 0.0), 1.0)) for side in (-1, 1)]) for s in self._poles
            )
            panel.options |= _limits(panel.lines, list(windows))
        return panel

    def plot(self, path: PathLike | None = None, show: str | None = None, against: Axis = "parameter") -> Figure:
        """Stable solid, unstable dashed. `show` names the quantity; `against` may be "r0"."""
        return plots.draw([self._panel(show, against)], base.title(self._range.parameters.model), path)

    def __repr__(self) -> str:
        return f"<Diagram in {self.parameter}: {counted(len(self.branches), 'branch', 'branches')}, {self.points}>"


def _label(model: Compiled, measure: Measure) -> str:
    if not model.is_in_proportions:
        return measure.label
    is_state = any(v.name == measure.variable.name for v in model.states)
    return f"{measure.label} ({'proportion of the population' if is_state else 'in a population of 1'})"


def _limits(lines: list[Line], windows: list[Floats]) -> Style:
    """A vertical range that shows every point, and every line outside the windows in which one grows without bound."""
    shown, everything = [], []
    for line in lines:
        x, y = np.atleast_1d(line.x), np.atleast_1d(line.y)
        is_beside = np.any([(x >= window.min()) & (x <= window.max()) for window in windows], axis=0)
        shown.append(y if "marker" in line.style else y[~is_beside])
        everything.append(y)
    heights = np.concatenate(shown)
    low, high = heights.min(initial=0.0), heights.max(initial=0.0)
    if not 0 < _DWARFED * (high - low) < np.ptp(np.concatenate(everything)):
        return {}
    return {"ylim": (low - _MARGIN * (high - low), high + _MARGIN * (high - low))}


def _by_stability(x: Floats, y: Floats, stable: Sequence[bool | None], colour: str, noun: str) -> list[Line]:
    """A step is as stable as its ends; at a bifurcation point that is undecided, so the other end counts."""
    steps = [b if a is None else a for a, b in itertools.pairwise(stable)]
    for k in [k for k, flag in enumerate(steps) if flag is None]:
        ahead = (flag for flag in stable[k : k + _UNDECIDED_STEPS + 1] if flag is not None)
        steps[k] = next(ahead, steps[k - 1] if k >= len(steps) - _UNDECIDED_STEPS else None)
    lines = []
    start = 0
    for flag, run in itertools.groupby(steps):
        stop = start + len(list(run))
        style: Style = {"color": colour, "linestyle": _DASHES[flag], "linewidth": 1.8 if flag else 1.2}
        lines.append(Line(x[start : stop + 1], y[start : stop + 1], state.STABILITY[flag] + noun, style))
        start = stop
    return lines


def _point(varied: ContinuationParameter, point: BifurcationPoint) -> Point:
    system = varied.at(point.s)
    period = 2 * np.pi / point.frequency if point.kind == "hopf" else None
    error = refinement.of_point(varied, point) if system.model.densities else None
    value = varied.value(point.s)
    return Point(system.model, system.parameters, system.t, point.y, point.kind, value, point.detail, period, error)


def _cycle(varied: ContinuationParameter, member: Member) -> Cycle:
    t, value = varied.base.t, varied.value(member.sample.s)
    return (
        cycle.of_point(member.orbit, t, value, member.kind) if member.kind else cycle.of_orbit(member.orbit, t, value)
    )


def _branch(varied: ContinuationParameter, branch: branches.Branch) -> Branch:
    values = np.array([varied.value(s) for s in branch.x[:, -1].tolist()])
    elements = slice(None) if varied.element is None else [varied.element]
    parameters = varied.base.parameters.changed({varied.name: [(elements, values[None])]})
    return Branch(values, branch.x[:, :-1], branch.stable, parameters.model, parameters, varied.base.t)


def _notes(varied: ContinuationParameter, traced: branches.Bifurcations) -> list[str]:
    starts = f"Branches start from a search at {traced.searches} values and from branch points"
    if traced.complete:
        notes = [f"{starts}; interval arithmetic rules out an isolated one away from the points shown."]
        notes += [search.left_out_note(varied.base, places) for places in traced.left_out]
    else:
        notes = [f"{starts}; a small isolated one may have been missed."]
    for end in sorted(traced.ends, key=lambda end: end.s):
        notes.append(f"A branch {_ENDS[end.kind]} at {varied.name} = {varied.value(end.s):.6g}.")
    for s in sorted(traced.continua):
        notes.append(
            f"At {varied.name} = {varied.value(s):.6g} there is a continuum of equilibria: a vertical branch, "
            "on which no points are marked."
        )
    return list(dict.fromkeys(notes))


def trace(span: Range) -> Diagram:
    varied = span.continuation()
    if in_proportions := proportions.suit_range(map(varied.at, _GROWTH_TESTS)):
        span = span._replace(parameters=proportions.parameters_of(span.parameters))
        varied = span.continuation()
    traced = branches.trace(varied)
    points = [_point(varied, point) for point in traced.points]
    curves = [_branch(varied, branch) for branch in traced.branches]
    warnings = list(varied.base.warnings)
    for p in points:
        if p.error is not None:
            warnings += refinement.advice(varied.base.parameters, p.error, f"the {p.kind} point at {p.value:.6g}")
    notes = _notes(varied, traced)
    if in_proportions:
        notes.insert(0, proportions.NOTE)
    if any(p.kind == "hopf" for p in points) and not cycles.can_shoot(varied.base.model):
        notes.append(
            f"Cycles are continued only in models of up to {cycles.MOST_STATES} states without delays; "
            "`cycle` finds a stable one by a run."
        )
    poles = [end.s for end in traced.ends if end.kind == "infinity"]
    return Diagram(span.label, points, curves, notes, base.warn_all(warnings), span, traced.points, poles)

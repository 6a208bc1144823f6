"""A bifurcation diagram."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.bifurcations import branches, cycles
from stdlang.analysis.bifurcations.branches import BifurcationPoint, ContinuationParameter
from stdlang.analysis.reproduction import next_generation
from stdlang.base.errors import SpecError
from stdlang.formats import plots, sheets
from stdlang.formats.plots import COLOURS, Line, Panel
from stdlang.formats.sheets import Columns
from stdlang.results import base, reading
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.results.steady import Cycle, State, stacked

_MARKERS = {"branch": "s", "fold": "o", "hopf": "^"}


class Point(State):
    """`kind` is branch, fold or hopf, at the parameter's `value`. `period` is that of the cycles born at a Hopf point.

    `detail` is forward, backward, symmetry-breaking, transcritical, supercritical, subcritical, undecided, or "".
    """

    def __init__(self, varied: ContinuationParameter, bifurcation: BifurcationPoint) -> None:
        system = varied.at(bifurcation.s)
        super().__init__(system.parameters, system.t, bifurcation.y)
        self.kind, self.value, self.detail = bifurcation.kind, varied.value(bifurcation.s), bifurcation.detail
        self.period = 2 * np.pi / bifurcation.frequency if bifurcation.kind == "hopf" else None
        self.error = refinement.of_point(varied, bifurcation) if system.model.densities else None

    def __repr__(self) -> str:
        return f"<Point: {f'{self.detail} {self.kind}'.strip()} at {self.value:.9g}>"


class Branch(Quantities):
    """Equilibria in order along a curve: the parameter's `values`, `y`, and whether each is `stable`."""

    def __init__(self, varied: ContinuationParameter, branch: branches.Branch) -> None:
        self._model, self._t = varied.base.model, varied.base.t
        self.values, self.y = np.array([varied.value(s) for s in branch.x[:, -1].tolist()]), branch.x[:, :-1]
        self.stable = [mark.spectrum.stable for mark in branch.marks]
        self._parameters = varied.base.parameters.changed(
            {varied.name: [(slice(None) if varied.element is None else [varied.element], self.values[None])]}
        )

    def _quantity(self, name: str) -> Any:
        return self._parameters.quantity(name, self._t, self.y)

    def _read(self, item: reading.Reading) -> Any:
        values = self._quantity(item.variable.name)
        if not item.variable.is_density:
            return item.of(self._parameters, values)
        return np.concatenate([item.of(self._parameters.part([k]), values[k : k + 1]) for k in range(len(values))])


class Diagram(Tabular):
    """The `branches` of equilibria as `parameter` varies, their special `points`, and the `cycles` from Hopf points."""

    def __init__(self, varied: ContinuationParameter, parameter: str) -> None:
        tracer = branches.trace(varied)
        self._varied, self._model, self._bifurcations, self.parameter = (
            varied,
            varied.base.model,
            tracer.points,
            parameter,
        )
        self.points = [Point(varied, bifurcation) for bifurcation in tracer.points]
        self.branches = [Branch(varied, branch) for branch in tracer.branches]
        warnings = [
            text
            for p in self.points
            if p.error is not None
            for text in refinement.advice(varied.base.parameters, p.error, f"the {p.kind} point at {p.value:.6g}")
        ]
        self.warnings = base.warn_all(varied.base.warnings + warnings)
        self.notes = [
            (
                "Branches start from a search at several values and from branch points; a small isolated one may "
                "have been missed."
            )
        ]
        if any(p.kind == "hopf" for p in self.points) and not cycles.can_shoot(varied.base):
            self.notes.append(
                f"Cycles are continued only in models of up to {cycles.MOST_STATES} states without delays; "
                "`cycle` finds a stable one by a run."
            )

    @cached_property
    def _families(self) -> list[list[Cycle]]:
        varied, known = self._varied, len(self._varied.base.warnings)
        pending = [p for p in self._bifurcations if p.kind == "hopf" and cycles.can_shoot(varied.base)]
        found = []
        while pending:
            start = pending.pop(0)
            orbits, end = cycles.from_hopf(varied, start, pending)
            pending = [p for p in pending if p is not end]
            found.append([Cycle(orbit, varied.base.t, varied.value(s)) for s, orbit in orbits])
        self.warnings += base.warn_all(varied.base.warnings[known:])
        return found

    @property
    def cycles(self) -> list[Cycle]:
        """They are computed when first asked for."""
        return [cycle for family in self._families for cycle in family]

    def _table(self) -> Columns:
        parts = [branch._columns() for branch in self.branches]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        ours = {
            "branch": np.repeat(np.arange(len(parts)), [len(branch.y) for branch in self.branches]),
            self.parameter: np.concatenate([branch.values for branch in self.branches]),
            "stable": [flag for branch in self.branches for flag in branch.stable],
        }
        return {sheets.own(name, columns): values for name, values in ours.items()} | columns

    def _summary(self) -> Columns:
        ours = {"point": [p.kind for p in self.points], "type": [p.detail for p in self.points]}
        ours[sheets.own(self.parameter, ours)] = [f"{p.value:.9g}" for p in self.points]
        if any(p.period for p in self.points):
            ours["period"] = [sheets.short(p.period or np.nan) for p in self.points]
        if self._model.densities:
            ours["grid error"] = [f"{p.error:.0e}" for p in self.points]
        return stacked([p._read() for p in self.points], ours)

    def _json(self) -> Any:
        points = [
            {name: getattr(p, name) for name in ("kind", "value", "detail", "period", "error")}
            | {"values": p._values()}
            for p in self.points
        ]
        branches = [{"value": b.values, "stable": b.stable, "values": b._columns()} for b in self.branches]
        found = {"points": points, "branches": branches, "cycles": [cycle._json() for cycle in self.cycles]}
        return {
            "model": self._model.checked.name,
            "parameter": self.parameter,
            **found,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _r0(self) -> Any:
        """R0 as a function of the parameter."""
        from scipy.interpolate import PchipInterpolator

        shares = np.unique(
            [*np.linspace(0, 1, 33).round(6), *(round(bifurcation.s, 6) for bifurcation in self._bifurcations)]
        ).tolist()
        return PchipInterpolator(
            [self._varied.value(s) for s in shares],
            [next_generation.generation(self._varied.at(s)).r0 for s in shares],
        )

    def _panel(self, show: str | None = None, against: str = "parameter") -> Panel:
        if against not in ("parameter", "r0"):
            raise SpecError(f"a diagram is drawn against 'parameter' or 'r0', not {against!r}.")
        item, x = reading.headline(self._model, show), self._r0() if against == "r0" else np.asarray
        ends = x(np.array([self._varied.low, self._varied.high]))
        if ends[0] == ends[1] or not np.isfinite(ends).all():
            raise SpecError(f"R0 does not change with {self.parameter}, so the diagram cannot be drawn against it.")
        panel = Panel("R0" if against == "r0" else self.parameter, item.label, legend_below=True)
        panel.options = {"xscale": "log"} if self._varied.logarithmic and ends.min() > 0 else {}
        drawn = [b for b in self.branches if b.y.any() or any(b.stable) or self._model.infected.all()]
        for branch in drawn or self.branches:  # extinction that is never stable would only hide the disease-free line
            panel.lines += _by_stability(x(branch.values), branch._read(item), branch.stable, COLOURS[0], "")
        for family in filter(None, self._families):
            values = [cycle._read(item) for cycle in family]
            for extreme in (np.min, np.max):
                heights = np.array([extreme(value) for value in values])
                panel.lines += _by_stability(
                    x([cycle.value for cycle in family]),
                    heights,
                    [c.stable for c in family],
                    COLOURS[1],
                    " cycle",
                )
        for point in self.points:
            place = (
                float(x(point.value)),
                float(item.of(point._parameters, point._quantity(item.variable.name)[None])[0]),
            )
            panel.lines.append(
                Line(
                    *place,
                    "",
                    {"marker": _MARKERS[point.kind], "color": "black", "markersize": 5.5, "zorder": 5},
                )
            )
            panel.notes.append((*place, f"{point.kind.replace('hopf', 'Hopf')} {place[0]:.4g}"))
        return panel

    def plot(self, path: PathLike | None = None, show: str | None = None, against: str = "parameter") -> Any:
        """Stable solid, unstable dashed. `show` names the quantity; `against` may be "r0"."""
        return plots.draw([self._panel(show, against)], self._model.checked.title or self._model.checked.name, path)

    def __repr__(self) -> str:
        return f"<Diagram in {self.parameter}: {len(self.branches)} branch(es), {self.points}>"


def _by_stability(x: Any, y: Any, stable: list[bool | None], colour: str, noun: str) -> list[Line]:
    """A step is as stable as its ends; at a special point that is undecided, so the other end counts."""
    steps = [b if a is None else a for a, b in itertools.pairwise(stable)]
    for k in [k for k, flag in enumerate(steps) if flag is None]:  # a short stretch beside a special point
        steps[k] = next(
            (flag for flag in stable[k : k + 4] if flag is not None), steps[k - 1] if k >= len(steps) - 3 else None
        )
    found, start = [], 0
    for flag, run in itertools.groupby(steps):
        stop = start + len(list(run))
        label, dashes = {True: ("stable", "-"), False: ("unstable", "--"), None: ("undecided", ":")}[flag]
        style = {"color": colour, "linestyle": dashes, "linewidth": 1.8 if flag else 1.2}
        found.append(Line(x[start : stop + 1], y[start : stop + 1], label + noun, style))
        start = stop
    return found

"""The results of stochastic runs."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SpecError, StdlangError
from stdlang.base.wording import counted
from stdlang.formats import plots, sheets
from stdlang.formats.plots import Line, Panel, Style
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures, run, sweep_plots
from stdlang.results.base import PathLike
from stdlang.results.measures import Measure
from stdlang.results.runs import Runs
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BANDS = (0.025, 0.25, 0.5, 0.75, 0.975)
_DRAWN_RUNS = 5  # more would hide the bands
_CURVE_POINTS = 401  # of the share that has died out
_SINGLE_RUN: Style = {"color": "#555555", "linewidth": 0.6, "zorder": 1.5}  # over the bands, and under the median
_SHOWN_TIMES = 11  # in a table for reading, which spans the whole run
Z = 1.96  # standard errors on each side of a 95% interval


@dataclass(eq=False, repr=False)
class StochasticRuns(Runs):
    """As from a sweep, in whole people. `method` is "exact" or "leap"."""

    t: Floats
    method: str
    seed: int
    notes: list[str]

    @property
    def extinction_time(self) -> Floats:
        """When the last infection ended in each run, or NaN if someone is infected at the last time."""
        assert self._piece.numbers is not None
        return self._piece.numbers[:, 0]

    @property
    def died_out(self) -> Bools:
        return ~np.isnan(self.extinction_time)

    @property
    def share_died_out(self) -> float:
        """Of the runs that did not fail."""
        return float(self.died_out.sum() / self.ok.sum()) if self.ok.any() and self._model.infected.any() else np.nan

    def quantiles(self, name: str, q: ArrayLike = _BANDS) -> Floats:
        """Over the runs that did not fail: quantile × time, and then the quantity's groups."""
        self._check_some_ran()
        return np.quantile(self[name][self.ok], np.asarray(q, float), axis=0)

    def _check_some_ran(self) -> None:
        if not self.ok.any():
            raise SpecError("every run failed. `reasons` says why.")

    def _table(self) -> Columns:
        table = super()._table()
        if self._model.infected.any():
            return {**table, sheets.own("extinction_time", table): np.repeat(self.extinction_time, len(self.t))}
        return table

    def _bands(self, measure: Measure) -> Columns:
        """At evenly spaced outputs. A count is added up from the start."""
        rows = np.unique(np.linspace(0, len(self.t) - 1, _SHOWN_TIMES).round().astype(int))
        t, values, label = self.t[rows], self._measure(measure)[self.ok], measure.label
        if measure.variable.kind == "count":
            values, label = values.cumsum(axis=1), f"{label} so far"
        bands = zip(_BANDS, np.quantile(values[:, rows], _BANDS, axis=0), strict=True)
        columns = {"t": t, f"{label}: mean": values[:, rows].mean(axis=0), **{f"{100 * q:g}%": x for q, x in bands}}
        return {**columns, "died out": self._gone_by(t)} if self._model.infected.any() else {**columns}

    def _gone_by(self, t: Floats) -> Floats:
        return np.searchsorted(np.sort(self.extinction_time[self.died_out]), t, side="right") / self.ok.sum()

    def _summaries(self, show: str | Iterable[str] | None = None) -> list[Columns]:
        return [self._bands(m) for m in shown(self._model, show)] if self.ok.any() else super()._summaries()

    def _how(self) -> str:
        failed = f", of which {len(self.reasons):,} failed" if self.reasons else ""
        return f"{counted(len(self), 'run')} by the {self.method} method with seed {self.seed}{failed}."

    def _share_interval(self) -> str:
        """Wilson's 95% interval of the share that died out."""
        share, n = self.share_died_out, self.ok.sum()
        middle, half = share + Z * Z / (2 * n), Z * np.sqrt(share * (1 - share) / n + (Z / (2 * n)) ** 2)
        low, high = (max(0.0, end / (1 + Z * Z / n)) for end in (middle - half, middle + half))
        return f"{low:.1%} to {high:.1%}"

    def _outcome(self) -> list[str]:
        """The share that died out, and how long that took."""
        if np.isnan(share := self.share_died_out):
            return []
        runs = f"{counted(int(self.ok.sum()), 'run')} (95% interval {self._share_interval()})"
        found = [f"By t = {self.t[-1]:g} the infection had died out in {share:.1%} of {runs}."]
        if self.died_out.any():
            first, median, last = np.quantile(self.extinction_time[self.died_out], [0.025, 0.5, 0.975])
            found.append(f"In those it ended at a median t of {median:.4g}, and in 95% from {first:.4g} to {last:.4g}.")
        return found

    def _json(self) -> dict[str, object]:
        names = ("method", "seed", "notes", "share_died_out", "extinction_time")
        return super()._json() | {name: getattr(self, name) for name in names}

    def _deterministic(self, measure: Measure) -> Floats | None:
        """With the median of whatever differs between the runs."""
        overrides = {
            name: [(at, np.median(values[:, self.ok], axis=1, keepdims=True)) for at, values in override]
            for name, override in self._task.overrides.items()
        }
        parameters = self._job.parameters.changed(overrides)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # it is only a guide for the eye
                return measure.of(
                    parameters, run.simulate(parameters, self.t, Options())._quantity(measure.variable.name)
                )
        except StdlangError:
            return None

    def _panel(self, measure: Measure) -> Panel:
        is_count = measure.variable.name in self._model.equations.counted
        rows = slice(int(is_count and len(self.t) > 1), None)  # nothing has been counted at the start
        t, values = self.t[rows], self._measure(measure)[self.ok][:, rows]
        label = f"{measure.label} in each period" if is_count else measure.label
        panel = sweep_plots.bands(t, values, base.time_label(self._model), label)
        # Runs at evenly spaced ranks show each kind of course, such as an outbreak and an early end.
        ranks = np.unique(((np.arange(_DRAWN_RUNS) + 0.5) * len(values) / _DRAWN_RUNS).astype(int))
        few = values[np.argsort(values.sum(axis=1), kind="stable")[ranks]]
        panel.lines += [Line(t, y, "single runs", _SINGLE_RUN) for y in few]
        if (mean_field := self._deterministic(measure)) is not None:
            is_varied = any(np.ptp(v, axis=0).any() for v in self.params.values())
            label = "deterministic, at median values" if is_varied else "deterministic"
            panel.lines.append(Line(t, mean_field[rows], label, {"color": plots.COLOURS[1], "linestyle": "--"}))
        panel.legend_below = True
        return panel

    def plot(self, path: PathLike | None = None, show: str | Iterable[str] | None = None) -> Figure:
        """A few runs, the quantile bands and the deterministic run; and the share that has died out, if any has."""
        self._check_some_ran()
        panels, time = [self._panel(measure) for measure in shown(self._model, show)], base.time_label(self._model)
        if self.died_out.any():
            fine = np.linspace(self.t[0], self.t[-1], _CURVE_POINTS)
            line = Line(fine, self._gone_by(fine), "", plots.style(0))
            panels.append(Panel(time, "share of runs in which it died out", lines=[line], options={"ylim": (0, 1.02)}))
        return plots.draw(
            panels, f"{self._model.checked.name}: {counted(int(self.ok.sum()), 'run')} ({self.method})", path
        )

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(
            f"<p>{html.escape(line)}</p>" for line in (*self._outcome(), *self.notes)
        )

    def __repr__(self) -> str:
        failed = f", of which {len(self.reasons):,} failed" if self.reasons else ""
        return f"<StochasticRuns of {self._model.checked.name}: {len(self):,} by the {self.method} method{failed}>"


def shown(model: Compiled, show: str | Iterable[str] | None) -> list[Measure]:
    names = [show] if isinstance(show, str) else list(show or ())
    return [measures.headline(model, name) for name in names] or [measures.headline(model)]


def of(runs: Runs, notes: list[str]) -> StochasticRuns:
    chance = runs._job.chance
    assert chance
    return StochasticRuns(**vars(runs), method=chance.method, seed=chance.seed, notes=notes)

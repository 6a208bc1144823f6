"""A model fitted to data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.formats import parameter_file, plots
from stdlang.formats.plots import COLOURS, Line, Panel, Style
from stdlang.formats.sheets import Columns
from stdlang.inference import intervals
from stdlang.inference.fitting import Problem
from stdlang.results import base
from stdlang.results.base import PathLike, Tabular
from stdlang.results.run import Run, assessed
from stdlang.runtime import trajectory
from stdlang.runtime.driver import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGITS, _MOST_DIGITS = 5, 15  # enough for a reader, and all that a float holds
_SAME_OPTIMUM = 1e-2  # in log-likelihood, which is far too little to move an interval
_MOST_SERIES = 12  # each has two panels, and more could not be read
_DOTS: Style = {"linestyle": "", "marker": "o", "markersize": 3.5, "color": "#333333"}
_DASHES: Style = {"linestyle": "", "marker": "_", "markersize": 10, "markeredgewidth": 1.5}


def _digits(low: float, high: float) -> int:
    """Enough significant digits for the ends of an interval to show two digits of its width."""
    if not 0 < high - low < np.inf:
        return _DIGITS
    needed = np.floor(np.log10(max(abs(low), abs(high)))) - np.floor(np.log10(high - low)) + 2
    return int(np.clip(needed, _DIGITS, _MOST_DIGITS))


def _steps(starts: Floats, ends: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A line that is level over each period, and broken where one does not start at the end of the last."""
    breaks = 2 * (np.flatnonzero(starts[1:] != ends[:-1]) + 1)
    x, y = np.column_stack([starts, ends]).ravel(), np.repeat(values, 2)
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)


@dataclass(eq=False, repr=False)
class Fit(Tabular):
    """`params` are the estimates. One that the data do not determine has its bounds as its interval."""

    params: dict[str, float]
    intervals: dict[str, tuple[float, float]]  # at 95%
    spreads: dict[str, float]  # the likelihood's own parameters
    r0: float | None
    r0_interval: tuple[float, float] | None
    log_likelihood: float
    aic: float
    run: Run
    notes: list[str]
    warnings: list[WarningRecord]
    _problem: Problem
    _determined: list[bool]
    _residuals: Floats  # standardised
    _fixed: Mapping[str, object]

    def _rows(self) -> list[tuple[str, float, float, float]]:
        rows = [(name, value, *self.intervals[name]) for name, value in self.params.items()]
        if self.r0 is not None:
            rows.append(("R0", self.r0, *(self.r0_interval or (np.nan, np.nan))))
        return rows

    def _table(self) -> Columns:
        return dict(zip(("name", "estimate", "low", "high"), map(list, zip(*self._rows(), strict=True)), strict=True))

    def _summaries(self) -> list[Columns]:
        determined = [*self._determined, self.r0_interval != (0.0, np.inf)]
        rows = []
        for (name, value, low, high), known in zip(self._rows(), determined, strict=False):
            digits = _digits(low, high)
            estimate = f"{value:.{max(digits, _DIGITS + 1)}g}" if known else "not determined"
            rows.append(
                (name, estimate, f"{low:.{digits}g} to {high:.{digits}g}" if known and not np.isnan(low) else "")
            )
        return [dict(zip(("name", "estimate", "95% interval"), zip(*rows, strict=True), strict=True))]

    def _json(self) -> Mapping[str, object]:
        """A parameter file, which also holds the values that the fit was given."""
        fields = ("intervals", "spreads", "r0", "r0_interval", "log_likelihood", "aic", "notes", "warnings")
        fixed = {name: value for name, value in self._fixed.items() if name not in self.params}
        about = {name: getattr(self, name) for name in fields}
        if self._problem.parameters.settle:
            about["initial"] = parameter_file.EQUILIBRIUM
        elif self.run._model.checked.at_equilibrium:
            about["initial"] = parameter_file.DECLARED
        return parameter_file.contents({**fixed, **self.params}, model=self.run._model.checked.name, **about)

    def _goodness(self) -> str:
        spreads = "".join(f", {name} = {value:.4g}" for name, value in self.spreads.items())
        return f"log-likelihood = {self.log_likelihood:.2f}, AIC = {self.aic:.2f}{spreads}"

    def _panels(self) -> list[Panel]:
        problem = self._problem
        t = self.run.t
        time = base.time_label(self.run._model)
        fitted = problem.at(np.array(list(self.params.values())))
        smooth = Simulation(fitted, np.linspace(t[0], t[-1], 400), problem.options).solve()
        zero = Line(t[[0, -1]], [0, 0], "", {"color": COLOURS[1], "linewidth": 1})
        panels = []
        data = problem.data
        means = data.given(data.predicted(self.run._epochs, self.run._rows), list(self.spreads.values())).means()
        for column, cut in zip(data.columns[:_MOST_SERIES], data.slices, strict=False):
            at, residuals, label = t[column.rows], self._residuals[cut], "model"
            style: Style = {"color": COLOURS[1]}
            if column.since is not None:
                starts = t[column.since]
                x, y = _steps(starts, at, means[cut])
                at, label = (starts + at) / 2, "model, over each period"
            elif column.beside:  # the model has a value only where the other columns do
                x, y = at, means[cut]
                style |= _DASHES
            else:
                x = smooth.times
                given = [column.pick(trajectory.quantity(smooth.epochs, a, x, smooth.out)) for a in column.arguments]
                y = column.family.mean(*given)
            lines = [Line(at, column.values, "data", _DOTS), Line(x, y, label, style)]
            panels.append(Panel(time, column.label, lines=lines))
            panels.append(Panel(time, "standardised residual", lines=[zero, Line(at, residuals, "", _DOTS)]))
        return panels

    def plot(self, path: PathLike | None = None) -> Figure:
        """The data with the fitted model, and the residuals. A count is drawn in the middle of its period."""
        title, columns = f"{self.run._model.checked.name}: fit, AIC {self.aic:.1f}", len(self._problem.data.columns)
        if columns > _MOST_SERIES:
            title += f"; the first {_MOST_SERIES} of {columns} columns"
        return plots.draw(self._panels(), title, path, across=2 if columns < 4 else 4)  # no pair is parted

    def __repr__(self) -> str:
        rows = zip(*self._summaries()[0].values(), strict=True)
        return f"<Fit: {', '.join(' '.join(row).strip() for row in rows)}>"


def _failures(problem: Problem) -> list[str]:
    if not problem.failures:
        return []
    first, tried = problem.failures[0], counted(len(problem.failures), "set")
    at = listing(f"{item.label} = {value:.4g}" for item, value in zip(problem.free, first, strict=True))
    reason = problem.reason(first).splitlines()[0].rstrip(".")
    return [f"The likelihood was 0 for {tried} of values that the optimiser tried, such as {at}: {reason}."]


def estimate(problem: Problem, starts: int, seed: int, profile: bool, fixed: Mapping[str, object]) -> Fit:
    """`fixed` holds the values that the user set, which the fit saves with its own."""
    optima = problem.optima(starts, seed)
    best, failures = optima[0], _failures(problem)
    uncertainty = intervals.assess(problem, optima, profile)
    labels = [item.label for item in problem.free]
    values = problem.values(best.u)
    spreads = dict(zip(problem.spread_names, best.spreads, strict=True))
    run = assessed(problem.simulation(values))
    agreeing = sum(best.log_likelihood - other.log_likelihood < _SAME_OPTIMUM for other in optima)
    note = (
        f"{len(problem.data.values)} observations; the run starts at t = {run.t[0]:g}; {agreeing} of "
        f"{counted(starts, 'start')} reached this optimum."
    )
    return Fit(
        params=dict(zip(labels, values.tolist(), strict=True)),
        intervals=dict(zip(labels, uncertainty.intervals, strict=True)),
        spreads=spreads,
        r0=uncertainty.r0,
        r0_interval=uncertainty.r0_interval,
        log_likelihood=best.log_likelihood,
        aic=2 * (len(labels) + len(spreads)) - 2 * best.log_likelihood,
        run=run,
        notes=[note, *failures, *problem.data.notes, *uncertainty.notes],
        warnings=base.warn_all(problem.data.warnings + uncertainty.warnings + run.warnings),
        _problem=problem,
        _determined=uncertainty.determined.tolist(),
        _residuals=uncertainty.residuals,
        _fixed=fixed,
    )

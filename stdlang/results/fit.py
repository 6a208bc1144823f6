"""A model fitted to data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis import refinement
from stdlang.base.errors import SolveError, SpecError
from stdlang.base.wording import counted
from stdlang.formats import parameter_file, plots
from stdlang.formats.plots import COLOURS, Line, Panel
from stdlang.formats.sheets import Columns
from stdlang.inference import intervals
from stdlang.inference.fitting import Optimum, Problem
from stdlang.results import base
from stdlang.results.base import PathLike, Tabular
from stdlang.results.run import Run
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.driver import Simulation

_DIGITS, _MOST_DIGITS = 5, 15


def _digits(low: float, high: float) -> int:
    """Enough significant digits for the ends of an interval to show two digits of its width."""
    if not 0 < high - low < np.inf:
        return _DIGITS
    needed = np.floor(np.log10(max(abs(low), abs(high)))) - np.floor(np.log10(high - low)) + 2
    return int(np.clip(needed, _DIGITS, _MOST_DIGITS))


def _spread_names(problem: Problem) -> list[str]:
    return [f"{problem.family.spread}({column.label})" for column in problem.data.columns if problem.family.spread]


class Fit(Tabular):
    """`params` are the estimates and `intervals` their 95% intervals. One that the data do not determine has its bounds
    as its interval.

    `spreads` are the likelihood's own parameters. `run` is the fitted run, and `warnings` the reasons for doubt.
    """

    def __init__(self, problem: Problem, optima: list[Optimum], profile: bool, fixed: dict[str, Any]) -> None:
        best, found = optima[0], intervals.assess(problem, optima, profile)
        labels, self._values = [item.label for item in problem.free], problem.values(best.u)
        self._problem, self._found, self._fixed = problem, found, fixed
        self.params = dict(zip(labels, self._values.tolist(), strict=True))
        self.intervals = dict(zip(labels, found.intervals, strict=True))
        self.spreads = dict(zip(_spread_names(problem), best.spreads, strict=False))
        self.r0, self.r0_interval, self.log_likelihood = found.r0, found.r0_interval, best.log_likelihood
        self.aic = 2 * (len(labels) + len(self.spreads)) - 2 * best.log_likelihood
        simulation = problem.simulation(self._values)
        error, warnings = refinement.of_run(simulation) if simulation.model.densities else (None, [])
        warnings += trajectory.warnings(simulation)
        self.run = Run(simulation, warnings, error)
        agreeing = sum(best.log_likelihood - other.log_likelihood < 1e-2 for other in optima)
        self.notes = [
            (
                f"{len(problem.y)} observations; the run starts at t = {simulation.start:g}; {agreeing} of "
                f"{counted(len(optima), 'start')} reached this optimum."
            ),
            *problem.data.notes,
            *found.notes,
        ]
        self.warnings = base.warn_all(problem.data.warnings + found.warnings + warnings)

    def _table(self) -> Columns:
        rows = [(name, value, *self.intervals[name]) for name, value in self.params.items()]
        rows += [("R0", self.r0, *(self.r0_interval or (np.nan, np.nan)))] * (self.r0 is not None)
        return dict(zip(("name", "estimate", "low", "high"), map(list, zip(*rows, strict=True)), strict=True))

    def _summary(self) -> Columns:
        sheet = self._table()
        sure = [*self._found.determined, self.r0_interval != (0.0, np.inf)]
        estimates, ranges = [], []
        for value, low, high, known in zip(sheet["estimate"], sheet["low"], sheet["high"], sure, strict=False):
            digits = _digits(low, high)
            estimates.append(f"{value:.{max(digits, _DIGITS + 1)}g}" if known else "not determined")
            ranges.append(f"{low:.{digits}g} to {high:.{digits}g}" if known and not np.isnan(low) else "")
        return {"name": sheet["name"], "estimate": estimates, "95% interval": ranges}

    def _json(self) -> Any:
        """A parameter file, which also holds the values that the fit was given."""
        fields = ("intervals", "spreads", "r0", "r0_interval", "log_likelihood", "aic", "notes", "warnings")
        fixed = {name: value for name, value in self._fixed.items() if name not in self.params}
        return parameter_file.contents(
            fixed | self.params,
            model=self.run._model.checked.name,
            **{name: getattr(self, name) for name in fields},
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """The data with the fitted model, and the residuals."""
        problem, model, t = self._problem, self.run._model, self.run.t
        smooth = Simulation(problem.at(self._values), np.linspace(t[0], t[-1], 400), problem.options).solve()
        panels = []
        for column, residuals in list(
            zip(problem.data.columns, np.split(self._found.residuals, problem.cuts), strict=True)
        )[:6]:
            name, dots = (
                column.variable.name,
                {"linestyle": "", "marker": "o", "markersize": 3.5, "color": "#333333"},
            )
            if column.since is None:
                x, y = smooth.times, column.pick(trajectory.quantity(smooth.epochs, name, smooth.times, smooth.out))
            else:
                x, y = t[column.rows], column.predicted(self.run._epochs, t, self.run._rows)
            lines = [
                Line(t[column.rows], column.values, "data", dots),
                Line(x, y, "model", {"color": COLOURS[1]}),
            ]
            zero = Line(t[[0, -1]], [0, 0], "", {"color": COLOURS[1], "linewidth": 1})
            panels += [Panel(base.time_label(model), column.label, lines=lines)]
            panels += [
                Panel(
                    base.time_label(model),
                    "standardised residual",
                    lines=[zero, Line(t[column.rows], residuals, "", dots)],
                )
            ]
        return plots.draw(panels, f"{model.checked.name}: fit, AIC {self.aic:.1f}", path)

    def __repr__(self) -> str:
        return f"<Fit: {', '.join(' '.join(row).strip() for row in zip(*self._summary().values(), strict=True))}>"


class Likelihood(NamedTuple):
    """Plain functions of a vector with one value for each of `names`, in their own units. Where a run fails they give
    -inf and NaN.
    """

    names: tuple[str, ...]
    start: Any
    log_likelihood: Callable[[Any], float]
    gradient: Callable[[Any], Any]


class _Density:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, (*(item.label for item in problem.free), *_spread_names(problem))

    def _predict(self, vector: Any) -> tuple[Any, list[float], Any]:
        given, k = arguments.numbers("the vector", vector), len(self.problem.free)
        if given.shape != (len(self.names),):
            raise SpecError(f"give one value for each of {', '.join(self.names)}.")
        spreads = given[k:].tolist() or [1.0] * len(self.problem.data.columns)
        try:
            return given[:k], spreads, self.problem.predict(given[:k]) if min(spreads) > 0 else None
        except (SpecError, SolveError):
            return given[:k], spreads, None

    def log(self, vector: Any) -> float:
        _, spreads, m = self._predict(vector)
        return (
            -np.inf
            if m is None
            else float(np.nan_to_num(self.problem.log_likelihood(m, spreads), nan=-np.inf, neginf=-np.inf))
        )

    def gradient(self, vector: Any) -> Any:
        problem, (values, spreads, m) = self.problem, self._predict(vector)
        if m is None:
            return np.full(len(self.names), np.nan)
        return problem.score(values, m, spreads)


def likelihood(problem: Problem) -> Likelihood:
    density = _Density(problem)
    base.warn_all(problem.data.warnings)
    spreads = problem.spreads(problem.predict(problem.start)) if problem.family.spread else []
    return Likelihood(density.names, np.append(problem.start, spreads), density.log, density.gradient)

"""Scenarios that were run on the same parameter sets, and what each averts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, SpecError, WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.ensembles import discounting
from stdlang.ensembles.sweeps import Job
from stdlang.formats import plots
from stdlang.formats.sheets import Columns
from stdlang.ir.checked import BASELINE
from stdlang.results import base, comparison_plots, measures
from stdlang.results.base import PathLike, Tabular
from stdlang.results.comparison_plots import QUANTILES
from stdlang.results.measures import Measure
from stdlang.results.periods import Period, row_at
from stdlang.results.runs import Runs
from stdlang.results.stochastic import StochasticRuns, Z
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 3  # quantities, each of which has two panels
_DIGITS = 4  # that a reader is shown of a number below 1000


Solver: TypeAlias = Callable[[Period], dict[str, Runs]]


@dataclass(eq=False, repr=False)
class Comparison(Tabular):
    """`runs` has a sweep for "baseline" and for each scenario, in which run k comes from the same parameter set.

    With chance these are `StochasticRuns`, and run k also has the same random numbers in each.

    `between` and `discount` are those of the table, and the defaults of `averted`.
    """

    runs: dict[str, Runs]
    between: tuple[float, float]
    discount: float
    warnings: list[WarningRecord]
    _solve: Solver
    _shown: list[Measure]
    _periods: dict[Period, dict[str, Runs]] = field(default_factory=dict)

    @property
    def _job(self) -> Job:
        return self.runs[BASELINE]._job

    @property
    def _model(self) -> Compiled:
        return self.runs[BASELINE]._model

    @property
    def _stochastic(self) -> dict[str, StochasticRuns]:
        """Empty if the runs are deterministic."""
        return {name: runs for name, runs in self.runs.items() if isinstance(runs, StochasticRuns)}

    @property
    def _each(self) -> str:
        return "run" if self._stochastic else "set"

    @property
    def _period(self) -> Period:
        return Period(*self.between, self.discount)

    def averted(
        self,
        name: str,
        between: tuple[float, float] | None = None,
        discount: float | None = None,
        *,
        percent: bool = False,
    ) -> dict[str, Floats]:
        """For each scenario, the baseline less the scenario, with one value a set. It is NaN where either run failed.

        A count is added up between the two times, and over its groups. Anything else is compared at the later time.
        `discount` is a yearly rate, such as 0.035, back to the earlier time. `percent` divides by the baseline.
        """
        measure = _measure(self._model, name)
        ends = self.between if between is None else between
        period = checked_period(self._job, ends, self.discount if discount is None else discount)
        if discount and not self._is_counted(measure):
            raise SpecError(
                f"'{name}' is not a count, so it is compared at one time and cannot be discounted. To add it up over "
                f"time, give the spec a line such as 'count burden = {name}'."
            )
        baseline, others = self._values(measure, period)
        return {key: _percent(baseline, values) if percent else baseline - values for key, values in others.items()}

    def _is_counted(self, measure: Measure) -> bool:
        return measure.variable.name in self._model.equations.counted

    def _rows(self, measure: Measure, period: Period) -> slice | None:
        """The outputs that add up to the measure's value over the period, if there are such."""
        times = self._job.times
        first, last = row_at(times, period.start), row_at(times, period.end)
        if last is None or not self._is_counted(measure):
            return None if last is None else slice(last, last + 1)
        if period.discount or first is None or measure.variable.kind != "count":
            return None
        return slice(first + 1, last + 1)

    def _values(self, measure: Measure, period: Period) -> tuple[Floats, dict[str, Floats]]:
        """The baseline's and each scenario's, with one value a set."""
        if rows := self._rows(measure, period):
            found = {name: runs._measure(measure)[:, rows].sum(axis=1) for name, runs in self.runs.items()}
        else:
            again = self._over(period if self._is_counted(measure) else period._replace(discount=0.0), self._solve)
            found = {name: np.where(self.runs[name].ok, again[name]._measure(measure)[:, -1], np.nan) for name in again}
        return found.pop(BASELINE), found

    def _over(self, period: Period, solve: Solver) -> dict[str, Runs]:
        if period not in self._periods:
            again = self._periods[period] = solve(period)
            self.warnings += base.warn_all(_warnings_of_period(self.runs, again, period))
        return self._periods[period]

    def _measures(self) -> list[Measure]:
        """What the table holds: the counts with their totals, and then the outputs."""
        model = self._model
        if self._shown:
            return self._shown
        found = []
        for variable in model.equations.of_kind("count", "output"):
            if variable.name in model.equations.moving and not measures.state_of(model, variable):
                found += [measures.named(model, variable.name), *measures.of(model, [variable])]
        return list({m.label: m for m in found if not m.is_mean}.values()) or [measures.headline(model)]

    def _table(self) -> Columns:
        """A row for each quantity in each scenario, with the medians and the central 95% intervals over the sets."""
        rows = []
        for measure in self._measures():
            baseline, others = self._values(measure, self._period)
            is_counted = self._is_counted(measure)
            for name, values in others.items():
                paired = self.runs[BASELINE].ok & self.runs[name].ok & ~np.isnan(baseline - values)
                before, after = baseline[paired], values[paired]
                row: dict[str, object] = {"scenario": name, "quantity": measure.label}
                row |= {"from": self.between[0] if is_counted else self.between[1], "to": self.between[1]}
                row |= {"discount": self.discount if is_counted else 0.0}
                row |= {"baseline": _quantiles(before)[1], "value": _quantiles(after)[1]}
                for column, each in (("averted", before - after), ("percent", _percent(before, after))):
                    low, median, high = _quantiles(each)
                    row |= {column: median, f"{column}_low": low, f"{column}_high": high}
                row["averted_mean"] = float(np.mean(before - after)) if len(before) else np.nan
                if self._stochastic:
                    row["averted_mean_error"] = _standard_error(before - after)
                    row["baseline_died_out"] = self._stochastic[BASELINE].share_died_out
                    row["died_out"] = self._stochastic[name].share_died_out
                rows.append(row | {"sets": len(before), "failed": len(paired) - len(before)})
        return {column: [row[column] for row in rows] for column in rows[0]}

    def _summaries(self) -> list[Columns]:
        table = self._table()
        ends = zip(table["quantity"], table["from"], table["to"], strict=True)
        summary: Columns = {
            "quantity": [f"{name} at {end:.10g}" if start == end else name for name, start, end in ends],
            "scenario": table["scenario"],
            "baseline": _rounded(table["baseline"]),
        }
        for column, title, interval in (("averted", "averted", "95% interval"), ("percent", "%", "95% interval of %")):
            median, low, high = (_rounded(table[column + end], column == "percent") for end in ("", "_low", "_high"))
            summary[title] = median
            if len(self.runs[BASELINE]) > 1:
                summary[interval] = [f"{a} to {b}" if a else "" for a, b in zip(low, high, strict=True)]
        if self._stochastic:  # chance is in each pair's difference, so the mean is what says if a scenario helps
            means, errors = _rounded(table["averted_mean"]), _rounded(Z * np.array(table["averted_mean_error"]))
            summary = {key: column for key, column in summary.items() if "%" not in key or key == "95% interval"}
            summary["mean averted"] = [f"{a} ± {b}" if b else a for a, b in zip(means, errors, strict=True)]
        left_out: Columns = {f"{self._each}s left out": table["failed"]} if any(table["failed"]) else {}
        return [summary | left_out, *self._extinctions()]

    def _extinctions(self) -> list[Columns]:
        if not (runs := {name: each for name, each in self._stochastic.items() if not np.isnan(each.share_died_out)}):
            return []
        times = (_quantiles(each.extinction_time[each.died_out])[1] for each in runs.values())
        table: Columns = {
            "scenario": list(runs),
            f"died out by {self._job.times[-1]:.10g}": [f"{each.share_died_out:.1%}" for each in runs.values()],
            "95% interval": [each._share_interval() for each in runs.values()],
            "median time": _rounded(times),
        }
        return [table]

    @property
    def notes(self) -> list[str]:
        """How to read the table."""
        (start, end), sets = self.between, len(self.runs[BASELINE])
        found = ["What is averted is the baseline less the scenario."]
        if any(map(self._is_counted, self._measures())):
            discounted = f", and discounted to t = {start:.10g} at {100 * self.discount:g}% a year"
            found.append(
                f"Counts are added up from t = {start:.10g} to {end:.10g}{discounted if self.discount else ''}."
            )
        if self._stochastic:
            found.append(f"Each scenario has {self._stochastic[BASELINE]._how()}")
            found.append(
                "Medians and intervals are over pairs of runs, which also differ by chance. "
                "The mean comes with its 95% margin of error."
            )
        elif sets > 1:
            found.append(f"The figures are medians and central intervals over {sets:,} parameter sets.")
        return found if self._stochastic else found + self._notes_on_zeros()

    def _notes_on_zeros(self) -> list[str]:
        """Why a percentage is missing, and which scenarios avert nothing at all."""
        found, idle = [], [name for name in self.runs if name != BASELINE]
        empty: list[str] = []
        for measure in self._measures():
            baseline, others = self._values(measure, self._period)
            idle = [name for name in idle if (others[name] == baseline).all()]
            if (baseline == 0).any():
                empty.append(measure.label)
        if empty:
            where = " in at least one set" if len(self.runs[BASELINE]) > 1 else ""
            found.append(f"There is no percentage for {listing(empty)}, as the baseline is 0{where}.")
        if idle:
            found.append(
                f"Nothing here is changed by {listing(idle)}. A scenario has no effect if it begins after the period, "
                "or if it acts only through a parameter whose formula was replaced by a value that you gave."
            )
        return found

    def _json(self) -> dict[str, object]:
        each = {}
        for measure in self._measures():
            baseline, others = self._values(measure, self._period)
            each[measure.label] = {name: baseline - values for name, values in others.items()}
        return {
            "model": self._model.checked.name,
            "between": self.between,
            "discount": self.discount,
            "table": self._table(),
            "averted": each,
            **({"method": chance.method, "seed": chance.seed} if (chance := self._job.chance) else {}),
            "reasons": {name: runs.reasons for name, runs in self.runs.items()},
            "warnings": self.warnings,
        }

    def _panels(self, show: str | Iterable[str] | None = None) -> list[plots.Panel]:
        model = self._model
        if not self.runs[BASELINE].ok.any():
            raise SpecError("every run of the baseline failed, so there is nothing to plot. Its `reasons` say why.")
        counts = [measures.named(model, v.name) for v in model.equations.of_kind("count")]
        chosen = named(model, show) or self._shown or [*counts[: _MOST_PLOTTED - 1], measures.headline(model)]
        pairs = [
            comparison_plots.panels(self.runs, m, self.between[0], bool(self.discount)) for m in chosen[:_MOST_PLOTTED]
        ]
        return [panel for pair in pairs for panel in pair]

    def plot(self, path: PathLike | None = None, show: str | Iterable[str] | None = None) -> Figure:
        """For up to three quantities, each scenario over time and what it averts, as medians with 95% bands.

        Stochastic runs are drawn by their means.
        """
        panels, sets = self._panels(show), len(self.runs[BASELINE])
        if len(panels) == 2 * _MOST_PLOTTED:  # the figure then has three columns, one for each quantity
            panels = panels[::2] + panels[1::2]
        spread = (
            f": {'means' if self._stochastic else 'medians'} and 95% bands of {sets:,} {self._each}s"
            if sets > 1
            else ""
        )
        return plots.draw(panels, self._model.checked.name + spread, path)

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{' '.join(self.notes)}</p>"

    def __repr__(self) -> str:
        sets = counted(len(self.runs[BASELINE]), self._each)
        return f"<Comparison of {self._model.checked.name}: {listing(self.runs)}, on {sets}>"


def of(
    runs: dict[str, Runs],
    period: Period,
    shown: list[Measure],
    now: Solver,
    later: Solver,
    warnings: list[WarningRecord],
) -> Comparison:
    """`now` solves the table's period, if the outputs do not give it. `later` solves any that is asked for later."""
    found = Comparison(runs, (period.start, period.end), period.discount, warnings, later, shown)
    for measure in found._measures():
        if not found._rows(measure, period):
            found._over(period if found._is_counted(measure) else period._replace(discount=0.0), now)
    return found


def checked_period(job: Job, between: object, discount: object) -> Period:
    model, times = job.parameters.model, job.times
    first, last = model.start_of(times), times.item(-1)
    ends = arguments.numbers("between", (times.item(0), last) if between is None else between)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise SpecError("scenarios are compared between two times, the earlier one first, as in between=(12, 20).")
    start, end = (t if (row := row_at(times, t)) is None else times.item(row) for t in ends.tolist())
    if start < first or end > last:
        raise SpecError(
            f"the runs go from t = {first:.10g} to {last:.10g}, so they cannot be compared between {start:.10g} and "
            f"{end:.10g}. Choose times within the runs, or make the runs longer."
        )
    rate = arguments.numbers("the discount", discount)
    if rate.ndim or not 0 <= rate < 1:
        raise SpecError("the discount is a yearly rate of at least 0 and below 1. For 3.5% a year, give 0.035.")
    if rate and not model.equations.of_kind("count"):
        raise SpecError(
            f"only counts are discounted, and {model.checked.name} has none. Give the spec a line such as "
            "'count cases = beta * S * I', or leave out the discount."
        )
    return Period(start, end, float(rate))


def warnings_of(runs: Mapping[str, Runs]) -> list[WarningRecord]:
    """Those of the sweeps, each once and with the scenarios that gave it, and a count of the pairs that are lost."""
    givers: dict[WarningRecord, list[str]] = {}
    for name, each in runs.items():
        for warning in each.warnings:
            givers.setdefault(warning, []).append(name)
    found = [
        WarningRecord(w.code, w if w.startswith("warning[") else f"in {listing(n)}: {w}") for w, n in givers.items()
    ]
    baseline = runs[BASELINE]
    lost = {name: int((~(baseline.ok & each.ok)).sum()) for name, each in runs.items() if name != BASELINE}
    if len(baseline) == 1 and not baseline.ok[0]:
        raise SolveError(f"the baseline failed: {baseline.reasons[0]}")
    return found + _lost_pairs(lost, len(baseline))


def _lost_pairs(lost: Mapping[str, int], sets: int, when: str = "") -> list[WarningRecord]:
    if not any(lost.values()):
        return []
    counts = listing(f"{count:,} for {name}" for name, count in lost.items() if count)
    message = (
        f"what is averted is unknown in each set where either run failed{when}. Out of {counted(sets, 'set')}, that is "
        f"{counts}. The table and the plot describe any other sets, and may be biased"
    )
    return [WarningRecord("W410", message)]


def _warnings_of_period(runs: Mapping[str, Runs], again: Mapping[str, Runs], period: Period) -> list[WarningRecord]:
    baseline = runs[BASELINE]
    lost = {
        name: int((baseline.ok & each.ok & ~(again[BASELINE].ok & again[name].ok)).sum())
        for name, each in runs.items()
        if name != BASELINE
    }
    found = _lost_pairs(lost, len(baseline), f" when it was solved again for t = {period.start:g} to {period.end:g}")
    if period.discount and not discounting.units_in_a_year(baseline._model.checked):
        message = (
            "the discount is a yearly rate, but the length of the model's unit of time is unknown, so it was taken to "
            "be a year. Give the spec a line such as 'time years' or 'time days'"
        )
        found.append(WarningRecord("W412", message))
    return found


def named(model: Compiled, names: str | Iterable[str] | None) -> list[Measure]:
    return [_measure(model, name) for name in ([names] if isinstance(names, str) else names or ())]


def _measure(model: Compiled, name: str) -> Measure:
    """One number for each run and time. A total or a mean that would mislead is refused."""
    variable, element = base.resolve(model, name)
    measure = measures.named(model, name)
    if variable.is_density and element is not None or measure.is_mean:
        cure = "Give the spec an output that is one number"
        cure += "." if variable.is_density else f", or name one element, as in {variable.element(0)}."
        raise SpecError(f"'{name}' does not add up to one number to compare. {cure}")
    return measure


def _percent(baseline: Floats, values: Floats) -> Floats:
    """NaN where the baseline is 0."""
    return 100 * (baseline - values) / np.where(baseline == 0, np.nan, baseline)


def _quantiles(values: Floats) -> list[float]:
    return np.quantile(values, QUANTILES).tolist() if len(values) else [np.nan] * len(QUANTILES)


def _standard_error(values: Floats) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _rounded(column: Iterable[object], is_percent: bool = False) -> list[object]:
    def text(x: float) -> str:
        if is_percent:
            return f"{x:z.1f}"
        return f"{x:,.0f}" if abs(x) >= 10 ** (_DIGITS - 1) else f"{x:.{_DIGITS}g}"

    return ["" if np.isnan(x) else text(x) for x in np.array(list(column), float).tolist()]

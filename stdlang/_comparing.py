"""Direct a comparison of scenarios: one sweep for each, over the same sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from stdlang import _inputs, _stochastic, _sweeping
from stdlang._stochastic import Request
from stdlang._sweeping import Sweep
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.ensembles import discounting, scenarios
from stdlang.ensembles.summary import WarningSummary
from stdlang.ensembles.sweeps import Job
from stdlang.ir.checked import BASELINE
from stdlang.results import base, comparison, periods, stochastic
from stdlang.results.comparison import Comparison
from stdlang.results.periods import Period
from stdlang.results.runs import Runs
from stdlang.runtime import trajectory
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.trajectory import Method

if TYPE_CHECKING:
    from distributed import Client


@dataclass
class _Sweeps:
    """A sweep for each scenario, the baseline first."""

    by_name: dict[str, Sweep]

    def solved(self, job: Job | None = None) -> dict[str, Runs]:
        """No warning is given, but each result lists its own."""
        sweeps, cure = self.by_name.items(), "Ask for fewer times, or give fewer sets."
        return {name: replace(s, job=job or s.job, summary=WarningSummary()).gathered(cure) for name, s in sweeps}

    def over(self, period: Period) -> dict[str, Runs]:
        """Runs whose last output holds what was counted in the period."""
        job = next(iter(self.by_name.values())).job
        parameters, model = job.parameters, job.parameters.model
        if period.discount:
            weighted = discounting.discounted(model, period.discount, period.start)
            parameters = ParameterSet(weighted, parameters.overrides, {}, settle=parameters.settle)
        times = np.unique([model.start_of(job.times), period.start, period.end])
        return self.solved(job._replace(parameters=parameters, times=times))

    def on_this_machine(self) -> _Sweeps:
        """These can be pickled, and outlive the cluster."""
        return _Sweeps({name: replace(s, client=None, progress=False) for name, s in self.by_name.items()})


@dataclass
class _Repeats:
    """The stochastic runs of each scenario. Whatever period is asked for, it is read from these same runs."""

    sweeps: _Sweeps
    runs: dict[str, Runs]

    def over(self, period: Period) -> dict[str, Runs]:
        """Runs whose last output holds what was counted in the period."""
        job, runs = self.runs[BASELINE]._job, self.runs
        if len(times := periods.times_for(job, period)) > len(job.times):
            assert job.chance
            runs = self.sweeps.solved(job._replace(times=times)) if job.chance.method == "exact" else {}
            if not runs or not all(periods.are_the_same(self.runs[name], runs[name]) for name in runs):
                raise SpecError(
                    "this period or discount needs more output times, with which these stochastic runs would be other "
                    "runs. Give between and discount to compare itself."
                )
        return {name: periods.added_up(each, period) for name, each in runs.items()}


def methods(
    rtol: float | None, atol: ArrayLike | None, method: str, stochastic: bool, runs: int | None, seed: int
) -> tuple[Options, Request | None]:
    """The integrator's options, and what is asked of stochastic runs."""
    if stochastic and atol is not None:
        raise SpecError("stochastic runs have no atol. Leave it out.")
    if stochastic:
        return Options(), Request(runs, seed, method, _stochastic.RTOL if rtol is None else rtol)
    if runs is not None or method in ("exact", "leap"):
        raise SpecError(f"{'runs' if runs is not None else f'method={method!r}'} needs stochastic=True.")
    return trajectory.options(Options().rtol if rtol is None else rtol, atol, cast(Method, method), None), None


def _by_chance(once: _Sweeps, request: Request, has_sets: bool, period: Period) -> tuple[_Repeats, list[WarningRecord]]:
    """The warnings have been given. Leaps end at each output, so they get all that the period needs from the start."""
    planned = _stochastic.with_chance(list(once.by_name.values()), request, has_sets)
    sweeps, job = _Sweeps(dict(zip(once.by_name, planned, strict=True))), planned[0].job
    assert job.chance
    solved = sweeps.solved(job._replace(times=periods.times_for(job, period)) if job.chance.method == "leap" else job)
    runs: dict[str, Runs] = {name: stochastic.of(each, planned[0].notes) for name, each in solved.items()}
    return _Repeats(sweeps, runs), planned[0].table_warnings


def compare(
    job: Job,
    choice: scenarios.Choice,
    sets: _inputs.Data | None,
    between: tuple[float, float] | None,
    discount: float,
    show: str | Iterable[str] | None,
    chance: Request | None,
    table: Mapping[str, str] | None,
    threads: int | None,
    client: Client | str | None,
    progress: bool,
) -> Comparison:
    model = job.parameters.model
    changes = scenarios.chosen(model, choice)
    period = comparison.checked_period(job, between, discount)
    shown = comparison.named(model, show)
    given: scenarios.Sets = {}
    warnings: list[WarningRecord] = []
    if sets is None:
        job.parameters.checked(model.start_of(job.times))
    else:
        baseline = _sweeping.plan(job, sets, table, threads, client, progress)
        job, given, warnings = baseline.job, baseline.params, baseline.table_warnings
    tables = scenarios.tables(job.parameters, given, changes)
    sweeps = _Sweeps({name: _sweeping.plan(job, t, None, threads, client, progress) for name, t in tables.items()})
    if chance:
        repeats, of_method = _by_chance(sweeps, chance, sets is not None, period)
        runs, now, later = repeats.runs, repeats.over, _Repeats(repeats.sweeps.on_this_machine(), repeats.runs).over
        warnings = warnings + of_method
    else:
        runs, now, later = sweeps.solved(), sweeps.over, sweeps.on_this_machine().over
    warnings = warnings + base.warn_all(scenarios.moved_starts(job, tables) + comparison.warnings_of(runs))
    return comparison.of(runs, period, shown, now, later, warnings)

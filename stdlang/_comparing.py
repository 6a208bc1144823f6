"""Direct a comparison of scenarios: one sweep for each, over the same sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stdlang import _inputs, _sweeping
from stdlang._sweeping import Sweep
from stdlang.base.errors import WarningRecord
from stdlang.ensembles import discounting, scenarios
from stdlang.ensembles.summary import WarningSummary
from stdlang.ensembles.sweeps import Job
from stdlang.results import base, comparison
from stdlang.results.comparison import Comparison, Period
from stdlang.results.runs import Runs
from stdlang.runtime.parameter_set import ParameterSet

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


def compare(
    job: Job,
    choice: scenarios.Choice,
    sets: _inputs.Data | None,
    between: tuple[float, float] | None,
    discount: float,
    show: str | Iterable[str] | None,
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
    runs = sweeps.solved()
    warnings = warnings + base.warn_all(scenarios.moved_starts(job, tables) + comparison.warnings_of(runs))
    return comparison.of(runs, period, shown, sweeps.over, sweeps.on_this_machine().over, warnings)

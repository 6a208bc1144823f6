"""Plan stochastic runs, as a sweep in which each parameter set is repeated."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from stdlang import _inputs, _sweeping
from stdlang._sweeping import Sweep
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.ensembles import designs, jump_checks, jump_methods
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.stochastic import Chance, Method
from stdlang.ensembles.sweeps import Job
from stdlang.ir.interpreter import Override
from stdlang.results import base, stochastic
from stdlang.results.stochastic import StochasticRuns
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from distributed import Client

METHODS = get_args(Method)
RTOL, _RTOLS = 0.01, (1e-6, 0.1)  # below this range leaps are slower than events, and above it unstable
_RUNS = 1000  # of one parameter set, which gives a share to within about 3 points


@dataclass
class StochasticSweep(Sweep):
    notes: list[str] = field(default_factory=list)

    def in_memory(self) -> StochasticRuns:
        return stochastic.of(super().in_memory(), self.notes)

    def _part(self, piece: Piece) -> StochasticRuns:
        return stochastic.of(super()._part(piece), self.notes)


class Request(NamedTuple):
    """`runs` is for each parameter set. `rtol` is that of leaps."""

    runs: int | None = None
    seed: int = 1
    method: str = "auto"
    rtol: float = RTOL


def plan(
    parameters: ParameterSet,
    times: ArrayLike,
    request: Request,
    sets: _inputs.Data | None,
    table: Mapping[str, str] | None,
    threads: int | None,
    client: Client | str | None,
    progress: bool,
) -> StochasticSweep:
    job = _sweeping.job(parameters, "trajectory", times, Options(), None)
    if sets is None:
        parameters.checked(parameters.model.start_of(job.times))
        once = Sweep(job, 1, {}, {}, _inputs.threads(threads), client, progress, [])
    else:
        once = _sweeping.plan(job, sets, table, threads, client, progress)
    return with_chance([once], request, sets is not None)[0]


def with_chance(sweeps: Sequence[Sweep], request: Request, has_sets: bool) -> list[StochasticSweep]:
    """Sweeps of one model and one length get one method and the same random numbers, so that they can be compared."""
    model = sweeps[0].job.parameters.model
    if request.method not in METHODS:
        raise SpecError(f"the method of a stochastic run is 'auto', 'exact' or 'leap', not {request.method!r}.")
    seed = _inputs.seed(request.seed)
    if not (isinstance(request.rtol, float) and _RTOLS[0] <= request.rtol <= _RTOLS[1]):
        raise SpecError(f"the rtol of leaps must be from {_RTOLS[0]:g} to {_RTOLS[1]:g}; the default is {RTOL:g}.")
    each = _inputs.count("runs", (1 if has_sets else _RUNS) if request.runs is None else request.runs)
    designs.check_count(sweeps[0].runs * each)
    jump_checks.check_model(model)
    jobs = [once.job._replace(options=Options(request.rtol)) for once in sweeps]
    firsts = [_first(once) for once in sweeps]
    notes, warnings = jump_checks.check_start(model, firsts[0])
    choices = [
        jump_methods.choose(job, Task(0, once.runs, once.overrides), request.method, first)
        for job, once, first in zip(jobs, sweeps, firsts, strict=True)
    ]
    choice = min(choices, key=lambda own: (own.method != "leap", own.rtol))
    notes += choice.notes + jump_checks.notes_on(model, choice.method)
    for note in notes:
        logging.getLogger("stdlang").info(note)
    warnings = base.warn_all(warnings + next((own.warnings for own in choices if own.warnings), []))
    chance, options = Chance(seed, choice.method), Options(choice.rtol)
    return [
        _repeated(once, once.job._replace(chance=chance, options=options), each, notes, warnings) for once in sweeps
    ]


def _first(once: Sweep) -> Floats:
    """The initial state of each set. A single set that does not settle is an error."""
    every, start = once.job.parameters.changed(once.overrides), once.job.parameters.model.start_of(once.job.times)
    settled = every.settled(start) if once.runs > 1 else None
    return np.delete(settled.y, list(settled.reasons), axis=0) if settled else every.first(start)


def _repeated(once: Sweep, job: Job, each: int, notes: list[str], warnings: list[WarningRecord]) -> StochasticSweep:
    params = {key: np.repeat(values, each, axis=0) for key, values in once.params.items()}
    overrides: dict[str, Override] = {
        name: [(at, np.repeat(np.broadcast_to(v, (len(v), once.runs)), each, axis=1)) for at, v in override]
        for name, override in once.overrides.items()
    }
    options = once.threads, once.client, once.progress
    return StochasticSweep(
        job, once.runs * each, params, overrides, *options, once.table_warnings + warnings, notes=notes
    )

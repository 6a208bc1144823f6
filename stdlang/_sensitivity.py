"""Direct a global sensitivity analysis: draw the design, sweep it, and take one number from each run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdlang import _inputs, _sweeping
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError
from stdlang.ensembles import designs, indices
from stdlang.ensembles.sweeps import Kind
from stdlang.inference.priors import Priors
from stdlang.results import global_sensitivity, measures
from stdlang.results.global_sensitivity import GlobalSensitivity
from stdlang.results.runs import Runs
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from distributed import Client

_FEWEST_SAMPLES = 8  # a bootstrap of fewer means nothing


class Output(NamedTuple):
    """The sweep to make, and how to take a number from each of its runs."""

    label: str
    kind: Kind
    times: ArrayLike | None
    read: Callable[[Runs], ArrayLike]


class Design(NamedTuple):
    """`values` is matrix × sample × name. Values that depend on each other have only the matrices A and B."""

    distributions: dict[str, str]
    values: Floats
    seed: int


def _at_equilibrium(runs: Runs) -> Runs:
    """Without the counts' running totals, each count is read as its rate."""
    return replace(runs, _piece=replace(runs._piece, y=runs.y))


def output(
    model: Compiled,
    given: str | Callable[[Runs], ArrayLike],
    times: ArrayLike | None,
    between: tuple[float, float] | None,
    at_equilibrium: bool,
) -> Output:
    start = model.checked.start or 0.0
    if times is not None:
        times = arguments.numbers("times", times)
        if times.size == 1 and times.item() < start:
            raise SpecError(f"the time {times.item():g} is before the run starts, at {start:g}.")
        times = trajectory.output_times(times if times.size != 1 else np.unique([start, times.item()]), model.width)
    if callable(given):
        if times is None or between is not None:
            raise SpecError("a function of the runs needs times, such as np.linspace(0, 20, 81), and takes no between.")
        return Output(
            getattr(given, "__name__", "<lambda>").replace("<lambda>", "the output"), "trajectory", times, given
        )
    if measures.is_r0(model, given):
        if times is not None or between is not None:
            raise SpecError("R0 belongs to no time of a run. To hold time-varying rates still, give at=T, or --at T.")
        return Output("R0", "r0", None, lambda runs: np.asarray(runs.r0))
    measure = measures.single(model, given)
    if times is None and between is None:
        if not at_equilibrium:
            raise SpecError(
                f"say when {measure.label} is wanted: at a time (times=20, or --until 20), or at equilibrium "
                "(initial='equilibrium', or --initial equilibrium)."
            )
        label = f"{measure.label} at equilibrium"
        return Output(label, "trajectory", [start], lambda runs: _at_equilibrium(runs)._measure(measure)[:, 0])
    first = start if times is None else times[0]
    since, end = (first, np.max(times)) if between is None else _inputs.pair("between", between)  # type: ignore[arg-type]
    is_counted = measure.variable.kind == "count" or measure.variable.name in model.equations.counted
    if between is not None and not is_counted:
        raise SpecError(f"{measure.label} is not a count, so it has no amount over a period. Give one time instead.")
    if since < first:
        raise SpecError(f"the period begins at {since:g}, before the run starts at {first:g}.")
    label = f"{measure.label} from t = {since:g} to {end:g}" if is_counted else f"{measure.label} at t = {end:g}"
    return Output(label, "trajectory", np.unique([first, since, end]), lambda runs: runs._measure(measure)[:, -1])


def design(
    parameters: ParameterSet, ranges: Mapping[str, tuple[float, float]] | None, samples: int, seed: int
) -> Design:
    """Over the ranges, or else the priors. Each element of a grouped name varies on its own."""
    if _inputs.count("samples", samples) < _FEWEST_SAMPLES or samples & (samples - 1):
        raise SpecError(f"samples must be a power of 2 from {_FEWEST_SAMPLES} up, such as 1024, not {samples}.")
    seed = _inputs.seed(seed)

    def unit(count: int) -> Floats:
        designs.check_count(samples * (count + 2))
        return indices.design(count, samples, seed)

    if ranges is None and parameters.model.checked.priors:
        priors = Priors.of(parameters)
        u = unit(len(priors.free))
        u = u if priors.are_independent else u[:2]
        values = priors.from_unit(u.reshape(-1, len(priors.free))).reshape(u.shape)
        texts = {item.label: text for item, text in zip(priors.free, priors.texts, strict=True)}
        return Design(texts, values, seed)
    if not isinstance(ranges, Mapping) or not ranges:
        raise SpecError(
            "say what to vary: give ranges ({'c': (1, 3)}, or --vary c=1..3), or give the spec priors, "
            "as in: prior c ~ lognormal(0.4, 0.3)"
        )
    ends = {
        item.label: _inputs.pair(f"the range of {key}", pair)
        for key, pair in ranges.items()
        for item in _inputs.free(parameters.model, key)
    }
    low, high = np.transpose(list(ends.values()))
    texts = {name: f"uniform({a:g}, {b:g})" for name, (a, b) in ends.items()}
    return Design(texts, low + (high - low) * unit(len(ends)), seed)


def analyse(
    parameters: ParameterSet,
    wanted: Output,
    drawn: Design,
    at: float | None,
    threads: int | None,
    client: Client | str | None,
    progress: bool,
) -> GlobalSensitivity:
    if at is not None and wanted.kind != "r0":
        raise SpecError("at holds the rates still for R0 alone. For a value at a time, give times=T, or --until T.")
    x = drawn.values
    sets = dict(zip(drawn.distributions, x.reshape(-1, x.shape[-1]).T, strict=True))
    job = _sweeping.job(parameters, wanted.kind, wanted.times, trajectory.options(1e-8, None, "auto", None), at)
    runs = _sweeping.plan(job, sets, None, threads, client, progress).in_memory()
    y = arguments.numbers("the function's result", wanted.read(runs))
    if y.shape != (len(runs),):
        raise SpecError(
            f"the function must give one number for each of the {len(runs):,} runs, not an array of shape {y.shape}. "
            "An example is: lambda runs: runs['I'].max(axis=1)"
        )
    reasons = {int(k): f"{wanted.label} is {y[k]}" for k in np.flatnonzero(~np.isfinite(y))} | runs.reasons
    y = np.where(runs.ok & np.isfinite(y), y, np.nan).reshape(x.shape[:2])
    name = parameters.model.checked.name
    return global_sensitivity.analyse(name, wanted.label, drawn.distributions, x, y, reasons, drawn.seed, runs.warnings)

"""A run with its checks: what was asked for, and what is doubtful about what came out."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import SpecError
from stdlang.ir.equations import read_by
from stdlang.runtime import arguments, axioms, diagnosis, tolerances
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.integrator import rates_at
from stdlang.runtime.parameter_set import ParameterSet

METHODS = ("auto", "explicit", "stiff")


def output_times(times: Any, width: int) -> Any:
    found = times.copy() if type(times) is np.ndarray and times.dtype == float else arguments.numbers("times", times)
    if found.ndim != 1 or not len(found):
        raise SpecError("times must be a list of times, the first of which starts the run: np.linspace(0, 100, 101).")
    if np.count_nonzero(found[1:] >= found[:-1]) + 1 < len(found) or not math.isfinite(found.item(-1) - found.item(0)):
        raise SpecError("times must be finite, and in rising order.")
    check_output(found.size * width)
    return found


def check_output(numbers: int, cure: str = "Ask for fewer times.") -> None:
    if numbers > limits.OUTPUT:
        raise SpecError(f"the result would hold {numbers:,} numbers, and the limit is {limits.OUTPUT:,}. {cure}")


def options(rtol: float, atol: Any, method: str, max_step: float | None) -> Options:
    if method not in METHODS:
        raise SpecError(f"method must be 'auto', 'explicit' or 'stiff', not {method!r}.")
    if max_step is not None and not arguments.numbers("max_step", max_step) > 0:
        raise SpecError("max_step must be above 0.")
    return Options(tolerances.check_rtol(rtol), atol, method, math.inf if max_step is None else float(max_step))


def quantity(epochs: list[tuple[int, ParameterSet]], name: str, t: Any, y: Any) -> Any:
    bounds = itertools.pairwise([*(row for row, _ in epochs), len(t)])
    return np.concatenate(
        [s.quantity(name, t[a:b], y[a:b]) for (_, s), (a, b) in zip(epochs, bounds, strict=True) if b > a]
    )


def warnings(simulation: Simulation) -> list[str]:
    """The reasons to distrust a finished run. An overshoot below zero that is within the tolerance becomes 0."""
    model, parameters, out = simulation.model, simulation.epochs[0][1], simulation.out
    found = _hidden(simulation) if simulation.sank else []
    if simulation.went_negative:
        for row, k in overshoot(
            parameters, out[None], simulation.first[None], simulation.atol[None], simulation.options.rtol
        ).values():
            then = next(s for first, s in reversed(simulation.epochs) if first <= row)
            found.append(diagnosis.negative(then, simulation.times[row], out[row], k))
    if model.checked.mixings:
        stops = [*(row for row, _ in simulation.epochs[1:]), len(out)]
        breaches = (
            axioms.breaches(s, simulation.times[a:b], out[a:b])
            for (a, s), b in zip(simulation.epochs, stops, strict=True)
            if b > a
        )
        found += [breach.render(model.checked.source) for breach in next(filter(None, breaches), [])]
    return found if model.is_plain else found + _assumptions(simulation)


def overshoot(parameters: ParameterSet, out: Any, first: Any, atol: Any, rtol: float) -> dict[int, tuple[int, int]]:
    """For run × time × state: zero what is only rounding, and give the first time and state of what is not."""
    model = parameters.model
    y = out[..., : model.n_states]
    classes = model.unsigned & ~model.is_density
    below = (y < 0) & classes
    if not below.any():
        return {}
    noise = 1e3 * np.maximum(atol, tolerances.scaled(model, first, rtol))[:, None, : model.n_states]
    real = below & (y < -noise - 10 * rtol * y.max(axis=1, keepdims=True))
    y[below & ~real] = 0.0
    return {int(run): divmod(int(real[run].argmax()), model.n_states) for run in np.flatnonzero(real.any(axis=(1, 2)))}


def _hidden(simulation: Simulation) -> list[str]:
    """Infection below the absolute tolerance is noise. That matters if it could grow back."""
    model, out = simulation.model, simulation.out
    infected = np.flatnonzero(model.can_regrow)
    levels = np.abs(out[:, infected]) / simulation.atol[infected]
    regrown = [k for k, rose in simulation.sank if rose]
    if model.densities or len(simulation.sank) < len(infected):  # one class may sink while others carry the infection
        regrown = regrown if (levels.max(axis=1) < 1e3).any() or not model.densities else []
    elif not regrown:
        for row in np.flatnonzero(levels.max(axis=1) < 1)[:: 1 + len(out) // 50]:
            probe = out[row].copy()
            probe[: model.n_states][model.can_regrow] = simulation.atol[infected].max()
            if rates_at(simulation.parameters, simulation.times[row], probe)[infected].sum() > 0:
                regrown = [simulation.sank[0][0]]
    return [
        f"{model.element(k)} fell below the absolute tolerance ({simulation.atol[k]:.1g}) and can grow back, "
        f"so the time of its return is hidden. Use a smaller atol{'' if model.densities else ', or leave it out'}."
        for k in regrown[:1]
    ]


def _assumptions(simulation: Simulation) -> list[str]:
    checked, start, end = simulation.model.checked, simulation.start, simulation.end
    found = []
    read = simulation.model.cached(
        "read",
        lambda: (
            {name for reads in checked.equations.reads.values() for name in reads} | {*read_by(checked.equations.terms)}
        ),
    )
    for table in checked.inputs:
        times, values = checked.equations.data[table.table]
        slack = 1e-9 * (end - start)
        for outside, side, k in (
            (start < times[0] - slack, "starts", 0),
            (end > times[-1] + slack, "ends", -1),
        ):
            if outside and table.name in read and not (k and table.lasts):
                found.append(
                    f"the input '{table.name}' {side} at t = {times[k]:g}; {'after' if k else 'before'} that "
                    f"it is held at {values[k]:g}"
                )
    for event in checked.events:
        if event.keyword == "at" and (t := simulation.epochs[0][1].number(event.trigger)) < start - 4e-13 * max(
            abs(start), abs(end)
        ):
            found.append(
                f"the event at {checked.source.place(event.span)} is at t = {t:g}, before the run starts, so "
                "it did not fire"
            )
    return found

"""A run with its checks: what was asked for, and what is doubtful about what came out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.runtime import agenda, arguments, axioms, diagnosis, inputs, tolerances
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.events import Epoch
from stdlang.runtime.integrator import rates_at
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Method = Literal["auto", "explicit", "stiff"]
METHODS: tuple[Method, ...] = get_args(Method)
_NOISE = 1e3  # times atol: what the errors of many steps can add up to
_DRIFT = 10  # times rtol and a state's peak: what is left of its error once it has emptied
_PROBES = 50  # outputs at which to try whether infection could grow


def output_times(times: ArrayLike, width: int) -> Floats:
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


def options(rtol: float, atol: ArrayLike | None, method: str, max_step: float | None) -> Options:
    if method not in METHODS:
        raise SpecError(f"method must be 'auto', 'explicit' or 'stiff', not {method!r}.")
    if max_step is not None and not arguments.numbers("max_step", max_step) > 0:
        raise SpecError("max_step must be above 0.")
    return Options(tolerances.check_rtol(rtol), atol, method, math.inf if max_step is None else float(max_step))


def quantity(epochs: list[Epoch], name: str, t: Floats, y: Floats, beside: Mapping[str, Floats] = {}) -> Floats:
    model = epochs[0][1].model
    if (place := model.layout.get(name)) and place.stop <= y.shape[1]:
        return y[:, place].copy().reshape(len(y), *model.equations.variables[name].outer_shape)
    bounds = itertools.pairwise([*(row for row, _ in epochs), len(t)])
    return np.concatenate(
        [
            s.quantity(name, t[a:b], y[a:b], {key: cells[a:b] for key, cells in beside.items()})
            for (_, s), (a, b) in zip(epochs, bounds, strict=True)
            if b > a
        ]
    )


def warnings(simulation: Simulation) -> list[WarningRecord]:
    """The reasons to distrust a finished run. An overshoot below zero that is within the tolerance becomes 0."""
    model, parameters, out = simulation.model, simulation.epochs[0][1], simulation.out
    found = _below_atol(simulation) if simulation.sank else []
    if simulation.settled:
        found += [warning for _, warning in simulation.settled.warnings(model)]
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
        found += [breach.as_warning(model.checked.source) for breach in next(filter(None, breaches), [])]
    if model.is_plain:
        return found
    start, end = simulation.start, simulation.end
    return [*found, *inputs.held(parameters, start, end), *events_missed(parameters, start, end)]


def overshoot(
    parameters: ParameterSet, out: Floats, first: Floats, atol: Floats, rtol: float
) -> dict[int, tuple[int, int]]:
    """For run × time × state: zero what is only rounding, and give the first time and state of what is not."""
    model = parameters.model
    y = out[..., : model.n_states]
    classes = model.unsigned & ~model.is_density
    below = (y < 0) & classes
    if not below.any():
        return {}
    noise = _NOISE * np.maximum(atol, tolerances.scaled(model, first, rtol))[:, None, : model.n_states]
    real = below & (y < -noise - _DRIFT * rtol * y.max(axis=1, keepdims=True))
    y[below & ~real] = 0.0
    return {int(run): divmod(int(real[run].argmax()), model.n_states) for run in np.flatnonzero(real.any(axis=(1, 2)))}


def _below_atol(simulation: Simulation) -> list[WarningRecord]:
    """Infection below the absolute tolerance is noise. That matters if it could grow back."""
    model, out = simulation.model, simulation.out
    infected = np.flatnonzero(model.can_regrow)
    levels = np.abs(out[:, infected]) / simulation.atol[infected]
    regrown = [k for k, rose in simulation.sank.items() if rose]
    if model.densities or len(simulation.sank) < len(infected):  # one class may sink while others carry the infection
        regrown = regrown if (levels.max(axis=1) < _NOISE).any() or not model.densities else []
    elif not regrown:
        for row in np.flatnonzero(levels.max(axis=1) < 1)[:: 1 + len(out) // _PROBES]:
            probe = out[row].copy()
            probe[: model.n_states][model.can_regrow] = simulation.atol[infected].max()
            if rates_at(simulation.parameters, simulation.times[row], probe)[infected].sum() > 0:
                regrown = list(simulation.sank)
    if not regrown:
        return []
    message = (
        f"{model.element(regrown[0])} fell below the absolute tolerance ({simulation.atol[regrown[0]]:.1g}) and can "
        "grow back, so the timing of its return is unreliable. "
        f"Use a smaller atol{'' if model.densities else ', or leave it out'}."
    )
    return [WarningRecord("W102", message)]


def events_missed(parameters: ParameterSet, start: float, end: float) -> Iterator[WarningRecord]:
    """The events that come before the run."""
    checked = parameters.model.checked
    earliest = start - agenda.ROUNDING * max(abs(start), abs(end))
    for event in checked.events:
        if event.keyword == "at" and (t := parameters.number(event.trigger)) < earliest:
            place = checked.source.place(event.span)
            message = f"the event at {place} is at t = {t:g}, before the run starts, so it did not fire"
            yield WarningRecord("W104", message)

"""Events that move people at the same times in every period, as in pulse vaccination.

An event may also set a clock: a parameter that only says when events fire.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.ir import formulas
from stdlang.ir.checked import Event
from stdlang.ir.equations import read_by
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation, longest_step
from stdlang.runtime.parameter_set import ParameterSet

_RTOL = 1e-9
_SAME_TIME, _SAME_STATE = 1e-8, 1e-5  # in periods; and relative, well above the runs' errors
_CLEAR = 1e-3  # in periods: a period that starts this far from any event holds each once, whatever the rounding
_BESIDE, _ROUNDING = 1e-9, 1e-11  # of the period and of the time: enough to be on one side of an event


def _run(system: System, period: float, parameters: ParameterSet, y: Floats, start: float, end: float) -> Simulation:
    first = np.append(y, np.zeros(system.model.n - system.n))
    options = Options(_RTOL, max_step=longest_step(system.model, 0.0, period))
    return Simulation(parameters, np.array([start, end]), options, first).solve()


def _fired(system: System, period: float, end: float) -> Floats:
    return np.array([t for t, _ in _run(system, period, system.parameters, system.start, system.t, end).fired])


def aligned(system: System, period: float, y: Floats) -> System:
    """The system from the start y, moved on if need be to a time between events. Its periods start there."""
    if not system.model.checked.events:
        return system
    phases = (_fired(system, period, system.t + (2 + _CLEAR) * period) - system.t) / period
    if np.abs(phases - phases.round()).min(initial=1.0) > _CLEAR:
        return system
    edges = np.union1d(phases % 1, [0.0, 1.0])
    widest = int(np.diff(edges).round(6).argmax())
    t = system.t + period * round(float(edges[widest : widest + 2].mean()), 6)
    run = _run(system, period, system.parameters, y, system.t, t)
    moved = System(run.parameters, t, system)
    moved.start = run.out[-1, : system.n].copy()
    return moved


def parameters_at(system: System, period: float, t: float) -> ParameterSet:
    """With the clocks as they are at a later time."""
    if t == system.t or not system.model.checked.events:
        return system.parameters
    return _run(system, period, system.parameters, system.start, system.t, t).parameters


def sides(system: System, period: float, end: float) -> Floats:
    """Times just before and just after each event."""
    if not system.model.checked.events:
        return np.zeros(0)
    times = _fired(system, period, end)
    gap = np.maximum(_BESIDE * period, _ROUNDING * np.abs(times))
    return np.concatenate([times - gap, times + gap])


def numbers(model: Compiled) -> list[float]:
    """Those that are written in the events, any of which may be a time at which they change."""
    equations, changes = model.equations, [change for event in model.checked.events for change in event.changes]
    read = equations.needed([*read_by(changes), *(event.trigger for event in model.checked.events)], model.layout)
    statements = [*changes, *(statement for name in read for statement in equations.definitions.get(name, ()))]
    parts = (part for statement in statements for part in formulas.applications(statement.formula))
    return [abs(operand) for part in parts for operand in part.args if isinstance(operand, float)]


def _clocks(model: Compiled, *events: Event) -> list[str]:
    return sorted({change.name for event in events for change in event.changes} - set(model.layout))


def _refusal(model: Compiled, event: Event, reason: str) -> SolveError:
    return SolveError(f"the event at {model.checked.source.place(event.span)} {reason}")


def require_kind(model: Compiled) -> None:
    """Raise an error unless each event fires by the time alone, and sets only compartments and clocks."""
    equations = model.equations
    named = (v.name for v in equations.of_kind("let", "output") if not v.hidden)
    read = set(equations.needed([*read_by(equations.terms), *named], model.layout))
    idle = {v.name for v in model.states if model.accumulators[model.layout[v.name]].all()}
    for event in model.checked.events:
        if model.checked.lags:
            raise _refusal(model, event, "is in a model with delays, and the two cannot be analysed with a period.")
        if event.delay or not equations.moving.isdisjoint(event.variables):
            reason = "waits or depends on the state. With a period, an event must fire at set times, and at once."
            raise _refusal(model, event, reason)
        for change in event.changes:
            if change.name in read:
                reason = (
                    f"sets '{change.name}', which a rate or an output reads. With a period, write such a value as a "
                    "function of the time, as in 2 if mod(t, 1) < 0.7 else 1."
                )
                raise _refusal(model, event, reason)
            used = {*read_by([change])}
            used |= {name for let in equations.needed(used, model.layout) for name in equations.reads.get(let, ())}
            if change.name not in model.layout and not equations.moving.isdisjoint(used):
                raise _refusal(model, event, f"sets '{change.name}' from the state, so it does not fire at set times.")
            for name in sorted(used & idle) if change.name not in idle else ():
                reason = f"reads '{name}', on which no rate depends. With a period, write its return as a flow."
                raise _refusal(model, event, reason)


def require_period(origin: System, period: float, counts: Floats) -> None:
    """Raise an error unless the events do the same in the first period and after each of these counts of periods."""
    model, events = origin.model, origin.model.checked.events
    system, y = aligned(origin, period, origin.start), origin.scales.generic()
    first = _run(system, period, system.parameters, y, system.t, system.t + period)
    cure = (
        f"does not repeat with the period {period:.10g}, between t = {{:.8g}} and t = {{:.8g}}. Take it out, or make "
        f"it repeat without end, as in 'at next : S = S / 2, next = next + {period:.10g}'."
    )
    for event in events:
        if not any(event is fired for _, fired in first.fired):
            raise _refusal(model, event, cure.format(system.t, system.t + period))
    clocks = {
        name: [p.get(name).reshape(-1, 1) for p in (system.parameters, first.parameters)]
        for name in _clocks(model, *events)
    }
    end, size = first.out[-1, : system.n], system.scales.size(first.out[-1, : system.n])

    for count in counts.tolist():
        start = system.t + count * period
        moved = system.parameters.changed(
            {name: [(slice(None), a + count * (b - a))] for name, (a, b) in clocks.items()}
        )
        later = _run(system, period, moved, y, start, start + period)
        for event in events:
            a, b = ([t for t, fired in run.fired if fired is event] for run in (first, later))
            steps = ((clocks[name], later.parameters.get(name).reshape(-1, 1)) for name in _clocks(model, event))
            if not (
                len(a) == len(b)
                and np.allclose(np.add(a, count * period), b, _ROUNDING, _SAME_TIME * period)
                and all(
                    np.allclose(now, u + (count + 1) * (v - u), _ROUNDING, _SAME_TIME * np.abs(v - u))
                    for (u, v), now in steps
                )
            ):
                raise _refusal(model, event, cure.format(start, start + period))
        if not (np.abs(later.out[-1, : system.n] - end) <= _SAME_STATE * size).all():
            culprit = next((e for e in events if not model.equations.timed.isdisjoint(read_by(e.changes))), events[0])
            raise _refusal(model, culprit, cure.format(start, start + period))

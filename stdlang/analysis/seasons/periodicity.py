"""Test that a model's rates have a period, by comparing each at many times with its value in the first period."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import pulses
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, listing
from stdlang.ir import formulas
from stdlang.ir.equations import Assign, read_by
from stdlang.runtime import breakpoints, inputs

_NEAR_PERIODS, _FAR_PERIODS = 128, 100_000  # the first are sampled closely, and the rest ever more thinly
_EVENT_PERIODS = 32  # events are tried in so many first periods, and in as many far ones
_MOST_TIMES, _FEWEST_TIMES, _WORK = 8192, 256, 20_000_000  # a large model gets fewer times, to stay within this work
_HELD = 2_000_000  # numbers in one variable, over the times that are evaluated together
_SAME, _PHASE_ERROR = 1e-9, 1e-12  # of a rate's largest value; and what each period since t = 0 may add by rounding
_BESIDE = np.array([-1.37e-2, -1.13e-5, 1.13e-5, 1.37e-2])  # periods from a time of note: on each side, and not on it
_FEW_JUMPS = 50  # a switch with no more in all the far periods does not repeat, so each of its jumps is looked at
_MOST_VALUES = 100  # a parameter with more elements is data, and not a list of times
_RARE, _CROWDED = 1e-6, 1e3  # beside a typical state, a rate is tried with an infection and a population of these sizes


def require(system: System, period: float) -> None:
    """Raise an error that names the line, unless the rates and the events have this period."""
    model = system.model
    pulses.require_kind(model)
    if not model.is_autonomous:
        _compare(system, period, _times(system, period))
    if model.checked.events:
        noted = np.floor((np.concatenate([pulses.numbers(model), *_values(system)]) - system.t) / period)
        spread = np.geomspace(1, _FAR_PERIODS, _EVENT_PERIODS).round()
        counts = np.unique(np.concatenate([np.arange(_EVENT_PERIODS), spread, noted - 1, noted, noted + 1]))
        pulses.require_period(system, period, counts[(counts >= 1) & (counts <= _FAR_PERIODS)].astype(float))


def survives(system: System, period: float) -> bool:
    """A quick test, after a change of a parameter, of a model that had the period before."""
    try:
        _compare(system, period, system.t + period * (_NEAR_PERIODS + irregular(_FEWEST_TIMES, 0)))
        if system.model.checked.events:
            pulses.require_period(system, period, np.array([_NEAR_PERIODS]))
    except SolveError:
        return False
    return True


def jumps(system: System, start: float, end: float) -> Floats:
    """The two times, and those between them at which a rate jumps or bends."""
    return np.concatenate([[start], breakpoints.find(system.parameters, start, end), [end]])


def _timed_terms(system: System) -> list[Assign]:
    equations = system.model.equations
    of_states = (term for term in equations.terms if equations.variables[term.name].kind == "state")
    return [term for term in of_states if not equations.timed.isdisjoint(formulas.names(term.formula))]


def _largest(system: System, terms: list[Assign]) -> int:
    equations = system.model.equations
    timed = equations.timed.intersection(equations.needed(read_by(terms), system.model.layout))
    return max([1, *(term.count_of_passes for term in terms), *(equations.variables[name].size for name in timed)])


def _times(system: System, period: float) -> Floats:
    count = int(np.clip(_WORK // _largest(system, _timed_terms(system)), _FEWEST_TIMES, _MOST_TIMES))
    near = _NEAR_PERIODS * breakpoints.fractions(count)[1:-1]
    far = np.floor(np.geomspace(1, _FAR_PERIODS, count // 2)) + irregular(count // 2, 0)
    noted = np.unique(np.concatenate(list(_times_of_note(system, period))))
    noted = noted[np.isfinite(noted)]
    beside = (noted[:, None] + period * _BESIDE).ravel()
    times = np.concatenate([system.t + period * near, system.t + period * far, beside])
    return np.sort(times[times > system.t])


def _times_of_note(system: System, period: float) -> Iterator[Floats]:
    """A brief change could fall between samples. It lies at a jump, at a knot, or at a number in the spec."""
    model, parameters, start = system.model, system.parameters, system.t
    yield jumps(system, start, start + _NEAR_PERIODS * period)
    end = start + _FAR_PERIODS * period
    sampled = start + (end - start) * breakpoints.fractions(breakpoints.FIRST_SAMPLES)
    for switch in model.checked.switches:
        values = breakpoints.function(parameters, switch.name)(sampled)
        changes = np.diff(breakpoints.side(switch, values)).any(axis=0).sum()
        turns = np.diff(np.sign(np.diff(values))).any(axis=0).sum()
        if changes + turns <= _FEW_JUMPS:
            yield breakpoints.find(parameters, start, end, (switch,))
    for given in model.checked.inputs:
        yield inputs.knots(parameters, given)[0].ravel()
    parts = (part for statement in model.behind_rates for part in formulas.applications(statement.formula))
    yield np.abs([operand for part in parts for operand in part.args if isinstance(operand, float)])
    yield from _values(system)


def _values(system: System) -> list[Floats]:
    small = (v for v in system.model.equations.of_kind("param") if v.size <= _MOST_VALUES)
    return [system.parameters.get(variable.name).ravel() for variable in small]


def _compare(system: System, period: float, times: Floats) -> None:
    model, scales, terms = system.model, system.scales, _timed_terms(system)
    states = scales.generic(0), scales.generic(1) * np.where(model.infected, _RARE, 1.0), _CROWDED * scales.generic(2)
    pieces = np.array_split(times, 1 + len(times) * _largest(system, terms) // _HELD)
    within = system.t + period * irregular(_FEWEST_TIMES, 1)  # these show how large each rate gets
    for y in states:
        typical = system.parameters.at(within, y[None], read_by(terms))
        sizes = [np.nan_to_num(np.abs(model.interpreter.passes(typical, term))).max(axis=1) for term in terms]
        for later in filter(len, pieces):
            first = system.t + (later - system.t) % period
            values = [system.parameters.at(t, y[None], read_by(terms)) for t in (first, later)]
            allowed = _SAME + _PHASE_ERROR * np.abs(later) / period
            for term, size in zip(terms, sizes, strict=True):
                a, b = (model.interpreter.passes(each, term) for each in values)
                with np.errstate(all="ignore"):
                    gap = np.abs(a - b) / np.maximum(size[:, None], np.abs(a))
                is_same = (gap <= allowed) | (a == b) | np.isnan(a) & np.isnan(b)
                for k in np.flatnonzero(~is_same.all(axis=0) & (allowed < 1))[:1]:
                    raise _refusal(system, period, term, first[k], later[k])


def _refusal(system: System, period: float, term: Assign, first: float, later: float) -> SolveError:
    model, equations = system.model, system.model.equations
    read = (equations.variables[name] for name in equations.needed(read_by([term]), model.layout))
    timed = [f"'{v.name}' on line {v.span.line}" for v in read if v.name in equations.timed and not v.hidden]
    through = f" It varies through {listing(timed)}." if timed else ""
    return SolveError(
        f"the rate at {model.checked.source.place(term.span)} does not have the period {period:.10g}: at the same "
        f"state, it differs between t = {first:.8g} and t = {later:.8g}.{through} Give the rates' own period in "
        "full, in the spec's unit of time, and take out any trend, one-off change or input that ends."
    )

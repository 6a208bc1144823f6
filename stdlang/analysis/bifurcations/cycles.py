"""Find cycles: the family that grows from a Hopf point, or the one on which a run settles."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import cycle_points, hopf, shooting
from stdlang.analysis.bifurcations.branches import BifurcationPoint
from stdlang.analysis.bifurcations.cycle_points import Member
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.bifurcations.shooting import POINTS, SEGMENTS, Shooting
from stdlang.analysis.continuation.arclength import Curve, along_s, norm
from stdlang.analysis.continuation.problem import Ending, Sample
from stdlang.analysis.dynamics.floquet import Orbit
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation

MOST_STATES = 128  # each segment has a dense matrix of derivatives, and the work grows faster than its size
_FIRST_RUN, _LONGER, _MOST_RUNS = 200, 4, 6  # the first lasts this many typical times; each next one is longer
_TRANSIENT = 0.75  # the share of a run that is left out
_FEWEST_ROWS, _MOST_ROWS, _MOST_NUMBERS = 2001, 40_001, 20_000_000  # enough to interpolate, within 160 MB
_RTOL = 1e-10
_AT_REST, _EXTINCT = 1e-7, 1e-30  # a relative range that is only the run's error; a class that has died out
_LEAST_RANGE = 1e-4  # shooting that ends with less has converged to an equilibrium
_MOST_CROSSINGS = 12  # of the section in one period
_RETURNED, _CLOSED = 1e-3, 1e-5  # gaps, as a share of the range: good as a guess, and good as the answer


class Family(NamedTuple):
    """Cycles in order, with those at bifurcations among them, and the other Hopf point at which they end, if any."""

    members: list[Member]
    end: BifurcationPoint | None


class _Return(NamedTuple):
    period: float
    gap: float


def can_shoot(model: Compiled) -> bool:
    return model.n_states <= MOST_STATES and not model.checked.lagged


def from_hopf(parameter: ContinuationParameter, point: BifurcationPoint, others: list[BifurcationPoint]) -> Family:
    period = 2 * np.pi / point.frequency
    system = parameter.at(point.s)
    mode = hopf.mode(system, point.y, point.frequency)[0]
    share = np.abs(mode) / system.scale
    swinging = ~system.model.unsigned & (share > _AT_REST * share.max())
    problem = Shooting(parameter.at, point.y, period, swinging)
    wave = np.exp(2j * np.pi * np.arange(SEGMENTS) / SEGMENTS)[:, None] * mode
    x = np.append(np.tile(problem.pack(point.y), SEGMENTS), [np.log(period), point.s])
    tangent = np.append(problem.pack_change(point.y, wave.real), [0.0, 0.0])
    curve, start = Curve(problem), Sample(x, tangent / norm(tangent * problem.metric(x)))
    samples = list(curve.follow(start, (0.0, 1.0)))
    members = _with_points(parameter, curve, [Member(sample, problem.orbit(sample.x)) for sample in samples])
    last = samples[-1] if samples else start
    if curve.ending is Ending.BOUNDARY:
        return Family(members, min(others, key=lambda other: abs(other.s - last.s), default=None))
    if curve.ending is not Ending.RANGE:
        parameter.base.warn(
            "W224",
            f"the cycles from the Hopf point at {parameter.name} = {parameter.value(point.s):.6g} were followed only "
            f"as far as {parameter.value(last.s):.6g}, where the period is {np.exp(last.x[-2]):.4g}",
        )
    return Family(members, None)


def _with_points(parameter: ContinuationParameter, curve: Curve[Shooting], steps: list[Member]) -> list[Member]:
    """With a warning wherever multipliers have crossed the unit circle, and no point accounts for that."""
    members = steps[:1]
    for a, b in itertools.pairwise(steps):
        members += [*cycle_points.between(curve, a, b), b]
    known = None
    for member in members:
        if member.kind:
            known = None
        elif (count := cycle_points.unstable_count(member.orbit)) is not None:
            if known and count != known[1]:
                parameter.base.warn(
                    "W281",
                    f"the cycles have a bifurcation between {parameter.place(known[0])} and "
                    f"{parameter.place(member.sample.s)} that could not be located",
                )
            known = member.sample.s, count
    return members


def attracting(system: System) -> Orbit:
    """The cycle that a run from the initial state settles on."""
    model = system.model
    if not model.is_autonomous or model.checked.events:
        raise SolveError(
            "with events, or rates that vary with time, cycles are found only if those are periodic. "
            "If they are, give their period (period=P, or --period P)."
        )

    def run(times: Floats) -> Floats:
        return (
            Simulation(system.parameters, (model.checked.start or 0.0) + np.append(0.0, times), Options(_RTOL))
            .solve()
            .out[1:]
        )

    return settled_on(system, run)


def settled_on(system: System, run: Callable[[Floats], Floats]) -> Orbit:
    """The cycle that a run settles on. `run` gives its states at any times after 0."""
    model = system.model
    rows = max(_FEWEST_ROWS, min(_MOST_ROWS, _MOST_NUMBERS // model.width))
    for horizon in _FIRST_RUN / system.rate * _LONGER ** np.arange(_MOST_RUNS):
        times = np.linspace(_TRANSIENT * horizon, horizon, rows)
        y = run(times)[:, : system.n]
        size = system.scales.size(np.abs(y).max(axis=0))
        ranges = np.ptp(y, axis=0) / size
        if (np.abs(y[-1]) < _EXTINCT * system.scale)[ranges > _AT_REST].all():
            raise SolveError(
                "the run from the initial state settles at an equilibrium, not on a cycle. "
                "A diagram shows unstable cycles too."
            )
        found = _last_return(times, y / size, int(ranges.argmax()))
        if found and can_shoot(model) and (orbit := _shoot(system, y[-1], found.period)):
            return orbit
        if found and found.gap < _CLOSED * ranges.max():
            return Orbit(system.parameters, found.period, run(horizon + np.linspace(0, found.period, POINTS)), None)
    raise SolveError(f"the run from the initial state had not settled on a cycle by t = {horizon:.4g}.")


def _shoot(system: System, y: Floats, period: float) -> Orbit | None:
    problem = Shooting(lambda s: system, y, period)
    x = np.append(problem.pack(flow(system, y, np.arange(SEGMENTS) * period / SEGMENTS)), [np.log(period), 0.5])
    found = Curve(problem).correct(x, along_s(x), problem.control.tolerance)
    if found and np.ptp(shooting.starts(found.x), axis=0).max() > _LEAST_RANGE:
        return problem.orbit(found.x, 10 * POINTS)
    return None


def _last_return(t: Floats, y: Floats, k: int) -> _Return | None:
    """The latest earlier crossing of a Poincaré section in the k-th state that matches the final crossing."""
    from scipy.interpolate import CubicSpline

    level = 0.5 * (y[:, k].min() + y[:, k].max())
    times, states = [], []
    for row in np.flatnonzero((y[2:-4, k] < level) & (y[3:-3, k] >= level))[-_MOST_CROSSINGS:] + 2:
        near = slice(row - 2, row + 4)
        roots = CubicSpline(t[near], y[near, k]).solve(level, extrapolate=False)
        times.append(roots[np.abs(roots - t[row]).argmin()])
        states.append(CubicSpline(t[near], y[near])(times[-1]))
    if len(times) < 3:
        return None
    earlier = zip(times[-2::-1], states[-2::-1], strict=True)
    returns = (_Return(times[-1] - time, float(np.abs(state - states[-1]).max())) for time, state in earlier)
    return next((found for found in returns if found.gap < _RETURNED * np.ptp(y[:, k])), None)

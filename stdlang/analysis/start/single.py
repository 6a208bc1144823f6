"""Settle one set of any model, by following a close run for ever longer times, or say why it does not settle."""

from __future__ import annotations

import math

import numpy as np

from stdlang.analysis.dynamics import delays, faces, spectrum
from stdlang.analysis.dynamics.matrices import Dense, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.start.batched import Unfinished
from stdlang.analysis.start.linearised import Linearised
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.runtime import tolerances
from stdlang.runtime.driver import Held, Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

_RTOL = 1e-10  # on a continuum of equilibria, the run's own error stays in the result
_FIRST_RUN, _ROUNDS = 8.0, 40  # typical times, and how often the time is doubled
_SAMPLES = 65  # of a round, to tell a run at rest from one that has come round again
_NEAR = 1e-3  # relative: how far a run may stray, in the last half of a round, from the root that it is bound for
_AT_REST = (
    1e-8  # the same for a run that Newton's method cannot finish; also, of its scale, a class that is as good as 0
)
_CURVED = 0.25  # of the distance to the root: what the first step of Newton's method may miss it by
_NEWTON_STEPS, _CONVERGED = 12, 1e-11  # the second is relative
_VANISHED = 1e-9  # of its value in the run: a class that Newton's method takes below this is dying out
_UNBOUNDED = 1e13  # of a state's scale
_NEUTRAL, _ESTIMATED = (
    1e-12,
    1e-7,
)  # real parts without a sign: of the largest eigenvalue; of a typical rate, if inexact
_STILL = 1e-9  # of its mean rate so far: a state that changes more slowly has a limit
_TURNS = 4  # in a round, of a state that oscillates
_GLANCE = 0.03  # of the time in which a run used up its steps, which leaves several periods of a cycle
_WIDE = 0.05  # relative: a swing that is many times `_NEAR`


def settle(parameters: ParameterSet, t: float, unfinished: Unfinished | None = None) -> tuple[Floats, Bools]:
    """The equilibrium, and the states that keep their declared values because they would grow for ever."""
    system = System(parameters, t, since=t)
    model, declared = system.model, system.start
    moving = ~model.accumulators if not model.accumulators.all() else np.ones(system.n, bool)
    if unfinished:
        _refuse_a_cycle(system, unfinished, moving)
    free = faces.closure(system, declared != 0) & moving
    longest_lag = max((parameters.number(lag) for lag in model.checked.lags), default=0.0)
    elapsed, rows = _FIRST_RUN * max(1 / system.rate, longest_lag) / 2, declared[None]
    is_unstable = False
    for _ in range(_ROUNDS):
        following = _run(system, declared, 2 * elapsed) if longest_lag else _run(system, rows[-1], elapsed)
        if following is None:
            break
        rows, elapsed = following, 2 * elapsed
        if (np.abs(rows[-1]) > _UNBOUNDED * system.scale)[moving].any():
            break
        y = _root(system, rows, free)
        y = _resting(system, rows, moving) if y is None else y
        if y is None or (is_unstable := _is_unstable(system, y, free)):
            continue
        growing = ~moving & (np.abs(system.rates(y)) * elapsed > _STILL * np.abs(rows[-1] - declared))
        if (np.ptp(rows, axis=0) <= _AT_REST * np.abs(rows[-1]))[~moving & ~growing].all():
            return np.where(growing, declared, y), growing
    raise SolveError(_reason(system, rows, moving, is_unstable))


def _refuse_a_cycle(system: System, unfinished: Unfinished, moving: Bools) -> None:
    """After so many steps, a run that still swings widely would not settle within the steps of a closer one."""
    rows = _run(system, unfinished.y, _GLANCE * unfinished.elapsed)
    if rows is not None:
        values = rows[:, _spread(system, rows, moving).argmax()]
        if _oscillates(values) and np.ptp(values) > _WIDE * np.abs(values).max():
            raise SolveError(_reason(system, rows, moving, is_unstable=False))


def _spread(system: System, rows: Floats, moving: Bools) -> Floats:
    return np.where(moving, np.ptp(rows, axis=0) / system.scale, 0.0)


def _oscillates(values: Floats) -> bool:
    return bool(np.count_nonzero(np.diff(np.sign(np.diff(values)))) >= _TURNS)


def _run(system: System, y: Floats, duration: float) -> Floats | None:
    """Samples of the last half of a run. A class that empties in finite time needs the looser tolerance."""
    model, n = system.model, system.n
    first, times = np.append(y, np.zeros(model.n - n)), np.linspace(duration / 2, duration, _SAMPLES)
    strict = tolerances.absolute(model, first[None], _RTOL, None)[0]
    strict[n:] = math.inf
    for atol in (strict, np.maximum(strict, _RTOL * tolerances.DEPTH * np.resize(system.scale, model.n))):
        try:
            out = Simulation(system.parameters, times, Options(_RTOL), first, Held(system.t, atol)).solve().out
        except SolveError:
            continue
        return out[:, :n] if np.isfinite(out[:, :n]).all() else None
    return None


def _sizes(system: System, y: Floats) -> Floats:
    size = system.scales.by_peak(np.abs(y))
    return size + np.where(system.model.unsigned & (size > 0), 0.0, system.scale)


def _root(system: System, rows: Floats, free: Bools) -> Floats | None:
    """The isolated equilibrium that the run stays near, if Newton's method finds one."""
    reached = y = rows[-1]
    if not free.any() or (np.ptp(rows, axis=0) > 2 * _NEAR * (np.abs(y) + system.scale))[free].any():
        return None
    size, steps = _sizes(system, reached), []
    try:
        for _ in range(_NEWTON_STEPS):
            linear = Linearised(system, y, free)
            steps.append(linear.step(system.rates(y)))
            y = y + steps[-1]
            if not np.abs(steps[-1] / size).max() > _CONVERGED:
                break
        if not np.abs(steps[-1] / size).max() <= _CONVERGED or not linear.is_isolated(system.field):
            return None
    except np.linalg.LinAlgError:
        return None
    if np.abs((y - reached - steps[0]) / size).max() > _CURVED * np.abs((y - reached) / size).max() + _AT_REST:
        return None
    y = _emptied(system, y, free & (system.scales.by_peak(np.abs(y)) <= _VANISHED * size))
    return y if (np.abs(rows - y) <= _NEAR * _sizes(system, y))[:, free].all() else None


def _emptied(system: System, y: Floats, dying: Bools) -> Floats:
    """A class that something still feeds is only small."""
    while (fed := dying & (system.rates(np.where(dying, 0.0, y)) != 0)).any():
        dying = dying & ~fed
    return np.where(dying, 0.0, y)


def _resting(system: System, rows: Floats, moving: Bools) -> Floats | None:
    """The end of a run that has stopped moving, as on a continuum of equilibria or at a corner of a rate."""
    first, last = (system.scales.by_peak(np.abs(row)) for row in rows[[0, -1]])
    is_small = system.scales.by_peak(np.abs(rows).max(axis=0)) < _AT_REST * system.scale
    is_falling = (last < (1 - _NEAR) * first) | (last < _AT_REST**2 * system.scale)
    y = _emptied(system, rows[-1], moving & is_small & is_falling)
    return y if (np.abs(rows - y) <= _AT_REST * _sizes(system, y))[:, moving].all() else None


def _is_unstable(system: System, y: Floats, free: Bools) -> bool:
    """Where everyone has died, rates that depend on proportions have no derivative, and the run is the evidence."""
    if not y[free].any() and system.model.infected.any() or not free.any():
        return False
    if system.model.checked.lagged and system.is_dense:
        values, tolerance = delays.roots(system, y, free)[0], _ESTIMATED * system.rate
    elif isinstance(matrix := system.field.jacobian(y), Dense):
        values = eigenvalues(np.nan_to_num(matrix.array[np.ix_(free, free)], posinf=0.0, neginf=0.0))
        tolerance = _NEUTRAL * np.abs(values).max(initial=system.rate)
    else:
        values, tolerance = spectrum.leading(system, matrix, free)[0], _ESTIMATED * system.rate
    return bool(values.real.max(initial=-math.inf) > tolerance)


def _reason(system: System, rows: Floats, moving: Bools, is_unstable: bool) -> str:
    spread = _spread(system, rows, moving)
    k = int(spread.argmax())
    name = system.model.element(k)
    if len(rows) == 1:
        what = "the run fails, as a state grows or shrinks beyond all bounds, or a rate is undefined"
    elif spread[k] <= _AT_REST and is_unstable:
        what = "the run rests on an unstable equilibrium, which the least disturbance would make it leave"
    elif _oscillates(rows[:, k]):
        what = f"{name} keeps oscillating, between about {rows[:, k].min():.3g} and {rows[:, k].max():.3g}"
    else:
        what = f"{name} keeps {'growing' if rows[-1, k] > rows[0, k] else 'falling'}, and has reached {rows[-1, k]:.3g}"
    return (
        f"{system.model.checked.name} does not settle from its initial values, so it cannot start at equilibrium: "
        f'{what}. Change the values, or start from the declared ones (initial="declared", or --initial declared).'
    )

"""The periodic state on which a run settles when the rates are periodic. Its period may be a multiple of theirs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from stdlang.analysis.dynamics import conservation, floquet
from stdlang.analysis.dynamics.field import VectorField
from stdlang.analysis.dynamics.floquet import Orbit
from stdlang.analysis.dynamics.flow import RTOL, Variational, differences, flow
from stdlang.analysis.dynamics.matrices import eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import periodicity, pulses
from stdlang.analysis.seasons.period_map import STRETCH, PeriodMap
from stdlang.base.arrays import Bools, Complexes, Floats
from stdlang.base.errors import SolveError, listing
from stdlang.runtime.driver import Options, Simulation, longest_step

MOST_STATES = 1500  # for multipliers, which take a dense matrix
_LONGEST = STRETCH // 3  # multiple of the period
_MOST_STRETCHES, _MOST_WITH_DELAY = 128, 32
_RETURNED, _NEAR = 1e-3, 1e-2  # relative: a gap that is good as a guess, and how far the run may then be from the cycle
_SAME = 1e-7  # relative: states of a cycle that are one
_DYING, _GONE = 1e-9, 1e-200  # of its scale: a class that may be on its way out, and one that has underflowed
_LINEAR = 1e-2  # of its scale: the least size of a state that may change sign
_POINTS, _FEWEST_POINTS, _MOST_NUMBERS = 2000, 100, 10_000_000  # in each period, within 80 MB
_KEPT = 1e-5  # a relative change of a total that is only the error of the differences
_MOMENTS = 8  # in a period, beside those between jumps, at which a total must be conserved


def find(system: System, period: float) -> Orbit:
    model = system.model
    if model.checked.lags:
        return _by_run(system, period)
    system, free = pulses.aligned(system, period, system.start), ~model.accumulators
    if not free.all():
        names = listing(dict.fromkeys(v.name for v in model.states if not free[model.layout[v.name]].all()))
        system.warn("W280", f"no rate depends on {names}, which need not repeat, and is shown from its initial value")
    count, following = 0, 1
    stretches = itertools.islice(PeriodMap(system, period, free).stretches(system.start), _MOST_STRETCHES)
    for count, rows in enumerate(stretches, 1):
        if count in (following, _MOST_STRETCHES) and (orbit := _closed(system, period, rows, count * STRETCH)):
            return orbit
        following *= 2 if count == following else 1
    if count < _MOST_STRETCHES:
        raise SolveError("the run from the initial state grows without bound, so it settles on no cycle.")
    raise _unsettled(count * STRETCH)


def _unsettled(periods: int) -> SolveError:
    return SolveError(
        f"after {periods:,} periods, the run from the initial state repeats neither with the rates' period nor with "
        f"a multiple of it up to {_LONGEST}. It may be chaotic or quasi-periodic, or still be drifting; simulate it."
    )


def _size(system: System, y: Floats) -> Floats:
    """A class is measured by itself, however deep its trough."""
    model = system.model
    is_class = (model.unsigned | model.can_regrow) & ~model.is_density & (y > _GONE * system.scale)
    return np.where(is_class, y, system.scales.size(y, _LINEAR))


def _dying(system: System, rows: Floats) -> Bools:
    early, late = (np.abs(part).max(axis=0) for part in np.array_split(rows, 2))
    is_falling = (late < (1 - _RETURNED) * early) & (late < _DYING * system.scale)
    return is_falling | (late < _GONE * system.scale)


def _multiples(system: System, rows: Floats, tolerance: float) -> Iterator[int]:
    """The numbers of periods after which the end of a run repeats, apart from the classes that are dying out."""
    kept = ~_dying(system, rows) & ~system.model.accumulators
    size = _size(system, rows[-1])
    return (k for k in range(1, _LONGEST + 1) if (np.abs(rows[-1] - rows[-1 - k]) <= tolerance * size)[kept].all())


def _closed(system: System, period: float, rows: Floats, elapsed: int) -> Orbit | None:
    """The cycle that these last rows of a run are close to, if it attracts them."""
    free, dying = ~system.model.accumulators, _dying(system, rows)
    tried: list[int] = []
    for k in _multiples(system, rows, _RETURNED):
        if sum(k % earlier == 0 for earlier in tried) > 1:  # just past a period doubling, twice the first is needed
            continue
        tried.append(k)
        guess = np.where(dying & free, 0.0, rows[-1 - elapsed % k])  # a whole number of cycles after the start
        size = _size(system, guess)
        y = PeriodMap(system, period, free, k).fixed_point(guess, size)
        if y is None or (np.abs(y - guess) > _NEAR * size).any():
            continue
        returns = flow(system, y, system.t + period * np.arange(k + 1.0), period=period)
        least = next((j for j in range(1, k) if (np.abs(returns[j] - y) <= _SAME * size)[free].all()), k)
        if orbit := _orbit(system, period, y, least, rows.any(axis=0) | (system.start != 0)):
            return orbit
    return None


def _times(system: System, start: float, period: float, multiple: int) -> Floats:
    """They include the jumps of the rates and both sides of each event, where a peak may lie."""
    points = int(np.clip(_MOST_NUMBERS // (multiple * system.model.width), _FEWEST_POINTS, _POINTS))
    even = start + period * (np.arange(multiple * points + 1) / points)
    return np.union1d(even, [*periodicity.jumps(system, even[0], even[-1]), *pulses.sides(system, period, even[-1])])


def _orbit(system: System, period: float, y: Floats, multiple: int, seeded: Bools) -> Orbit | None:
    """None if a run with the `seeded` classes would leave it."""
    times = _times(system, system.t, period, multiple)
    rows = flow(system, y, times, period=period)
    if system.n > MOST_STATES:
        return Orbit(system.parameters, multiple * period, rows, None, 0.0, times, multiple)
    free, ends = ~system.model.accumulators, times[[0, -1]]
    face = free & (rows.any(axis=0) | ~(system.model.unsigned | system.model.can_regrow))
    own = _multipliers(system, period, y, face, ends)
    invaders = floquet.of_invaders(system, y, free & ~face, ends, period)
    orbit = Orbit(
        system.parameters, multiple * period, rows, floquet.largest_first(own, invaders), 0.0, times, multiple
    )
    if orbit.stable is not False:
        return orbit
    felt = floquet.largest_first(own, floquet.of_invaders(system, y, free & ~face & seeded, ends, period))
    return None if orbit._replace(multipliers=felt).stable is False else orbit


def _multipliers(system: System, period: float, y: Floats, face: Bools, ends: Floats) -> Complexes:
    """Of the changes that keep the conserved totals."""
    if not face.any():
        return np.zeros(0, complex)
    size = _size(system, y)[face]

    def end(change: Floats) -> Floats:
        moved = y.copy()
        moved[face] += change * size
        return flow(system, moved, ends, period=period)[-1, face] / size

    matrix = Variational(system, face, period).matrix(system, y, ends, (size, size), RTOL)
    if matrix is None:  # Richardson's extrapolation, as a map over whole periods bends far more than a short one
        origin = np.zeros(len(size))
        matrix = (8 * differences(end, origin) - differences(lambda change: end(2 * change), origin)) / 6
    if not np.isfinite(matrix).all():
        raise SolveError("the run settles on a cycle, but the rates have no derivatives along it.")
    edges = np.union1d(
        periodicity.jumps(system, system.t, system.t + period), system.t + np.linspace(0, period, _MOMENTS)
    )
    moments = (edges[:-1] + np.diff(edges) / math.e)[:: 1 + len(edges) // (4 * _MOMENTS)]
    fields = [VectorField(system.parameters, t, system.field.workspace) for t in moments.tolist()]
    weights = conservation.find(fields, system.scales).weights @ np.eye(system.n)
    weights = weights[~weights[:, system.model.accumulators].any(axis=1)]
    laws = floquet.independent(weights[:, face]) * size
    if system.model.checked.events and len(laws):  # only those that the events keep too
        laws = np.linalg.qr(laws.T)[0].T
        combinations, changes, _ = np.linalg.svd(laws @ matrix - laws, full_matrices=False)
        laws = combinations.T[changes < _KEPT] @ laws
    basis = floquet.complement(laws)
    return eigenvalues(basis.T @ matrix @ basis)


def _by_run(system: System, period: float) -> Orbit:
    """With delays the state is a whole history, so the run itself must repeat, over several periods."""
    options = Options(RTOL, max_step=longest_step(system.model, 0.0, period))

    def run(times: Floats) -> Floats:
        return Simulation(system.parameters, np.append(system.t, times), options).solve().out[1:]

    elapsed = 2 * STRETCH
    while elapsed <= _MOST_WITH_DELAY * STRETCH:
        rows = run(system.t + period * np.arange(elapsed - STRETCH, elapsed + 1.0))[:, : system.n]
        repeating = (k for k in _multiples(system, rows, _SAME) if k in _multiples(system, rows[:-1], _SAME))
        # An oscillation that is dying away repeats first after a multiple of the period.
        if (k := next(repeating, 0)) and k == next(_multiples(system, rows, _RETURNED)):
            times = _times(system, system.t, period, k)
            y = run(times + period * (elapsed - elapsed % k))
            return Orbit(system.parameters, k * period, y, None, 0.0, times, k)
        elapsed *= 2
    raise _unsettled(_MOST_WITH_DELAY * STRETCH)

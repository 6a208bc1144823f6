"""A periodic orbit by multiple shooting, as a problem for continuation, and its Floquet multipliers."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from stdlang.analysis.bifurcations import stiff_derivatives
from stdlang.analysis.bifurcations.condensation import Condensed
from stdlang.analysis.continuation.problem import BorderedSolve, Control, Ending, Sample
from stdlang.analysis.dynamics import faces, floquet
from stdlang.analysis.dynamics.floquet import Orbit
from stdlang.analysis.dynamics.flow import Variational, differences, flow
from stdlang.analysis.dynamics.matrices import eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats

SEGMENTS = 16  # short enough that an unstable orbit does not run away within one
POINTS = 1601  # along an orbit: a hundred to each segment
_LOGARITHMIC = 1e-280  # with this unit, arcsinh is a logarithm for every size that a class can have
_LINEAR = 1e-2  # of its scale: the least unit of a state that may change sign
_LARGEST_EXPONENT = 700  # exp overflows soon after
_NEWTON_RTOL, _FLOQUET_RTOL = 1e-8, 1e-10  # of the derivatives, for a correction and for the multipliers
_STIFF_NEWTON, _STIFF_FLOQUET = 1e-5, 1e-7  # the same for collocation, whose digits cost more
_RANK = 1e-13  # conservation laws make some equations redundant; their singular values lie below this share
_WEIGHT = 0.25  # of the orbit's shape and of its period in the arclength, beside s
_NO_AMPLITUDE, _SMALL_AMPLITUDE = 1e-9, 0.05  # that of a Hopf point itself, and of a cycle close to one
_COLLAPSE = 0.3  # a small cycle ends at a Hopf point if one more step would leave less than this share of it
_LONGEST_PERIOD = 300  # times the first: the cycle is then as good as homoclinic
_INEXACT = 1e-4  # an error above which Liouville's formula is the better


def starts(x: Floats) -> Floats:
    """The packed state at the start of each segment."""
    return x[:-2].reshape(SEGMENTS, -1)


def _oscillation(x: Floats) -> Floats:
    return (starts(x) - starts(x).mean(axis=0)).ravel()


def amplitude(x: Floats) -> float:
    return float(np.abs(_oscillation(x)).max())


class Shooting:
    """The unknowns are the states at the start of each segment, the logarithm of the period, and s.

    A class is held by its logarithm, as an epidemic cycle can span many decades. `y` and `period` are the first guess.
    The states that are `swinging` take part in the cycle even if they are 0 in `y`.
    """

    control = Control(  # each Jacobian takes runs for each segment, so steps are few and Jacobians reused
        first_step=0.004,
        longest_step=0.04,
        shortest_step=1e-5,
        most_steps=250,
        growth=1.7,
        tolerance=1e-7,
        largest_correction=0.5,
        jacobian_uses=3,
    )

    def __init__(self, at: Callable[[float], System], y: Floats, period: float, swinging: Bools | bool = False) -> None:
        system = at(0.5)
        self.at = at
        self.first_period = period
        self.face = faces.closure(system, (y != 0) | swinging)
        self.m = int(self.face.sum())
        is_class = (system.model.unsigned | system.model.can_regrow) & ~system.model.is_density
        self.unit = np.where(is_class, _LOGARITHMIC, system.scales.size(y, _LINEAR))[self.face]
        self._variational = Variational(system, self.face)

    def pack(self, y: Floats) -> Floats:
        return np.arcsinh(y[..., self.face] / self.unit)

    def pack_change(self, y: Floats, change: Floats) -> Floats:
        """A small change of y, in the packed coordinates."""
        return change[..., self.face] / self._size(y)

    def _size(self, y: Floats) -> Floats:
        """The change of each state for a unit change of its packed coordinate."""
        return np.hypot(y[..., self.face], self.unit)

    def unpack(self, u: Floats) -> Floats:
        y = np.zeros((*u.shape[:-1], len(self.face)))
        y[..., self.face] = np.sinh(np.clip(u, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)) * self.unit
        return y

    def _velocities(self, x: Floats, packed: Floats) -> Floats:
        system, states = self.at(x[-1]), self.unpack(packed)
        return self.pack_change(states, np.array([system.rates(y) for y in states]))

    def _along(self, x: Floats) -> Floats:
        """The orbit's direction at each start. Stiffness magnifies a start's error, so the end before it serves."""
        if not self._variational.is_stiff:
            return self._velocities(x, starts(x))
        return self._velocities(x, np.roll([self._end(x, u) for u in starts(x)], 1, axis=0))

    def _end(self, x: Floats, u: Floats) -> Floats:
        """Where a packed state is one segment later."""
        return self.pack(flow(self.at(x[-1]), self.unpack(u), np.exp(x[-2:-1]) / SEGMENTS)[0])

    def _blocks(self, x: Floats, ends: Floats, is_rough: bool) -> Floats:
        """The derivatives of each segment's end by its start. A correction needs fewer digits than a multiplier."""
        system, length = self.at(x[-1]), np.exp(x[-2:-1]) / SEGMENTS

        def block(u: Floats, end: Floats) -> Floats:
            y = self.unpack(u)
            sizes = self._size(y), self._size(self.unpack(end))
            found = self._variational.matrix(system, y, length, sizes, _NEWTON_RTOL if is_rough else _FLOQUET_RTOL)
            if found is None and self._variational.is_stiff and system.is_dense:
                tolerance = _STIFF_NEWTON if is_rough else _STIFF_FLOQUET
                found = stiff_derivatives.matrix(system, self.face, y, length.item(), sizes, tolerance)
            return differences(lambda v: self._end(x, v), u, end if is_rough else None) if found is None else found

        return np.array([block(u, end) for u, end in zip(starts(x), ends, strict=True)])

    def _conserved(self, x: Floats) -> tuple[Floats, Floats]:
        """The relative drift of each conserved total at the first start, and its derivatives."""
        system, y = self.at(x[-1]), self.unpack(x[: self.m])[self.face]
        weights = system.laws.weights[:, self.face]
        size = np.abs(weights) @ np.abs(y) + 1e-300
        return (weights @ y - system.amounts) / size, weights * np.hypot(y, self.unit) / size[:, None]

    def residual(self, x: Floats) -> Floats:
        ends = np.array([self._end(x, u) for u in starts(x)])
        return np.append(ends - np.roll(starts(x), -1, axis=0), self._conserved(x)[0])

    def linearise(self, x: Floats, residual: Floats, by_s: Floats, normal: Floats) -> BorderedSolve:
        """A further row is the phase condition: a correction does not slide along the orbit."""
        m, size = self.m, SEGMENTS * self.m
        ends = residual[:size].reshape(SEGMENTS, m) + np.roll(starts(x), -1, axis=0)
        by_period = np.exp(x[-2]) / SEGMENTS * self._velocities(x, ends)
        blocks = self._blocks(x, ends, is_rough=True)
        columns = np.stack([by_period, by_s[:size].reshape(SEGMENTS, m)], axis=-1)
        if not (np.isfinite(blocks).all() and np.isfinite(columns).all()):
            return lambda f: (np.full(len(x), np.nan), np.full(len(x), np.nan))
        condensed = Condensed(blocks, columns)
        expand = np.vstack([condensed.starts.reshape(size, m + 2), np.eye(2, m + 2, m)])
        phase = np.append(self._along(x), [0.0, 0.0])
        borders = np.array([phase / np.linalg.norm(phase), normal / np.linalg.norm(normal)])
        laws = np.column_stack([self._conserved(x)[1], np.zeros(len(residual) - size), by_s[size:]])
        inverse = np.linalg.pinv(np.vstack([condensed.closure, laws, borders @ expand]), _RANK)

        def solve(f: Floats) -> tuple[Floats, Floats]:
            side, inner = condensed.reduce(-f[:size].reshape(SEGMENTS, m))
            move = np.append(inner, [0.0, 0.0])
            z = inverse @ np.concatenate([side, -f[size:], -borders @ move])
            return move + expand @ z, expand @ inverse[:, -1]

        return solve

    def error(self, x: Floats, correction: Floats) -> float:
        return float(np.abs(correction).max())

    def metric(self, x: Floats) -> Floats:
        count = len(x) - 2
        return np.append(np.full(count, _WEIGHT / np.sqrt(count) / (1 + amplitude(x))), [_WEIGHT, 1.0])

    def step_limit(self, here: Sample) -> float:
        return np.inf

    def is_admissible(self, here: Sample, predicted: Floats, found: Sample) -> bool:
        """A step through a Hopf point would find the same cycles again, half a period out of phase."""
        return amplitude(here.x) < _NO_AMPLITUDE or bool(_oscillation(found.x) @ _oscillation(here.x) > 0)

    def ending(self, before: Sample, here: Sample, peak: Floats) -> Ending | None:
        now, following = _oscillation(here.x), _oscillation(2 * here.x - before.x)
        if amplitude(here.x) < _SMALL_AMPLITUDE and following @ now < _COLLAPSE * (now @ now):
            return Ending.BOUNDARY
        return Ending.INFINITY if here.x[-2] > np.log(_LONGEST_PERIOD * self.first_period) else None

    def orbit(self, x: Floats, points: int = POINTS) -> Orbit:
        system, period = self.at(x[-1]), float(np.exp(x[-2]))
        times = np.linspace(0, period / SEGMENTS, (points - 1) // SEGMENTS + 1)
        segments = [flow(system, self.unpack(u), times)[:-1] for u in starts(x)]
        y = np.vstack([*segments, segments[0][:1]])
        multipliers, error = self._multipliers(x)
        if self.m == 2 and len(multipliers) == 1 and error > _INEXACT:  # Liouville's formula needs only the trace
            trace = np.mean([system.field.jacobian(state).diagonal()[self.face].sum() for state in y[:-1:4]])
            multipliers, error = np.exp([min(trace * period, _LARGEST_EXPONENT)]), 0.0
        invaders = floquet.of_invaders(system, y[0], ~self.face, np.array([period]))
        return Orbit(system.parameters, period, y, floquet.largest_first(multipliers, invaders), error)

    def _multipliers(self, x: Floats) -> tuple[Complexes, float]:
        """Of the changes across the orbit that keep the conserved totals; and the error of the one along it.

        The trivial multipliers are taken out of each segment, since at a fold another could not be told from them.
        """
        blocks = np.nan_to_num(self._blocks(x, np.roll(starts(x), -1, axis=0), is_rough=False))
        along = self._along(x)
        laws = floquet.independent(np.asarray(self.at(x[-1]).laws.weights)[:, self.face])
        normals = np.concatenate([laws * self._size(self.unpack(starts(x)))[:, None], along[:, None]], axis=1)
        across, following = floquet.complement(normals), np.roll(along, -1, axis=0)
        with np.errstate(all="ignore"):
            reduced = np.roll(across, -1, axis=0).swapaxes(1, 2) @ blocks @ across
            monodromy = functools.reduce(np.matmul, reduced[::-1])
            strayed = np.linalg.norm((blocks @ along[..., None])[..., 0] - following, axis=1)
            error = float(np.nan_to_num((strayed / np.linalg.norm(following, axis=1)).sum(), nan=np.inf))
        return eigenvalues(np.nan_to_num(monodromy)), error

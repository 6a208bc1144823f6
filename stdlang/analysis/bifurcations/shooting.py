"""A periodic orbit by multiple shooting, as a problem for continuation, and its Floquet multipliers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.continuation.problem import BorderedSolve, Control, Ending, Sample
from stdlang.analysis.dynamics import faces
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Complexes, Floats
from stdlang.runtime.parameter_set import ParameterSet

SEGMENTS = 16  # short enough that an unstable orbit does not run away within one
POINTS = 1601  # along an orbit: a hundred to each segment
_LOGARITHMIC = 1e-280  # with this unit, arcsinh is a logarithm for every size that a class can have
_LINEAR = 1e-2  # of its scale: the least unit of a state that may change sign
_LARGEST_EXPONENT = 700  # exp overflows soon after
_FORWARD, _CENTRAL = 1e-6, 1e-4  # differences: the square and the cube root of the integrator's error
_RANK = 1e-13  # conservation laws make some equations redundant; their singular values lie below this share
_WEIGHT = 0.25  # of the orbit's shape and of its period in the arclength, beside s
_NO_AMPLITUDE, _SMALL_AMPLITUDE = 1e-9, 0.05  # that of a Hopf point itself, and of a cycle close to one
_COLLAPSE = 0.3  # a small cycle ends at a Hopf point if one more step would leave less than this share of it
_LONGEST_PERIOD = 300  # times the first: the cycle is then as good as homoclinic
_NEUTRAL, _USELESS = 1e-5, 0.2  # a multiplier this near 1 decides nothing, nor do any with an error this large
_INEXACT = 1e-4  # an error above which Liouville's formula is the better
_INVADER = 1e-60  # of its scale: so few that they grow linearly for a whole period


class Orbit(NamedTuple):
    """One period, at even times. `multipliers` lacks the trivial one, and is None if only a simulation found it."""

    parameters: ParameterSet
    period: float
    y: Floats
    multipliers: Complexes | None
    error: float = 0.0  # of the trivial multiplier, which should be 1

    @property
    def stable(self) -> bool | None:
        if self.multipliers is None:
            return True
        largest = np.abs(self.multipliers).max(initial=0)
        return None if abs(largest - 1) < _NEUTRAL + 3 * self.error or self.error > _USELESS else bool(largest < 1)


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
    """

    control = Control(  # each Jacobian takes a run for each state and segment, so steps are few and Jacobians reused
        first_step=0.004,
        longest_step=0.04,
        shortest_step=1e-5,
        most_steps=250,
        growth=1.7,
        tolerance=1e-7,
        largest_correction=0.5,
        jacobian_uses=3,
    )

    def __init__(self, at: Callable[[float], System], y: Floats, period: float) -> None:
        system = at(0.5)
        self.at = at
        self.first_period = period
        self.face = faces.closure(system, y != 0)
        self.m = int(self.face.sum())
        is_class = system.model.unsigned | system.model.can_regrow
        self.unit = np.where(is_class, _LOGARITHMIC, system.scales.size(y, _LINEAR))[self.face]

    def pack(self, y: Floats) -> Floats:
        return np.arcsinh(y[..., self.face] / self.unit)

    def pack_change(self, y: Floats, change: Floats) -> Floats:
        """A small change of y, in the packed coordinates."""
        return change[..., self.face] / np.hypot(y[self.face], self.unit)

    def unpack(self, u: Floats) -> Floats:
        y = np.zeros(len(self.face))
        y[self.face] = np.sinh(np.clip(u, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)) * self.unit
        return y

    def _velocities(self, x: Floats, packed: Floats) -> Floats:
        return np.array([self.pack_change(y, self.at(x[-1]).rates(y)) for y in map(self.unpack, packed)])

    def _ends(self, x: Floats, packed: Floats) -> Floats:
        """Where each packed state is one segment later."""
        system, length = self.at(x[-1]), np.exp(x[-2:-1]) / SEGMENTS
        return np.array([self.pack(flow(system, self.unpack(u), length)[0]) for u in packed])

    def _conserved(self, x: Floats) -> tuple[Floats, Floats]:
        """The relative drift of each conserved total at the first start, and its derivatives."""
        system, y = self.at(x[-1]), self.unpack(x[: self.m])[self.face]
        weights = system.laws.weights[:, self.face]
        size = np.abs(weights) @ np.abs(y) + 1e-300
        return (weights @ y - system.amounts) / size, weights * np.hypot(y, self.unit) / size[:, None]

    def residual(self, x: Floats) -> Floats:
        return np.append(self._ends(x, starts(x)) - np.roll(starts(x), -1, axis=0), self._conserved(x)[0])

    def linearise(self, x: Floats, residual: Floats, by_s: Floats, normal: Floats) -> BorderedSolve:
        """A further row is the phase condition: a correction does not slide along the orbit."""
        m, size = self.m, SEGMENTS * self.m
        ends = residual[:size].reshape(SEGMENTS, m) + np.roll(starts(x), -1, axis=0)
        matrix = np.zeros((len(residual), len(x)))
        matrix[:size, :size] = -np.roll(np.eye(size), m, axis=1)
        for k, u in enumerate(starts(x)):
            own = slice(k * m, (k + 1) * m)
            matrix[own, own] = (self._ends(x, u + _FORWARD * np.eye(m)) - ends[k]).T / _FORWARD
        matrix[:size, -2] = np.exp(x[-2]) / SEGMENTS * self._velocities(x, ends).ravel()
        matrix[size:, :m] = self._conserved(x)[1]
        matrix[:, -1] = by_s
        phase = np.append(self._velocities(x, starts(x)), [0.0, 0.0])
        matrix = np.vstack([matrix, phase / np.linalg.norm(phase), normal / np.linalg.norm(normal)])
        inverse = np.full(matrix.T.shape, np.nan)
        if np.isfinite(matrix).all():
            inverse[:] = np.linalg.pinv(matrix, _RANK)
        return lambda f: (-inverse[:, :-2] @ f, inverse[:, -1])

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
        monodromy, steps = np.eye(self.m), _CENTRAL * np.eye(self.m)
        for u in starts(x):
            monodromy = (self._ends(x, u + steps) - self._ends(x, u - steps)).T / (2 * _CENTRAL) @ monodromy
        multipliers = eigenvalues(np.nan_to_num(monodromy))
        trivial = np.argsort(np.abs(multipliers - 1))[: 1 + system.laws.weights[:, self.face].any(axis=1).sum()]
        error = float(np.abs(multipliers[trivial] - 1).max())
        multipliers = np.delete(multipliers, trivial)
        if self.m == 2 and len(multipliers) == 1 and error > _INEXACT:  # Liouville's formula needs no differences
            trace = np.mean([system.field.jacobian(state).diagonal()[self.face].sum() for state in y[:-1:4]])
            multipliers, error = np.exp([min(trace * period, _LARGEST_EXPONENT)]), 0.0
        if (absent := ~self.face).any():  # what is absent from the cycle grows or fades by a factor of its own
            seed = _INVADER * system.scale
            with np.errstate(all="ignore"):
                grown = [flow(system, y[0] + step, np.array([period]))[0][absent] for step in np.diag(seed)[absent]]
            multipliers = np.append(multipliers, eigenvalues(np.nan_to_num(grown / seed[absent][:, None])))
        return Orbit(system.parameters, period, y, multipliers[np.argsort(-np.abs(multipliers))], error)

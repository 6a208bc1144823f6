"""Pseudo-arclength continuation of a branch of equilibria on one face of the orthant."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System

_MOST_STEPS = 3000
_TURN = 0.2  # radians between tangents


class Family(Protocol):
    """Equations in the state and a number s, whose range of interest is about 1."""

    def residual(self, y: Any, s: float) -> Any: ...
    def jacobian(self, y: Any, s: float) -> Matrix: ...


class Sample(NamedTuple):
    """The last entry of each vector is s."""

    x: Any
    tangent: Any

    @property
    def y(self) -> Any:
        return self.x[:-1]

    @property
    def s(self) -> float:
        return float(self.x[-1])


def _joined(y: Any, s: float) -> Any:
    """This and `_norm` are several times as quick as numpy's own on a few numbers."""
    return np.concatenate((y, (s,)))


def _norm(x: Any) -> float:
    return math.sqrt(x @ x)


class Curve:
    """`top` is the largest size of each state that is of interest."""

    def __init__(self, family: Family, system: System, free: Any, top: Any, stride: float) -> None:
        self.family, self.system, self.free, self.top, self.stride = family, system, free, top, stride
        self.ending, self._floor, self._weights = "", 1e-4 * top, 0.4 * free / np.sqrt(max(1, free.sum()))

    def sizes(self, y: Any) -> Any:
        return self.system.spread(np.abs(y))

    def metric(self, y: Any) -> Any:
        """Partly logarithmic, so that small states are resolved, and partly linear, so that pictures are smooth."""
        size = self.sizes(y)
        return _joined(self._weights * (0.125 / (size + self._floor) + 1 / np.maximum(size, self.top)), 1.0)

    def correct(self, x: Any, normal: Any, accuracy: float = 1e-8) -> Sample | None:
        """The solution in the plane through x with this normal; its tangent points along the normal."""
        family, x, before = self.family, x.copy(), np.inf
        by_s = None
        for iteration in range(12):
            y, s = x[:-1], float(x[-1])
            size = self.sizes(y) + 1e-12 * self.top
            f = family.residual(y, s)
            if by_s is None or iteration % 2 == 0 and before > 1e-5:
                step = 1e-7 if s < 0.5 else -1e-7
                by_s = (family.residual(y, s + step) - f) / step
            try:
                a, b = family.jacobian(y, s).resolvent(0.0, self.free, size)(np.array((f, by_s)).T).T
            except np.linalg.LinAlgError:
                x[:-1] *= 1 + 1e-9
                continue
            with np.errstate(all="ignore"):
                along = _joined(b, 1.0) / (normal[:-1] @ b + normal[-1])
                move = _joined(a, 0.0) - (normal[:-1] @ a) * along
            change = max(np.abs(move[:-1] / size).max(), abs(move[-1]))
            if not change < max(before, 1e-6) * (1 if iteration > 1 else 3) or change > 5:
                return None
            x += move
            if change < accuracy or before / 4 < change < 1e-6:
                return Sample(x, along / _norm(along * self.metric(x[:-1])))
            before = change
        return None

    def between(self, a: Sample, b: Sample, share: float) -> Sample | None:
        """On the arc from a to b."""
        metric, chord = self.metric(a.y), b.x - a.x
        length = _norm(chord * metric)
        bend = (1 - share) * (length * a.tangent - chord) - share * (length * b.tangent - chord)
        return self.correct(a.x + share * chord + share * (1 - share) * bend, chord * metric**2)

    def locate(
        self, a: Sample, b: Sample, test: Callable[[Sample], float], ends: tuple[float, float]
    ) -> tuple[float, Sample]:
        """Where the test changes sign, by the Illinois method; importing scipy.optimize would outlast a diagram."""
        (low, high), (at_low, at_high), (left, right), side = (0.0, 1.0), ends, (a, b), 0
        best = (0.0, a) if abs(at_low) < abs(at_high) else (1.0, b)
        for iteration in range(80):
            weight = at_low / (at_low - at_high) if iteration < 8 or iteration % 2 else 0.5
            share = low + weight * (high - low)
            if (found := self.between(a, b, share)) is None:  # so close to a branch point, Newton's method is singular
                return share, Sample(left.x + weight * (right.x - left.x), a.tangent + share * (b.tangent - a.tangent))
            value, moved, best = test(found), abs(share - best[0]), (share, found)
            if value == 0 or moved < 1e-9 and abs(value) < 1e-7 * max(map(abs, ends)) or high - low < 1e-10:
                break
            if (value > 0) == (at_high > 0):
                high, at_high, at_low, right, side = share, value, at_low / (2 if side > 0 else 1), found, 1
            else:
                low, at_low, at_high, left, side = share, value, at_high / (2 if side < 0 else 1), found, -1
        return best

    def follow(
        self, start: Sample, span: tuple[float, float], limit: Callable[[], float] = lambda: np.inf
    ) -> Iterator[Sample]:
        """Step along the tangent. `ending` then says why it stopped: range, boundary, infinity, loop or stuck."""
        here, step, largest = start, 0.2 * self.stride, self.sizes(start.y)
        self.ending = "stuck"
        for count in range(_MOST_STEPS):
            if (here.s <= span[0] and here.tangent[-1] < 0) or (here.s >= span[1] and here.tangent[-1] > 0):
                self.ending = "range"
                return
            step = min(step, self.stride, limit(), self._room(here))
            while (found := self._step(here, step, span)) is None:
                step /= 3
                if step < 1e-11:
                    return
            metric = self.metric(here.y)
            if (
                count > 4
                and distance(start.x, here.x, found.x, metric) < 0.1
                and (start.tangent * metric**2) @ here.tangent > 0
            ):
                self.ending = "loop"
                yield start
                return
            yield found
            step *= min(2.5, 0.6 * _TURN / (self._turn(here, found) + 1e-9))
            size, before = self.sizes(found.y), self.sizes(here.y)
            largest = np.maximum(largest, size)
            fading = self.free & (size < 1e-6 * np.minimum(largest * 1e2, self.top)) & (size < 0.7 * before)
            if (
                fading.any()
                and abs(found.s - here.s) < 1e-5
                or (size > 1e7 * self.top).any()
                or (size < 1e-40 * self.top)[self.free].any()
            ):
                self.ending = "boundary" if (size <= 1e7 * self.top).all() else "infinity"
                return
            here = found

    def _room(self, here: Sample) -> float:
        """The step after which some state would be a tenth of what it is, or ten times as much."""
        size, moved = self.sizes(here.y), self.sizes(here.y + 1e-9 * here.tangent[:-1])
        rates = np.where(self.system.model.is_density, (moved - size) / 1e-9, here.tangent[:-1])[self.free] / (
            size[self.free] + 1e-300
        )
        return 1 / max(-rates.min(initial=0) / 0.9, rates.max(initial=0) / 9, 1e-300)

    def _turn(self, a: Sample, b: Sample) -> float:
        metric = self.metric(a.y)
        return float(_norm(a.tangent * metric - b.tangent * metric / _norm(b.tangent * metric)))

    def _step(self, here: Sample, step: float, span: tuple[float, float]) -> Sample | None:
        metric = self.metric(here.y)
        guess, normal = here.x + step * here.tangent, here.tangent * metric**2
        if not span[0] <= guess[-1] <= span[1]:
            end = span[int(guess[-1] > span[1])]
            guess = here.x + (end - here.s) / here.tangent[-1] * here.tangent
            guess[-1], normal = end, np.append(np.zeros(len(here.y)), np.sign(here.tangent[-1]))
        found = self.correct(guess, normal, 1e-5)  # the last correction; what remains is about its square
        if found is None or not self.system.is_inside(found.y) or not span[0] - 1e-12 <= found.s <= span[1] + 1e-12:
            return None
        strayed = _norm((found.x - guess) * metric) > 0.3 * step + 1e-9
        jumped = (self.sizes(found.y - guess[:-1]) > 0.5 * self.sizes(guess[:-1]))[self.free].any()
        return (
            None
            if strayed or jumped or self._turn(here, found) > _TURN * max(1, self.stride / 0.05) and step > 1e-7
            else found
        )


def distance(x: Any, a: Any, b: Any, metric: Any) -> Any:
    """From x to each segment from a to b, in lengths of that segment."""
    chord, offset = (b - a) * metric, (x - a) * metric
    squared = (chord * chord).sum(axis=-1, keepdims=True) + 1e-300
    share = np.clip((offset * chord).sum(axis=-1, keepdims=True) / squared, 0, 1)
    return np.sqrt(((offset - share * chord) ** 2).sum(axis=-1) / squared[..., 0])

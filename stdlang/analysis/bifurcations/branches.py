"""Every branch of equilibria across a range of one parameter, with its special points.

Branches start from a search at several values and from each branch point. A special point lies where an
eigenvalue crosses the imaginary axis.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import hopf
from stdlang.analysis.continuation.arclength import Curve, Sample, distance
from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.spectrum import Spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.base.errors import SolveError, StdlangError

_MOST_BRANCHES = 60


class ContinuationParameter:
    """A system with one parameter free; s runs from 0 to 1, in its logarithm if it spans decades."""

    def __init__(self, system: System, name: str, element: int | None, low: float, high: float) -> None:
        self.name, self.element, self.low, self.high = name, element, low, high
        self.logarithmic = low > 0 and high > 50 * low
        self.base = System(system.parameters.with_value(name, element, self.value(0.5137)), system.t)
        self.base.warnings = system.warnings
        self.at = functools.lru_cache(maxsize=8)(self._at)

    def value(self, s: float) -> float:
        if s in (0.0, 1.0):
            return self.high if s else self.low
        return (
            self.low * (self.high / self.low) ** min(s, 9.0)
            if self.logarithmic
            else self.low + s * (self.high - self.low)
        )

    def share(self, value: float) -> float:
        return float(
            np.log(value / self.low) / np.log(self.high / self.low)
            if self.logarithmic
            else (value - self.low) / (self.high - self.low)
        )

    def _at(self, s: float) -> System:
        return self.base.at(self.base.parameters.with_value(self.name, self.element, self.value(s)))

    def residual(self, y: Any, s: float) -> Any:
        return self.at(s).residual(y)

    def jacobian(self, y: Any, s: float) -> Matrix:
        return self.at(s).jacobian(y)


class Mark(NamedTuple):
    """A sample with its eigenvalues."""

    sample: Sample
    spectrum: Spectrum


@dataclass
class BifurcationPoint:
    kind: str
    s: float
    y: Any
    detail: str = ""
    frequency: float = 0.0
    tangent: Any = None
    speed: float = 0.0  # of the eigenvalue that crosses, per unit of s


@dataclass
class Branch:
    free: Any
    marks: list[Mark]
    _x: Any = field(default=None, repr=False)

    @property
    def x(self) -> Any:
        if self._x is None or len(self._x) != len(self.marks):
            self._x = np.array([mark.sample.x for mark in self.marks])
        return self._x


class Tracer:
    def __init__(self, varied: ContinuationParameter) -> None:
        self.varied, self.system = varied, varied.base
        self.branches: list[Branch] = []
        self.points: list[BifurcationPoint] = []
        self._switches: list[tuple[Curve, Sample, Mark, Branch]] = []

    def run(self) -> Tracer:
        seeds = list(self._seeds())
        sizes = [np.abs(y) for _, y in seeds]
        typical = np.quantile(sizes, 0.9, axis=0) if sizes else self.system.scale
        self.top = self.system.spread(np.where(typical > 0, typical, self.system.scale))
        for s, y in sorted(seeds, key=lambda seed: (int((seed[1] != 0).sum()), abs(seed[0] - 0.5))):
            curve = self._curve(self.varied.at(s).closure(y != 0) if self.system.model.densities else y != 0)
            x = np.append(y, s)
            if not self._is_traced(curve, x) and (start := curve.correct(x, np.eye(1, len(x), len(y))[0])):
                self._trace(curve, start, None)
            while self._switches:
                curve, start, origin, parent = self._switches.pop(0)
                if not self._is_traced(curve, start.x, parent):
                    self._trace(curve, start, origin)
        self.points.sort(key=lambda point: point.s)
        return self

    def _seeds(self) -> Iterator[tuple[float, Any]]:
        count = 9 if search.is_small(self.system) else 1
        for s in (0.0, *((np.arange(count) + 0.4721) / count).tolist(), 1.0):
            system = self.varied.at(s)
            try:
                system.parameters.checked(system.t)
                found = search.states(system, effort=0.4)
            except StdlangError:
                if 0 < s < 1:
                    raise
                continue
            for y, dimension in found:
                if dimension and 0 < s < 1:
                    system.warn(
                        "the model has a continuum of equilibria; the diagram follows only its disease-free state"
                    )
                if not dimension or not y[system.model.infected].any():
                    yield s, y

    def _curve(self, free: Any) -> Curve:
        return Curve(self.varied, self.system, free, self.top, 0.05)

    def _is_traced(self, curve: Curve, x: Any, parent: Branch | None = None) -> bool:
        if len(self.branches) >= _MOST_BRANCHES:
            self.system.warn(f"only the first {_MOST_BRANCHES} branches were followed")
            return True
        alike = (b for b in self.branches if b is not parent and np.array_equal(b.free, curve.free))
        return any(distance(x, b.x[:-1], b.x[1:], curve.metric(x[:-1])).min() < 0.15 for b in alike)

    def _mark(self, sample: Sample) -> Mark:
        return Mark(sample, search.spectrum_at(self.varied.at(sample.s), sample.y))

    def _trace(self, curve: Curve, start: Sample, origin: Mark | None) -> None:
        first = self._mark(start)
        marks = self._walk(curve, first)
        if origin:
            before = [origin._replace(sample=origin.sample._replace(tangent=start.tangent))]
        elif curve.ending != "loop":
            back = self._walk(curve, first._replace(sample=start._replace(tangent=-start.tangent)))
            before = [m._replace(sample=m.sample._replace(tangent=-m.sample.tangent)) for m in back[:0:-1]]
            marks, before = before + marks, []
        else:
            before = []
        if len(marks) < 2:
            return
        branch = Branch(curve.free, [*before, marks[0]])
        self.branches.append(branch)
        for a, b in itertools.pairwise(marks):
            branch.marks += [*self._crossings(curve, branch, a, b), b]

    def _walk(self, curve: Curve, first: Mark) -> list[Mark]:
        marks = [first]

        def limit() -> float:
            """Slow down as an eigenvalue nears the axis, lest it cross and return within one step."""
            if len(marks) < 2:
                return np.inf
            a, b = marks[-2:]
            length, k = (
                np.linalg.norm((b.sample.x - a.sample.x) * curve.metric(b.sample.y)),
                b.spectrum.unstable,
            )
            pairs = list(zip(a.spectrum.values.real, b.spectrum.values.real, strict=False))[max(0, k - 1) : k + 1]
            reaches = [1.5 * length * new / (old - new) for old, new in pairs if abs(new) < abs(old) and new * old > 0]
            return max(min(reaches, default=np.inf), 0.1 * curve.stride)

        for sample in curve.follow(first.sample, (0.0, 1.0), limit):
            marks.append(self._mark(sample))
        if curve.ending == "stuck" and 1e-4 < (s := marks[-1].sample.s) < 1 - 1e-4:
            self.system.warn(
                f"a branch could not be followed past {self.varied.name} = {self.varied.value(s):.8g}; a rate "
                "may jump or bend there"
            )
        return marks

    def _crossings(self, curve: Curve, branch: Branch, a: Mark, b: Mark) -> list[Mark]:
        low, high = sorted((a.spectrum.unstable, b.spectrum.unstable))
        found: list[tuple[float, Mark]] = []
        k = low
        while k < min(high, len(a.spectrum.values), len(b.spectrum.values)):
            ends = [float(mark.spectrum.values[k].real) for mark in (a, b)]
            tolerance = max(a.spectrum.tolerance, b.spectrum.tolerance)
            level = 0.0 if min(ends) < -1e-4 * tolerance else tolerance  # another eigenvalue may rest on the axis
            fading = (curve.sizes(a.sample.y) < 1e-3 * self.top)[curve.free].any()
            if not np.isfinite(tolerance) or max(ends) <= level or level and (fading or max(ends) < 100 * tolerance):
                break

            def test(sample: Sample, k: int = k, level: float = level) -> float:
                values = self._mark(sample).spectrum.values
                real = float(values[min(k, len(values) - 1)].real)
                return np.sign(real - level) if level else real  # on one side it is flat, so bisect

            first, last = np.sign(np.array(ends) - level) if level else ends
            share, sample = curve.locate(a.sample, b.sample, test, (first, last))
            mark = self._mark(sample)
            value = mark.spectrum.values[min(k, len(mark.spectrum.values) - 1)]
            turns = a.sample.tangent[-1] * b.sample.tangent[-1] < 0
            k += 2 if abs(value.imag) > 1e-5 * self.system.rate else 1
            if abs(value.real) > 1e-4 * max(map(abs, ends)) + 2 * level:
                self.system.warn(
                    f"stability changes by a jump near {self.varied.name} = {self.varied.value(sample.s):.8g}, "
                    "which is not marked"
                )
            elif not any(abs(share - other) < 1e-6 for other, _ in found):
                found.append((share, mark))
                self._add_point(
                    curve,
                    branch,
                    mark,
                    abs(value.imag),
                    turns,
                    (ends[1] - ends[0]) / (b.sample.s - a.sample.s or 1e-300),
                )
        return [mark for _, mark in sorted(found, key=lambda item: item[0])]

    def _add_point(self, curve: Curve, branch: Branch, mark: Mark, frequency: float, turns: bool, speed: float) -> None:
        sample, system = mark.sample, self.varied.at(mark.sample.s)
        if any(abs(p.s - sample.s) < 1e-6 and (np.abs(p.y - sample.y) < 1e-4 * self.top).all() for p in self.points):
            return
        if frequency > 1e-5 * system.rate:
            point = BifurcationPoint(
                "hopf", sample.s, sample.y, hopf.criticality(system, sample.y, frequency), frequency
            )
        elif turns and abs(sample.tangent[-1]) < 1e-3:
            point = BifurcationPoint("fold", sample.s, sample.y)
        else:
            point = BifurcationPoint("branch", sample.s, sample.y, self._switch(curve, branch, mark, speed > 0))
        point.tangent, point.speed = sample.tangent, speed
        self.points.append(point)

    def _switch(self, curve: Curve, branch: Branch, mark: Mark, unstable_above: bool) -> str:
        """Queue the branches that leave a branch point, and say what kind it is."""
        sample, system = mark.sample, self.varied.at(mark.sample.s)
        null = system.generic()
        try:
            solve = system.pulled(boundary.slopes(system, sample.y)).resolvent(
                1e-7 * system.rate, np.ones(system.n, bool), self.top
            )
            for _ in range(4):
                null = solve(null)
                null /= np.abs(null / self.top).max()
        except np.linalg.LinAlgError:
            return "undecided"
        entering = ~curve.free & (np.abs(null / self.top) > 1e-6)
        if entering.any():
            wider = self._curve(system.closure(curve.free | entering))
            null = null * wider.free * np.sign((null / self.top)[entering].sum())
            for size in (1e-5, 1e-3):
                start = wider.correct(
                    sample.x + np.append(size * null, 0.0), np.append(null * entering / self.top**2, 0.0)
                )
                if start and system.is_inside(start.y) and abs(start.s - sample.s) > 1e-10:
                    self._switches.append((wider, start, mark, branch))
                    return "forward" if (start.s > sample.s) == unstable_above else "backward"
            if start and system.is_inside(start.y):
                self._switches.append((wider, start, mark, branch))
            return "undecided"
        metric, across = curve.metric(sample.y), np.append(null * curve.free, 0.0)
        along = branch.marks[-1].sample.tangent  # the tangent at the point itself is not unique
        across -= ((across * metric**2) @ along) / ((along * metric**2) @ along) * along
        across /= np.linalg.norm(across * metric)
        starts = [curve.correct(sample.x + sign * 2e-3 * across, sign * across * metric**2) for sign in (1, -1)]
        self._switches += [(curve, start, mark, branch) for start in starts if start]
        if not (starts[0] and starts[1]):
            return "undecided"
        return "symmetry-breaking" if (starts[0].s > sample.s) == (starts[1].s > sample.s) else "transcritical"


def trace(varied: ContinuationParameter) -> Tracer:
    tracer = Tracer(varied).run()
    if not tracer.branches:
        raise SolveError(
            f"no branch of equilibria was found for {varied.name} in {varied.low:g}..{varied.high:g}. Try "
            "another range."
        )
    return tracer

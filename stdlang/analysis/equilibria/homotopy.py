"""Equilibria by continuation in an added rate θ: wherever θ passes 0, the model itself has one.

With added recovery, the curve is the endemic branch. With added infection from outside, it passes through the
disease-free state itself, so it needs no threshold to start from.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator

import numpy as np

from stdlang.analysis.continuation.arclength import Curve, along_s
from stdlang.analysis.continuation.problem import Ending, Sample
from stdlang.analysis.dynamics import boundary, conservation, disease_free, faces, spectrum
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.problem import COARSE, EquilibriumProblem
from stdlang.base.arrays import Bools, Floats, Ints

_INVASION = 1e-4  # of their extent: the infected at the start of a curve
_SPAN = (-2.0, 1e3)  # of θ, in its unit
_PAST, _PREVALENT = 0.5, 0.1  # with this share of removal undone and of people infected, θ is taken not to return
_SWAMPED = 3.0  # removal rates: so much infection from outside leaves one equilibrium
_NO_INCIDENCE = 1e-6  # of the rate of removal: so little transmission when rare sets no threshold
_VANISHING = 1e-6  # of what it was, or of the largest in a mode: a class that is as good as empty

_Curve = Curve[EquilibriumProblem]


class Outcome(enum.Enum):
    FINISHED = enum.auto()  # θ is not expected to return to 0
    STOPPED = enum.auto()  # short of that, but with θ leaving 0 on the side where the added flows are negative
    LOST = enum.auto()


class _Added:
    """The model with flows added at the rate θ = s·unit for each person in a source. A target of -1 is outside."""

    def __init__(self, system: System, sources: Ints, targets: Ints, unit: float) -> None:
        self.system = system
        self.unit = unit
        inside = targets >= 0
        self.rows = np.append(sources, targets[inside])
        self.columns = np.append(sources, sources[inside])
        self.signs = np.append(-np.ones(len(sources)), np.ones(inside.sum()))
        self.inflow = np.zeros(system.n)

    def flows(self, y: Floats) -> Floats:
        return self.inflow + np.bincount(self.rows, self.signs * y[self.columns], len(y))

    def residual(self, y: Floats, s: float) -> Floats:
        return self.system.residual(y) + s * self.unit * self.flows(y)

    def jacobian(self, y: Floats, s: float) -> Matrix:
        return self.system.jacobian(y).plus(self.rows, self.columns, s * self.unit * self.signs)


class Homotopy:
    """On one face, whose states alone move. The curves yield guesses, and `outcome` says how the last one ended."""

    def __init__(self, system: System, free_state: Floats, face: Bools) -> None:
        self.system, self.free_state, self.face = system, free_state, face
        self.sick = sick = system.model.infected & face
        self.outcome = Outcome.FINISHED
        self.extent = extent = system.scales.by_peak(np.maximum(system.scale, free_state))
        extent[sick] = np.maximum(extent[sick], extent[disease_free.origins(system.model)[sick]])
        values, mode = spectrum.leading(system, boundary.jacobian(system, free_state), sick)
        self.growth, self.mode = float(values[0].real), mode * (np.sign(mode.sum()) or 1.0)
        incidence = boundary.jacobian(system, free_state, only_infections=True).product()(self.mode)[sick].sum()
        gain = float(incidence / (self.mode.sum() or np.inf))
        self.removal = gain - self.growth if gain > self.growth else system.rate
        self.has_threshold = abs(gain) > _NO_INCIDENCE * self.removal or self.growth > 0

    def _recovery(self) -> _Added:
        targets = np.full(self.system.n, -1)
        returning, origins = disease_free.returnable(self.system.model, self.sick)
        targets[returning] = origins
        return _Added(self.system, np.flatnonzero(self.sick), targets[self.sick], abs(self.growth) + self.removal)

    def _curve(self, family: _Added, face: Bools) -> _Curve:
        return Curve(EquilibriumProblem(family, self.system, face, self.extent, COARSE))

    def _prevalence(self, y: Floats) -> float:
        return float((y / self.extent)[self.sick].max())

    def from_threshold(self) -> Iterator[Floats]:
        """With added recovery, from where the endemic branch leaves the disease-free state."""
        family = self._recovery()
        shares = np.abs(self.mode / self.extent)
        entering = self.system.scales.by_peak(shares > _VANISHING * shares.max())  # one strain of several, perhaps
        face = faces.closure(self.system, (self.free_state != 0) | entering) & self.face
        s, curve = self.growth / family.unit, self._curve(family, face)
        try:  # how the uninfected classes change as the infection enters
            matrix = family.jacobian(boundary.inside(self.system, self.free_state), s)
            mode = self.mode + matrix.resolvent(0.0, self.face & ~self.sick, self.extent)(matrix.product()(self.mode))
        except np.linalg.LinAlgError:
            self.outcome = Outcome.LOST
            return
        yield from self._follow(curve, family, self._leave(curve, mode * face, s, 0.0))

    def from_endemic(self, y: Floats) -> Iterator[Floats]:
        """With added recovery, both ways from an endemic state."""
        family = self._recovery()
        x, curve = np.append(y, 0.0), self._curve(family, self.face)
        start = curve.correct(x, along_s(x))
        yield from self._follow(curve, family, start)
        first = self.outcome
        yield from self._follow(curve, family, start and start.reversed())
        self.outcome = first if first is Outcome.LOST else self.outcome

    def with_imports(self) -> Iterator[Floats]:
        """With added infection from outside, from the disease-free state."""
        system = self.system
        entries = np.zeros(system.n, bool)  # only where infection enters, or a negative θ would empty the later stages
        for flow, _, target in conservation.transfers(system.model):
            entries[target] |= flow.verb == "infect"
        targets, origins = disease_free.returnable(system.model, self.sick & entries)
        family = _Added(system, origins, targets, self.removal / np.bincount(origins, minlength=1).max(initial=1))
        if not len(targets):
            family.inflow = self.extent * self.sick
        curve = self._curve(family, self.face)
        try:
            solve = boundary.linearisation(system, self.free_state).resolvent(0.0, self.face, self.extent)
            response = solve(family.unit * family.flows(self.free_state))
        except np.linalg.LinAlgError:
            self.outcome = Outcome.LOST
            return
        sign = float(np.sign(response[self.sick].sum()))
        yield from self._follow(curve, family, self._leave(curve, sign * response, 0.0, sign), _SWAMPED)

    def _leave(self, curve: _Curve, direction: Floats, s: float, speed: float) -> Sample | None:
        """The first point on a curve that leaves the disease-free state at s."""
        with np.errstate(all="ignore"):
            step = np.append(direction, speed) * _INVASION / np.abs(direction / self.extent).max()
        normal = np.append(step[:-1] * self.sick / self.extent**2, 0.0)
        return curve.correct(np.append(self.free_state, s) + step, normal)

    def _follow(self, curve: _Curve, family: _Added, here: Sample | None, most: float = _SPAN[1]) -> Iterator[Floats]:
        if here is None:
            self.outcome = Outcome.LOST
            return
        self.outcome, least = Outcome.FINISHED, _VANISHING * curve.problem.sizes(here.y)
        for found in curve.follow(here, (_SPAN[0], most)):
            for a, b in _monotone(curve, here, found):
                if a.s * b.s <= 0 and a.s != 0:
                    yield curve.locate(a, b, lambda sample: sample.s, (a.s, b.s))[1].y
            prevalence = self._prevalence(found.y)
            is_receding = found.s * family.unit < -_PAST * self.removal and found.tangent[-1] < 0
            if (is_receding and prevalence > _PREVALENT) or prevalence < min(_INVASION**2, self._prevalence(here.y)):
                return
            here = found
            if here.s < 0 and here.tangent[-1] < 0 and (curve.problem.sizes(here.y) < least).any():
                break
        else:
            if curve.ending is not Ending.STUCK:
                return
        self.outcome = Outcome.STOPPED if here.s < 0 and here.tangent[-1] < 0 else Outcome.LOST


def _monotone(curve: _Curve, a: Sample, b: Sample) -> list[tuple[Sample, Sample]]:
    """Split a step at a fold, which may reach across 0 and back."""
    if a.tangent[-1] * b.tangent[-1] >= 0 or min(abs(a.s), abs(b.s)) > COARSE.longest_step:
        return [(a, b)]
    fold = curve.locate(a, b, lambda sample: sample.tangent[-1], (a.tangent[-1], b.tangent[-1]))[1]
    return [(a, fold), (fold, b)]

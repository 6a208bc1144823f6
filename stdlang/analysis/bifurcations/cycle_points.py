"""The bifurcations of cycles: where a Floquet multiplier crosses the unit circle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.shooting import Shooting
from stdlang.analysis.continuation.arclength import Curve
from stdlang.analysis.continuation.problem import Sample
from stdlang.analysis.dynamics.floquet import Orbit
from stdlang.base.arrays import Complexes

Kind = Literal["fold", "branch", "period-doubling", "torus"]

_EXACT = 1e-9  # a test this small is at its zero, as nearly as the multipliers are known
_ON_CIRCLE = 1e-4  # if the multiplier is further away where the test changes sign, the test has jumped
_HUGE = 1e100  # multipliers are cut to this, so that their products are finite
_REAL = 1e-6  # an imaginary part that two equal real multipliers may get from their errors


class Member(NamedTuple):
    """A cycle of a family, and the kind of bifurcation that it is at, if any."""

    sample: Sample
    orbit: Orbit
    kind: Kind | None = None


def _multipliers(orbit: Orbit) -> Complexes:
    assert orbit.multipliers is not None
    return orbit.multipliers / np.maximum(np.abs(orbit.multipliers) / _HUGE, 1.0)


def _signed_least(factors: Complexes) -> float:
    """It has the sign and the zeros of their product, which is real, but neither overflows nor underflows."""
    return float(np.sign(np.cos(np.angle(factors).sum())) * np.abs(factors).min(initial=1.0))


def _at_one(orbit: Orbit) -> float:
    return _signed_least(1 - _multipliers(orbit))


def _at_minus_one(orbit: Orbit) -> float:
    return _signed_least(1 + _multipliers(orbit))


def _pair_on_circle(orbit: Orbit) -> float:
    multipliers = _multipliers(orbit)
    return _signed_least(1 - np.outer(multipliers, multipliers)[np.triu_indices(len(multipliers), 1)])


_TESTS: dict[Kind, Callable[[Orbit], float]] = {
    "fold": _at_one,
    "period-doubling": _at_minus_one,
    "torus": _pair_on_circle,
}


def unstable_count(orbit: Orbit) -> int | None:
    """The multipliers outside the unit circle; None if any is too near it to tell."""
    sizes = np.abs(_multipliers(orbit))
    return int((sizes > 1).sum()) if (np.abs(sizes - 1) > orbit.margin).all() else None


def between(curve: Curve[Shooting], a: Member, b: Member) -> list[Member]:
    """The bifurcations in one step, in order."""
    found = []
    for kind, test in _TESTS.items():
        ends = test(a.orbit), test(b.orbit)
        is_clear = max(map(abs, ends)) > max(a.orbit.margin, b.orbit.margin)
        if ends[0] * ends[1] < 0 and is_clear and (kind != "torus" or _has_pair(a.orbit) or _has_pair(b.orbit)):
            share, sample = curve.locate(a.sample, b.sample, _on_curve(curve.problem, test), ends)
            orbit = curve.problem.orbit(sample.x)
            if abs(test(orbit)) < _ON_CIRCLE and (kind != "torus" or _has_pair(orbit, _ON_CIRCLE)):
                passes_through = kind == "fold" and not _turns(curve, a.sample, b.sample)
                found.append((share, Member(sample, orbit, "branch" if passes_through else kind)))
    return [member for _, member in sorted(found, key=lambda item: item[0])]


def _turns(curve: Curve[Shooting], a: Sample, b: Sample) -> bool:
    """A step's own tangent is that of its prediction, which may lie on the other side of a fold."""
    normal = (b.x - a.x) * curve.problem.metric(a.x) ** 2
    first, second = (curve.newton(end.x, normal) or end for end in (a, b))
    return bool(first.tangent[-1] * second.tangent[-1] < 0)


def _has_pair(orbit: Orbit, within: float = np.inf) -> bool:
    """Two real multipliers whose product is 1 are no bifurcation."""
    multipliers = _multipliers(orbit)
    return bool(((multipliers.imag > _REAL) & (np.abs(np.abs(multipliers) - 1) < within)).any())


def _on_curve(problem: Shooting, test: Callable[[Orbit], float]) -> Callable[[Sample], float]:
    def value(sample: Sample) -> float:
        found = test(problem.orbit(sample.x))
        return found if abs(found) > _EXACT else 0.0

    return value

"""Where, in a parameter's range, a branch of equilibria may turn back or cross another.

An isola has a fold, and at a fold the Jacobian is singular. Interval arithmetic rules that out everywhere but in a few
small boxes, so a diagram that reaches all of those has missed no isola.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.boxes import Boxes
from stdlang.analysis.equilibria.proof import orthant
from stdlang.base.arrays import Floats
from stdlang.ir.tape import ALL, Element
from stdlang.symbolic.tape import NoBounds

_OPERATIONS = 1_500_000
_RESOLUTION = 1e-4  # the relative width of a box that is not cut again
_AROUND, _AROUND_ZERO = 0.01, 1e-4  # relative, and of a state's scale: what is left out around each place
_MOST_PLACES = 24


class Place(NamedTuple):
    y: Floats
    value: float  # of the parameter


class Candidates(NamedTuple):
    """If `complete`, the Jacobian is proved regular at every equilibrium that is not close to one of the places."""

    places: list[Place]
    complete: bool
    left_out: tuple[list[int], ...] = ()  # see `Boxes.left_out`


def candidates(
    system: System, name: str, element: int | None, span: tuple[float, float], known: Sequence[Place] = ()
) -> Candidates:
    """The places other than the known ones. `system` has the conservation laws that hold over the whole span."""
    (low, high), equations = span, system.model.equations
    followers = equations.depending_on([name]) - {name}
    sets_totals = system.laws.count and name in equations.needed([v.name for v in system.model.states], ())
    if sets_totals or not followers.isdisjoint(system.parameters.overrides):
        return Candidates([], False)
    unit = min(low, high - low) if low > 0 else high - low
    try:
        boxes = Boxes(system, Element(name, ALL if element is None else element), unit)
    except NoBounds:
        return Candidates([], False)

    def around(place: Place) -> Floats:
        reach = np.append(
            _AROUND * place.y + _AROUND_ZERO * system.scale, _AROUND * min(max(place.value, unit), high - low)
        )
        return np.append(place.y, place.value)[:, None] + reach[:, None] * [-1, 1]

    pending, budget, places = np.vstack([orthant(system.n), span])[None], _OPERATIONS, list[Place]()
    while len(pending) and budget > 0 and len(places) < _MOST_PLACES:
        left_out = np.reshape([around(place) for place in (*known, *places)], (-1, system.n + 1, 2))
        leftovers, pending, budget = boxes.prune(pending, left_out, budget, _RESOLUTION, 1)
        if not len(leftovers) or not np.isfinite(leftovers).all():
            return Candidates(places, not len(leftovers) and not len(pending), tuple(boxes.left_out()))
        middle = leftovers[0].mean(axis=1)
        places.append(Place(middle[:-1] * (leftovers[0, :-1, 0] > 0), float(middle[-1])))
    return Candidates(places, not len(pending), tuple(boxes.left_out()))

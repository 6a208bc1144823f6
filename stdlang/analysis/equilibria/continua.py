"""Tell continua of equilibria from isolated ones, and keep one point of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import uncertainty
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.settle import is_root
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import starts
from stdlang.analysis.equilibria.verification import Distinct, keeps_totals, verify
from stdlang.base.arrays import Floats

_LEAST_TERMS = 1e-3  # of a typical flow, or of a state's scale: the least by which an equation is scaled
_SINGULAR = 1e-6  # a singular value of the scaled equations that may be 0
_PROJECTED = 1e-11  # the residual of a point on a continuum; beside a double root it is larger
_PROBE, _MOVED = 0.05, (0.02, 0.5)  # in logarithms: a step along a continuum, and how far its projection then lies
_MOST_STEPS, _ARRIVED, _SHORTEST, _PROGRESS = (
    200,
    1e-3,
    1e-3,
    0.02,
)  # a walk along one; the last two are shares of the gap
_SAME_CONTINUUM = 3  # once so many roots of a face lay on continua, its other singular ones are taken to
_BETWEEN, _ON_SEGMENT = 0.37, 1e-10  # not halfway, where symmetry may put a third root; the residual there
_APART = 0.1  # of the gap between two roots: a third that is so far from both is neither of them


class Component(NamedTuple):
    """An isolated equilibrium, whose dimension is 0, or one point of a continuum."""

    y: Floats
    dimension: int


def _null_directions(system: System, y: Floats) -> Floats:
    """The directions, in logarithms, along which the scaled equations do not change to first order."""
    face = y != 0
    rows = np.nan_to_num(np.vstack([as_array(system.field.jacobian(y)), system.laws.weights])[:, face] * y[face])
    gross = np.abs(rows).sum(axis=1) + _LEAST_TERMS * system.rate * np.append(y, np.zeros(system.laws.count))
    _, singular, vectors = np.linalg.svd(rows / (gross[:, None] + 1e-300))
    directions = np.zeros(((singular < _SINGULAR).sum(), system.n))
    directions[:, face] = vectors[singular < _SINGULAR]
    return directions


def _project(system: System, y: Floats) -> Floats | None:
    ends, residuals = starts.descend(system, y[None], np.maximum(system.scale, y) * _LEAST_TERMS)
    if residuals[0] < _PROJECTED:
        return np.asarray(ends[0])
    return y if _is_at_rest(system, y) else None


def _is_at_rest(system: System, y: Floats) -> bool:
    """Where every state of a face is an equilibrium, the derivatives vanish and give no measure for the rates."""
    return uncertainty.misfit(system, y, system.field.jacobian(y)).is_rounding(np.ones(system.n, bool))


def _extends(system: System, y: Floats, direction: Floats) -> bool:
    """Whether more equilibria really lie in a null direction."""
    ends = (_project(system, y * np.exp(step * direction)) for step in (_PROBE, -_PROBE))
    moves = (np.abs(np.log(end[y != 0] / y[y != 0])).max() for end in ends if end is not None)
    return any(_MOVED[0] < move < _MOVED[1] for move in moves)


def _joins(system: System, y: Floats, goal: Floats) -> bool:
    """Whether the continuum through y leads to the goal."""
    size = np.maximum(y, goal).max() * system.scale / system.scale.max() + goal
    gap, share = np.abs((y - goal) / size).max(), 0.5
    for _ in range(_MOST_STEPS):
        if gap < _ARRIVED or share < _SHORTEST:
            break
        nearer = _project(system, y + share * (goal - y))
        if nearer is not None and (new := np.abs((nearer - goal) / size).max()) < gap * (1 - _PROGRESS * share):
            y, gap = nearer, new
        else:
            share /= 3
    return bool(gap < _ARRIVED)


def of_small_model(system: System, roots: list[Floats], seeds: list[Floats]) -> list[Component]:
    """A continuum's own edges are part of it."""
    isolated = Distinct(system)
    continua: list[Component] = []
    tried: dict[bytes, int] = {}
    typical = np.max([system.scale, *seeds], axis=0)

    def order(y: Floats) -> tuple[int, float]:
        return -int((y != 0).sum()), float(np.abs(np.log(y[y != 0] / typical[y != 0])).max(initial=0))

    for y in sorted(roots, key=order):
        face = (y != 0).tobytes()
        directions = list(_null_directions(system, y)) if y.any() else []
        if directions and tried.get(face, 0) >= _SAME_CONTINUUM:
            continue
        dimension = sum(_extends(system, y, direction) for direction in directions)
        tried[face] = tried.get(face, 0) + bool(dimension)
        wider = (c.y for c in continua if (dimension or (c.y != 0).tobytes() != face) and not y[c.y == 0].any())
        if y.any() and any(_joins(system, other, y) for other in wider):
            continue
        if dimension and keeps_totals(system, y):
            continua.append(Component(y, dimension))
        else:
            isolated.add(y)
    for k, (y, dimension) in enumerate(continua):  # the disease-free state is the natural one to show
        if seeds and not y[system.model.infected].any() and not seeds[0][y == 0].any() and _joins(system, y, seeds[0]):
            continua[k] = Component(seeds[0], dimension)
    return [Component(y, 0) for y in isolated.states] + continua


def _has_root_between(system: System, a: Floats, b: Floats) -> bool:
    """Between two close roots the residual is small too, but there Newton's method moves on to one of them."""
    between, size = a + _BETWEEN * (b - a), system.scales.size(np.maximum(np.abs(a), np.abs(b)))
    if not is_root(system, between, _ON_SEGMENT) or not (root := verify(system, between)):
        return False
    return all(np.abs((root.y - end) / size).max() > _APART * np.abs((b - a) / size).max() for end in (a, b))


def of_large_model(system: System, roots: list[Floats]) -> list[Component]:
    """Two equilibria with one more between them lie on a continuum."""
    found: list[Component] = []
    for y in roots:
        for k, (other, _) in enumerate(found):
            if y.any() and other.any() and _has_root_between(system, other, y):
                found[k] = Component(other, 1)
                break
        else:
            is_on_ray = y.any() and not system.laws.count and _is_at_rest(system, y * np.exp(_PROBE))
            found.append(Component(y, int(is_on_ray)))
    return found

"""Hofbauer's index theorem: on each invariant face of a dissipative flow, the indices of the equilibria that cannot be
invaded add up to 1. An index is the sign of det(-J)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary, faces, spectrum, terms, uncertainty
from stdlang.analysis.dynamics.matrices import Dense, Matrix, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import Root
from stdlang.base.arrays import Bools, Floats

_MOST_FACES = 40  # each takes eigenvalues at each of its equilibria
_FAR = (1e4, 1e7)  # of their scale: states so large must fall, if the flow is dissipative
_SAMPLES = 3


class Imbalance(NamedTuple):
    """`is_certain` is False if the theorem may not hold on the face."""

    face: Bools
    total: int
    is_certain: bool


def imbalances(system: System, roots: Sequence[Root], searched: list[Bools]) -> list[Imbalance]:
    """The faces whose indices do not add up. One with a singular equilibrium has no sum to check."""
    supports = [uncertainty.support(system, root.y) for root in roots]
    whole = faces.closure(system, system.scales.possible)
    infected = (face for face in searched if (face & system.model.infected).any())
    found = []
    for face in faces.distinct([whole, *infected])[:_MOST_FACES]:
        inside = [root for root, support in zip(roots, supports, strict=True) if not (support & ~face).any()]
        is_singular = any(map(_is_singular_origin, inside))
        indices = [0 if _is_singular_origin(root) else _index(system, root, face) for root in inside]
        if None not in indices and (total := sum(filter(None, indices))) != 1:
            is_continuous = not is_singular and not terms.may_jump(system.model)
            found.append(Imbalance(face, total, is_continuous and _is_dissipative(system, face)))
    return found


def _is_singular_origin(root: Root) -> bool:
    """An empty population that grows while it is uninfected may yet attract one that is infected."""
    return not root.y.any() and root.shape == "undecided" and root.stable is False


def _real_parts(system: System, matrix: Matrix, chosen: Bools) -> Floats:
    if isinstance(matrix, Dense):
        return eigenvalues(matrix.array[np.ix_(chosen, chosen)]).real
    return spectrum.leading(system, matrix, chosen)[0].real


def _index(system: System, root: Root, face: Bools) -> int | None:
    """0 if the equilibrium can be invaded within the face, and None if that or its index is undecided."""
    if root.stable:
        return 1
    if root.shape in ("undecided", "continuum"):
        return None
    own = faces.closure(system, uncertainty.support(system, root.y))
    if own.all():
        return -1 if (root.eigenvalues.real > 0).sum() % 2 else 1
    matrix = boundary.jacobian(system, root.y)
    if (face & ~own).any() and _real_parts(system, matrix, face & ~own).max() > 0:
        return 0
    return -1 if own.any() and (_real_parts(system, system.stabilised(matrix), own) > 0).sum() % 2 else 1


def _is_dissipative(system: System, face: Bools) -> bool:
    """Whether, at some samples, the flow stays in the orthant and large populations shrink."""
    model = system.model
    if model.densities:  # everyone leaves at the oldest age
        return True
    weights = system.laws.weights
    bounded = abs(weights)[np.flatnonzero(abs(weights).sum(axis=1) == weights.sum(axis=1))].sum(axis=0) > 0
    for k in range(_SAMPLES):
        y = system.scales.generic(k) * face
        for j in np.flatnonzero(face & ~model.unsigned)[:_MOST_FACES]:
            if any(system.rates(size * y * (np.arange(system.n) != j))[j] < 0 for size in (1 / _FAR[0], 1, _FAR[0])):
                return False
        for large in (face & ~bounded, face & ~bounded & ~model.infected, face & ~bounded & model.infected):
            samples = (system.rates(y * np.where(large, size, bounded))[~bounded] for size in _FAR)
            if large.any() and not all(f.sum() < uncertainty.ROUNDING * np.abs(f).sum() for f in samples):
                return False
    return True

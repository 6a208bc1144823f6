"""Rates that have no derivative where the infected classes are empty, such as min(E, 4 I).

Near there they are still homogeneous of degree 1, so each direction of approach has a Jacobian of its own. A rare
infection settles on the direction that is the dominant eigenvector of its own Jacobian (nonlinear Perron–Frobenius
theory), and that eigenvalue is the threshold.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stdlang.analysis.dynamics.matrices import Dense
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

NEAR = 1e-100  # of a class's scale: its cube is still a float
_LESS_NEAR = 1e-50  # a Jacobian that is the same here does not depend on the distance
_DECADES, _PAIRS = 6.0, 3  # the directions tried: each class is larger or smaller by up to so much, and the reverse
_SAME = 1e-9  # relative
_SETTLED, _MOST_STEPS = 1e-12, 60
_LEAST_SHARE = 1e-30  # keeps a direction inside the orthant


def matters(system: System, y: Floats, edge: Bools) -> bool:
    """Whether the derivatives among the empty classes have limits that depend on the direction of approach."""
    if edge.sum() < 2:
        return False
    probe = system.scales.generic() * edge

    def response(offset: Floats) -> Floats:
        return system.field.jacobian(y + offset * system.scale * edge).product()(probe)[edge]

    def agree(a: Floats, b: Floats) -> bool:
        return bool((np.abs(a - b) <= _SAME * (np.abs(a) + system.rate * probe[edge])).all())

    logs = system.model.cached("directions", lambda: np.random.default_rng(2).uniform(-1, 1, (_PAIRS, system.n)))
    with np.errstate(all="ignore"):
        first = response(np.full(system.n, NEAR))
        for v in 10 ** (_DECADES * np.vstack([logs, -logs])):
            if not agree(other := response(NEAR * v), first):
                return agree(other, response(_LESS_NEAR * v))
    return False


def settled(system: System, y: Floats, edge: Bools, matrix_at: Callable[[Floats], Floats]) -> Floats | None:
    """A state just inside, in the direction of the dominant eigenvector of the matrix there, which is edge × edge."""
    if not isinstance(system.field.jacobian(y), Dense):
        return None
    v, state = system.scale[edge] / system.scale[edge].sum(), y.copy()
    for step in range(_MOST_STEPS):
        state[edge] = NEAR * system.scale[edge].max() * v
        try:
            values, vectors = np.linalg.eig(matrix := matrix_at(state))
        except np.linalg.LinAlgError:
            return None
        k = values.real.argmax()
        if np.abs(matrix @ v - values[k].real * v).max() <= _SETTLED * np.abs(matrix).max():
            return state
        following = np.maximum(np.abs(vectors[:, k]) / np.abs(vectors[:, k]).sum(), _LEAST_SHARE)
        v = following if step < _MOST_STEPS // 4 else (v + following) / 2  # full steps may go to and fro
    return None

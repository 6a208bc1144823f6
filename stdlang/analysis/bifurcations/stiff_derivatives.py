"""The derivatives of a stiff run's end by its start, by Radau IIA collocation of the variational equations.

Those are linear, so one solve in each step serves every direction, where differences would take a stiff run for each.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

_NODES = np.array([0.4 - 0.1 * np.sqrt(6), 0.4 + 0.1 * np.sqrt(6), 1.0])
_POWERS = _NODES[:, None] ** np.arange(3)
_WEIGHTS = (_POWERS * _NODES[:, None] / np.arange(1, 4)) @ np.linalg.inv(_POWERS)
_GAIN = 2**5 - 1  # the method has order 5, so a change on halving the steps is this many times the error that is left
_STEPS = 2 ** np.arange(1, 8)


def matrix(
    system: System, face: Bools, y: Floats, length: float, sizes: tuple[Floats, Floats], tolerance: float
) -> Floats | None:
    """Changes are measured in the `sizes` at the start and at the end. None if more steps do not settle it."""
    before = None
    for steps in _STEPS.tolist():
        found = _collocated(system, face, y, length, steps, sizes[0]) * (sizes[0] / sizes[1])[:, None]
        if not np.isfinite(found).all():
            return None
        if before is not None and np.abs(found - before).max() < _GAIN * tolerance * max(1.0, np.abs(found).max()):
            return found
        before = found
    return None


def _collocated(system: System, face: Bools, y: Floats, length: float, steps: int, size: Floats) -> Floats:
    m, h = len(size), length / steps
    rows = flow(system, y, h * (np.arange(steps)[:, None] + _NODES).ravel())
    found = np.eye(m)
    for nodes in rows.reshape(steps, len(_NODES), -1):
        jacobians = [as_array(system.field.jacobian(x))[np.ix_(face, face)] * size / size[:, None] for x in nodes]
        stages = np.eye(3 * m) - h * np.einsum("ij,jab->iajb", _WEIGHTS, jacobians).reshape(3 * m, 3 * m)
        found = np.linalg.solve(stages, np.tile(found, (3, 1)))[-m:]
    return found

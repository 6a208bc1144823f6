"""The non-negative orthant and its faces. A face is given by its support: a flag for each state that is not 0."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

_UNDERSHOOT = 0.02  # of its peak: how far the age grid's error may take a density below 0


def closure(system: System, support: Bools) -> Bools:
    """The smallest invariant face that holds the support."""
    y, support = system.scales.generic(), support.copy()
    for _ in range(system.n):
        fed = (system.rates(y * support) != 0) & ~support
        if not fed.any():
            break
        support |= fed
    return support


def distinct(faces: Iterable[Bools]) -> list[Bools]:
    return list({face.tobytes(): face for face in faces}.values())


def in_orthant(system: System, y: Floats, undershoot: float = _UNDERSHOOT) -> bool:
    slack = np.zeros(system.n)
    for place in system.model.densities:
        slack[place] = undershoot * y[place].max()
    return bool((y >= -slack).all())

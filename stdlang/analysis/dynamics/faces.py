"""The non-negative orthant and its faces. A face is given by its support: a flag for each state that is not 0."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stdlang.analysis.dynamics import terms
from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.analysis.dynamics.scales import Scales
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

_CLEARLY_FED = 1e-6  # of a typical flow: no rounding error is so large
_UNDERSHOOT = 0.02  # of its peak: how far the age grid's error may take a density below 0


def closure(system: System, support: Bools) -> Bools:
    """The smallest invariant face that holds the support. After `System.over`, it is invariant over all the range."""
    support = support.copy()
    while not support.all():
        fed = np.any([_fed(field, system.scales, support) for field in system.fields], axis=0)
        if not fed.any():
            break
        support |= fed
    return support


def _fed(field: VectorField, scales: Scales, support: Bools) -> Bools:
    """Some of the empty states that are fed somewhere on the face, if any is. The compiled rates settle most cases."""
    f = np.where(support, 0.0, np.abs(field.rates(scales.generic() * support)))
    if (clearly := ~(f <= _CLEARLY_FED * scales.rate * scales.states)).any():
        return clearly
    if not f.any() and not terms.is_piecewise(field.model):
        return clearly
    points = (scales.generic(k) * support for k in range(terms.samples_needed(field.model)))
    samples = np.array([with_copies(field.model, y) for y in points])
    rates, gross = terms.totals(field, samples, np.where(support, -1, np.cumsum(~support) - 1))
    clearly[~support] = (np.abs(rates) > terms.ROUNDING * gross).any(axis=0)
    return clearly


def distinct(faces: Iterable[Bools]) -> list[Bools]:
    return list({face.tobytes(): face for face in faces}.values())


def in_orthant(system: System, y: Floats, undershoot: float = _UNDERSHOOT) -> bool:
    slack = np.zeros(system.n)
    for place in system.model.densities:
        slack[place] = undershoot * y[place].max()
    return bool((y >= -slack).all())

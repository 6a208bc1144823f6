"""The default absolute tolerance, which follows the model's own scale."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import SpecError
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

NONE = 1e-290  # as an absolute tolerance: only the relative one counts
DEPTH = 1e-3  # a state keeps its relative accuracy until it falls to this share of its scale
LOOSER = np.array([1e-4, 1e-1, 1e2])  # floors for the default atol, in rtol times the largest state
_LOOSEST = 1e-9  # of the largest state, so that a loose rtol cannot hide a small class
_TIGHTEST = 1e-15  # a few rounding errors
_WIDEST_RANGE = 1e-12  # of the largest state; a smaller seed does not set the scale of the empty ones
_EMPTY_SCALE = 1e-6  # where every state starts at 0; small enough for shares as well as for head counts


def check_rtol(rtol: float) -> float:
    if not (isinstance(rtol, float | int | np.floating) and _TIGHTEST <= rtol < math.inf):
        raise SpecError(f"rtol must be a number of at least {_TIGHTEST:g}, not {rtol!r}.")
    return float(rtol)


def scaled(model: Compiled, y: Floats, rtol: float) -> Floats:
    """For each row of y. A state that starts at 0 takes the scale of the smallest that does not."""
    size = np.abs(y)
    for place in model.densities:
        size[:, place] = size[:, place].max(axis=1, keepdims=True)
    largest = size.max(axis=1, keepdims=True)
    smallest = np.where(size > 0, size, largest).min(axis=1, keepdims=True)
    stand_in = np.where(largest > 0, np.maximum(smallest, _WIDEST_RANGE * largest), _EMPTY_SCALE)
    return np.maximum(np.where(size > 0, size, stand_in) * (rtol * DEPTH), NONE)


def absolute(model: Compiled, y: Floats, rtol: float, atol: ArrayLike | None) -> Floats:
    """By default an infection that is present has no absolute tolerance, so that it can never hide below one."""
    if atol is not None:
        given = arguments.numbers("atol", atol)
        if given.shape not in ((), (model.n_states,), (model.n,)) or not (np.isfinite(given) & (given >= 0)).all():
            raise SpecError("atol must be a number that is not negative, or one for each state.")
        found = scaled(model, y, rtol)
        found[:, : given.size if given.shape else None] = np.maximum(given, NONE)
        return found
    found = scaled(model, y, rtol)
    exact = model.can_regrow & ~model.is_density
    found[:, : model.n_states][exact & (y[:, : model.n_states] > 0)] = NONE
    return found


def after_event(model: Compiled, atol: Floats, y: Floats, first: Floats, rtol: float) -> Floats:
    """The default for each row of y, in which an event may have seeded a class or emptied one."""
    present, absent = absolute(model, y, rtol, None), scaled(model, first, rtol)
    return np.where(y > 0, np.minimum(atol, present), np.maximum(atol, absent))


def loosened(atol: Floats, y: Floats, first: Floats, rtol: float, before: int | Ints) -> Floats:
    """For a run that has stalled, or a row for each of several, whose default has been loosened so often `before`."""
    largest = np.maximum(np.abs(y).max(axis=-1), np.abs(first).max(axis=-1))
    floor = np.minimum(LOOSER[before] * rtol, _LOOSEST) * np.where(largest > 0, largest, 1.0)
    return np.maximum(atol, floor[..., None])

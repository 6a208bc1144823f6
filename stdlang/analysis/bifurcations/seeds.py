"""The equilibria at some values of the parameter. Branches start from them, and are checked against them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.equilibria import search
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError

_SEARCHES, _EFFORT = 9, 0.4  # inside the range of a small model; each may be brief, as one find gives a whole branch
_OFFSET = 0.4721  # keeps the searches off round values, where thresholds tend to lie


class Section(NamedTuple):
    """The states found at one s. Of a continuum, only a disease-free state is kept."""

    s: float
    states: list[Floats]
    has_continuum: bool = False


def sections(parameter: ContinuationParameter) -> list[Section]:
    count = _SEARCHES if search.is_small(parameter.base) else 1
    inner = [section(parameter, s, _EFFORT) for s in ((np.arange(count) + _OFFSET) / count).tolist()]
    return [_at_end(parameter, 0.0), *inner, _at_end(parameter, 1.0)]


def section(parameter: ContinuationParameter, s: float, effort: float = 1.0) -> Section:
    system = parameter.at(s)
    system.parameters.checked(system.t)
    found = search.states(system, effort)
    if has_continuum := any(dimension for _, dimension in found):
        system.warn("W220", "the model has a continuum of equilibria; the diagram follows only its disease-free state")
    return Section(
        s, [y for y, dimension in found if not (dimension and y[system.model.infected].any())], has_continuum
    )


def _at_end(parameter: ContinuationParameter, s: float) -> Section:
    """A model often degenerates where a rate is 0. What goes wrong there alone says nothing about the diagram."""
    try:
        with parameter.base.quietly():
            return section(parameter, s, _EFFORT)
    except StdlangError:
        return Section(s, [])

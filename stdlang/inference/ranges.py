"""Where the free values of a fit start, and how far they may go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SpecError
from stdlang.inference import priors
from stdlang.inference.observed import Data
from stdlang.inference.sensitivity import Free
from stdlang.ir.distributions import OBSERVATIONS
from stdlang.ir.equations import flat_positions
from stdlang.ir.nodes import Ref
from stdlang.runtime.parameter_set import ParameterSet


class Ranges(NamedTuple):
    start: Floats
    low: Floats
    high: Floats
    signed: Bools  # its prior lets it be negative


def of(parameters: ParameterSet, data: Data, free: list[Free], bounds: Sequence[Sequence[float | None]]) -> Ranges:
    """An end that the user leaves open is that of the prior's support, or of the argument that the value is."""
    low = np.array([-np.inf if pair[0] is None else pair[0] for pair in bounds], float)
    high = np.array([np.inf if pair[1] is None else pair[1] for pair in bounds], float)
    if not (low < high).all():
        raise SpecError("each pair of bounds is (low, high), with low below high.")
    start = np.array([item.value(parameters, float(data.times[0])) for item in free])
    inside = np.where(
        np.isfinite(high - low),
        0.5 * (np.nan_to_num(low, neginf=0) + np.nan_to_num(high, posinf=0)),
        np.clip(start, low, high),
    )
    start = np.where((low <= start) & (start <= high), start, inside)
    ends, signed = _as_arguments(parameters, data, free), np.zeros(len(free), bool)
    ends[(start < ends[:, 0]) | (start > ends[:, 1])] = -np.inf, np.inf  # the argument's own message is the clearer
    with_prior = {item.label for item in priors.with_prior(parameters)}
    is_open = [pair[0] is None or pair[1] is None for pair in bounds]
    if places := [k for k, item in enumerate(free) if item.label in with_prior and is_open[k]]:
        prior = priors.Priors.of(parameters, [free[k] for k in places])
        prior.check_start(start[places])
        support = prior.support
        ends[places, 0] = np.maximum(ends[places, 0], support[:, 0])
        ends[places, 1] = np.minimum(ends[places, 1], support[:, 1])
        signed[places] = [free[k].variable.kind == "param" or free[k].variable.signed for k in places]
    low = np.where([pair[0] is None for pair in bounds], ends[:, 0], low)
    high = np.where([pair[1] is None for pair in bounds], ends[:, 1], high)
    for k in np.flatnonzero(low >= high)[:1]:
        raise SpecError(f"the bounds of {free[k].label} leave no room within the values that it can take. Widen them.")
    return Ranges(start, low, high, signed)


def _as_arguments(parameters: ParameterSet, data: Data, free: list[Free]) -> Floats:
    """A row of (low, high) for each value. Only one that is itself an argument, such as a probability, is limited."""
    equations = parameters.model.equations
    places = {(item.variable.name, item.element): k for k, item in enumerate(free) if item.variable.kind == "param"}
    found = np.tile([-np.inf, np.inf], (len(free), 1))
    for column in (column for column in data.columns if column.span):
        for name, rule in zip(column.arguments, OBSERVATIONS[column.family.name], strict=True):
            statement = equations.definitions[name][0]
            if isinstance(read := statement.formula, Ref):
                elements = flat_positions(read.subs, equations.variables[read.name].shape, statement.loops)
                if (k := places.get((read.name, int(elements[column.element])))) is not None:
                    found[k] = max(found[k, 0], rule.low), min(found[k, 1], rule.high)
    return found

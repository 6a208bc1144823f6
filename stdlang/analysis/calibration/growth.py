"""Give a calibration equations that can settle, where the population or a tally of it grows for ever."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from stdlang.analysis.calibration.problem import Problem, Target, Unknown
from stdlang.analysis.dynamics import disease_free, proportions
from stdlang.analysis.dynamics.system import System
from stdlang.base.errors import SpecError
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet


def _held(model: Compiled, names: tuple[str, ...]) -> Compiled:
    from stdlang.symbolic.held import held

    return model.cached(("held", names), lambda: Compiled(held(model.checked, names), model.compiler))


def _settling(system: System, shares: System, targets: Sequence[Target]) -> System:
    """`shares`, if that is another system; or else the model with what only accumulates held at its initial value."""
    model = system.model
    tallies = disease_free.accumulating(system) if shares is system else model.accumulators
    names = tuple(v.name for v in model.states if tallies[model.layout[v.name]].all())
    for name in names:
        for target in targets:
            if target.read and target.name in model.equations.depending_on([name]):
                raise SpecError(
                    f"{target.label} has no equilibrium, because {name} only accumulates. "
                    "To give the rate of a flow as a target, add a count of it."
                )
    if shares is not system or not names:
        return shares
    return System(ParameterSet.of(_held(model, names)).changed(system.parameters.overrides), system.t)


def problems(system: System, unknowns: Sequence[Unknown], targets: Sequence[Target]) -> Iterator[Problem]:
    """To try in turn. A population that does not grow at the given values may do so at others."""
    if not any(target.read for target in targets):
        yield Problem(system, unknowns, targets)
        return
    shares = proportions.if_growing(system)
    yield (first := Problem(_settling(system, shares, targets), unknowns, targets))
    if shares is system:
        axes = np.eye(len(unknowns), dtype=bool)
        ends = (np.where(axis, end, first.start) for axis in axes for end in (first.low, first.high))
        if proportions.suit_range(System(system.parameters.changed(first.overrides(u)), system.t) for u in ends):
            shares = System(proportions.parameters_of(system.parameters), system.t)
            yield Problem(_settling(system, shares, targets), unknowns, targets)

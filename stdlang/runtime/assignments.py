"""The parameters that events set, for a batch in which each run has had its own events."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ir.equations import extent, offsets
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet


class Assignments:
    """The layout of a row that holds those parameters end to end. An element that no event has set yet is NaN."""

    def __init__(self, model: Compiled) -> None:
        equations = model.equations
        statements = (s for event in model.checked.events for s in (*event.changes, *event.captures))
        names = {statement.name for statement in statements} - model.layout.keys()
        self.places = offsets(equations.variables[name] for name in equations.needed(names, ()) if name in names)
        self.size = extent(self.places)
        self.affected = equations.depending_on(names)

    @staticmethod
    def of(model: Compiled) -> Assignments:
        return model.cached("assignments", lambda: Assignments(model))

    def applied(self, parameters: ParameterSet, rows: Floats) -> ParameterSet:
        """One row for each of the batch. A parameter comes after those that its default is computed from."""
        for name, place in self.places.items():
            assigned = np.ascontiguousarray(rows[:, place].T)
            values = np.where(np.isnan(assigned), parameters.get(name).reshape(len(assigned), -1), assigned)
            parameters = parameters.changed({name: [(slice(None), values)]})
        return parameters

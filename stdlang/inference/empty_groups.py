"""Find where a rate divides by an empty group.

There 0/0 counts as 0, and so does its derivative, which is wrong for any value that would put people into the group.
"""

from __future__ import annotations

import itertools

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, read_by
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.events import Epoch


def _denominators(model: Compiled) -> list[Assign]:
    found = (
        Assign("", (), statement.loops, part.args[1])
        for statement in model.behind_rates
        for part in formulas.applications(statement.formula)
        if part.op is op.RATIO
    )
    return list(dict.fromkeys(found))


def zero_denominators(model: Compiled, epochs: list[Epoch], times: Floats, rows: Floats) -> Bools:
    """A flag for each of the model's denominators in each row. The run may be that of the model's tangent."""
    denominators = model.cached("denominators", lambda: _denominators(model))
    names = model.cached("read by denominators", lambda: read_by(denominators))
    found = [np.zeros(0, bool)]
    for (first, parameters), (stop, _) in itertools.pairwise([*epochs, (len(rows), epochs[0][1])]):
        if stop > first and denominators:
            values = parameters.at(times[first:stop], rows[first:stop], names)
            found += [parameters.model.interpreter.passes(values, each).ravel() == 0 for each in denominators]
    return np.concatenate(found)

"""A model rewritten so that some compartments, on which no rate depends, keep their initial values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from stdlang.ir.checked import Checked
from stdlang.ir.equations import Equations


def held(model: Checked, names: Collection[str]) -> Checked:
    """What flowed into them leaves the model."""
    equations = model.equations
    terms = tuple(term for term in equations.terms if term.name not in names)
    return replace(
        model,
        equations=Equations(equations.variables, equations.definitions, equations.data, terms),
        flows=tuple(f._replace(targets=tuple(e for e in f.targets if e.state.name not in names)) for f in model.flows),
    )

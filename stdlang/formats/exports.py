"""The formats that a model can be exported to. A new one is a row of FORMATS."""

from __future__ import annotations

from collections.abc import Callable

from stdlang.base.errors import SpecError, listing
from stdlang.formats import flow_diagram, manuscript
from stdlang.formats.sbml import exporter
from stdlang.runtime.parameter_set import ParameterSet

FORMATS: dict[str, Callable[[ParameterSet], str]] = {
    "sbml": exporter.sbml,
    "latex": lambda parameters: manuscript.latex(parameters.model.checked),
    "dot": lambda parameters: flow_diagram.dot(parameters.model.checked),
}


def export(parameters: ParameterSet, to: str) -> str:
    if to not in FORMATS:
        raise SpecError(f"a model is exported to {listing(FORMATS)}; not to {to!r}.")
    if parameters.overrides and to != "sbml":
        raise SpecError(f"the {to} export shows the spec as it is written. To change a value there, edit the spec.")
    return FORMATS[to](parameters)

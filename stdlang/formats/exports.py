"""The formats that a model can be exported to. A new one is a name and a row of FORMATS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from stdlang.base.errors import SpecError, listing
from stdlang.formats import flow_diagram, manuscript
from stdlang.formats.sbml import exporter
from stdlang.runtime.parameter_set import ParameterSet

Format = Literal["sbml", "latex", "dot"]
FORMATS: dict[Format, Callable[[ParameterSet], str]] = {
    "sbml": exporter.sbml,
    "latex": lambda parameters: manuscript.latex(parameters.model.checked),
    "dot": lambda parameters: flow_diagram.dot(parameters.model.checked),
}


def export(parameters: ParameterSet, to: Format) -> str:
    if to not in FORMATS:
        raise SpecError(f"there is no export format {to!r}. Choose one of {listing(FORMATS)}.")
    if parameters.overrides and to != "sbml":
        raise SpecError(f"the {to} export shows the spec as it is written. To change a value there, edit the spec.")
    return FORMATS[to](parameters)

"""The formats that a model can be exported to. A new one is a row of FORMATS."""

from __future__ import annotations

from collections.abc import Callable

from stdlang.base.errors import SpecError, listing
from stdlang.formats import flow_diagram, manuscript
from stdlang.formats.sbml import exporter
from stdlang.runtime.setting import Setting

FORMATS: dict[str, Callable[[Setting], str]] = {
    "sbml": exporter.sbml,
    "latex": lambda setting: manuscript.latex(setting.model.checked),
    "dot": lambda setting: flow_diagram.dot(setting.model.checked),
}


def export(setting: Setting, to: str) -> str:
    if to not in FORMATS:
        raise SpecError(f"a model is exported to {listing(FORMATS)}; not to {to!r}.")
    if setting.patches and to != "sbml":
        raise SpecError(f"the {to} export shows the spec as it is written. To change a value there, edit the spec.")
    return FORMATS[to](setting)

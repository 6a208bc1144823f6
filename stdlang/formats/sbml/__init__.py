"""SBML in and out, through python-libsbml. What cannot be carried over faithfully is refused by name."""

from __future__ import annotations

from typing import Any

from stdlang.formats import sheets

NAMESPACE = "urn:stdlang"
"""Of the annotation that marks infected species and infections, so that R0 survives a round trip."""

RATIO = "lambda(a, b, piecewise(0, (a == 0) && (b == 0), a / b))"
"""The division of a rate."""


def library() -> Any:
    return sheets.optional("libsbml", "SBML", "python-libsbml")

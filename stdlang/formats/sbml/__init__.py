"""SBML in and out, through python-libsbml. What cannot be carried over faithfully is refused by name."""

from __future__ import annotations

from typing import Any, TypeAlias

from stdlang.formats import sheets

# libsbml has no types, so these say which of its objects is meant.
Library: TypeAlias = Any
Document: TypeAlias = Any
Element: TypeAlias = Any  # the model, or a part such as a species, a reaction or an event
Math: TypeAlias = Any  # a node of a formula

NAMESPACE = "urn:stdlang"
"""Of the annotation that marks infected species, infections and internal variables for a round trip."""

RATIO = "lambda(a, b, piecewise(0, (a == 0) && (b == 0), a / b))"
"""The division of a rate."""


def library() -> Library:
    return sheets.optional("libsbml", "SBML", "python-libsbml")

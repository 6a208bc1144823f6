"""`infected X[acute], X[chronic]`: the parts of a grouped compartment that carry infection."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stdlang.base.arrays import Bools
from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir.equations import flat_positions
from stdlang.semantics import flows, names
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def mark(scope: Scope, lines: list[tree.InfectedParts]) -> None:
    marked: dict[str, Bools] = {}
    for part in (part for line in lines for part in line.parts):
        if not any(node.text in scope.unreadable for node in tree.walk(part)):
            with scope.reading(part.span):
                marked[part.text] = _places(scope, part) | marked.get(part.text, False)
    for name, places in marked.items():
        others = tuple(np.flatnonzero(~places).tolist())
        scope.variables[name] = replace(scope.variables[name], infected=bool(places.any()), uninfected=others)


def _places(scope: Scope, part: Node) -> Bools:
    variable = scope.variables.get(part.text)
    if not variable or variable.kind != "state":
        scope.unreadable |= {part.text} - scope.declared.keys()
        hint = "to declare an infected compartment, add = and its initial value"
        raise Mistake("E150", f"'{part.text}' is not declared as a compartment", part.span, hint)
    if variable.infected:
        hint = "declare it with compartment, so that only the parts named here are infected"
        raise Mistake("E150", f"all of '{part.text}' is infected already", part.span, hint)
    state = formulas.ref(part.text, names.subscripts(scope, part, variable, flows.bind_ends(scope, [part]), lower))
    places = np.zeros(variable.size, bool)
    places[flat_positions(state.subs, variable.shape, flows.loops_of([state]))] = True
    return places

"""Write out the short forms of a stratified model, so that the checker and the typesetter read only the long ones."""

from __future__ import annotations

from stdlang.base.errors import Diagnostic
from stdlang.semantics.shorthand import compartments, inputs, statements
from stdlang.semantics.shorthand.shapes import UNREADABLE, FindAxis, Shapes
from stdlang.syntax import tree


def expand(written: list[tree.Statement], find_axis: FindAxis) -> tuple[list[tree.Statement], list[Diagnostic]]:
    written = inputs.expand(written)
    shapes = Shapes(written, find_axis)
    found = [long for short in compartments.expand(written, shapes) for long in statements.written_out(short, shapes)]
    if any(problem.is_error for problem in shapes.problems):
        found.append(tree.Unreadable((UNREADABLE,)))
    return found, list(dict.fromkeys(shapes.problems))

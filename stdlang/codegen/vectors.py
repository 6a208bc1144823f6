"""Choose the loops of a nest whose passes run at once, in SIMD vectors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from stdlang.ir import formulas
from stdlang.ir.equations import Loop, stride_form
from stdlang.ir.nodes import Index
from stdlang.ir.routines import Nest

_WIDEST = 32  # passes at once. LLVM vectorises a longer loop well by itself
_NARROWEST = 4  # with fewer, LLVM does better by vectorising the loop around them
_WORTHWHILE = 8  # passes of a kernel's largest nest; a smaller kernel would only wait for its vectors to be packed


def _passes(loops: Iterable[Loop]) -> int:
    return math.prod(loop.stop - loop.start for loop in loops)


def is_worthwhile(nests: Iterable[Nest]) -> bool:
    return any(_passes(nest.outer) >= _WORTHWHILE for nest in nests)


def at_once(nest: Nest, shapes: Mapping[str, tuple[int, ...]]) -> list[Index]:
    """As many loops as fit, from those that take the shortest strides through memory."""
    loops = (*nest.outer, *nest.inner)
    if not loops:
        return []
    references = {ref for step in nest.steps for ref in (step.target, *formulas.refs(step.formula)) if ref.subs}
    strides = [stride_form(ref.subs, shapes[ref.name], loops)[1] for ref in references]
    longest = {loop: max((own[k] for own in strides), default=0) for k, loop in enumerate(loops)}
    chosen: list[Loop] = []
    for loop in sorted(reversed(loops), key=longest.__getitem__):
        if _passes([*chosen, loop]) > _WIDEST:
            return [own.over for own in chosen] if _passes(chosen) >= _NARROWEST else []
        chosen.append(loop)
    return [loop.over for loop in chosen]

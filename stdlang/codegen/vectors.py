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
_EVEN = (4, 8, 16)  # lengths that fill registers exactly, and few enough of them for most values to stay there
_WORTHWHILE = 8  # passes of a kernel's largest nest; a smaller kernel would only wait for its vectors to be packed


def _passes(loops: Iterable[Loop]) -> int:
    return math.prod(loop.stop - loop.start for loop in loops)


def is_worthwhile(nests: Iterable[Nest]) -> bool:
    return any(_passes(nest.outer) >= _WORTHWHILE for nest in nests)


def at_once(nest: Nest, shapes: Mapping[str, tuple[int, ...]]) -> dict[Index, int]:
    """How many passes of each chosen loop run together, from the loop with the shortest strides through memory."""
    loops = (*nest.outer, *nest.inner)
    if not loops:
        return {}
    references = {ref for step in nest.steps for ref in (step.target, *formulas.refs(step.formula)) if ref.subs}
    strides = [stride_form(ref.subs, shapes[ref.name], loops)[1] for ref in references]
    longest = {loop: max((own[k] for own in strides), default=0) for k, loop in enumerate(loops)}
    order = sorted(reversed(loops), key=longest.__getitem__)
    if _passes(order) <= _WIDEST:
        return _whole(order)
    choices = [order[:k] for k in range(1, len(order)) if _NARROWEST <= _passes(order[:k]) <= _WIDEST]
    if not choices:
        return {}
    # Between the passes of a loop, LLVM takes a vector apart into single numbers unless its length is a power of 2.
    if even := [choice for choice in choices if _passes(choice) in _EVEN]:
        return _whole(even[-1])
    first = order[0]
    is_clamped = any(
        sub.of == first.over and (first.start + sub.offset < 0 or first.stop + sub.offset > size)
        for ref in references
        for sub, size in zip(ref.subs, shapes[ref.name], strict=True)
    )
    strips = [width for width in _EVEN if _passes([first]) % width == 0]
    return {first.over: strips[-1]} if strips and not is_clamped else _whole(choices[-1])


def _whole(loops: Iterable[Loop]) -> dict[Index, int]:
    return {loop.over: loop.stop - loop.start for loop in loops}

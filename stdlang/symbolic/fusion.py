"""Rewrite the statements that add to part of a variable, as ageing does, so that they cover all of it.

They then join the nest that computes the rest of the variable, and each element is written once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Loop, Variable, standard
from stdlang.ir.nodes import Formula, Index, Same, Sub

_SHORT = 32  # elements of an axis along which a test costs less than another loop
_CHEAP, _CHEAP_SHARE = 5, 1 / 8  # the size of a formula that is worth computing even if so little of it is kept
_SHARE = 1 / 2  # that must be kept of any other


class _Piece(NamedTuple):
    """A formula in the variable's own indices, and the range along each axis to which it is added."""

    ranges: tuple[range, ...]
    formula: Formula


def fused(variable: Variable, statements: Sequence[Assign]) -> list[Assign]:
    statements = list(map(standard, statements))
    plain = [s for s in statements if _is_plain(s, variable)]
    indices = next(([loop.over for loop in s.loops] for s in plain if len(s.loops) == len(s.subs) > 0), None)
    if indices is None or len(statements) == 1:
        return statements
    pieces = _joined([_piece(s, indices) for s in plain], indices)
    others = [s for s in statements if not _is_plain(s, variable)]
    return [standard(_statement(variable.name, _masked(piece, indices), indices)) for piece in pieces] + others


def _is_plain(statement: Assign, variable: Variable) -> bool:
    """Whether each loop runs along one axis of the variable."""
    sizes = [(sub.of.size, size) for sub, size in zip(statement.subs, variable.shape, strict=True) if sub.of]
    distinct = len({sub.of for sub in statement.subs} - {None})
    return distinct == len(sizes) == len(statement.loops) and all(own == size for own, size in sizes)


def _piece(statement: Assign, indices: list[Index]) -> _Piece:
    over = {loop.over: loop for loop in statement.loops}
    ranges = tuple(
        range(over[sub.of].start + sub.offset, over[sub.of].stop + sub.offset)
        if sub.of
        else range(sub.offset, sub.offset + 1)
        for sub in statement.subs
    )
    renamed = {sub.of: Sub(index, -sub.offset) for sub, index in zip(statement.subs, indices, strict=True) if sub.of}
    return _Piece(ranges, formulas.substitute(statement.formula, renamed))


def _joined(pieces: list[_Piece], indices: list[Index]) -> list[_Piece]:
    """Extend a piece that lacks one end by the piece that has the same formula there."""
    left = dict(enumerate(pieces))
    places: dict[_Piece, list[int]] = {}
    for k, piece in left.items():
        places.setdefault(piece, []).append(k)
    for k, piece in enumerate(pieces):
        for end, whole in _completions(piece, indices):
            if k in left and (same := [other for other in places.get(end, ()) if left.get(other) == end]):
                left[k] = whole
                del left[same[0]]
                break
    return list(left.values())


def _completions(piece: _Piece, indices: list[Index]) -> Iterator[tuple[_Piece, _Piece]]:
    """What the piece lacks along each axis, if that is one end, and what the two would be together."""
    for axis, (own, index) in enumerate(zip(piece.ranges, indices, strict=True)):
        if len(own) == index.size - 1:
            place, before, after = 0 if own.start else own.stop, piece.ranges[:axis], piece.ranges[axis + 1 :]
            formula = formulas.substitute(piece.formula, {index: Sub(None, place)})
            end = _Piece((*before, range(place, place + 1), *after), formula)
            yield end, piece._replace(ranges=(*before, range(index.size), *after))


def _masked(piece: _Piece, indices: list[Index]) -> _Piece:
    """The piece over the whole variable, and 0 outside its ranges, if little is then computed in vain."""
    partial = [(own, index) for own, index in zip(piece.ranges, indices, strict=True) if len(own) < index.size]
    share = math.prod(len(own) / index.size for own, index in partial)
    if share < (_CHEAP_SHARE if formulas.size(piece.formula) <= _CHEAP else _SHARE):
        return piece
    formula = piece.formula
    for own, index in partial:
        if index.size > _SHORT or len(own) not in (1, index.size - 1):
            return piece
        if len(own) == 1:
            formula = op.IF(Same(Sub(index), Sub(None, own.start)), formula, 0.0)
        else:
            formula = op.IF(Same(Sub(index), Sub(None, 0 if own.start else own.stop)), 0.0, formula)
    return _Piece(tuple(range(index.size) for index in indices), formula)


def _statement(name: str, piece: _Piece, indices: list[Index]) -> Assign:
    pairs = list(zip(piece.ranges, indices, strict=True))
    fixed = {index: Sub(None, own.start) for own, index in pairs if len(own) == 1 < index.size}
    over = tuple(Loop(index, own.start, own.stop) for own, index in pairs if index not in fixed)
    subs = tuple(fixed.get(index, Sub(index)) for index in indices)
    return Assign(name, subs, over, formulas.substitute(piece.formula, fixed))

"""Small arrays that are held in LLVM vectors, and that broadcast as numpy's do.

An axis is either the lanes or a loop whose passes run at once. A value has length 1 along each axis that it does not
depend on, so it is computed only once for that axis. The first axis is the innermost, and varies fastest in the vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value

from stdlang.base.arrays import Ints

Shape: TypeAlias = tuple[int, ...]
DOUBLE, INTEGER, _POSITION = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_ALIGNMENT = 8  # bytes; an array may start at any double
_SPARSEST = 4  # doubles read for each that is wanted, beyond which they are read one by one


class Tile(NamedTuple):
    """Doubles, integers or truth values. A single one is not a vector."""

    value: Value
    shape: Shape = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def element(self) -> ir.Type:
        return self.value.type.element if self.size > 1 else self.value.type


class Subscript(NamedTuple):
    """Integers that are the sum of one that is known only at run time, if there is one, and of constants."""

    base: Value | None
    offsets: Ints


class Pointer(NamedTuple):
    """To elements that have `width` lanes each."""

    value: Value
    width: int = 1


def kind_of(element: ir.Type, shape: Shape) -> ir.Type:
    size = math.prod(shape)
    return ir.VectorType(element, size) if size > 1 else element


def _places(shape: Shape) -> Ints:
    """Where each element lies in the vector."""
    return np.arange(math.prod(shape)).reshape(shape, order="F")


def _flat(array: Ints) -> list[int]:
    return array.ravel(order="F").tolist()


def common_shape(tiles: Sequence[Tile]) -> Shape:
    shapes = {tile.shape for tile in tiles}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


class Tiles:
    """Emits the instructions for tiles."""

    def __init__(self, builder: IRBuilder) -> None:
        self.builder = builder

    def picked(self, value: Value, places: list[int]) -> Value:
        """Some elements of a vector, or copies of a single value."""
        builder, is_vector = self.builder, isinstance(value.type, ir.VectorType)
        if places == list(range(value.type.count if is_vector else 1)):
            return value
        if len(places) == 1:
            return builder.extract_element(value, _POSITION(places[0]))
        if not is_vector:
            value = self._joined([value])
        order = ir.Constant(ir.VectorType(_POSITION, len(places)), places if any(places) else None)
        return builder.shuffle_vector(value, ir.Constant(value.type, ir.Undefined), order)

    def _joined(self, values: Sequence[Value]) -> Value:
        vector = ir.Constant(ir.VectorType(values[0].type, len(values)), ir.Undefined)
        for k, value in enumerate(values):
            vector = self.builder.insert_element(vector, value, _POSITION(k))
        return vector

    def spread(self, tile: Tile, shape: Shape) -> Value:
        if tile.size == math.prod(shape):
            return tile.value
        return self.picked(tile.value, _flat(np.broadcast_to(_places(tile.shape), shape)))

    def apply(self, emit: Callable[..., Value], *tiles: Tile) -> Tile:
        """An instruction that works on vectors."""
        shape = common_shape(tiles)
        return Tile(emit(*(self.spread(tile, shape) for tile in tiles)), shape)

    def each(self, emit: Callable[..., Value], *tiles: Tile) -> Tile:
        """An instruction that takes one element at a time."""
        shape = common_shape(tiles)
        whole = [self.spread(tile, shape) for tile in tiles]
        results = [emit(*(self.picked(value, [k]) for value in whole)) for k in range(math.prod(shape))]
        return Tile(self._joined(results) if len(results) > 1 else results[0], shape)

    def summed(self, tile: Tile, shape: Shape) -> Tile:
        """The sum along the first axis of `shape`, by pairs."""
        value = self.spread(tile, shape)
        terms = [self.picked(value, _flat(row)) for row in _places(shape)]
        while len(terms) > 1:
            terms.append(self.builder.fadd(terms.pop(0), terms.pop(0)))
        return Tile(terms[0], shape[1:])

    def integers(self, subscript: Subscript) -> Tile:
        base, offsets = subscript
        values = _flat(offsets)
        known = Tile(kind_of(INTEGER, offsets.shape)(values if len(values) > 1 else values[0]), offsets.shape)
        return known if base is None else self.apply(self.builder.add, Tile(base), known)

    def moved(self, pointer: Pointer, base: Value | None, offset: int) -> Value:
        builder, address = self.builder, pointer.value
        if base is not None:
            steps = base if pointer.width == 1 else builder.mul(base, INTEGER(pointer.width), flags=["nsw"])
            address = builder.gep(address, [steps], inbounds=True)
        return builder.gep(address, [INTEGER(offset * pointer.width)], inbounds=True) if offset else address

    def _address(self, pointer: Pointer, base: Value | None, offset: int, count: int) -> Value:
        address = self.moved(pointer, base, offset)
        return self.builder.bitcast(address, ir.VectorType(DOUBLE, count).as_pointer()) if count > 1 else address

    def _read(self, pointer: Pointer, base: Value | None, offset: int, count: int) -> Value:
        return self.builder.load(self._address(pointer, base, offset, count), align=_ALIGNMENT)

    def load(self, pointer: Pointer, subscript: Subscript) -> Tile:
        base, offsets = subscript
        wanted = _flat(offsets)
        if pointer.width > 1:
            (offset,) = wanted
            return Tile(self._read(pointer, base, offset, pointer.width), (pointer.width,))
        first, span = min(wanted), max(wanted) - min(wanted) + 1
        if span <= _SPARSEST * len(wanted):
            return Tile(self.picked(self._read(pointer, base, first, span), [k - first for k in wanted]), offsets.shape)
        return Tile(self._joined([self._read(pointer, base, k, 1) for k in wanted]), offsets.shape)

    def store(self, pointer: Pointer, subscript: Subscript, tile: Tile) -> None:
        """Each run of neighbouring elements is written at once."""
        base, offsets = subscript
        wanted = _flat(offsets)
        if pointer.width > 1:
            (offset,) = wanted
            address = self._address(pointer, base, offset, pointer.width)
            self.builder.store(self.spread(tile, (pointer.width,)), address, align=_ALIGNMENT)
            return
        value = self.spread(tile, offsets.shape)
        runs: list[list[int]] = []
        for k in sorted(range(len(wanted)), key=wanted.__getitem__):
            if not runs or wanted[k] != wanted[runs[-1][-1]] + 1:
                runs.append([])
            runs[-1].append(k)
        for run in runs:
            address = self._address(pointer, base, wanted[run[0]], len(run))
            self.builder.store(self.picked(value, run), address, align=_ALIGNMENT)

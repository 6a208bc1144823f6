"""Print loop nests as lines of Python."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Iterable, Iterator, Mapping

from stdlang.ir import formulas
from stdlang.ir.equations import Loop
from stdlang.ir.formulas import Formula, Index, Sub
from stdlang.ir.operations import COMPARISONS, CONDITIONS, FUNCTIONS, LOOKUPS
from stdlang.ir.routines import Nest

_SUM, _PRODUCT, _ATOM = range(3)
_CALLS = {"abs": "fabs", "min": "smaller", "max": "larger", "pow": "power"}
HELPERS = (
    "ratio",
    "weighted",
    "tame",
    "positive",
    "smaller",
    "larger",
    "square",
    "cube",
    "factorial",
    *LOOKUPS,
)
_TAKEN = {
    *(*HELPERS, *FUNCTIONS, *_CALLS.values(), *keyword.kwlist),
    *("t", "y", "p", "w", "out", "at", "np", "where", "accumulate", "range", "inf", "nan", "__debug__"),
}


class Names:
    """Python names for a spec's. They are its own wherever Python allows."""

    def __init__(self, own: Iterable[str]) -> None:
        self._given: dict[object, str] = {}
        self._taken = set(_TAKEN)
        self._counts: dict[str, int] = {}
        for name in sorted(own, key=lambda name: name in _TAKEN):
            if "#" not in name:
                self(name)

    def __call__(self, key: object, stem: str = "") -> str:
        if key not in self._given:
            stem = stem or str(key)
            if stem.endswith("'"):
                stem = "d" + stem[:-1]
            hidden = "#" in stem
            stem = re.sub(r"#+\d+(?=#|$)", "", stem).replace("#", "_").strip("_") if hidden else stem
            name = stem = stem if stem.isidentifier() else "value"
            while name in self._taken:
                self._counts[stem] = self._counts.get(stem, 1) + 1
                name = stem + "_" if stem in _TAKEN and stem + "_" not in self._taken else f"{stem}{self._counts[stem]}"
            self._taken.add(name)
            self._given[key] = name
        return self._given[key]


class Printer:
    """`slots` gives the array and the start of every variable that is not read through a name of its own."""

    def __init__(
        self,
        names: Names,
        shapes: Mapping[str, tuple[int, ...]],
        slots: Mapping[str, tuple[str, int]],
        readable: bool,
    ) -> None:
        self._names, self._shapes, self._slots, self._readable = names, shapes, slots, readable
        self._ranges: dict[Index, Loop] = {}

    def nest(self, nest: Nest, comments: Mapping[str, str]) -> Iterator[str]:
        self._ranges = {loop.over: loop for loop in (*nest.outer, *nest.inner)}
        outer, inner = "    " * len(nest.outer), "    " * len(self._ranges)
        headers = [
            f"{'    ' * k}for {self._index(loop.over)} in {_range(loop)}:"
            for k, loop in enumerate(self._ranges.values())
        ]
        stored = [step for step in nest.steps if step.target[1] in self._shapes]
        totals = {id(step): self._names(("total", k), "total") for k, step in enumerate(stored)} if nest.inner else {}
        yield from headers[: len(nest.outer)]
        yield from (f"{outer}{total} = 0.0" for total in totals.values())
        yield from headers[len(nest.outer) :]
        after = []
        for step in nest.steps:
            value, comment = self.number(step.formula), comments.get(step.target[1])
            store = f"{self._reference(step.target)} {'+=' if step.adds else '='} "
            if total := totals.get(id(step)):
                yield (
                    f"{inner}{total} += {value}" if self._readable else f"{inner}{total} = accumulate({total}, {value})"
                )
                after.append(f"{outer}{store}{total}")
            else:
                yield f"{inner}{store}{value}" + (f"  # {comment}" if comment and self._readable else "")
        yield from after

    def _index(self, index: Index) -> str:
        stem = index.dimension if len(index.dimension) < 12 else index.dimension[:3]
        return self._names(index, "i_" + stem if index.dimension != "k" else "k")

    def _sub(self, sub: Sub) -> str:
        if sub.of is None:
            return str(sub.offset)
        return self._index(sub.of) + (f" {'+-'[sub.offset < 0]} {abs(sub.offset)}" if sub.offset else "")

    def _reference(self, reference: Formula) -> str:
        _, name, subs = reference
        shape = self._shapes.get(name, ())
        array, start = self._slots.get(name, ("", 0))
        if not array and not shape:
            return self._names(name)
        terms = []
        for k, (sub, size) in enumerate(zip(subs, shape, strict=True)):
            stride = math.prod(shape[k + 1 :])
            if sub.of is None:
                start += stride * min(max(sub.offset, 0), size - 1)
                continue
            text, loop = self._index(sub.of), self._ranges[sub.of]
            if loop.start + sub.offset < 0:  # a condition discards this value, but it must not be read out of bounds
                text = f"max({self._sub(sub)}, 0)"
            elif loop.stop + sub.offset > size:
                text = f"min({self._sub(sub)}, {size - 1})"
            else:
                start += stride * sub.offset
            terms.append(text if stride == 1 else f"{stride} * {text}")
        place = " + ".join(terms) + (f" {'+-'[start < 0]} {abs(start)}" if start else "") if terms else start
        return f"{array or self._names(name)}[{place}]"

    def number(self, formula: Formula, level: int = _SUM) -> str:
        text, own = self._number(formula)
        return text if own >= level else f"({text})"

    def _number(self, formula: Formula) -> tuple[str, int]:
        if isinstance(formula, float):
            return repr(formula), _SUM if formula < 0 else _ATOM
        kind, *args = formula
        if kind == "ref":
            return self._reference(formula), _ATOM
        if kind == "time":
            return "t", _ATOM
        if kind == "position":
            return f"1.0 * ({self._sub(args[0])})", _PRODUCT
        if kind == "add":
            terms = sorted((self.number(arg) for arg in args), key=lambda text: text.startswith("-"))
            return terms[0] + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in terms[1:]), _SUM
        if kind == "mul":
            negative = isinstance(args[0], float) and args[0] < 0
            factors = [-args[0], *args[1:]][args[0] == -1.0 :] if negative else args
            text = " * ".join(self.number(factor, _PRODUCT + (k > 0)) for k, factor in enumerate(factors))
            return ("-" + text, _SUM) if negative else (text, _PRODUCT)
        if kind == "divide":
            return f"{self.number(args[0], _PRODUCT)} / {self.number(args[1], _ATOM)}", _PRODUCT
        if kind == "pow" and isinstance(args[1], float) and args[1].is_integer() and 1 < args[1] <= 64:
            return self._whole_power(args[0], int(args[1]))
        if kind in CONDITIONS:
            return f"where({self._truth(formula)}, 1.0, 0.0)", _ATOM
        if kind == "if":
            return f"where({self._truth(args[0])}, {self.number(args[1])}, {self.number(args[2])})", _ATOM
        if kind in LOOKUPS:
            return f"{kind}(p, {self._slots[args[0]][1]}, {self.number(args[1])})", _ATOM
        return f"{_CALLS.get(kind, kind)}({', '.join(map(self.number, args))})", _ATOM

    def _whole_power(self, base: Formula, n: int) -> tuple[str, int]:
        if self._readable:
            return f"{self.number(base, _ATOM)} ** {n}", _PRODUCT
        if n == 1:
            return self._number(base)
        if n % 2 == 0 or n % 3 == 0:
            return (
                f"{'cube' if n % 2 else 'square'}({self._whole_power(base, n // (3 if n % 2 else 2))[0]})",
                _ATOM,
            )
        return f"{self.number(base, _ATOM)} * {self._whole_power(base, n - 1)[0]}", _PRODUCT

    def _truth(self, formula: Formula) -> str:
        if isinstance(formula, float) or formula[0] not in CONDITIONS:
            return f"{self.number(formula)} != 0.0"
        kind, *args = formula
        if kind == "same":
            return f"{self._sub(args[0])} == {self._sub(args[1])}"
        if kind == "not":
            return f"{self.number(args[0])} == 0.0"
        if kind in COMPARISONS:
            return f"{self.number(args[0])} {COMPARISONS[kind]} {self.number(args[1])}"
        return f"({self._truth(args[0])}) {'&' if kind == 'and' else '|'} ({self._truth(args[1])})"


def _range(loop: Loop) -> str:
    return f"range({loop.start}, {loop.stop})" if loop.start else f"range({loop.stop})"


def touched(nests: Iterable[Nest]) -> list[str]:
    """The variables that the nests read or write."""
    steps = (step for nest in nests for step in nest.steps)
    return list(dict.fromkeys(name for step in steps for name in (*formulas.names(step.formula), step.target[1])))

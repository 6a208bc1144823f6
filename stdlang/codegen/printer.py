"""Print loop nests as lines of Python."""

from __future__ import annotations

import keyword
import math
from collections.abc import Iterable, Iterator, Mapping

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Loop, Variable
from stdlang.ir.nodes import Apply, Formula, Index, Position, Ref, Same, Sub, Table, Time
from stdlang.ir.operations import Code, Operation
from stdlang.ir.routines import Nest

_SUM, _PRODUCT, _ATOM = range(3)
_LARGEST_POWER = 64  # that is multiplied out
SQUARE, CUBE = Code(call="square", body=("return x * x",)), Code(call="cube", body=("return x * x * x",))
_TAKEN = {
    *(code.call for code in (SQUARE, CUBE, *(operation.code for operation in op.OPERATIONS.values()))),
    *keyword.kwlist,
    *("t", "y", "p", "w", "out", "at", "np", "math", "accumulate", "range", "simd"),
    *("min", "max", "inf", "nan", "__debug__"),
}


class Names:
    """Python names for variables and indices. A spec's are its own wherever Python allows."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self._given: dict[object, str] = {}
        self._taken = set(_TAKEN)
        self._counts: dict[str, int] = {}
        self._stems = {variable.name: variable.stem for variable in variables}
        for name in sorted((name for name, stem in self._stems.items() if not stem), key=lambda name: name in _TAKEN):
            self(name)

    def __call__(self, key: object, stem: str = "") -> str:
        if key not in self._given:
            stem = stem or self._stems[str(key)] or str(key)
            name = stem = stem if stem.isidentifier() else "value"
            while name in self._taken:
                self._counts[stem] = self._counts.get(stem, 1) + 1
                name = stem + "_" if stem in _TAKEN and stem + "_" not in self._taken else f"{stem}{self._counts[stem]}"
            self._taken.add(name)
            self._given[key] = name
        return self._given[key]

    def changed(self) -> dict[str, str]:
        return {key: name for key, name in self._given.items() if isinstance(key, str) and key != name}


class Needs:
    """What the printed source uses, and so what must stand beside it."""

    def __init__(self) -> None:
        self.operations: set[Operation] = set()
        self.powers: set[Code] = set()
        self.constants: set[str] = set()  # inf and nan

    def helpers(self) -> list[Code]:
        codes = {operation.code for operation in self.operations} | self.powers
        return sorted((code for code in codes if code.body), key=lambda code: code.call)


class Printer:
    """`slots` gives the array and the start of every variable that is not read through a name of its own."""

    def __init__(
        self,
        names: Names,
        shapes: Mapping[str, tuple[int, ...]],
        slots: Mapping[str, tuple[str, int]],
        readable: bool,
        needs: Needs,
    ) -> None:
        self._needs = needs
        self._names, self._shapes, self._slots, self._readable = names, shapes, slots, readable
        self._ranges: dict[Index, Loop] = {}
        self._depths: dict[Index | str, int] = {}  # of each loop, and of the deepest that a shared value depends on

    def nest(self, nest: Nest, comments: Mapping[str, str], at_once: Mapping[Index, int]) -> Iterator[str]:
        """`at_once` says, from the innermost, how many passes of some loops may run together."""
        self._ranges = {loop.over: loop for loop in (*nest.outer, *nest.inner)}
        order = [*(index for index in self._ranges if index not in at_once), *reversed(list(at_once))]
        self._depths = {index: k for k, index in enumerate(order, 1)}
        around = [header for loop in nest.outer for header in self._headers(loop, at_once)]
        within = [header for loop in nest.inner for header in self._headers(loop, at_once)]
        headers = ["    " * k + header for k, header in enumerate(around + within)]
        outer, inner = "    " * len(around), "    " * len(headers)
        stored = [step for step in nest.steps if step.target.name in self._shapes]
        totals = {id(step): self._names(("total", k), "total") for k, step in enumerate(stored)} if nest.inner else {}
        yield from headers[: len(around)]
        yield from (f"{outer}{total} = 0.0" for total in totals.values())
        yield from headers[len(around) :]
        after = []
        for step in nest.steps:
            value, comment = self.number(step.formula), comments.get(step.target.name)
            if step.target.name not in self._shapes:
                self._depths[step.target.name] = self._depth(step.formula)
            store = f"{self._reference(step.target)} {'+=' if step.adds else '='} "
            if total := totals.get(id(step)):
                yield (
                    f"{inner}{total} += {value}" if self._readable else f"{inner}{total} = accumulate({total}, {value})"
                )
                after.append(f"{outer}{store}{total}")
            else:
                yield f"{inner}{store}{value}" + (f"  # {comment}" if comment and self._readable else "")
        yield from after

    def _headers(self, loop: Loop, at_once: Mapping[Index, int]) -> list[str]:
        index, bounds = self._index(loop.over), f"{loop.start}, {loop.stop}" if loop.start else str(loop.stop)
        if loop.over not in at_once:
            return [f"for {index} in range({bounds}):"]
        if (width := at_once[loop.over]) == loop.stop - loop.start:
            return [f"for {index} in simd({bounds}):"]
        first = self._names(("first", loop.over), "first")
        return [
            f"for {first} in range({loop.start}, {loop.stop}, {width}):",
            f"for {index} in simd({first}, {first} + {width}):",
        ]

    def _depth(self, formula: Formula) -> int:
        if not self._ranges:
            return 0
        keys: list[Index | str] = [*formulas.free_indices(formula), *formulas.names(formula)]
        return max((self._depths.get(key, 0) for key in keys), default=0)

    def _index(self, index: Index) -> str:
        stem = index.dimension if len(index.dimension) < 12 else index.dimension[:3]
        return self._names(index, "i_" + stem if index.dimension != "k" else "k")

    def _sub(self, sub: Sub) -> str:
        if sub.of is None:
            return str(sub.offset)
        return self._index(sub.of) + (f" {'+-'[sub.offset < 0]} {abs(sub.offset)}" if sub.offset else "")

    def _reference(self, reference: Ref) -> str:
        name, subs = reference.name, reference.subs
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
            below, above = loop.start + sub.offset < 0, loop.stop + sub.offset > size
            if below or above:  # a condition discards such a value, but it must not be read out of bounds
                text = f"max({self._sub(sub)}, 0)" if below else self._sub(sub)
                text = f"min({text}, {size - 1})" if above else text
            else:
                start += stride * sub.offset
            terms.append(text if stride == 1 else f"{stride} * {text}")
        place = " + ".join(terms) + (f" {'+-'[start < 0]} {abs(start)}" if start else "") if terms else start
        return f"{array or self._names(name)}[{place}]"

    def number(self, formula: Formula, level: int = _SUM) -> str:
        text, own = self._number(formula)
        return text if own >= level else f"({text})"

    def _number(self, formula: Formula) -> tuple[str, int]:
        match formula:
            case float():
                self._needs.constants |= set() if math.isfinite(formula) else {repr(abs(formula))}
                return repr(formula), _SUM if formula < 0 else _ATOM
            case Ref():
                return self._reference(formula), _ATOM
            case Time():
                return "t", _ATOM
            case Position(sub):
                return f"1.0 * ({self._sub(sub)})", _PRODUCT
            case Table(name):
                return f"p, {self._slots[name][1]}", _ATOM
            case Apply(op.POW, (base, float(n))) if n.is_integer() and 1 < n <= _LARGEST_POWER:
                return self._whole_power(base, int(n))
            case Apply(operation, args) if not operation.is_condition:
                self._needs.operations.add(operation)
                return self._operation(operation, args)
        return f"where({self._truth(formula)}, 1.0, 0.0)", _ATOM

    def _operation(self, operation: Operation, args: tuple[Formula, ...]) -> tuple[str, int]:
        match operation, args:
            case op.ADD, _:
                first, *rest = sorted(map(self.number, args), key=lambda text: text.startswith("-"))
                return first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest), _SUM
            case op.MUL, (float(first_factor), *others) if first_factor < 0:
                return "-" + self._product(others if first_factor == -1.0 else [-first_factor, *others]), _SUM
            case op.MUL, _:
                return self._product(args), _PRODUCT
            case op.DIVIDE, (top, bottom):
                return f"{self.number(top, _PRODUCT)} / {self.number(bottom, _ATOM)}", _PRODUCT
            case op.IF, (condition, a, b):
                return f"where({self._truth(condition)}, {self.number(a)}, {self.number(b)})", _ATOM
        return f"{operation.code.call}({', '.join(map(self.number, args))})", _ATOM

    def _product(self, factors: Iterable[Formula]) -> str:
        """The factors that change least come first, so that their product is computed outside the inner loops."""
        ordered = sorted(factors, key=self._depth)
        return " * ".join(self.number(factor, _ATOM if k else _PRODUCT) for k, factor in enumerate(ordered))

    def _whole_power(self, base: Formula, n: int) -> tuple[str, int]:
        if self._readable:
            return f"{self.number(base, _ATOM)} ** {n}", _PRODUCT
        if n == 1:
            return self._number(base)
        for factor, code in ((2, SQUARE), (3, CUBE)):
            if n % factor == 0:
                self._needs.powers.add(code)
                return f"{code.call}({self._whole_power(base, n // factor)[0]})", _ATOM
        return f"{self.number(base, _ATOM)} * {self._whole_power(base, n - 1)[0]}", _PRODUCT

    def _truth(self, formula: Formula) -> str:
        if not formulas.is_condition(formula):
            return f"{self.number(formula)} != 0.0"
        if isinstance(formula, Same):
            self._needs.operations.add(op.EQ)
            return f"{self._sub(formula.left)} == {self._sub(formula.right)}"
        self._needs.operations.add(formula.op)
        sign = formula.op.code.sign
        if formula.op is op.NOT:
            return f"{self.number(formula.args[0])} {sign}"
        if formula.op.takes_conditions:
            return f" {sign} ".join(f"({self._truth(arg)})" for arg in formula.args)
        return f" {sign} ".join(map(self.number, formula.args))


def touched(nests: Iterable[Nest]) -> list[str]:
    """The variables that the nests read or write."""
    steps = (step for nest in nests for step in nest.steps)
    return list(dict.fromkeys(name for step in steps for name in (*formulas.names(step.formula), step.target.name)))

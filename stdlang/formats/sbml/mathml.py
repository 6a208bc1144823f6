"""Print SBML's mathematics in the language of specs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Protocol

from stdlang.base.errors import SpecError
from stdlang.formats.sbml import Math, library
from stdlang.ir.operations import FUNCTIONS

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGNED, ATOM = range(9)
_AVOGADRO = "6.02214179e23"  # as Level 3 fixes it
_RELATIONS = {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}
_RECIPROCALS = ("sec", "csc", "cot", "sech", "csch", "coth")
_CALLS = {
    **{
        f.mathml.removeprefix("FUNCTION_"): name + "({0})" for name, f in FUNCTIONS.items() if isinstance(f.mathml, str)
    },
    **{name.upper(): name + "({0})" for name in _RECIPROCALS},
    **{
        f"ARC{name}": f"{inverse}(1 / {{0}})"
        for name, inverse in (
            ("SEC", "acos"),
            ("CSC", "asin"),
            ("COT", "atan"),
            ("SECH", "acosh"),
            ("CSCH", "asinh"),
            ("COTH", "atanh"),
        )
    },
    "QUOTIENT": "(sign({0} / {1}) * floor(abs({0} / {1})))",
    "REM": "(sign({0}) * mod(abs({0}), abs({1})))",
}
USED = {*FUNCTIONS, *_RECIPROCALS, "sign", "mod", "min", "max", "at_trigger"}
"""The built-in functions that printed formulas call."""


class Refused(SpecError):
    """Something that cannot be carried over."""


class Context(Protocol):
    def name(self, identity: str) -> str: ...
    def time(self) -> str: ...
    def rate_of(self, identity: str) -> str: ...
    def function(self, identity: str) -> str: ...
    def constant(self, value: float) -> str: ...


def walk(node: Math) -> Iterator[Math]:
    pending = [node]
    while pending:
        yield (part := pending.pop())
        pending += [part.getChild(k) for k in range(part.getNumChildren())]


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


class Printer:
    def __init__(self, context: Context) -> None:
        self.context, lib = context, library()
        self._kinds = {
            getattr(lib, name): name[4:]
            for name in dir(lib)
            if name.startswith("AST_") and not name.startswith("AST_TYPECODE")
        }

    def kind(self, node: Math) -> str:
        return self._kinds.get(node.getType(), "UNKNOWN")

    def __call__(self, node: Math, level: int = CHOICE) -> str:
        text, own = self._print(self.kind(node), node, [node.getChild(k) for k in range(node.getNumChildren())])
        return text if own >= level else f"({text})"

    def _chain(self, sign: str, args: list[Math], level: int, empty: str) -> tuple[str, int]:
        if len(args) < 2:
            return (self(args[0], ATOM) if args else empty), ATOM
        return f" {sign} ".join(
            self(arg, level + (k > 0 and sign in "-/" or level == COMPARISON)) for k, arg in enumerate(args)
        ), level

    def _print(self, kind: str, node: Math, args: list[Math]) -> tuple[str, int]:
        context, (family, _, own) = self.context, kind.partition("_")
        if node.isNumber() and not kind.startswith("NAME"):
            value = (
                float(f"{node.getValue():.15g}") if kind == "REAL_E" else node.getValue()
            )  # libsbml multiplies these out
            return context.constant(value), ATOM if value >= 0 or value != value else SIGNED
        if family == "CONSTANT":
            return {"E": "exp(1)", "TRUE": "1", "FALSE": "0"}.get(own) or context.constant(math.pi), ATOM
        if family == "NAME":
            return context.time() if own == "TIME" else _AVOGADRO if own == "AVOGADRO" else context.name(
                node.getName()
            ), ATOM
        if kind == "MINUS" and len(args) == 1:
            return "-" + self(args[0], ATOM), SIGNED
        while kind in ("PLUS", "TIMES") and args and self.kind(args[0]) == kind:  # libsbml nests a long sum to the left
            args[:1] = [args[0].getChild(k) for k in range(args[0].getNumChildren())]
        if kind in ("PLUS", "MINUS", "TIMES", "DIVIDE"):
            return self._chain(
                chr(node.getType()),
                args,
                SUM if kind in ("PLUS", "MINUS") else PRODUCT,
                "0" if kind == "PLUS" else "1",
            )
        if kind in ("POWER", "FUNCTION_POWER"):
            return f"{self(args[0], ATOM)}^{self(args[1], ATOM)}", SIGNED
        if family == "RELATIONAL":
            return self._chain(_RELATIONS[own], args, COMPARISON, "1") if len(args) > 1 else ("1", ATOM)
        if family == "LOGICAL":
            return self._logic(own, args)
        if kind == "FUNCTION":
            name = context.function(node.getName())
            return (
                self._chain("/", args, PRODUCT, "") if name == "/" else (f"{name}({', '.join(map(self, args))})", ATOM)
            )
        return self._function(own if family == "FUNCTION" else kind, node, args)

    def _logic(self, own: str, args: list[Math]) -> tuple[str, int]:
        if own == "NOT":
            return f"not {self(args[0], ATOM)}", NOT
        if own == "IMPLIES":
            return f"not {self(args[0], ATOM)} or {self(args[1], ATOM)}", OR
        if own == "XOR":
            return f"mod({' + '.join(f'({self(arg, ATOM)} != 0)' for arg in args) or 0}, 2)", ATOM
        if len(args) == 1:
            return f"{self(args[0], ATOM)} != 0", COMPARISON
        return self._chain(own.lower(), args, AND if own == "AND" else OR, "1" if own == "AND" else "0")

    def _function(self, own: str, node: Math, args: list[Math]) -> tuple[str, int]:
        if own == "PIECEWISE":
            last = self(args[-1]) if len(args) % 2 else self.context.constant(math.nan)
            pieces = (
                f"{self(value, OR)} if {self(test, OR)} else "
                for value, test in itertools.islice(itertools.pairwise(args), 0, None, 2)
            )
            return "".join(pieces) + last, CHOICE
        if own in ("MIN", "MAX") and args:
            return f"{own.lower() * (len(args) > 1)}({', '.join(map(self, args))})", ATOM
        if own == "ROOT":
            degree = self(args[0], ATOM) if len(args) > 1 else "2"
            return (
                (f"sqrt({self(args[-1])})", ATOM)
                if degree == "2"
                else (f"{self(args[1], ATOM)}^(1 / {degree})", SIGNED)
            )
        if own == "LOG":
            return f"log({self(args[-1])}, {self(args[0]) if len(args) > 1 else 10})", ATOM
        if own == "RATE_OF":
            return self.context.rate_of(args[0].getName()), ATOM
        if own not in _CALLS:
            raise Refused(f"the function '{own.lower() if own != 'UNKNOWN' else node.getName()}'")
        return _CALLS[own].format(*(self(arg, ATOM if "/" in _CALLS[own] else CHOICE) for arg in args)), ATOM

"""Write a parsed expression in the language again: on one line, with only the brackets that it needs."""

from __future__ import annotations

from collections.abc import Iterable

from stdlang.syntax.tree import Node

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGNED, POWER, ATOM = range(10)
_CHAINS = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}


def unparse(node: Node, level: int = CHOICE) -> str:
    """In brackets, if it binds less tightly than `level`."""
    text, own = _written(node)
    return text if own >= level else f"({text})"


def _listed(nodes: Iterable[Node]) -> str:
    return ", ".join(map(unparse, nodes))


def _written(node: Node) -> tuple[str, int]:
    text, args = node.text, node.args
    match node.kind:
        case "string":
            return '"' + text.replace('"', '""') + '"', ATOM
        case "subscript" | "list":
            return f"{text}[{_listed(args)}]", ATOM
        case "call":
            return f"{text}({_listed(args)})", ATOM
        case "comprehension":
            return f"{text}({unparse(args[0])} for {_listed(args[1:])})", ATOM
        case "per_head":
            return f"{unparse(args[0])} per head", CHOICE
        case "option":
            return f"{text} = {unparse(args[0])}", CHOICE
        case "choice":
            return f"{unparse(args[1], OR)} if {unparse(args[0], OR)} else {unparse(args[2])}", CHOICE
        case "unary" if text == "not":
            return f"not {unparse(args[0], NOT)}", NOT
        case "unary":
            return text + unparse(args[0], SIGNED), SIGNED
        case "power":
            return f"{unparse(args[0], ATOM)}^{unparse(args[1], SIGNED)}", POWER
        case "chain":
            signs = node.operators
            level = _CHAINS.get(signs[0], COMPARISON)
            first, *rest = (unparse(arg, level + 1) for arg in args)
            return first + "".join(f" {sign} {operand}" for sign, operand in zip(signs, rest, strict=True)), level
    return text, ATOM

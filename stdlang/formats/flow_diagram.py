"""The compartments and the flows between them, and their DOT. A grouped compartment is one box."""

from __future__ import annotations

from typing import NamedTuple

from stdlang.base import files
from stdlang.formats.unparse import unparse
from stdlang.ir.checked import Checked, Flow
from stdlang.syntax import parser, tree

STROKES = {False: "#44505c", True: "#D55E00"}  # of an arrow, by whether it infects
FILLS = {False: "#eef2f6", True: "#fbe3d2"}  # of a box, by whether it is infected
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n"})
_LONGEST_STRING = 3000  # in characters; Graphviz stops at 16,384 bytes, and an escape takes up to five


class Box(NamedTuple):
    groups: str
    infected: bool


class Arrow(NamedTuple):
    """An end outside the population is ""."""

    source: str
    target: str
    infects: bool


def boxes(model: Checked) -> dict[str, Box]:
    return {v.name: Box(", ".join(axis.name for axis in v.axes), v.infected) for v in model.equations.of_kind("state")}


def _arrows(flow: Flow) -> list[Arrow]:
    """One from each source to each target."""
    sources, targets = ([state.name for state, _ in side] or [""] for side in (flow.sources, flow.targets))
    return [
        Arrow(source, target, flow.verb == "infect") for source in sources for target in targets if source or target
    ]


def _label(flow: tree.Flow) -> str:
    """An arrow has only two ends, so the label of a flow with more names them. So does that of a flow within a box."""
    if flow.source and flow.target and flow.source.text == flow.target.text:
        return f"{unparse(flow.source)} → {unparse(flow.target)}: {unparse(flow.rate)}"
    if not flow.has_several_ends:
        return unparse(flow.rate)
    sides = (
        " + ".join(f"{n} {node.text}" if n > 1 else node.text for node, n in side)
        for side in (flow.sources, flow.targets)
    )
    return f"{' → '.join(sides).strip()}: {unparse(flow.rate)}"


def arrows(model: Checked) -> dict[Arrow, list[str]]:
    """Each with its rates as the spec has them, before an Erlang stay is cut into stages."""
    written = {s.span: _label(s) for s in parser.parse(model.source).statements if isinstance(s, tree.Flow)}
    found: dict[Arrow, list[str]] = {}
    for flow in model.flows:
        if flow.verb != "equation":
            for arrow in _arrows(flow):
                found.setdefault(arrow, []).append(written[flow.span])
    return {arrow: list(dict.fromkeys(rates)) for arrow, rates in found.items()}


def _quoted(text: str) -> str:
    text = files.printable(text)
    parts = [text[k : k + _LONGEST_STRING] for k in range(0, len(text), _LONGEST_STRING)] or [""]
    return " + ".join(f'"{part.translate(_ESCAPES)}"' for part in parts)


def dot(model: Checked) -> str:
    lines = [f"digraph {_quoted(model.name)} {{", f"  label={_quoted(model.title)}; labelloc=t; rankdir=LR;"]
    lines.append(f'  node [shape=box, style="rounded,filled", fillcolor="{FILLS[False]}"]; edge [fontsize=10];')
    for name, (groups, infected) in boxes(model).items():
        fill = f', fillcolor="{FILLS[True]}"' if infected else ""
        lines.append(f"  {_quoted(name)} [label={_quoted(f'{name}[{groups}]' if groups else name)}{fill}];")
    for k, (arrow, rates) in enumerate(arrows(model).items()):
        if not (arrow.source and arrow.target):
            lines.append(f'  "outside {k}" [shape=point, style=invis];')
        source, target = (_quoted(end or f"outside {k}") for end in arrow[:2])
        colour = f', color="{STROKES[True]}", penwidth=2' if arrow.infects else ""
        label = _quoted("\n".join(rates))
        lines.append(f"  {source} -> {target} [label={label}{colour}];")
    return "\n".join([*lines, "}"]) + "\n"

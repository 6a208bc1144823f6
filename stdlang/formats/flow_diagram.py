"""The compartments and the flows between them, as DOT and as SVG. A grouped compartment is one box."""

from __future__ import annotations

import html
import math
from typing import NamedTuple

from stdlang.base import files
from stdlang.formats.unparse import unparse
from stdlang.ir.checked import Checked, Flow
from stdlang.syntax import parser, tree

MOST_BOXES = 24
_WIDTH, _HEIGHT, _GAP, _ROW = 86, 40, 62, 132
_INFECTED, _OTHER = "#D55E00", "#44505c"
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n"})
_LONGEST_STRING = 3000  # in characters; Graphviz stops at 16,384 bytes, and an escape takes up to five


class Arrow(NamedTuple):
    source: str
    target: str
    infects: bool


def _boxes(model: Checked) -> dict[str, tuple[str, bool]]:
    """Each compartment's groups, and whether it is infected."""
    return {v.name: (", ".join(axis.name for axis in v.axes), v.infected) for v in model.equations.of_kind("state")}


def _arrow(flow: Flow) -> Arrow:
    source, target = (end.name if end else "" for end in (flow.source, flow.target))
    return Arrow(source, target, flow.verb == "infect")


def arrows(model: Checked) -> dict[Arrow, list[Flow]]:
    """Each with its flows; an end outside the system is ""."""
    found: dict[Arrow, list[Flow]] = {}
    for flow in model.flows:
        if flow.verb != "equation":
            found.setdefault(_arrow(flow), []).append(flow)
    return found


def _quoted(text: str) -> str:
    text = files.printable(text)
    parts = [text[k : k + _LONGEST_STRING] for k in range(0, len(text), _LONGEST_STRING)] or [""]
    return " + ".join(f'"{part.translate(_ESCAPES)}"' for part in parts)


def dot(model: Checked) -> str:
    """Each arrow is labelled with its rates as the spec has them, before an Erlang stay is cut into stages."""
    rates = {s.span: s.rate for s in parser.parse(model.source).statements if isinstance(s, tree.Flow)}
    lines = [f"digraph {_quoted(model.name)} {{", f"  label={_quoted(model.title)}; labelloc=t; rankdir=LR;"]
    lines.append('  node [shape=box, style="rounded,filled", fillcolor="#eef2f6"]; edge [fontsize=10];')
    for name, (groups, infected) in _boxes(model).items():
        fill = ', fillcolor="#fbe3d2"' if infected else ""
        lines.append(f"  {_quoted(name)} [label={_quoted(f'{name}[{groups}]' if groups else name)}{fill}];")
    for k, (arrow, flows) in enumerate(arrows(model).items()):
        if not (arrow.source and arrow.target):
            lines.append(f'  "outside {k}" [shape=point, style=invis];')
        source, target = (_quoted(end or f"outside {k}") for end in arrow[:2])
        colour = f', color="{_INFECTED}", penwidth=2' if arrow.infects else ""
        label = _quoted("\n".join(dict.fromkeys(unparse(rates[flow.span]) for flow in flows)))
        lines.append(f"  {source} -> {target} [label={label}{colour}];")
    return "\n".join([*lines, "}"]) + "\n"


def _rows(names: list[str], links: list[Arrow]) -> list[list[str]]:
    """Connected compartments share a row, of four at most."""
    family = {name: {name} for name in names}
    for arrow in (arrow for arrow in links if arrow.source and arrow.target):
        joined = family[arrow.source] | family[arrow.target]
        family |= dict.fromkeys(joined, joined)
    groups = {id(family[name]): [other for other in names if other in family[name]] for name in names}.values()
    return [group[k : k + 4] for group in groups for k in range(0, len(group), 4)]


def svg(model: Checked) -> str:
    boxes, links = _boxes(model), list(arrows(model))
    rows = _rows(list(boxes), links)
    centres = {
        name: (30 + _WIDTH / 2 + k * (_WIDTH + _GAP), 66 + j * _ROW)
        for j, row in enumerate(rows)
        for k, name in enumerate(row)
    }
    width, height = max(x for x, _ in centres.values()) + _WIDTH / 2 + 30, len(rows) * _ROW
    parts = [
        (
            f'<marker id="head{k}" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="10" markerHeight="10" '
            f'markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L10 5L0 10z" fill="{colour}"/></marker>'
        )
        for k, colour in enumerate((_OTHER, _INFECTED))
    ]
    for arrow in links:
        both_ways = any((other.source, other.target) == (arrow.target, arrow.source) for other in links)
        colour, k = (_INFECTED, 1) if arrow.infects else (_OTHER, 0)
        parts.append(
            f'<path d="{_path(arrow, centres, both_ways)}" fill="none" stroke="{colour}" '
            f'stroke-width="{1.4 + k}" marker-end="url(#head{k})"/>'
        )
    for name, (x, y) in centres.items():
        groups, infected = boxes[name]
        parts.append(
            f'<rect x="{x - _WIDTH / 2}" y="{y - _HEIGHT / 2}" width="{_WIDTH}" height="{_HEIGHT}" rx="7" '
            f'fill="{"#fbe3d2" if infected else "#eef2f6"}" stroke="{_OTHER}"/>'
        )
        for text, size, drop in ((name, 16, -1 if groups else 5), (groups, 10, 13)):
            squeeze = (
                f' textLength="{_WIDTH - 8}" lengthAdjust="spacingAndGlyphs"'
                if len(text) * size * 0.55 > _WIDTH - 8
                else ""
            )
            parts.append(
                f'<text x="{x}" y="{y + drop}" font-size="{size}" '
                f'text-anchor="middle"{squeeze}>{html.escape(text)}</text>'
            )
    return (
        f'<svg class="flows" role="img" aria-label="Flow diagram" viewBox="0 0 {width:g} {height}" '
        f'width="{width * 1.15:.0f}">{"".join(parts)}</svg>'
    )


def _path(arrow: Arrow, centres: dict[str, tuple[float, int]], both_ways: bool) -> str:
    if not arrow.source:
        x, y = centres[arrow.target]
        return f"M{x - 22 - 10 * arrow.infects} {y - _HEIGHT / 2 - 32}v32"
    x, y = centres[arrow.source]
    if not arrow.target:
        return f"M{x - 22} {y + _HEIGHT / 2}v32"
    u, v = centres[arrow.target]
    side = math.copysign(1, u - x)
    if arrow.source == arrow.target:
        return f"M{x + 2} {y - _HEIGHT / 2}c-8 -36 38 -36 30 0"
    if y != v:
        down = math.copysign(_HEIGHT / 2, v - y)
        return (
            f"M{x + 10 + down / 3} {y + down}C{x + 20} {y + 3 * down} {u + 20} {v - 3 * down} {u + 10 + down / 3} "
            f"{v - down}"
        )
    if abs(u - x) < 1.5 * (_WIDTH + _GAP):
        return f"M{x + side * _WIDTH / 2} {y - side * 8 * both_ways}H{u - side * _WIDTH / 2}"
    edge = y - side * _HEIGHT / 2
    return f"M{x + 12} {edge}C{x + 12} {edge - side * 54} {u + 12} {edge - side * 54} {u + 12} {edge}"

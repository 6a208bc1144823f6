"""Lay a flow diagram out as SVG, with the rates on the arrows.

Connected compartments stand in one row. Each label has a place of its own: over a gap between two boxes, or in a slot
along a box's edge. Gaps and boxes are made wide enough for their labels, so nothing overlaps.
"""

from __future__ import annotations

import html
import itertools
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from stdlang.base import files
from stdlang.formats import flow_diagram
from stdlang.formats.flow_diagram import Arrow, Box
from stdlang.ir.checked import Checked

MOST_BOXES = 24  # a longer row is better left to Graphviz
_WRAP, _MOST_LINES = 24, 8  # characters in a line of a label, and its lines; the whole rate is in its tooltip
# In pixels. Text is in a fixed-width font, so that its width is known here.
_RATE_FONT, _NAME_FONT, _GROUP_FONT, _LINE = 12, 16, 10, 15
_ASPECT = 0.61  # of a character, in the common fixed-width fonts
_LEAST_WIDTH, _HEIGHT, _LEAST_GAP, _STEM, _PAD = 76, 44, 56, 28, 8
_ABOVE, _BELOW = -1, 1


class _Label(NamedTuple):
    lines: list[str]
    whole: str

    @property
    def width(self) -> float:
        return max(_width(line, _RATE_FONT) for line in self.lines) + 2 * _PAD

    @property
    def height(self) -> float:
        return _LINE * len(self.lines) + _PAD


def _width(text: str, font: int) -> float:
    return _ASPECT * font * sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _label(rates: list[str]) -> _Label:
    whole = files.printable(";\n".join(rates).replace(", ", ","))  # so that no line breaks within a subscript
    lines = [line for rate in whole.split("\n") for line in textwrap.wrap(rate, _WRAP, break_on_hyphens=False)]
    return _Label(lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "…"], whole)


def _rows(names: Iterable[str], arrows: Iterable[Arrow]) -> list[list[str]]:
    """The connected components, in the order of the spec."""
    component = {name: frozenset([name]) for name in names}
    for arrow in arrows:
        if arrow.source and arrow.target:
            joined = component[arrow.source] | component[arrow.target]
            component |= dict.fromkeys(joined, joined)
    return [[name for name in component if name in members] for members in dict.fromkeys(component.values())]


class _Row:
    """Its boxes are centred on y = 0. Arrows that enter or run rightwards lie above that, and the others below.

    An arrow between neighbours is straight. One that must pass a box, or another arrow, takes a detour.
    """

    def __init__(self, boxes: dict[str, Box], labels: dict[Arrow, _Label]) -> None:
        self.boxes = boxes
        self.labels = labels
        self.place = {name: k for k, name in enumerate(boxes)}
        between = sorted((a for a in labels if a.source and a.target and a.source != a.target), key=self._length)
        self.straight = list({(a.source, a.target): a for a in between if self._length(a) == 1}.values())
        self.detours = [arrow for arrow in between if arrow not in self.straight]
        self.own = [arrow for arrow in labels if arrow not in between]  # inflows, outflows and loops
        slots = (sum(self._slots(name, side).values()) for name in boxes for side in (_ABOVE, _BELOW))
        texts = (max(_width(name, _NAME_FONT), _width(box.groups, _GROUP_FONT)) for name, box in boxes.items())
        self.box_width = max(_LEAST_WIDTH, *slots, max(texts) + 2 * _PAD)
        widths = [[labels[a].width for a in between if self._gap(a) == k] for k in range(len(boxes) - 1)]
        self.gaps = [max([_LEAST_GAP, *each]) for each in widths]
        self.lefts = list(itertools.accumulate((self.box_width + gap for gap in self.gaps), initial=0.0))

    def _length(self, arrow: Arrow) -> int:
        return abs(self.place[arrow.target] - self.place[arrow.source])

    def _side(self, arrow: Arrow) -> int:
        if not arrow.source or not arrow.target:
            return _BELOW if arrow.source else _ABOVE
        return _BELOW if self.place[arrow.target] < self.place[arrow.source] else _ABOVE

    def _gap(self, arrow: Arrow) -> int:
        """The first that the arrow crosses, which holds its label."""
        return self.place[arrow.source] - (1 if self._side(arrow) == _BELOW else 0)

    def _slots(self, name: str, side: int) -> dict[Arrow, float]:
        """The width that each arrow takes along one edge of a box, from left to right."""
        ends = [arrow for arrow in self.detours if name in arrow[:2] and self._side(arrow) == side]
        from_left = [a for a in ends if min(self.place[a.source], self.place[a.target]) < self.place[name]]
        slots = dict.fromkeys(from_left, 2.0 * _PAD)
        slots |= {a: self.labels[a].width for a in self.own if name in a[:2] and self._side(a) == side}
        return slots | {arrow: 2.0 * _PAD for arrow in reversed(ends) if arrow not in from_left}

    def _port(self, arrow: Arrow, name: str) -> float:
        slots = self._slots(name, self._side(arrow))
        before = sum(list(slots.values())[: list(slots).index(arrow)])
        return self.lefts[self.place[name]] + (self.box_width - sum(slots.values())) / 2 + before + slots[arrow] / 2

    def _middle(self, arrow: Arrow) -> float:
        return self.lefts[self._gap(arrow) + 1] - self.gaps[self._gap(arrow)] / 2

    def half(self, side: int) -> tuple[str, float]:
        """The arrows on one side of the row, and how far from its middle they reach."""
        edge = side * _HEIGHT / 2
        reach = _HEIGHT / 2
        parts = []

        def draw(arrow: Arrow, path: str, x: float, distance: float) -> float:
            label = self.labels[arrow]
            parts.append(_arrow(arrow, path, label, x, distance if side == _BELOW else -distance - label.height))
            return max(reach, distance + label.height)

        for arrow in (arrow for arrow in self.straight if self._side(arrow) == side):
            offset = _PAD if any(other[:2] == arrow[1::-1] for other in self.straight) else 0
            length = -side * self.gaps[self._gap(arrow)]
            x = self._middle(arrow)
            reach = draw(arrow, f"M{x - length / 2:g} {side * offset}h{length:g}", x, offset + 2)
        for arrow in (arrow for arrow in self.own if self._side(arrow) == side):
            x = self._port(arrow, arrow.source or arrow.target)
            if arrow.source == arrow.target:
                path = f"M{x - _PAD:g} {edge}c-10 -36 {2 * _PAD + 10} -36 {2 * _PAD} 0"
            else:
                path = f"M{x:g} {edge if arrow.source else edge - _STEM}v{_STEM}"
            reach = draw(arrow, path, x, _HEIGHT / 2 + _STEM)
        for arrow in (arrow for arrow in self.detours if self._side(arrow) == side):
            level = max(reach + _PAD / 2, _HEIGHT / 2 + _STEM)
            start, end = (self._port(arrow, name) for name in arrow[:2])
            reach = draw(arrow, f"M{start:g} {edge}V{side * level:g}H{end:g}V{edge}", self._middle(arrow), level)
        return "".join(parts), reach

    def box(self, name: str) -> str:
        groups, infected = self.boxes[name]
        left = self.lefts[self.place[name]]
        x = left + self.box_width / 2
        return (
            f'<rect x="{left:g}" y="{-_HEIGHT / 2}" width="{self.box_width:g}" height="{_HEIGHT}" rx="7" '
            f'fill="{flow_diagram.FILLS[infected]}" stroke="{flow_diagram.STROKES[False]}"/>'
            + _text(name, x, -1 if groups else 5, _NAME_FONT)
            + _text(groups, x, 14, _GROUP_FONT)
        )


def _text(text: str, x: float, y: float, font: int) -> str:
    return f'<text x="{x:g}" y="{y:g}" font-size="{font}">{html.escape(text)}</text>' if text else ""


def _arrow(arrow: Arrow, path: str, label: _Label, x: float, top: float) -> str:
    lines = "".join(_text(line, x, top + _LINE * k, _RATE_FONT) for k, line in enumerate(label.lines, 1))
    return (
        f'<g><title>{html.escape(label.whole)}</title><path d="{path}" fill="none" '
        f'stroke="{flow_diagram.STROKES[arrow.infects]}" stroke-width="{2.4 if arrow.infects else 1.4}" '
        f'marker-end="url(#head{arrow.infects:d})"/>{lines}</g>'
    )


def svg(model: Checked) -> str:
    boxes = flow_diagram.boxes(model)
    labels = {arrow: _label(rates) for arrow, rates in flow_diagram.arrows(model).items()}
    parts = [
        f'<marker id="head{infects:d}" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="10" markerHeight="10" '
        f'markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L10 5L0 10z" fill="{colour}"/></marker>'
        for infects, colour in flow_diagram.STROKES.items()
    ]
    width = height = 0.0
    for names in _rows(boxes, labels):
        own = {arrow: label for arrow, label in labels.items() if (arrow.source or arrow.target) in names}
        row = _Row({name: boxes[name] for name in names}, own)
        above, up = row.half(_ABOVE)
        below, down = row.half(_BELOW)
        drawn = above + below + "".join(map(row.box, names))
        parts.append(f'<g transform="translate({_PAD} {height + _PAD + up:g})">{drawn}</g>')
        width = max(width, row.lefts[-1] + row.box_width + 2 * _PAD)
        height += up + down + 2 * _PAD
    return (
        f'<svg class="flows" role="img" aria-label="Flow diagram" viewBox="0 0 {width:g} {height:g}" width="{width:g}" '
        f'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" text-anchor="middle">{"".join(parts)}</svg>'
    )

"""The pieces of HTML that the report is made of. Users' text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Sequence

from markupsafe import Markup

from stdlang.base import files
from stdlang.base.errors import StdlangError
from stdlang.formats import maps, plots, sheets

_ROWS = 40  # fill a printed page


class NotApplicable(StdlangError):
    """A section has nothing to say about this model."""


def text(words: str) -> Markup:
    return Markup("<p>{}</p>").format(files.printable(words))


def table(columns: sheets.Columns, style: str = "scroll") -> Markup:
    """The style "words" lets cells wrap."""
    return Markup(f'<div class="{style}">{sheets.html_table(columns, _ROWS)}</div>')


def figures(panels: Sequence[plots.Panel | maps.Chart]) -> Markup:
    image = Markup('<img alt="{} against {}" src="data:image/svg+xml;base64,{}">')
    drawn = ((panel, maps.svg(panel) if isinstance(panel, maps.Chart) else plots.svg(panel)) for panel in panels)
    images = (image.format(panel.y, panel.x, base64.b64encode(svg).decode()) for panel, svg in drawn)
    style = "figures map" if any(isinstance(panel, maps.Chart) for panel in panels) else "figures"
    return Markup('<div class="{}">{}</div>').format(style, Markup().join(images))

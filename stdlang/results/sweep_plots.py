"""What goes into the plots of a sweep. `varied` holds the values of each parameter that differs between runs."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.formats.plots import COLOURS, Field, Line, Panel, Style

_MOST_PANELS = 6  # two rows of three fill a page
_MOST_VECTOR_DOTS = 5000  # more would make an SVG or a PDF slow to open


def bands(t: Floats, values: Floats, x: str, y: str) -> Panel:
    lowest, low, median, high, highest = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    wide = Line(t, lowest, "middle 95% of runs", {"color": COLOURS[0], "alpha": 0.18}, highest)
    narrow = Line(t, low, "middle 50% of runs", {"color": COLOURS[0], "alpha": 0.35}, high)
    return Panel(x, y, lines=[wide, narrow, Line(t, median, "median", {"color": COLOURS[0]})])


def outcomes(varied: dict[str, Floats], values: Floats, label: str, threshold: float | None = None) -> list[Panel]:
    """One number for each run: as a map over two parameters, or else against each."""
    if len(varied) == 2:
        return [_map(varied, values, label, threshold)]
    return [Panel(name, label, lines=[Line(x, values, "", _dots(x))]) for name, x in _axes(varied, len(values))]


def equilibria(varied: dict[str, Floats], values: Floats, stable: Bools, label: str) -> list[Panel]:
    """`values` and `stable` are run × equilibrium."""
    if len(varied) == 2:
        greatest = np.where(stable, values, -np.inf).max(axis=1)
        return [_map(varied, np.where(np.isinf(greatest), np.nan, greatest), f"greatest stable {label}", None)]
    panels = []
    for name, x in _axes(varied, len(values)):
        xs = np.broadcast_to(x[:, None], values.shape)
        hollow = _dots(x) | {"markerfacecolor": "white", "color": COLOURS[1]}
        lines = [Line(xs[stable], values[stable], "stable", _dots(x))]
        lines.append(Line(xs[~stable], values[~stable], "not stable", hollow))
        panels.append(Panel(name, label, lines=lines))
    return panels


def _axes(varied: dict[str, Floats], runs: int) -> list[tuple[str, Floats]]:
    return list(varied.items())[:_MOST_PANELS] or [("run", np.arange(runs, dtype=float))]


def _dots(x: Floats) -> Style:
    is_dense = len(x) > _MOST_VECTOR_DOTS
    return {"linestyle": "", "marker": "o", "markersize": 3, "color": COLOURS[0], "rasterized": is_dense}


def _map(varied: dict[str, Floats], values: Floats, label: str, threshold: float | None) -> Panel:
    """Coloured cells if the runs fill a grid, and otherwise coloured dots."""
    across, up = varied
    xs, i = np.unique(varied[across], return_inverse=True)
    ys, j = np.unique(varied[up], return_inverse=True)
    if len(xs) * len(ys) != len(values):
        return Panel(across, up, fields=[Field(xs[i], ys[j], values, label)])
    z = np.full((len(ys), len(xs)), np.nan)
    z[j, i] = values
    fields = [Field(xs, ys, z, label)]
    if threshold is not None:
        fields.append(Field(xs, ys, z, f"{label} = {threshold:g}", threshold, COLOURS[1]))
    return Panel(across, up, fields=fields)

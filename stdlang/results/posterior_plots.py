"""The panels of a posterior: each marginal beside its prior, and the predictions beside the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.formats.plots import COLOURS, GREY, Line, Panel, Style

_BINS = 30
_SHOWN = (0.001, 0.999)  # the quantiles of the draws that a marginal spans
_PRIOR_SHOWN = (0.02, 0.98)  # and those of the prior, if they are within
_WIDEST = 2.0  # times the draws' range on either side; a wider axis would hide the posterior's shape
_CURVE_POINTS = 50
_DOTS: Style = {"linestyle": "", "marker": "o", "markersize": 3.5, "color": "#333333"}


class Prediction(NamedTuple):
    """For one column of the data. The bands have a row each for the low end, the median and the high end."""

    label: str
    t: Floats
    data: Floats
    expected: Floats
    replicated: Floats


def marginal(name: str, draws: Floats, prior: Floats, text: str) -> Panel:
    """`prior` holds sorted draws of the prior, since one that depends on other values has no density in closed form."""
    low, high = np.quantile(draws, _SHOWN)
    heights, edges = np.histogram(draws, _BINS, (low, high))
    heights = heights / len(draws) / np.diff(edges)
    room = _WIDEST * (high - low)
    first, last = np.quantile(prior, _PRIOR_SHOWN)
    cuts = np.linspace(np.clip(first, low - room, low), np.clip(last, high, high + room), _CURVE_POINTS + 1)
    density = np.diff(np.interp(cuts, prior, np.linspace(0, 1, len(prior)))) / np.diff(cuts)
    steps = np.repeat(edges, 2)[1:-1]
    lines = [
        Line(steps, np.zeros(len(steps)), "posterior", {"color": COLOURS[0], "alpha": 0.6}, np.repeat(heights, 2)),
        Line((cuts[1:] + cuts[:-1]) / 2, density, f"prior: {text}", {"color": GREY, "linewidth": 2}),
    ]
    top = 1.3 * max(heights.max(), np.nanmax(density, initial=0.0))  # with room for the legend
    return Panel(name, "density", lines=lines, options={"ylim": (0, top)})


def prediction(found: Prediction, time: str) -> Panel:
    lines = []
    for label, (low, _, high), alpha in (
        ("new data, 95%", found.replicated, 0.2),
        ("expected, 95%", found.expected, 0.45),
    ):
        if len(np.unique(found.t)) > 1:
            lines.append(Line(found.t, low, label, {"color": COLOURS[1], "alpha": alpha}, high))
        else:
            bar: Style = {"color": COLOURS[1], "alpha": alpha, "linewidth": 14, "solid_capstyle": "butt"}
            lines.append(Line(found.t[[0, 0]], [low.min(), high.max()], label, bar))
    lines += [Line(found.t, found.expected[1], "", {"color": COLOURS[1]}), Line(found.t, found.data, "data", _DOTS)]
    return Panel(time, found.label, lines=lines)

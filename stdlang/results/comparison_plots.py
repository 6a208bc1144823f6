"""What goes into the plots of a comparison of scenarios."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.formats import plots
from stdlang.formats.plots import Line, Panel, Style
from stdlang.ir.checked import BASELINE
from stdlang.results import base
from stdlang.results.measures import Measure
from stdlang.results.runs import Runs
from stdlang.runtime import agenda

QUANTILES = (0.025, 0.5, 0.975)
_BASELINE_STYLE: Style = {"color": "#444444", "zorder": 3}  # on top, as all curves agree until a policy begins
_BAND_OPACITY = 0.18  # three bands can overlap and still be told apart
_STEPS = 100  # between outputs, which makes a smooth curve


def round_points(length: float) -> int:
    """A number of output times for a run of this length, with one at each whole unit of time if that suits."""
    return 1 + (int(length) * math.ceil(_STEPS / length) if 0 < length <= 2 * _STEPS and length % 1 == 0 else _STEPS)


def panels(runs: Mapping[str, Runs], measure: Measure, since: float, is_discounted: bool) -> tuple[Panel, Panel]:
    """The quantity in each scenario, and what each averts. A count is drawn as a rate, and what is averted adds up."""
    model, t = runs[BASELINE]._model, runs[BASELINE]._job.times
    values = {name: each._measure(measure) for name, each in runs.items()}
    averted = {name: values[BASELINE] - each for name, each in values.items()}
    label, averted_label, t_values, t_averted = measure.label, f"{measure.label}: baseline less scenario", t, t
    title = ""
    if measure.variable.kind == "count":
        lengths = np.diff(t)
        rows = np.flatnonzero(lengths > 0)
        values = {name: each[:, rows + 1] / lengths[rows] for name, each in values.items()}
        t_values = t[rows] + lengths[rows] / 2
        label += f" per {model.checked.time_unit.removesuffix('s') or 'unit of time'}"
        first = int(np.searchsorted(t, since - agenda.ROUNDING * np.abs(t).max()))
        sums = {name: np.cumsum(each[:, first:], axis=1) for name, each in averted.items()}
        averted, t_averted = {name: each - each[:, :1] for name, each in sums.items()}, t[first:]
        averted_label = f"{measure.label} averted"
        title = f"added up since {t[first]:g}{', undiscounted' if is_discounted else ''}"
    elif measure.variable.name in model.equations.counted:  # nothing has been counted at the first time
        values, averted = ({name: each[:, 1:] for name, each in both.items()} for both in (values, averted))
        t_values = t_averted = t[1:]
    time = base.time_label(model)
    by_mean = runs[BASELINE]._job.chance is not None  # the median of runs that mostly die out is 0 in every scenario
    lines, differences = _bands(t_values, values, by_mean), _bands(t_averted, averted, by_mean)
    differences = [line for line in differences if line.style["color"] != _BASELINE_STYLE["color"]]
    return Panel(time, label, lines=lines), Panel(time, averted_label, title, lines=differences)


def _bands(t: Floats, values: Mapping[str, Floats], by_mean: bool) -> list[Line]:
    """The baseline comes first. Failed runs are left out."""
    lines = []
    for k, (name, each) in enumerate(values.items()):
        style = _BASELINE_STYLE if name == BASELINE else plots.style(k - 1)
        if len(solved := each[~np.isnan(each).all(axis=1)]):
            low, median, high = np.quantile(solved, QUANTILES, axis=0)
            lines.append(Line(t, low, "", {"color": style["color"], "alpha": _BAND_OPACITY}, high))
            lines.append(Line(t, solved.mean(axis=0) if by_mean else median, name, style))
    return lines

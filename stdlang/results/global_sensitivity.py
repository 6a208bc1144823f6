"""Which parameters matter to an output, over their whole ranges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.ensembles import indices
from stdlang.ensembles.indices import Estimates
from stdlang.formats import plots
from stdlang.formats.plots import COLOURS, GREY, Line, Panel
from stdlang.formats.sheets import Columns
from stdlang.results import base
from stdlang.results.base import PathLike, Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"prcc": "partial rank correlation", "first_order": "first-order index", "total_order": "total index"}
_CONSTANT = 1e-7  # of the output: a spread that may be the solver's error alone
_MOST_LOST = 0.1  # of the samples: with more of them failed, the rest no longer have independent values
_WIDE = 0.3  # of the variance: an interval this wide says little about an index
_FEW = 128  # samples: with fewer, the bootstrap misses the rare large outputs, and its intervals are too narrow
_POOR_FIT = 0.5  # the R² below which a regression on ranks misses most of the response
_LEAST_SPARE = 4  # samples beyond the number of values, without which a correlation has no interval
_MOST_BARS, _BAR = 20, 0.76  # more would not be read; and the thickness of a row's bars


@dataclass(eq=False, repr=False)
class GlobalSensitivity(Tabular):
    """`prcc`, `first_order` and `total_order` map names to numbers, with the name that matters most first.

    `intervals["prcc"][name]` is a 95% interval, and so for the others. `sets` and `values` hold every run's varied
    values and output. A failed run is NaN there, and has an entry in `reasons`.
    """

    output: str
    prcc: dict[str, float]
    first_order: dict[str, float]
    total_order: dict[str, float]
    intervals: dict[str, dict[str, tuple[float, float]]]
    distributions: dict[str, str]
    sets: dict[str, Floats]
    values: Floats
    reasons: dict[int, str]
    warnings: list[WarningRecord]
    _name: str

    def _table(self) -> Columns:
        table: Columns = {"name": list(self.prcc)}
        for kind in _TITLES:
            low, high = np.transpose(list(self.intervals[kind].values()))
            table |= {kind: list(getattr(self, kind).values()), f"{kind}_low": low, f"{kind}_high": high}
        return table

    def _cell(self, kind: str, name: str) -> str:
        value, (low, high) = getattr(self, kind)[name], self.intervals[kind][name]
        return "not given" if np.isnan(value) else f"{value:z.2f} ({low:z.2f} to {high:z.2f})"

    def _summaries(self) -> list[Columns]:
        table: Columns = {"name": list(self.prcc), "drawn from": [self.distributions[name] for name in self.prcc]}
        return [table | {title: [self._cell(kind, name) for name in self.prcc] for kind, title in _TITLES.items()}]

    def _json(self) -> dict[str, object]:
        fields = {name: getattr(self, name) for name in ("output", *_TITLES, "intervals", "distributions", "warnings")}
        return {"model": self._name, "runs": len(self.values), "failed": len(self.reasons), **fields}

    def _panel(self, kinds: list[str], axis: str, limits: plots.Style) -> Panel:
        names = list(self.prcc)[:_MOST_BARS]
        thickness = _BAR / len(kinds)
        lines = [Line([0, 0], [-0.5, len(names) - 0.5], "", {"color": GREY, "linewidth": 0.8})]
        for j, kind in enumerate(kinds):
            label, colour = _TITLES[kind] if len(kinds) > 1 else "", COLOURS[list(_TITLES).index(kind)]
            for row, name in enumerate(names):
                top = np.full(2, row - _BAR / 2 + j * thickness)
                lines.append(Line([0, getattr(self, kind)[name]], top, label, {"color": colour}, top + thickness))
                lines.append(Line(self.intervals[kind][name], top + thickness / 2, "", {"color": "black"}))
        rows = {"yticks": range(len(names)), "yticklabels": list(map(plots.literal, names))}
        return Panel(axis, "", lines=lines, options={**rows, "ylim": (len(names) - 0.5, -0.5), **limits})

    def plot(self, path: PathLike | None = None) -> Figure:
        """Bars with their intervals, for the values that matter most."""
        panels = [self._panel(["prcc"], _TITLES["prcc"], {"xlim": (-1, 1)})]
        if np.isfinite(list(self.total_order.values())).any():
            panels.append(self._panel(["first_order", "total_order"], "share of the variance (Sobol)", {}))
        return plots.draw(panels, f"{self._name}: what matters to {self.output}", path)

    def __repr__(self) -> str:
        return f"<GlobalSensitivity of {self.output} to {listing(self.prcc)}: {counted(len(self.values), 'run')}>"


def _correlations(names: list[str], x: Floats, y: Floats, warnings: list[WarningRecord]) -> Estimates:
    """From A and B alone, since the other matrices of the design repeat their values."""
    ok = np.isfinite(y[:2])
    x, y = x[:2][ok], y[:2][ok]
    if len(y) < len(names) + _LEAST_SPARE or not np.ptp(y):
        warnings.append(WarningRecord("W422", "too few samples differ for any correlation. Take more samples"))
        return Estimates.missing(len(names))
    turning = [name for name, column in zip(names, x.T, strict=True) if indices.turns(column, y)]
    if (fit := indices.rank_fit(x, y)) < _POOR_FIT or turning:
        what = f"both rises and falls with {listing(turning)}" if turning else "is far from monotone"
        message = (
            f"the output {what}, so partial rank correlations can miss what matters: a regression on ranks explains "
            f"{fit:.0%} of the variance. Sobol indices do not need a monotone output"
        )
        warnings.append(WarningRecord("W423", message))
    return indices.prcc(x, y)


def _variances(y: Floats, seed: int, warnings: list[WarningRecord]) -> tuple[Estimates, Estimates] | None:
    count, samples = len(y) - 2, y.shape[1]
    if not count:
        message = (
            "some priors depend on other varied values, and Sobol indices need independent ones, so they are not "
            "given. Write such a value as a formula of one with a prior of its own, or give ranges"
        )
        warnings.append(WarningRecord("W424", message))
        return None
    whole = np.flatnonzero(np.isfinite(y).all(axis=0))
    if len(whole) < (1 - _MOST_LOST) * samples:
        return None
    first, total = indices.sobol(y[:, np.resize(whole, samples)], seed)  # scipy takes only a power of 2
    widest = max((item.high - item.low).max() for item in (first, total))
    if widest > _WIDE or samples < _FEW:
        what = f"are up to {widest:.2f} wide" if widest > _WIDE else "cannot be trusted"
        message = f"with {samples:,} samples, the intervals of the Sobol indices {what}. Take more samples"
        warnings.append(WarningRecord("W422", message))
    return first, total


def _failures(y: Floats, reasons: dict[int, str], has_indices: bool) -> WarningRecord:
    lost = int((~np.isfinite(y)).any(axis=0).sum())
    indices_are = "leave those samples out" if has_indices else "are not given"
    message = (
        f"{len(reasons):,} of {y.size:,} runs gave no output, in {lost:,} of {y.shape[1]:,} samples. The correlations "
        f"describe only the other runs, and the Sobol indices {indices_are}. Narrow the ranges"
    )
    return WarningRecord("W420", message)


def analyse(
    model: str,
    output: str,
    distributions: dict[str, str],
    x: Floats,
    y: Floats,
    reasons: dict[int, str],
    seed: int,
    warnings: list[WarningRecord],
) -> GlobalSensitivity:
    """`x` has the values of a design, and `y` the output for each. `warnings` have been given already."""
    names, finite = list(distributions), y[np.isfinite(y)]
    if not len(finite):
        raise SolveError(f"every run failed. The first: {reasons[0]}")
    own: list[WarningRecord] = []
    if np.ptp(finite) <= _CONSTANT * np.abs(finite).max():
        message = f"{output} is {finite[0]:.7g} in every run, so there is no variation to explain"
        own.append(WarningRecord("W421", message))
        prcc = first = total = Estimates.missing(len(names))
    else:
        prcc = _correlations(names, x, y, own)
        first, total = _variances(y, seed, own) or [Estimates.missing(len(names))] * 2
    has_indices = bool(np.isfinite(total.value).all())
    if reasons:
        own.insert(0, _failures(y, reasons, has_indices))
    order = np.argsort(-(total.value if has_indices else np.abs(prcc.value)), kind="stable")
    kinds = dict(zip(_TITLES, (prcc, first, total), strict=True))
    correlations, firsts, totals = ({names[k]: float(item.value[k]) for k in order} for item in kinds.values())
    intervals = {
        kind: {names[k]: (float(item.low[k]), float(item.high[k])) for k in order} for kind, item in kinds.items()
    }
    sets = dict(zip(names, x.reshape(-1, len(names)).T, strict=True))
    warnings = warnings + base.warn_all(own)
    return GlobalSensitivity(
        output, correlations, firsts, totals, intervals, distributions, sets, y.ravel(), reasons, warnings, model
    )

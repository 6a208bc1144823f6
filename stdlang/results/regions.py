"""A map of a model's behaviour over two parameters."""

from __future__ import annotations

import html
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from stdlang.analysis.dynamics.field import DENSE_STATES
from stdlang.analysis.equilibria.classification import Kind
from stdlang.analysis.regions import mapping
from stdlang.analysis.regions.polygons import Polygon
from stdlang.analysis.regions.records import Box, CurveKind, PointKind
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, warn
from stdlang.base.wording import counted
from stdlang.formats import maps, sheets
from stdlang.formats.sheets import Columns
from stdlang.results import base, region_plots
from stdlang.results.base import PathLike, Tabular
from stdlang.runtime import arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Rows: TypeAlias = Literal["curves", "points", "regions"]
ROWS: tuple[Rows, ...] = get_args(Rows)
_MANY_STATES = 100  # beyond this, all the eigenvalues at each point of a map add up to minutes


@dataclass(eq=False, repr=False)
class Curve:
    """Each row of `values` is a pair of parameters at which the equilibrium in that row of `y` bifurcates."""

    kind: CurveKind
    values: Floats
    y: Floats
    details: list[str]  # for each row, such as "backward" or "supercritical"
    closed: bool

    def __repr__(self) -> str:
        return f"<Curve: {self.kind}, from {_pair(self.values[0])} to {_pair(self.values[-1])}>"


@dataclass(eq=False, repr=False)
class SpecialPoint:
    """A bifurcation of codimension two, at the pair of parameters `values` and the equilibrium `y`."""

    kind: PointKind
    values: Floats
    y: Floats

    def __repr__(self) -> str:
        return f"<SpecialPoint: {self.kind} at {_pair(self.values)}>"


@dataclass(eq=False, repr=False)
class Region:
    """Its `name` says what is stable. Unless it is `certain`, the name and the counts are known only at `inside`."""

    name: str
    endemic: int  # the number of endemic equilibria, stable or not
    stable: tuple[Kind, ...]  # the kind of each stable equilibrium
    polygon: Floats  # its outline, whose last row repeats the first
    holes: list[Floats]
    inside: Floats
    share: float  # of the map's area
    certain: bool
    _shape: Polygon  # in the unit square

    def __repr__(self) -> str:
        return f"<Region: {self.name}{'' if self.certain else ', uncertain'}>"


@dataclass(eq=False, repr=False)
class Regions(Tabular):
    """The bifurcation `curves` of two `parameters`, the special `points` on them, and the `regions` between them."""

    parameters: tuple[str, str]
    curves: list[Curve]
    points: list[SpecialPoint]
    regions: list[Region]
    notes: list[str]
    warnings: list[WarningRecord]
    _box: Box
    _borders: list[Floats]  # those that are no bifurcation curve
    _threshold_is_r0: bool
    _rows: Rows = "curves"  # of the table that is saved

    def region_at(self, x: float, y: float) -> Region:
        """The region that holds these values of the first parameter and the second."""
        for axis, given in zip(self._box.axes, (x, y), strict=True):
            value = arguments.numbers(axis.label, given)
            if value.ndim or not axis.low <= value <= axis.high:
                raise SpecError(f"on this map, {axis.label} is one number from {axis.low:g} to {axis.high:g}.")
        point = self._box.shares((x, y))
        return min(self.regions, key=lambda r: -1.0 if r._shape.contains(point) else r._shape.distances(point[None])[0])

    def _with_values(self, ours: Columns, values: list[Floats]) -> Columns:
        columns = dict(zip(self.parameters, np.reshape(values, (-1, 2)).T, strict=True))
        return {sheets.own(name, columns): cells for name, cells in ours.items()} | columns

    def _with_rows(self, rows: Rows) -> Regions:
        if rows not in ROWS:
            raise SpecError(f"rows must be one of {', '.join(map(repr, ROWS))}, not {rows!r}.")
        return replace(self, _rows=rows)

    def to_pandas(self, rows: Rows | None = None) -> DataFrame:
        """A row for each point of each curve, or else one for each of the "points" or "regions"."""
        return Tabular.to_pandas(self._with_rows(rows or self._rows))

    def save(self, path: PathLike, rows: Rows | None = None) -> None:
        """The table of `to_pandas`, as .csv, .tsv, .xlsx or .parquet; or the whole map as .json."""
        Tabular.save(self._with_rows(rows or self._rows), path)

    def _point_table(self) -> Columns:
        return self._with_values({"point": [p.kind for p in self.points]}, [p.values for p in self.points])

    def _table(self) -> Columns:
        if self._rows == "points":
            return self._point_table()
        if self._rows == "regions":
            columns: Columns = {
                "region": [region.name for region in self.regions],
                "endemic": [region.endemic for region in self.regions],
                "stable": [len(region.stable) for region in self.regions],
                "share": [region.share for region in self.regions],
                "certain": [region.certain for region in self.regions],
            }
            return self._with_values(columns, [region.inside for region in self.regions])
        ours: Columns = {
            "curve": [k for k, curve in enumerate(self.curves) for _ in curve.details],
            "kind": [curve.kind for curve in self.curves for _ in curve.details],
            "detail": [detail for curve in self.curves for detail in curve.details],
        }
        return self._with_values(ours, [row for curve in self.curves for row in curve.values])

    def _summaries(self) -> list[Columns]:
        regions: Columns = {
            "region": [region.name + ("" if region.certain else " (uncertain)") for region in self.regions],
            "endemic equilibria": [region.endemic for region in self.regions],
            "share of the map": [f"{100 * region.share:.3g}%" for region in self.regions],
            f"a point inside ({', '.join(self.parameters)})": [_pair(region.inside) for region in self.regions],
        }
        curves: Columns = {
            "curve": [curve.kind for curve in self.curves],
            "type": [", ".join(region_plots.types(curve)) for curve in self.curves],
            "from": [_pair(curve.values[0]) for curve in self.curves],
            "to": ["closed" if curve.closed else _pair(curve.values[-1]) for curve in self.curves],
        }
        return [table for table in (regions, curves, self._point_table()) if sheets.length(table)]

    def _json(self) -> dict[str, object]:
        def listed(items: list[Curve] | list[SpecialPoint] | list[Region]) -> list[dict[str, object]]:
            return [{name: value for name, value in vars(item).items() if name[0] != "_"} for item in items]

        return {
            "model": self._box.parameters.model.checked.name,
            "parameters": self.parameters,
            "regions": listed(self.regions),
            "curves": listed(self.curves),
            "points": listed(self.points),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<p>{html.escape(' '.join(self.notes))}</p>"

    def _chart(self) -> maps.Chart:
        return region_plots.chart(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """The first parameter runs across, and the second up."""
        return maps.draw(self._chart(), base.title(self._box.parameters.model), path)

    def __repr__(self) -> str:
        counts = counted(len(self.regions), "region"), counted(len(self.curves), "curve")
        return f"<Regions in {' and '.join(self.parameters)}: {', '.join(counts)}, {self.points}>"


def _pair(values: Floats) -> str:
    return f"({values[0]:.6g}, {values[1]:.6g})"


def _values(box: Box, shares: Floats) -> Floats:
    return np.array([box.values(row) for row in shares.tolist()])


def _region(box: Box, found: mapping.Region) -> Region:
    outline, *holes = (_values(box, ring) for ring in found.polygon.rings)
    counts, inside = (found.endemic, found.stable), box.values(found.inside)
    return Region(found.name, *counts, outline, holes, inside, found.polygon.area, found.certain, found.polygon)


def _notes(box: Box, found: mapping.Map) -> list[str]:
    model, names = box.parameters.model, " ".join(region.name for region in found.regions)
    how = "where each list is proved complete" if found.proved else "where the lists come from a search, not a proof"
    notes = [
        f"The names were checked against the equilibria at {counted(found.checks, 'point')}, {how}. "
        "A small region may still have been missed."
    ]
    if "oscillations" in names:
        notes.append("'Oscillations' means that runs at a few points of the region kept oscillating.")
    if "oscillations" in names or any(curve.kind == "hopf" for curve in found.traced.curves):
        notes.append(
            "Folds of cycles and homoclinic curves are not traced, so a stable cycle may also exist where the name "
            "gives none."
        )
    if found.in_proportions:
        notes.append(
            "The population can grow exponentially, so the curves and states are those of its proportions. Where the "
            "infected share dies out, the number infected may still grow."
        )
    if model.checked.events:
        notes.append("Events are left out: the map is that of the rates as they are before any fires.")
    if model.densities:
        notes.append("To see the error of the age grid, draw the map again at a higher resolution.")
    return notes


def _warn_if_slow(box: Box) -> None:
    """A model with yet more states is refused."""
    model = box.parameters.model
    if (model.densities or model.n_states > _MANY_STATES) and model.n_states <= DENSE_STATES:
        fewer = "a lower resolution of age" if model.densities else "fewer groups"
        message = f"the model has {model.n_states} states, so its map may take many minutes; it is quicker with {fewer}"
        warn(WarningRecord("W278", message))


def find(box: Box) -> Regions:
    _warn_if_slow(box)
    found = mapping.make(box)
    return Regions(
        (box.axes[0].label, box.axes[1].label),
        [Curve(c.kind, c.values, c.states, c.details, c.closed) for c in found.traced.curves],
        [SpecialPoint(*point) for point in found.traced.points],
        [_region(box, region) for region in found.regions],
        _notes(box, found),
        base.warn_all(found.warnings),
        box,
        [_values(box, line) for line in found.borders],
        not (found.has_strains or found.in_proportions),
    )

"""A periodic orbit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stdlang.analysis.bifurcations import cycles
from stdlang.analysis.bifurcations.cycle_points import Kind
from stdlang.analysis.dynamics.floquet import Orbit
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import attractor, periodicity
from stdlang.base.arrays import Complexes, Floats
from stdlang.formats import plots
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures, time_plots
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.results.measures import Measure
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Cycle(Quantities, Tabular):
    """One period of an orbit: `y` is time × state, and `cycle[name]` any named quantity, time first."""

    t: Floats
    y: Floats
    period: float
    multipliers: Complexes | None  # Floquet's, without the trivial one; None if only a run found the cycle
    stable: bool | None
    value: float | None  # of the parameter, in a diagram
    _model: Compiled
    _orbit: Orbit
    _t: float  # at which time-varying rates are held

    @property
    def multiple(self) -> int | None:
        """With periodic rates, how many of their periods it lasts."""
        return self._orbit.multiple

    @property
    def _times(self) -> Floats | float:
        """Those that the rates see."""
        return self._t if self.multiple is None else self.t

    def __getitem__(self, key: str) -> Floats:
        return self._select(key)

    def _quantity(self, name: str) -> Floats:
        return self._orbit.parameters.quantity(name, self._times, self._orbit.y)

    def _measure(self, measure: Measure) -> Floats:
        return measure.at(self._orbit.parameters, self._times, self._orbit.y)

    def _extremes(self, measure: Measure) -> tuple[float, float]:
        """Where periodic rates jump or bend, a peak may be a corner, which is among the times."""
        values = self._measure(measure)
        is_smooth = self.multiple is None or (self._model.is_plain and not self._model.accumulators.any())
        return _extremes(values) if is_smooth else (float(values.min()), float(values.max()))

    def range(self, name: str) -> tuple[float, float]:
        """The least and the greatest value of a quantity."""
        return self._extremes(measures.named(self._model, name))

    def _table(self) -> Columns:
        return {"t": self.t, **self._columns()}

    def _summaries(self) -> list[Columns]:
        tables: list[Columns] = []
        for title, chosen in zip(("state", "output"), measures.states_and_outputs(self._model), strict=True):
            if chosen:
                least, greatest = zip(*map(self._extremes, chosen), strict=True)
                tables.append({title: [measure.label for measure in chosen], "least": least, "greatest": greatest})
        return tables

    def _json(self) -> dict[str, object]:
        ranges = {measure.label: self._extremes(measure) for measure in measures.of(self._model)}
        fields = ("value", "period", "stable", "multipliers", "multiple")
        return {name: getattr(self, name) for name in fields} | {"ranges": ranges}

    def plot(self, path: PathLike | None = None) -> Figure:
        panels = time_plots.curves(self._model, self.t, self._measure)
        return plots.draw(panels, f"{self._model.checked.name}: a cycle of period {self.period:.6g}", path)

    def __repr__(self) -> str:
        return f"<Cycle of period {self.period:.8g}, stable={self.stable}>"


@dataclass(eq=False, repr=False)
class CyclePoint(Cycle):
    """The cycle at which a family of them bifurcates."""

    value: float
    kind: Kind

    @property
    def _name(self) -> str:
        return {"fold": "fold of cycles", "branch": "branch of cycles"}.get(self.kind, self.kind.replace("-", " "))

    def _json(self) -> dict[str, object]:
        return {"kind": self.kind} | super()._json()

    def __repr__(self) -> str:
        return f"<CyclePoint: {self._name} at {self.value:.9g}, period {self.period:.8g}>"


def of_point(orbit: Orbit, t: float, value: float, kind: Kind) -> CyclePoint:
    return CyclePoint(**vars(replace(of_orbit(orbit, t, value), stable=None)), kind=kind)


def of_orbit(orbit: Orbit, t: float, value: float | None) -> Cycle:
    model = orbit.parameters.model
    times = np.linspace(0, orbit.period, len(orbit.y)) if orbit.times is None else orbit.times
    y = orbit.y[:, : model.n_states]
    return Cycle(times, y, orbit.period, orbit.multipliers, orbit.stable, value, model, orbit, t)


def find(system: System, period: float | None = None) -> Cycle:
    """`period` is that of the rates."""
    if period is None:
        return of_orbit(cycles.attracting(system), system.t, None)
    periodicity.require(system, period)
    orbit = attractor.find(system, period)
    base.warn_all(system.warnings)
    return of_orbit(orbit, system.t, None)


def _peak(x: Floats) -> float:
    """Of a periodic sequence, from the parabola through its greatest value and the two beside that."""
    k = x.argmax()
    before = x[k - 1]
    after = x[(k + 1) % len(x)]
    curvature = 2 * x[k] - before - after
    return float(x[k] + (after - before) ** 2 / (8 * curvature) if curvature > 0 else x[k])


def _extremes(values: Floats) -> tuple[float, float]:
    """A parabola may not take the least value across zero."""
    low = -_peak(-values[:-1])
    return (float(values.min()) if low * values.min() < 0 else low), _peak(values[:-1])

"""One trajectory, and its sensitivities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stdlang.analysis import refinement
from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord, listing, warn
from stdlang.formats import plots
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures, time_plots
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.results.measures import Measure
from stdlang.runtime import trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from stdlang.inference.sensitivity import Derivatives, Free


@dataclass(eq=False, repr=False)
class Run(Quantities, Tabular):
    """`y` is time × state, and `run[name]` any named quantity, time first."""

    t: Floats
    y: Floats
    events: list[tuple[float, int]]  # the time of each firing, and the event's line in the spec
    steps: int
    was_stiff: bool
    error: float | None  # the estimated relative error of an age grid
    warnings: list[WarningRecord]
    _model: Compiled
    _epochs: list[tuple[int, ParameterSet]]
    _rows: Floats  # the states, then the counts and the lagged copies

    def __getitem__(self, key: str) -> Floats:
        return self.t if key == "t" and key not in self else self._select(key)

    def _quantity(self, name: str) -> Floats:
        values = trajectory.quantity(self._epochs, name, self.t, self._rows)
        if not np.isfinite(values).all():
            place = self._model.checked.source.place(self._model.equations.variables[name].span)
            t = self.t[np.argwhere(~np.isfinite(values))[0, 0]]
            message = f"{name} ({place}) is undefined or infinite at t = {t:g}. Check what its formula divides by."
            warn(WarningRecord("W105", message))
        return values

    @property
    def ages(self) -> Floats:
        """The ages at which densities are held."""
        return base.age_grid(self._epochs[0][1])

    def at_age(self, name: str, ages: ArrayLike) -> Floats:
        """A density at any age or ages."""
        return self._at_age(self._epochs[0][1], name, ages)

    def _measure(self, measure: Measure) -> Floats:
        return measure.of(self._epochs[0][1], self._quantity(measure.variable.name))

    def _table(self) -> Columns:
        return {"t": self.t, **self._columns()}

    def _summaries(self) -> list[Columns]:
        return [{"t": self.t, **{measure.label: self._measure(measure) for measure in measures.of(self._model)}}]

    def _json(self) -> dict[str, object]:
        return {
            "model": self._model.checked.name,
            "t": self.t,
            "values": self._columns(),
            "events": [{"t": t, "line": line} for t, line in self.events],
            "error": self.error,
            "warnings": self.warnings,
        }

    def to_xarray(self) -> Dataset:
        return self._dataset({"t": self.t}, {})

    def _panels(self, show: list[str] | None = None) -> list[plots.Panel]:
        panels = time_plots.curves(self._model, self.t, self._measure, show, [t for t, _ in self.events])
        return panels + time_plots.structure(self._epochs[0][1], self.t, self._select, show)

    def plot(self, path: PathLike | None = None, show: list[str] | None = None) -> Figure:
        """The matplotlib figure; with a path, it is saved as .png, .svg or .pdf. `show` names the quantities."""
        return plots.draw(self._panels(show), base.title(self._model), path)

    def __repr__(self) -> str:
        return f"<Run of {self._model.checked.name}: {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}>"


def assessed(simulation: Simulation) -> Run:
    """A finished simulation with its checks. The caller gives its warnings."""
    model = simulation.model
    error, warnings = refinement.of_run(simulation) if model.densities else (None, [])
    warnings += trajectory.warnings(simulation)
    y = simulation.out[:, : model.n_states]
    events = [(t, event.span.line) for t, event in simulation.fired]
    return Run(
        simulation.times,
        y,
        events,
        simulation.steps,
        simulation.was_stiff,
        error,
        warnings,
        model,
        simulation.epochs,
        simulation.out,
    )


def simulate(parameters: ParameterSet, times: Floats, options: Options) -> Run:
    run = assessed(Simulation(parameters, times, options).solve())
    if run.warnings:
        run.warnings = base.warn_all(run.warnings)
    return run


@dataclass(eq=False, repr=False)
class Sensitivities(Quantities):
    """Derivatives by each of `names`, along a last axis: `y` is time × state × name, and so for `s[quantity]`."""

    run: Run
    t: Floats
    names: tuple[str, ...]
    exact: bool  # False if some are finite differences of runs
    _model: Compiled
    _derivatives: Derivatives

    def __getitem__(self, key: str) -> Floats:
        variable, element = base.resolve(self._model, key)
        values = self._derivatives(variable.name)
        return values if element is None else values.reshape(len(self.t), -1, len(self.names))[:, element]

    @property
    def warnings(self) -> list[WarningRecord]:
        return self.run.warnings

    @cached_property
    def y(self) -> Floats:
        return np.concatenate([self[v.name].reshape(len(self.t), v.size, -1) for v in self._model.states], axis=1)

    def __repr__(self) -> str:
        return f"<Sensitivities of {self._model.checked.name} to {listing(self.names)}>"


def differentiate(parameters: ParameterSet, times: Floats, options: Options, free: list[Free]) -> Sensitivities:
    from stdlang.inference import sensitivity

    run = simulate(parameters, times, options)
    trajectory.check_output(2 * run._rows.size * len(free))
    found = sensitivity.derivatives(parameters, times, options, free)
    return Sensitivities(run, times, tuple(item.label for item in free), found.exact, parameters.model, found)

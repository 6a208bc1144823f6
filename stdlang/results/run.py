"""One trajectory, and its sensitivities."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from stdlang.base.errors import SpecError, warn
from stdlang.formats import plots
from stdlang.formats.sheets import Columns
from stdlang.inference.sensitivity import Derivative
from stdlang.ir import ages
from stdlang.ir.checked import AGES, EDGES
from stdlang.results import base, pictures, reading
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.driver import Simulation
from stdlang.runtime.parameter_set import ParameterSet


def age_grid(parameters: ParameterSet) -> Any:
    if not parameters.model.checked.age:
        raise SpecError(f"{parameters.model.checked.name} has no age. Declare one: age a = 0..80")
    return parameters.get(AGES).ravel().copy()


def at_age(parameters: ParameterSet, result: Quantities, name: str, wanted: Any) -> Any:
    variable, _ = base.resolve(parameters.model, name)
    if not variable.is_density:
        raise SpecError(f"'{name}' has no age.")
    points, edges = arguments.numbers("the age", wanted), parameters.get(EDGES).ravel()
    if not ((edges[0] <= points) & (points <= edges[-1])).all():
        raise SpecError(f"the model's ages run from {edges[0]:g} to {edges[-1]:g}.")
    axis = [axis.is_age for axis in variable.axes].index(True) - len(variable.axes)
    values = ages.interpolate(result._quantity(variable.name), axis, edges, points.ravel())
    return values if points.ndim else values.squeeze(axis)[()]


class Run(Quantities, Tabular):
    """`y` is time × state, and `run[name]` any named quantity, time first.

    `error` estimates the relative error of an age grid. `warnings` repeats the warnings that the run gave.
    """

    def __init__(self, simulation: Simulation, warnings: list[str], error: float | None) -> None:
        self._model, self._epochs, self._rows, self._fired = (
            simulation.model,
            simulation.epochs,
            simulation.out,
            simulation.fired,
        )
        self.t, self.y = simulation.times, simulation.out[:, : simulation.model.n_states]
        self.steps, self.was_stiff = simulation.steps, simulation.was_stiff
        self.warnings, self.error = warnings, error

    def __getitem__(self, key: str) -> Any:
        return self.t if key == "t" and key not in self else super().__getitem__(key)

    def _quantity(self, name: str) -> Any:
        values = trajectory.quantity(self._epochs, name, self.t, self._rows)
        if not np.isfinite(values).all():
            place = self._model.checked.source.place(self._model.equations.variables[name].span)
            warn(
                f"{name} ({place}) is undefined or infinite at t = {self.t[np.argwhere(~np.isfinite(values))[0, 0]]:g}"
            )
        return values

    @property
    def events(self) -> list[tuple[float, int]]:
        """The time of each firing, and the event's line in the spec."""
        return [(t, event.span.line) for t, event in self._fired]

    @property
    def ages(self) -> Any:
        """The ages at which densities are held."""
        return age_grid(self._epochs[0][1])

    def at_age(self, name: str, ages: Any) -> Any:
        """A density at any age or ages."""
        return at_age(self._epochs[0][1], self, name, ages)

    def _table(self) -> Columns:
        return {"t": self.t, **self._columns()}

    def _read(self, item: reading.Reading) -> Any:
        return item.of(self._epochs[0][1], self._quantity(item.variable.name))

    def _summary(self) -> Columns:
        return {"t": self.t, **{item.label: self._read(item) for item in reading.readings(self._model)}}

    def _json(self) -> Any:
        events = [{"t": t, "line": line} for t, line in self.events]
        return {
            "model": self._model.checked.name,
            "t": self.t,
            "values": self._columns(),
            "events": events,
            "error": self.error,
            "warnings": self.warnings,
        }

    def to_xarray(self) -> Any:
        return base.dataset(self, {"t": self.t}, {})

    def plot(self, path: PathLike | None = None, show: list[str] | None = None) -> Any:
        """The matplotlib figure; with a path, it is saved as .png, .svg or .pdf. `show` names the quantities."""
        return plots.draw(pictures.trajectory(self, show), self._model.checked.title or self._model.checked.name, path)

    def __repr__(self) -> str:
        return f"<Run of {self._model.checked.name}: {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}>"


class Sensitivities(Quantities):
    """Derivatives by each of `names`, along a last axis: `y` is time × state × name, and so for `s[quantity]`.

    `exact` is False if some are differences of runs.
    """

    def __init__(self, run: Run, names: list[str], derivatives: list[Derivative], exact: bool) -> None:
        self._model, self._derivatives = run._model, derivatives
        self.run, self.t, self.names, self.exact = run, run.t, tuple(names), exact

    def __getitem__(self, key: str) -> Any:
        variable, element = base.resolve(self._model, key)
        values = np.stack([derivative(variable.name) for derivative in self._derivatives], axis=-1)
        return values if element is None else values.reshape(len(self.t), -1, len(self.names))[:, element]

    @cached_property
    def y(self) -> Any:
        return np.concatenate([self[v.name].reshape(len(self.t), v.size, -1) for v in self._model.states], axis=1)

"""Equilibria, R0 and cycles."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.bifurcations.cycles import Orbit
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.search import Root
from stdlang.analysis.reproduction import next_generation
from stdlang.formats import plots, sheets
from stdlang.formats.sheets import Columns
from stdlang.results import base, pictures, reading, run
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.runtime.parameter_set import ParameterSet


class State(Quantities):
    """One state `y` of a model, at which `state[name]` is any named quantity. A count is given as its rate."""

    def __init__(self, parameters: ParameterSet, t: float, y: Any) -> None:
        self._model, self._parameters, self._t, self.y = parameters.model, parameters, t, y

    def _quantity(self, name: str) -> Any:
        return self._parameters.quantity(name, self._t, self.y[None])[0].copy()

    @property
    def ages(self) -> Any:
        return run.age_grid(self._parameters)

    def at_age(self, name: str, ages: Any) -> Any:
        """A density at any age or ages."""
        return run.at_age(self._parameters, self, name, ages)

    def _values(self) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self._columns().items()}

    def _read(self) -> dict[str, float]:
        return {
            item.label: float(item.of(self._parameters, self._quantity(item.variable.name)[None])[0])
            for item in reading.readings(self._model)
        }

    def _brief(self) -> str:
        return ", ".join(f"{label} = {value:.7g}" for label, value in list(self._read().items())[:8])

    def __repr__(self) -> str:
        return f"<State: {self._brief()}>"


def stacked(rows: list[dict[str, Any]], leading: Columns) -> Columns:
    """Rows of the user's quantities, after columns of ours."""
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return {sheets.own(name, columns): values for name, values in leading.items()} | columns


class Equilibrium(State):
    """`kind` is extinct, disease-free or endemic. `shape` is node, focus, saddle, undecided or continuum.

    `stable` is None where the linearisation cannot tell. On a continuum, y is one of its points.
    """

    def __init__(self, system: System, found: Root, error: float | None) -> None:
        super().__init__(system.parameters, system.t, found.y)
        self.kind, self.eigenvalues, self.stable, self.shape, self.dimension = found[1:]
        self.error = error

    def __repr__(self) -> str:
        stability = {True: "stable ", False: "unstable ", None: ""}[self.stable]
        return f"<Equilibrium, {self.kind}, {stability}{self.shape}: {self._brief()}>"


class Equilibria(list[Equilibrium], Tabular):
    """A list, from the least infected to the most. `notes` say how far to rely on it."""

    def __init__(
        self, system: System, found: list[Root], errors: list[Any], notes: list[str], warnings: list[str]
    ) -> None:
        super().__init__(Equilibrium(system, item, error) for item, error in zip(found, errors, strict=True))
        self._parameters, self._t, self._found, self.notes, self.warnings = (
            system.parameters,
            system.t,
            found,
            notes,
            warnings,
        )

    def _classes(self) -> Columns:
        return {name: [getattr(item, name) for item in self] for name in ("kind", "stable", "shape")}

    def _table(self) -> Columns:
        return stacked([item._values() for item in self], self._classes())

    def _summary(self) -> Columns:
        leading = {
            "leading eigenvalue": [complex(item.eigenvalues[0]) if len(item.eigenvalues) else "" for item in self]
        }
        errors = {"grid error": [f"{item.error:.0e}" for item in self]} if self._parameters.model.densities else {}
        return stacked([item._read() for item in self], self._classes()) | leading | errors

    def _json(self) -> Any:
        fields = ("kind", "stable", "shape", "dimension", "eigenvalues", "error")
        items = [{name: getattr(item, name) for name in fields} | {"values": item._values()} for item in self]
        return {
            "model": self._parameters.model.checked.name,
            "equilibria": items,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<p>{self.notes[0]}</p>"

    def _panels(self, show: list[str] | None = None) -> list[plots.Panel]:
        return pictures.portrait(System(self._parameters, self._t), self._found, show)

    def plot(self, path: PathLike | None = None, show: list[str] | None = None) -> Any:
        """A phase portrait. `show` names its two axes."""
        checked = self._parameters.model.checked
        return plots.draw(self._panels(show), checked.title or checked.name, path)


class Reproduction(Tabular):
    """R0, and the disease-free `state` that it was computed at. `shares` is each infected class's part in it."""

    def __init__(self, system: System) -> None:
        self._system, self._found = system, next_generation.generation(system, with_shares=True)
        self.r0, self.state = self._found.r0, State(system.parameters, system.t, self._found.state)
        self.growth_rate = next_generation.growth_rate(system, self._found.state)
        self.shares = next_generation.shares(system, self._found)
        self.error = refinement.of_r0(system, self.r0) if system.model.densities else None
        self.warnings = base.warn_all(system.warnings + grid_warnings(system, self._found.state, self.error, "R0"))

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """The relative change in R0 for a small relative change in each parameter."""
        return next_generation.elasticities(self._system, self._found)

    @cached_property
    def formula(self) -> str | None:
        """A closed form in the language of specs, or None if none is within reach."""
        from stdlang.analysis.reproduction import closed_form

        return closed_form.formula(self._system, self._found)

    @property
    def latex(self) -> str | None:
        from stdlang.formats import manuscript, notation

        return self.formula and manuscript.expression(self.formula, notation.Latex())

    def _table(self) -> Columns:
        rows = {"R0": self.r0, "growth rate": self.growth_rate}
        for prefix, values in (
            ("disease-free", self.state._read()),
            ("share of", self.shares),
            ("elasticity to", self.elasticities),
        ):
            rows |= {f"{prefix} {name}": value for name, value in values.items()}
        return {"quantity": list(rows), "value": np.array(list(rows.values()))}

    def _json(self) -> Any:
        fields: tuple[str, ...] = ("r0", "growth_rate", "shares", "elasticities", "error", "warnings")
        fields += ("formula", "latex") if "formula" in vars(self) else ()  # only if it was asked for
        return {
            "model": self._system.model.checked.name,
            **{name: getattr(self, name) for name in fields},
            "disease_free": self.state._values(),
        }

    def plot(self, path: PathLike | None = None) -> Any:
        """The elasticities."""
        return plots.draw(
            [pictures.elasticities(self.elasticities)],
            f"{self._system.model.checked.name}: R0 = {self.r0:.6g}",
            path,
        )

    def __repr__(self) -> str:
        return f"<R0 = {self.r0:.8g}, growth rate {self.growth_rate:.8g}, at {self.state._brief()}>"


def grid_warnings(system: System, y: Any, error: float | None, what: str) -> list[str]:
    return (
        []
        if error is None
        else refinement.advice(system.parameters, error, what) + refinement.cut_off(system.parameters, y[None])
    )


class Cycle(Quantities, Tabular):
    """One period of an orbit. `multipliers` are Floquet's, without the trivial one; None if only a run found it."""

    def __init__(self, orbit: Orbit, t: float, value: float | None = None) -> None:
        self._model, self._orbit, self._t = orbit.parameters.model, orbit, t
        self.period, self.multipliers, self.stable, self.value = (
            orbit.period,
            orbit.multipliers,
            orbit.stable,
            value,
        )
        self.t, self.y = np.linspace(0, orbit.period, len(orbit.y)), orbit.y[:, : self._model.n_states]

    def _quantity(self, name: str) -> Any:
        return self._orbit.parameters.quantity(name, self._t, self._orbit.y)

    def range(self, name: str) -> tuple[float, float]:
        """The least and the greatest value of a quantity."""
        return _extremes(self._read(reading.named(self._model, name)))

    def _read(self, item: reading.Reading) -> Any:
        return item.of(self._orbit.parameters, self._quantity(item.variable.name))

    def _table(self) -> Columns:
        return {"t": self.t, **self._columns()}

    def _summary(self) -> Columns:
        ranges = {item.label: _extremes(self._read(item)) for item in reading.readings(self._model)}
        return {
            "quantity": list(ranges),
            "least": [low for low, _ in ranges.values()],
            "greatest": [high for _, high in ranges.values()],
        }

    def _json(self) -> Any:
        ranges = {name: [low, high] for name, low, high in zip(*self._summary().values(), strict=True)}
        return {
            "value": self.value,
            "period": self.period,
            "stable": self.stable,
            "multipliers": self.multipliers,
            "ranges": ranges,
        }

    def plot(self, path: PathLike | None = None) -> Any:
        panels = pictures.in_time(self._model, self.t, self._read, None)
        return plots.draw(panels, f"{self._model.checked.name}: a cycle of period {self.period:.6g}", path)

    def __repr__(self) -> str:
        return f"<Cycle of period {self.period:.8g}, stable={self.stable}>"


def _extremes(values: Any) -> tuple[float, float]:
    """Of a periodic sequence, each from the parabola through it and its neighbours."""

    def peak(x: Any) -> float:
        k = x.argmax()
        before, after = x[k - 1], x[(k + 1) % len(x)]
        bend = 2 * x[k] - before - after
        return float(x[k] + (after - before) ** 2 / (8 * bend) if bend > 0 else x[k])

    low = -peak(-values[:-1])
    return (float(values.min()) if low * values.min() < 0 else low), peak(values[:-1])

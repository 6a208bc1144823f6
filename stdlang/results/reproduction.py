"""R0, and what goes with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.analysis.reproduction.next_generation import Generation
from stdlang.base.errors import WarningRecord, listing
from stdlang.formats import plots
from stdlang.formats.plots import COLOURS, Line, Panel, Style
from stdlang.formats.sheets import Columns
from stdlang.ir.checked import infected_in
from stdlang.results import base, measures
from stdlang.results.base import PathLike, Tabular
from stdlang.results.state import State, grid_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHARES, _MOST_BARS = 12, 20  # the largest of each; more would not be read


@dataclass(eq=False, repr=False)
class Reproduction(Tabular):
    """R0, and the disease-free `state` that it was computed at. Elasticities and a formula wait until asked for.

    If the population grows or declines exponentially without infection, `state` holds its proportions.
    """

    r0: float
    state: State
    growth_rate: float  # of the infection, at that state
    shares: dict[str, float]  # each infected class's part in R0
    error: float | None  # the estimated relative error of an age grid
    warnings: list[WarningRecord]
    _generation: Generation
    _saves_formula: bool = True
    _outbreak_probability: float | None = None  # if a command was asked for it

    def _system(self) -> System:
        return System(self.state._parameters, self.state._t)

    @property
    def population_growth_rate(self) -> float | None:
        """Without infection; None unless the population grows or declines exponentially."""
        return self._generation.population_growth

    @cached_property
    def share_threshold(self) -> float | None:
        """In such a population, the infected share rises from near 0 if this is above 1."""
        return next_generation.share_threshold(self._system(), self._generation)

    @property
    def notes(self) -> list[str]:
        """What to know in reading `r0`."""
        model = self.state._model
        infections = (flow for flow in model.checked.flows if flow.verb == "infect")
        sources = [
            end.state.name for f in infections for end in f.sources if infected_in(model.equations, f, end).any()
        ]
        note = (
            f"An 'infect' flow starts from an infected class ({listing(dict.fromkeys(sources))}), so R0 counts entries "
            "into infected classes. It is a threshold at 1, and not the number of cases per case."
        )
        return [*self._time_notes(), note] if sources else self._time_notes()

    def _time_notes(self) -> list[str]:
        note = "Events are left out of R0. If they repeat, give their period (period=P, or --period P)."
        return [note] if self.state._model.checked.events else []

    def _trend(self) -> dict[str, float]:
        rows = {
            "growth rate of the population": self.population_growth_rate,
            "threshold for the infected share": self.share_threshold,
        }
        return {name: value for name, value in rows.items() if value is not None}

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """The relative change in R0 for a small relative change in each parameter."""
        return next_generation.elasticities(self._system(), self._generation)

    @cached_property
    def formula(self) -> str | None:
        """A closed form in the language of specs, or None if none is within reach."""
        from stdlang.analysis.reproduction import closed_form

        return closed_form.formula(self._system(), self._generation)

    @property
    def latex(self) -> str | None:
        from stdlang.formats import manuscript, notation

        return self.formula and manuscript.expression(self.formula, notation.Latex())

    def _without_formula(self) -> Reproduction:
        """For a command that was not asked for a formula, which can take seconds to find."""
        return replace(self, _saves_formula=False)

    def _growth(self, digits: int) -> str:
        unit = self.state._model.checked.time_unit
        return f"{self.growth_rate:.{digits}g} per {unit.removesuffix('s') if unit else 'unit of time'}"

    def _elasticity_notes(self) -> list[str]:
        variables = self.state._model.equations.of_kind("param")
        grouped = listing(v.name for v in variables if v.size > 1 and v.name in self.elasticities)
        note = f"The elasticity of a parameter with groups ({grouped}) is for scaling all its elements together."
        return [note] if grouped else []

    def _table(self) -> Columns:
        disease_free = self.state._measured(measures.of(self.state._model))
        rows = {"R0": self.r0, "growth rate": self.growth_rate} | self._trend()
        if self._outbreak_probability is not None:
            rows["outbreak probability"] = self._outbreak_probability
        rows |= {f"disease-free {name}": value for name, value in disease_free.items()}
        rows |= {f"share of {name}": value for name, value in self.shares.items()}
        rows |= {f"elasticity to {name}": value for name, value in self.elasticities.items()}
        return {"quantity": list(rows), "value": np.array(list(rows.values()))}

    def _details(self) -> list[Columns]:
        """The disease-free state, the outputs there, and the largest shares."""
        states, outputs = measures.states_and_outputs(self.state._model)
        largest = dict(sorted(self.shares.items(), key=lambda item: -item[1])[:_MOST_SHARES])
        parts = (
            ("disease-free state", "proportion" if self._trend() else "value", self.state._measured(states)),
            ("output", "value", self.state._measured(outputs)),
            ("infected", "share of transmission", largest if len(largest) > 1 else {}),
        )
        return [{names: list(rows), what: list(rows.values())} for names, what, rows in parts if rows]

    def _json(self) -> dict[str, object]:
        fields = ["r0", "growth_rate", "shares", "elasticities", "error", "warnings"]
        fields += ["population_growth_rate", "share_threshold", "notes"]
        if self._saves_formula:
            fields += ["formula", "latex"]
        values = {name: getattr(self, name) for name in fields}
        if self._outbreak_probability is not None:
            values["outbreak_probability"] = self._outbreak_probability
        return {"model": self.state._model.checked.name, **values, "disease_free": self.state._values()}

    def _panel(self) -> Panel:
        values = self.elasticities
        names = sorted(values, key=lambda name: abs(np.nan_to_num(values[name])))[-_MOST_BARS:]
        panel = Panel("elasticity of R0", "")
        panel.options = {"yticks": range(len(names)), "yticklabels": [plots.literal(name) for name in names]}
        for k, name in enumerate(names):
            bar: Style = {"color": COLOURS[1 if values[name] > 0 else 0], "linewidth": 7, "solid_capstyle": "butt"}
            panel.lines.append(Line([0, values[name]], [k, k], "", bar))
        panel.lines.append(Line([0, 0], [-0.6, len(names) - 0.4], "", {"color": "black", "linewidth": 0.8}))
        return panel

    def plot(self, path: PathLike | None = None) -> Figure:
        """The elasticities."""
        return plots.draw([self._panel()], f"{self.state._model.checked.name}: R0 = {self.r0:.6g}", path)

    def __repr__(self) -> str:
        return f"<R0 = {self.r0:.8g}, growth rate {self.growth_rate:.8g}, at {self.state._brief()}>"


def _assessed(system: System, generation: Generation) -> tuple[float | None, list[WarningRecord]]:
    """The error of an age grid, and the warnings, which are given here."""
    error = refinement.of_r0(system, generation.r0) if system.model.densities else None
    return error, base.warn_all(system.warnings + grid_warnings(system.parameters, generation.state, error, "R0"))


def r0(system: System) -> float:
    generation = next_generation.checked(system)
    _assessed(system, generation)
    return generation.r0


def analyse(system: System) -> Reproduction:
    generation = next_generation.checked(system, with_shares=True)
    state = State(system.model, system.parameters, system.t, generation.reported_state)
    growth_rate = next_generation.growth_rate(system, generation.state)
    shares = next_generation.shares(system, generation)
    return Reproduction(generation.r0, state, growth_rate, shares, *_assessed(system, generation), generation)

"""The sections of the report that say how the model behaves. They use the results that a user would get."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from markupsafe import Markup

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.regions.records import Box
from stdlang.base.errors import StdlangError
from stdlang.formats import manuscript
from stdlang.formats.notation import MathML
from stdlang.report import blocks
from stdlang.results import diagram, equilibria, regions, reproduction, run
from stdlang.runtime import inputs, trajectory
from stdlang.runtime.parameter_set import ParameterSet

_DECAY_TIMES = 8  # by which the slowest mode has fallen to e^-8, too little to see
_SLOWEST = 0.02  # of a typical rate; a slower mode would squeeze all else into the plot's edge
_AFTER_EVENTS = 1.5  # times the last event's time, to show what follows it
_POINTS, _FEW_POINTS, _MANY_STATES = 401, 101, 5000  # fewer keep a count's periods long, and a large model's page small


@dataclass
class Analyses:
    parameters: ParameterSet
    at: float | None
    until: float | None
    vary: diagram.Range | None
    box: Box | None = None

    def _system(self) -> System:
        return System(self.parameters.checked(self.at or 0.0), self.at)

    def r0(self) -> list[Markup]:
        found = reproduction.analyse(self._system())
        formula = f" = {manuscript.math(manuscript.expression(found.formula, MathML()))}" if found.formula else ""
        parts = [
            Markup(f'<div class="equation"><b>R<sub>0</sub> = {found.r0:.7g}</b>{formula}</div>'),
            blocks.text(f"At the disease-free state, the growth rate of the infection is {found._growth(6)}."),
            *(blocks.text(f"The {name} is {value:.6g}.") for name, value in found._trend().items()),
            *map(blocks.text, found.notes),
            *map(blocks.table, found._details()),
        ]
        figures = [blocks.figures([found._panel()])] if found.elasticities else []
        return [*parts, *figures, *map(blocks.text, found._elasticity_notes())]

    @cached_property
    def _equilibria(self) -> equilibria.Equilibria:
        return equilibria.find(self._system())

    def equilibria_found(self) -> list[Markup]:
        tables = [blocks.table(columns) for columns in self._equilibria._summaries()]
        return [*(tables or [blocks.text("None was found.")]), blocks.text(" ".join(self._equilibria.notes))]

    def portrait(self) -> list[Markup]:
        return [blocks.figures(self._equilibria._panels())]

    def _settling_time(self, start: float) -> float:
        typical = System(self.parameters, start).rate
        try:
            rates = [abs(e.eigenvalues[0].real) for e in self._equilibria if e.kind != "extinct" and len(e.eigenvalues)]
        except StdlangError:
            rates = []
        return _DECAY_TIMES / max(min(rates, default=typical), _SLOWEST * typical)

    def _span(self) -> tuple[float, float]:
        """Long enough for every input to play out, or else for the run to settle after its timed events."""
        checked = self.parameters.model.checked
        timed = [self.parameters.number(event.trigger) for event in checked.events if event.keyword == "at"]
        marks = [*(t for given in checked.inputs for t in inputs.knots(self.parameters, given)[0].flat), *timed]
        start = min(marks) if checked.inputs and min(marks) > np.ptp(marks) else 0.0  # such as calendar years
        start = start if checked.start is None else checked.start
        if self.until is not None:
            return start, self.until
        if checked.inputs and max(marks) > start:
            return start, max(marks)
        length = max(
            self._settling_time(start), _AFTER_EVENTS * max((t - (checked.start or 0.0) for t in marks), default=0)
        )
        return start, start + (length if checked.inputs else float(f"{length:.1g}"))

    def trajectories(self) -> list[Markup]:
        model = self.parameters.model
        points = _FEW_POINTS if model.equations.of_kind("count") or model.n > _MANY_STATES else _POINTS
        times = trajectory.output_times(np.linspace(*self._span(), points), model.width)
        return [
            blocks.figures(run.simulate(self.parameters, times, trajectory.options(1e-8, None, "auto", None))._panels())
        ]

    def bifurcations(self) -> list[Markup]:
        if not self.vary:
            raise blocks.NotApplicable("no parameter was chosen. Add, for example, --vary c=0.5..6.")
        found = diagram.trace(self.vary)
        figure = blocks.figures([found._panel()])  # first, since it follows the cycles, which the tables then hold
        return [figure, *map(blocks.table, found._summaries()), blocks.text(" ".join(found.notes))]

    def regions_in(self, box: Box) -> list[Markup]:
        found = regions.find(box)
        tables = map(blocks.table, found._summaries())
        return [blocks.figures([found._chart()]), *tables, blocks.text(" ".join(found.notes))]

"""The equilibria of a model."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from stdlang.analysis import refinement
from stdlang.analysis.dynamics import proportions
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.equilibria.classification import Kind, Root, Shape
from stdlang.analysis.equilibria.proof import Proof
from stdlang.base.arrays import Complexes, Floats
from stdlang.base.errors import WarningRecord
from stdlang.formats import plots
from stdlang.formats.sheets import Columns
from stdlang.results import base, phase_plots, state
from stdlang.results.base import PathLike, Tabular
from stdlang.results.state import State
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Box: TypeAlias = dict[str, tuple[float, float]]
_SIDE_BY_SIDE = 5  # equilibria, as columns, fit the width of a page
_GRID_WARNINGS = 2  # more would say the same of further equilibria


@dataclass(eq=False, repr=False)
class Equilibrium(State):
    """On a continuum of equilibria, `y` is one of its points and `dimension` is above 0."""

    kind: Kind  # extinct, disease-free or endemic
    eigenvalues: Complexes
    stable: bool | None  # None where the linearisation cannot tell
    shape: Shape  # node, focus, saddle, undecided or continuum
    dimension: int
    error: float | None  # the estimated relative error of an age grid
    growth_rate: float | None = None  # of the population, if `y` holds its proportions

    def __repr__(self) -> str:
        stability = "" if self.stable is None else state.STABILITY[self.stable] + " "
        return f"<Equilibrium, {self.kind}, {stability}{self.shape}: {self._brief()}>"


class Equilibria(list[Equilibrium], Tabular):
    """A list, from the least infected to the most. `notes` say how far to rely on it.

    `complete` is True only if it is proved that `box`, a (low, high) for each state, holds no other equilibrium.
    Otherwise `undecided` is the part of the box that was only searched.
    """

    def __init__(
        self,
        items: Iterable[Equilibrium],
        notes: list[str],
        warnings: list[WarningRecord],
        parameters: ParameterSet,
        t: float,
        proof: Proof,
    ) -> None:
        super().__init__(items)
        self.notes = notes
        self.warnings = warnings
        self._parameters = parameters
        self._t = t
        self._proof = proof
        self.complete = proof.complete

    def _named(self, box: Floats) -> Box:
        names = (name for variable in self._parameters.model.states for name in variable.elements())
        return {name: (low, high) for name, (low, high) in zip(names, box.tolist(), strict=True)}

    @property
    def box(self) -> Box:
        return self._named(self._proof.box)

    @property
    def undecided(self) -> Box | None:
        return None if self._proof.undecided is None else self._named(self._proof.undecided)

    def _classes(self) -> Columns:
        fields = ["kind", "stable", "shape"]
        if self._parameters.model.is_in_proportions:
            fields.append("growth_rate")
        return {name.replace("_", " "): [getattr(e, name) for e in self] for name in fields}

    def _table(self) -> Columns:
        return state.stacked(self._classes(), [item._values() for item in self])

    def _summaries(self) -> list[Columns]:
        leading = self._classes()
        leading["leading eigenvalue"] = [complex(e.eigenvalues[0]) if len(e.eigenvalues) else "" for e in self]
        if self._parameters.model.densities:
            leading["grid error"] = [f"{item.error:.0e}" for item in self]
        return state.summaries(self, leading, sideways=len(self) <= _SIDE_BY_SIDE)

    def _json(self) -> dict[str, object]:
        fields = ("kind", "stable", "shape", "dimension", "eigenvalues", "error", "growth_rate")
        items = [{name: getattr(item, name) for name in fields} | {"values": item._values()} for item in self]
        name = self._parameters.model.checked.name
        proved = {"complete": self.complete, "box": self.box, "undecided": self.undecided}
        return {"model": name, "equilibria": items, **proved, "notes": self.notes, "warnings": self.warnings}

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<p>{html.escape(self.notes[0])}</p>"

    def _panels(self, show: list[str] | None = None) -> list[plots.Panel]:
        roots = [Root(e.y, e.kind, e.eigenvalues, e.stable, e.shape, e.dimension) for e in self]
        return phase_plots.panels(System(self._parameters, self._t), roots, show)

    def plot(self, path: PathLike | None = None, show: list[str] | None = None) -> Figure:
        """A phase portrait. `show` names its two axes."""
        return plots.draw(self._panels(show), base.title(self._parameters.model), path)


def find(system: System, prove: bool = False, box: Floats | None = None) -> Equilibria:
    system, (roots, proof) = search.listed(system, prove, box)
    model = system.model
    items = []
    coarse = []
    for root in roots:
        error = refinement.of_equilibrium(system, root.y) if model.densities else None
        coarse += state.grid_warnings(system.parameters, root.y, error, "an equilibrium")
        classified = root.kind, root.eigenvalues, root.stable, root.shape, root.dimension
        growth = proportions.growth_rate(system, root.y) if model.is_in_proportions else None
        items.append(Equilibrium(model, system.parameters, system.t, root.y, *classified, error, growth))
    notes = search.notes(system, proof)
    if model.is_in_proportions:
        notes.insert(0, proportions.NOTE)
    warnings = base.warn_all(system.warnings + coarse[:_GRID_WARNINGS] + search.breaches(system, roots))
    return Equilibria(items, notes, warnings, system.parameters, system.t, proof)

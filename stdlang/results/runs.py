"""The results of a sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.ensembles import pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.sweeps import Job
from stdlang.formats import plots, sheets
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures, sweep_plots
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.results.measures import Measure
from stdlang.runtime import trajectory
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_BLOCK = 2_000_000  # numbers computed at once, which bounds the memory for intermediate values


@dataclass(eq=False, repr=False)
class Runs(Quantities, Tabular):
    """`y` is run × time × state, and `ok` has a flag for each run. A failed run is NaN, and has an entry in `reasons`.

    In a sweep of R0, `r0` has a value for each run and `y` is run × state, the disease-free one. In a sweep of
    equilibria `y` is run × equilibrium × state, padded with NaN, and `stable` is 1, 0 or NaN for each.
    """

    params: dict[str, Floats]
    t: Floats | None
    y: Floats
    r0: Floats | None
    stable: Floats | None
    ok: Bools
    reasons: dict[int, str]
    warnings: list[WarningRecord]
    _model: Compiled
    _job: Job
    _task: Task
    _piece: Piece

    def __len__(self) -> int:
        return len(self.ok)

    def __getitem__(self, key: str) -> Floats:
        values = self._select(key)
        return values if self.r0 is None else values[:, 0]

    def _quantity(self, name: str) -> Floats:
        job = self._job
        y = self._piece.y
        variable = self._model.equations.variables[name]
        shape = (*y.shape[:2], *variable.outer_shape)
        if name in self._model.layout and self._model.layout[name].stop <= y.shape[2]:
            return y[..., self._model.layout[name]].reshape(shape)
        trajectory.check_output(y.shape[0] * y.shape[1] * variable.size)
        found = np.empty(shape)
        step = max(1, _BLOCK // y[0].size)
        assignments = Assignments.of(self._model)
        assigned = self._piece.assigned if name in assignments.affected else None
        for start in range(0, len(y), step):
            block = y[start : start + step]
            overrides = pieces.task(self._task.overrides, start, len(block)).overrides
            parameters = job.parameters.starting_at(job.times[0]).changed(overrides)
            if assigned is not None:  # each row of y has parameters of its own
                rows = assigned[start : start + step].reshape(-1, assignments.size)
                parameters = assignments.applied(parameters.part(np.arange(len(rows)) // y.shape[1]), rows)
            t = job.times if self.t is None else np.tile(self.t, len(block))
            values = parameters.quantity(name, t, block.reshape(-1, y.shape[2]))
            found[start : start + step] = values.reshape(len(block), *shape[1:])
        for run, changes in self._piece.epochs.items():
            epochs = [(row, job.parameters.changed(overrides)) for row, overrides in changes]
            found[run - self._task.first] = trajectory.quantity(epochs, name, job.times, y[run - self._task.first])
        found[np.isnan(y[..., 0])] = np.nan
        return found

    def _measure(self, measure: Measure) -> Floats:
        values = self._quantity(measure.variable.name)
        if measure.variable.is_density:
            return np.array([measure.of(sweeps.single(self._job, self._task, k), v) for k, v in enumerate(values)])
        return measure.of(self._job.parameters, values.reshape(-1, *values.shape[2:])).reshape(values.shape[:2])

    def _sets(self) -> dict[str, Floats]:
        """The swept values, an element to a column. An initial value is marked apart from its state."""
        columns: dict[str, Floats] = {}
        for key, values in self.params.items():
            variable, element = base.resolve(self._model, key)
            single = variable.name if element is None else variable.element(element)
            names = variable.elements() if values.ndim > 1 else [single]
            suffix = "" if variable.kind == "param" else "(0)"
            columns |= zip((name + suffix for name in names), values.reshape(len(values), -1).T, strict=True)
        return columns

    def _table(self) -> Columns:
        """A row for each time, or each equilibrium, of each run."""
        each = self._piece.y.shape[1]
        sets = {name: np.repeat(values, each) for name, values in self._sets().items()}
        columns = self._columns()
        taken = {*sets, *columns}
        reasons = np.full(len(self), "", object)
        reasons[~self.ok] = [self.reasons[run].partition("\n")[0] for run in sorted(self.reasons)]
        table = {sheets.own("run", taken): np.repeat(self._task.first + np.arange(len(self)), each), **sets}
        if self.t is not None:
            table[sheets.own("t", taken)] = np.tile(self.t, len(self))
        if self.r0 is not None:
            table[sheets.own("r0", taken)] = self.r0
        if self.stable is not None:
            table[sheets.own("stable", taken)] = self.stable.ravel()
        table |= columns
        table[sheets.own("ok", taken)] = np.repeat(self.ok, each)
        table[sheets.own("reason", taken)] = np.repeat(reasons, each)
        if self.stable is None:
            return {**table}
        is_padding = np.isnan(self._piece.y[..., 0]) & (np.arange(each) > 0)
        return {name: values[~is_padding.ravel()] for name, values in table.items()}

    def _summaries(self) -> list[Columns]:
        """A row for each run, at its last time."""
        if self.r0 is not None:
            outcome = {"R0": self.r0}
        elif self.t is not None:
            outcome = {f"{m.label} at {self.t[-1]:g}": self._measure(m)[:, -1] for m in measures.of(self._model)}
        else:
            return [self._table()]
        return [{**self._sets(), **outcome, sheets.own("ok", self.params): self.ok}]

    def _json(self) -> dict[str, object]:
        values = {name: column.reshape(len(self), -1) for name, column in self._columns().items()}
        names = ("t", "r0", "stable", "ok", "reasons", "warnings")
        fields = {name: value for name in names if (value := getattr(self, name)) is not None}
        return {"model": self._model.checked.name, "params": self._sets(), **fields, "values": values}

    def to_xarray(self) -> Dataset:
        second = {"t": self.t} if self.t is not None else {"equilibrium": np.arange(self._piece.y.shape[1])}
        run = sheets.own("run", self._model.equations.variables)
        extra: dict[str, object] = {name: (run, values) for name, values in {**self._sets(), "ok": self.ok}.items()}
        if self.r0 is not None:
            extra["r0"] = (run, self.r0)
        if self.stable is not None:
            extra["stable"] = ((run, "equilibrium"), self.stable)
        return self._dataset({run: np.arange(len(self)), **second}, extra)

    def plot(self, path: PathLike | None = None, show: str | None = None) -> Figure:
        """Quantile bands over time, and the last value, R0 or the equilibria against what was varied."""
        if not self.ok.any():
            raise SpecError("every run failed, so there is nothing to plot. `reasons` says why.")
        measure = measures.headline(self._model, show)
        values = self._measure(measure)
        varied = {name: v for name, v in self._sets().items() if np.nanmax(v) > np.nanmin(v)}
        if self.t is not None:
            panels = [sweep_plots.bands(self.t, values[self.ok], base.time_label(self._model), measure.label)]
            if len(varied) in (1, 2):
                panels += sweep_plots.outcomes(varied, values[:, -1], f"{measure.label} at t = {self.t[-1]:g}")
        elif self.r0 is not None:
            panels = sweep_plots.outcomes(varied, self.r0, "R0", threshold=1.0)
        else:
            panels = sweep_plots.equilibria(varied, values, np.asarray(self.stable) == 1, measure.label)
        return plots.draw(panels, f"{self._model.checked.name}: {self.ok.sum():,} runs", path)

    def __repr__(self) -> str:
        return f"<Runs of {self._model.checked.name}: {len(self):,}, of which {len(self.reasons):,} failed>"


def of_piece(job: Job, task: Task, params: dict[str, Floats], piece: Piece, warnings: list[WarningRecord]) -> Runs:
    model = job.parameters.model
    ok = np.ones(task.runs, bool)
    ok[[run - task.first for run in piece.reasons]] = False
    t = job.times if job.kind == "trajectory" else None
    y = piece.y[:, 0] if job.kind == "r0" else piece.y[..., : model.n_states]
    r0 = piece.numbers[:, 0] if job.kind == "r0" and piece.numbers is not None else None
    stable = piece.numbers if job.kind == "equilibria" else None
    return Runs(params, t, y, r0, stable, ok, piece.reasons, warnings, model, job, task, piece)

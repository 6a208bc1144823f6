"""The results of a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.base.errors import SpecError
from stdlang.ensembles import pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.sweeps import Job
from stdlang.formats import plots, sheets
from stdlang.formats.plots import COLOURS, Field, Line, Panel
from stdlang.formats.sheets import Columns
from stdlang.results import base, reading
from stdlang.results.base import PathLike, Quantities, Tabular
from stdlang.runtime import trajectory

_BLOCK = 2_000_000  # numbers computed at once


class Runs(Quantities, Tabular):
    """`y` is run × time × state, and `ok` has a flag for each run. A failed run is NaN, and has an entry in `reasons`.

    In a sweep of R0, `r0` has a value for each run and `y` is run × state, the disease-free one. In a sweep of
    equilibria `y` is run × equilibrium × state, padded with NaN, and `stable` is 1, 0 or NaN for each.
    """

    def __init__(self, job: Job, work: Task, params: dict[str, Any], piece: Piece, warnings: list[str]) -> None:
        self._model, self._job, self._work, self._piece = job.parameters.model, job, work, piece
        self.params, self.reasons, self.warnings = params, piece.reasons, warnings
        self.ok = np.ones(work.runs, bool)
        self.ok[[run - work.first for run in piece.reasons]] = False
        self.t = job.times if job.kind == "trajectory" else None
        self.y = piece.y[:, 0] if job.kind == "r0" else piece.y[..., : self._model.n_states]
        self.r0 = piece.numbers[:, 0] if job.kind == "r0" else None
        self.stable = piece.numbers if job.kind == "equilibria" else None

    def __len__(self) -> int:
        return len(self.ok)

    def __getitem__(self, key: str) -> Any:
        values = super().__getitem__(key)
        return values[:, 0] if self._job.kind == "r0" else values

    def _quantity(self, name: str) -> Any:
        job, y, variable = self._job, self._piece.y, self._model.equations.variables[name]
        if name in self._model.layout and self._model.layout[name].stop <= y.shape[2]:
            return y[..., self._model.layout[name]].reshape(*y.shape[:2], *variable.outer_shape)
        trajectory.check_output(y.shape[0] * y.shape[1] * variable.size)
        found, step = np.empty((*y.shape[:2], *variable.outer_shape)), max(1, _BLOCK // y[0].size)
        for start in range(0, len(y), step):
            block = y[start : start + step]
            parameters = job.parameters.starting_at(job.times[0]).changed(
                pieces.task(self._work.overrides, start, len(block)).overrides
            )
            rows = block.reshape(-1, y.shape[2])
            values = parameters.quantity(name, job.at or 0.0 if self.t is None else np.tile(self.t, len(block)), rows)
            found[start : start + step] = values.reshape(len(block), *found.shape[1:])
        for run, epochs in self._piece.epochs.items():
            parameter_sets = [(row, job.parameters.changed(overrides)) for row, overrides in epochs]
            found[run - self._work.first] = trajectory.quantity(parameter_sets, name, self.t, y[run - self._work.first])
        found[np.isnan(y[..., 0])] = np.nan
        return found

    def _sets(self) -> Columns:
        """The swept values, an element to a column. An initial value is marked apart from its state."""
        found: Columns = {}
        for key, values in self.params.items():
            variable, element = base.resolve(self._model, key)
            names = (
                variable.elements()
                if values.ndim > 1
                else [variable.name if element is None else variable.element(element)]
            )
            found |= dict(
                zip(
                    (name + "(0)" * (variable.kind != "param") for name in names),
                    values.reshape(len(values), -1).T,
                    strict=True,
                )
            )
        return found

    def _table(self) -> Columns:
        """A row for each time, or each equilibrium, of each run."""
        each, numbers = self._piece.y.shape[1], self._piece.numbers
        sets, columns = {name: np.repeat(v, each) for name, v in self._sets().items()}, self._columns()
        reasons = np.full(len(self), "", object)
        reasons[~self.ok] = [self.reasons[run].partition("\n")[0] for run in sorted(self.reasons)]
        ours = {
            "run": np.repeat(self._work.first + np.arange(len(self)), each),
            "ok": np.repeat(self.ok, each),
            "reason": np.repeat(reasons, each),
        }
        ours |= (
            {"t": np.tile(self.t, len(self))}
            if self.t is not None
            else {"r0" if self.r0 is not None else "stable": numbers.ravel()}
        )
        run, ok, reason, middle = ({sheets.own(name, {**sets, **columns}): values} for name, values in ours.items())
        found = run | sets | middle | columns | ok | reason
        kept = ~np.isnan(self._piece.y[..., 0]) | (np.arange(each) == 0)
        return found if self.stable is None else {name: values[kept.ravel()] for name, values in found.items()}

    def _summary(self) -> Columns:
        """A row for each run, at its last time."""
        if self.stable is not None:
            return self._table()
        outcome = (
            {"R0": self.r0}
            if self.t is None
            else {f"{i.label} at {self.t[-1]:g}": self._read(i)[:, -1] for i in reading.readings(self._model)}
        )
        return {**self._sets(), **outcome, sheets.own("ok", self.params): self.ok}

    def _json(self) -> Any:
        values = {name: column.reshape(len(self), -1) for name, column in self._columns().items()}
        fields = {
            name: value
            for name in ("t", "r0", "stable", "ok", "reasons", "warnings")
            if (value := getattr(self, name)) is not None
        }
        return {"model": self._model.checked.name, "params": self._sets(), **fields, "values": values}

    def to_xarray(self) -> Any:
        second = {"t": self.t} if self.t is not None else {"equilibrium": np.arange(self._piece.y.shape[1])}
        run = sheets.own("run", self._model.equations.variables)
        extra: dict[str, Any] = {name: (run, values) for name, values in {**self._sets(), "ok": self.ok}.items()}
        extra |= {} if self.r0 is None else {"r0": (run, self.r0)}
        extra |= {} if self.stable is None else {"stable": ((run, "equilibrium"), self.stable)}
        return base.dataset(self, {run: np.arange(len(self)), **second}, extra)

    def _read(self, item: reading.Reading) -> Any:
        values = self._quantity(item.variable.name)
        if item.variable.is_density:
            return np.array([item.of(sweeps.single(self._job, self._work, k), rows) for k, rows in enumerate(values)])
        return item.of(self._job.parameters, values.reshape(-1, *values.shape[2:])).reshape(values.shape[:2])

    def plot(self, path: PathLike | None = None, show: str | None = None) -> Any:
        """Quantile bands over time, and the last value (or R0, or the equilibria) against one parameter or as a map
        over two.
        """
        if not self.ok.any():
            raise SpecError("every run failed, so there is nothing to plot.")
        item = reading.headline(self._model, show)
        values = self._read(item)
        panels = [] if self.t is None else [_bands(self.t, values[self.ok], base.time_label(self._model), item.label)]
        if self.stable is not None:
            label, outcome = item.label, np.where(self.stable == 1, values, -np.inf).max(axis=1)
            outcome[np.isinf(outcome)] = np.nan
        else:
            label, outcome = (
                ("R0", self.r0) if self.t is None else (f"{item.label} at t = {self.t[-1]:g}", values[:, -1])
            )
        varied = {name: v for name, v in self._sets().items() if np.nanmax(v) > np.nanmin(v)}
        if len(varied) == 2:
            panels.append(
                _map(
                    varied,
                    outcome,
                    "greatest stable " * (self.stable is not None) + label,
                    self.r0 is not None,
                )
            )
        elif len(varied) == 1 or not panels:
            panels += [
                self._against(name, x, values, outcome, label)
                for name, x in list(varied.items())[:6] or [("run", np.arange(len(self)))]
            ]
        return plots.draw(panels, f"{self._model.checked.name}: {self.ok.sum():,} runs", path)

    def _against(self, name: str, x: Any, values: Any, outcome: Any, label: str) -> Panel:
        dots = {
            "linestyle": "",
            "marker": "o",
            "markersize": 3,
            "color": COLOURS[0],
            "rasterized": len(x) > 5000,
        }
        if self.stable is None:
            return Panel(name, label, lines=[Line(x, outcome, "", dots)])
        xs, stable = np.broadcast_to(x[:, None], values.shape), self.stable == 1
        hollow = dots | {"markerfacecolor": "white", "color": COLOURS[1]}
        return Panel(
            name,
            label,
            lines=[
                Line(xs[stable], values[stable], "stable", dots),
                Line(xs[~stable], values[~stable], "not stable", hollow),
            ],
        )

    def __repr__(self) -> str:
        return f"<Runs of {self._model.checked.name}: {len(self):,}, of which {len(self.reasons):,} failed>"


def _bands(t: Any, values: Any, x: str, y: str) -> Panel:
    q = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    bands = [
        Line(t, q[k], f"middle {share} of runs", {"color": COLOURS[0], "alpha": alpha}, q[4 - k])
        for k, share, alpha in ((0, "95%", 0.18), (1, "50%", 0.35))
    ]
    return Panel(x, y, lines=[*bands, Line(t, q[2], "median", {"color": COLOURS[0]})])


def _map(varied: dict[str, Any], outcome: Any, label: str, has_threshold: bool) -> Panel:
    (xs, i), (ys, j) = (np.unique(values, return_inverse=True) for values in varied.values())
    panel = Panel(*varied)  # type: ignore[arg-type]
    if len(xs) * len(ys) != len(outcome):
        panel.fields.append(Field(xs[i], ys[j], outcome, label))
        return panel
    z = np.full((len(ys), len(xs)), np.nan)
    z[j, i] = outcome
    panel.fields += [Field(xs, ys, z, label), *[Field(xs, ys, z, "R0 = 1", 1.0, COLOURS[1])] * has_threshold]
    return panel

"""Draws from a posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord, listing
from stdlang.base.progress import stages
from stdlang.base.wording import counted
from stdlang.formats import plots
from stdlang.formats.plots import Panel
from stdlang.formats.sheets import Columns
from stdlang.inference.batches import Batch
from stdlang.inference.fitting import Problem
from stdlang.inference.priors import Priors
from stdlang.inference.sampling import assessment, chains, diagnostics
from stdlang.inference.sampling.density import Density
from stdlang.results import base, posterior_plots
from stdlang.results.base import PathLike, Tabular
from stdlang.results.posterior_plots import Prediction
from stdlang.results.run import assessed
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.figure import Figure

_QUANTILES = (0.025, 0.5, 0.975)
_PRIOR_DRAWS = 20_000  # enough for a smooth curve, and to place a value in the outer thousandth
_PREDICTED_DRAWS = 1000  # which leaves 25 beyond each end of a band
_MOST_MARGINALS, _MOST_SERIES = 30, 12  # panels, beyond which a figure is too long to read
_DIGITS, _MOST_DIGITS = 4, 15  # enough for a reader, and all that a float holds


def _digits(low: float, high: float) -> int:
    """Enough significant digits for the ends of an interval to show two digits of its width."""
    needed = np.log10(max(abs(low), abs(high)) / (high - low)) + 3 if high > low else _DIGITS
    return int(np.clip(needed, _DIGITS, _MOST_DIGITS))


@dataclass(eq=False, repr=False)
class Posterior(Tabular):
    """`draws` holds the chains one after another, and can be given as `sets`. Its table is the draws alone."""

    draws: dict[str, Floats]
    intervals: dict[str, tuple[float, float]]  # at 95%, with equal tails
    rhat: dict[str, float]
    ess: dict[str, float]  # in the bulk of each distribution
    runs: int  # of the model, including those of warm-up
    failed: int  # of those runs
    interrupted: bool
    notes: list[str]
    warnings: list[WarningRecord]
    _name: str
    _time: str
    _lengths: list[int]  # of the chains
    _priors: dict[str, tuple[Floats, str]]  # sorted draws, and the distribution in words
    _predictions: list[Prediction]

    def _table(self) -> Columns:
        return dict(self.draws)

    def _summaries(self) -> list[Columns]:
        rows = []
        for name, (low, high) in self.intervals.items():
            digits, median = _digits(low, high), np.median(self.draws[name])
            numbers = f"{median:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"
            rows.append((name, *numbers, self._priors[name][1], f"{self.rhat[name]:.3f}", f"{self.ess[name]:.0f}"))
        titles = "name", "median", "95% interval", "prior", "R-hat", "effective draws"
        return [dict(zip(titles, zip(*rows, strict=True), strict=True))]

    def _json(self) -> Mapping[str, object]:
        medians = {name: float(np.median(values)) for name, values in self.draws.items()}
        fields = "intervals", "rhat", "ess", "runs", "failed", "interrupted", "notes", "warnings", "draws"
        return {"model": self._name, "medians": medians, **{name: getattr(self, name) for name in fields}}

    def to_arviz(self) -> InferenceData:
        """An InferenceData in ArviZ 0, or a DataTree in ArviZ 1. The chains are cut to one length."""
        return diagnostics.inference_data({name: _by_chain(own, self._lengths) for name, own in self.draws.items()})

    def _marginal_panels(self) -> list[Panel]:
        names = list(self.draws)[:_MOST_MARGINALS]
        return [posterior_plots.marginal(name, self.draws[name], *self._priors[name]) for name in names]

    def _prediction_panels(self) -> list[Panel]:
        return [posterior_plots.prediction(found, self._time) for found in self._predictions[:_MOST_SERIES]]

    def plot(self, path: PathLike | None = None) -> Figure:
        """Each marginal beside its prior, and the predictions beside the data. A count is drawn mid-period."""
        return plots.draw(self._marginal_panels() + self._prediction_panels(), f"{self._name}: posterior", path)

    def __repr__(self) -> str:
        rows = zip(*self._summaries()[0].values(), strict=True)
        values = ", ".join(f"{name} {median} ({interval})" for name, median, interval, *_ in rows)
        return f"<Posterior of {counted(sum(self._lengths), 'draw')}: {values}>"


def _by_chain(draws: Floats, lengths: list[int]) -> Floats:
    parts = [part for part in np.split(draws, np.cumsum(lengths)[:-1]) if len(part)]
    return np.array([part[: len(parts[-1])] for part in parts])


def _prior_draws(priors: Priors, random: np.random.Generator) -> Floats:
    """Sorted within each column. A Latin hypercube makes those of a prior with fixed arguments its exact quantiles."""
    levels = np.tile((np.arange(_PRIOR_DRAWS)[:, None] + 0.5) / _PRIOR_DRAWS, len(priors.free))
    found = priors.from_unit(random.permuted(levels, axis=0))
    return np.sort(found[np.isfinite(found).all(axis=1)], axis=0)


def _predictions(batch: Batch, random: np.random.Generator) -> list[Prediction]:
    data = batch.data
    expected, new = (np.nanquantile(each, _QUANTILES, axis=0) for each in (batch.expected, batch.replicates(random)))
    found = []
    for column, cut in zip(data.columns, data.slices, strict=True):
        t = data.times[column.rows]
        middles = t if column.since is None else (data.times[column.since] + t) / 2
        found.append(Prediction(column.label, middles, column.values, expected[:, cut], new[:, cut]))
    return found


def _summarise(problem: Problem, density: Density, sample: chains.Sample, asked: int, seed: int) -> Posterior:
    priors, model, random = density.priors, problem.parameters.model, np.random.default_rng(seed)
    names, lengths = [item.label for item in priors.free], [len(chain) for chain in sample.chains]
    draws = density.values(np.concatenate(sample.chains))
    found, prior = diagnostics.of(_by_chain(draws, lengths)), _prior_draws(priors, random)
    batch = problem.batch(draws[:: math.ceil(len(draws) / _PREDICTED_DRAWS)], density.threads)
    warnings = [
        *assessment.of_chains(names, sample, found, asked),
        *assessment.of_start(density, problem.start, draws),
        *assessment.of_values(names, draws, prior, found),
        *assessment.of_runs(density),
        *assessment.of_predictions(batch, assessed(problem.simulation(draws[0])).warnings),
    ]
    thinned = f", thinned to 1 in {sample.thinning}" if sample.thinning > 1 else ""
    note = (
        f"{counted(len(draws), 'draw')} from {chains.CHAINS} chains{thinned}; "
        f"{counted(density.runs, 'run')}, of which {density.failed:,} failed; "
        f"{counted(len(problem.data.values), 'observation')}; the run starts at t = {problem.data.times[0]:g}."
    )
    low, _, high = np.quantile(draws, _QUANTILES, axis=0).tolist()
    return Posterior(
        draws=dict(zip(names, draws.T.copy(), strict=True)),
        intervals=dict(zip(names, zip(low, high, strict=True), strict=True)),
        rhat=dict(zip(names, found.rhat.tolist(), strict=True)),
        ess=dict(zip(names, found.bulk.tolist(), strict=True)),
        runs=density.runs,
        failed=density.failed,
        interrupted=sample.is_interrupted,
        notes=[note, *problem.data.notes],
        warnings=warnings,
        _name=model.checked.name,
        _time=base.time_label(model),
        _lengths=lengths,
        _priors=dict(zip(names, zip(prior.T, priors.texts, strict=True), strict=True)),
        _predictions=_predictions(batch, random),
    )


def check_spec(model: Compiled) -> None:
    if not model.checked.priors:
        raise SpecError("the spec has no priors. Add a line such as: prior c ~ lognormal(0.4, 0.3)")
    if not model.checked.observations:
        raise SpecError(
            "the spec has no 'observe' lines, which say how the data scatter. Add one for each column, such as: "
            "observe cases ~ poisson(diagnoses)"
        )


def draw(problem: Problem, draws: int, seed: int, threads: int, progress: bool | None, is_changed: bool) -> Posterior:
    """`is_changed` says that the user set values or the start. Warnings about the data come before the long wait."""
    if plain := [column.label for column in problem.data.columns if column.span is None]:
        raise SpecError(
            f"a posterior uses only the columns of 'observe' lines, and there is none for {listing(plain)}. Add a line "
            "such as: observe cases ~ poisson(diagnoses)"
        )
    density = Density(problem, threads)
    for name in ("emcee", "arviz"):
        diagnostics.library(name)
    about_data = base.warn_all(problem.data.warnings)
    with stages(progress) as report:
        sample = chains.sample(density, draws, seed, report)
    try:
        posterior = _summarise(problem, density, sample, draws, seed)
    except KeyboardInterrupt:  # the draws are made, and it takes one more Ctrl-C to lose them
        posterior = _summarise(problem, density, sample, draws, seed)
    posterior.warnings = about_data + base.warn_all(posterior.warnings)
    if is_changed:
        posterior.notes.append(
            "The draws do not hold the values or the start that you set. Give those again with them."
        )
    return posterior

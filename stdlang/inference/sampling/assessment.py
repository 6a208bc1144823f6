"""What a user must know before relying on a posterior's draws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.inference.batches import Batch
from stdlang.inference.sampling import diagnostics
from stdlang.inference.sampling.chains import Sample
from stdlang.inference.sampling.density import Density
from stdlang.inference.sampling.diagnostics import Diagnostics

_LEAST_EFFECTIVE = 400  # draws, below which R-hat and the ends of an interval are unreliable (Vehtari and others, 2021)
_LEAST_COMPARED = 100  # effective draws, for a difference from the prior to stand out from chance
_SAME_SPREAD, _SAME_MIDDLE = 0.9, 0.08  # of the draws' ranks in the prior; a normal's sd must fall by a fifth to pass
_PRIOR_TAIL = 0.001  # a median further out in the prior than this was not foreseen by it
_COMPARED_DRAWS = 64  # whose densities are set against that of the starting values
_MISSED = 10.0  # in log density, beyond the half for each value by which a mode lies above typical draws


def _named(names: list[str], chosen: Bools) -> str:
    return listing([name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen])


def of_chains(names: list[str], sample: Sample, found: Diagnostics, asked: int) -> Iterator[WarningRecord]:
    kept = sum(map(len, sample.chains))
    if sample.is_interrupted:
        yield WarningRecord("W345", f"sampling was interrupted, and {kept:,} of {counted(asked, 'draw')} were kept.")
    if (apart := found.rhat > diagnostics.rhat_limit(kept)).any():
        yield WarningRecord(
            "W340",
            f"the chains disagree about {_named(names, apart)} (R-hat is up to {found.rhat[apart].max():.3f}), so "
            "the draws may not represent the posterior. Ask for more draws, narrow the priors, or fix a value.",
        )
    effective = np.nan_to_num(np.minimum(found.bulk, found.tail))
    if (few := effective < _LEAST_EFFECTIVE).any():
        k = effective.argmin()
        where = " in the tails" if found.tail[k] < found.bulk[k] else ""  # the table gives those in the bulk
        least = f"as few as {effective[k]:.0f}{where}" if effective[k] else "too few to count"
        yield WarningRecord(
            "W341",
            f"there are too few effective draws of {_named(names, few)}: {least}, where reliable intervals need "
            f"{_LEAST_EFFECTIVE}. Ask for more draws.",
        )
    if sample.is_pooled:
        yield WarningRecord(
            "W344",
            "the chains disagreed after warm-up, and were then allowed into each other's regions. The posterior may "
            "have several modes, and one that no chain found would be missing. Plot it, and try another seed.",
        )
    if not sample.is_warm:
        yield WarningRecord(
            "W346",
            "warm-up reached its limit before the chains had settled, so the draws may not represent the posterior. "
            "Move the priors nearer to values that fit the data, or free fewer values.",
        )


def of_values(names: list[str], draws: Floats, prior: Floats, found: Diagnostics) -> Iterator[WarningRecord]:
    """`prior` holds draws of the prior, sorted within each column."""
    ranks = np.array([own.searchsorted(x) for own, x in zip(prior.T, draws.T, strict=True)]) / len(prior)
    is_same = (ranks.std(axis=1) * np.sqrt(12) > _SAME_SPREAD) & (abs(ranks.mean(axis=1) - 0.5) < _SAME_MIDDLE)
    if (uninformed := is_same & (found.bulk >= _LEAST_COMPARED)).any():
        yield WarningRecord(
            "W342",
            f"the data do not inform {_named(names, uninformed)}: the posterior is much the same as the prior, so "
            "the interval only repeats what was assumed. Justify the prior, or add data of another kind.",
        )
    if (far := abs(np.median(ranks, axis=1) - 0.5) > 0.5 - _PRIOR_TAIL).any():
        yield WarningRecord(
            "W347",
            f"the data push {_named(names, far)} to the very edge of what the prior allows. Check the prior, the "
            "units of the data, and whether the model can fit them.",
        )


def of_runs(density: Density) -> Iterator[WarningRecord]:
    if density.failed:
        yield WarningRecord(
            "W343",
            f"{density.failed:,} of {counted(density.runs, 'run')} failed or could not have given the data, and were "
            f"given zero density. The first was the run {density.first_failure}",
        )


def of_predictions(batch: Batch, of_first: list[WarningRecord]) -> Iterator[WarningRecord]:
    """One warning of each kind that the runs of some draws give. `of_first` are from a closer look at one of them."""
    yield from of_first
    kinds: dict[str, dict[int, WarningRecord]] = {}
    for run, warnings in batch.warnings.items():
        for warning in warnings:
            kinds.setdefault(warning.code, {}).setdefault(run, warning)
    for code, found in kinds.items():
        if all(warning.code != code for warning in of_first):
            share = f"{len(found):,} of the {counted(len(batch.log_likelihoods), 'draw')} that were checked"
            yield WarningRecord(code, f"in {share}, such as this one: {found[min(found)]}")


def of_start(density: Density, start: Floats, draws: Floats) -> Iterator[WarningRecord]:
    """The chains start from the prior, and so may miss a narrow mode that the user knows of."""
    points = density.points(np.vstack([start, draws[:: 1 + len(draws) // _COMPARED_DRAWS]]))
    if np.isfinite(points).all():
        own, *others = density.log_prior(points) + density.log_likelihood(points)
        if own > max(others) + len(start) / 2 + _MISSED:
            yield WarningRecord(
                "W348",
                "the starting values are far more probable than the draws, so the chains missed a narrow mode. "
                "Narrow the priors around those values.",
            )

"""The likelihood of data, for other people's samplers and optimisers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, SpecError, WarningRecord, listing
from stdlang.inference.fitting import Problem
from stdlang.results import base
from stdlang.runtime import arguments


class Likelihood(NamedTuple):
    """Functions of a vector with a value for each of `names`, in their own units. A failed run gives -inf and NaN."""

    names: tuple[str, ...]
    start: Floats
    log_likelihood: Callable[[ArrayLike], float]
    gradient: Callable[[ArrayLike], Floats]

    def __repr__(self) -> str:
        return f"<Likelihood of {listing(self.names)}>"


@dataclass(frozen=True)
class _Density:
    """Its methods can be pickled, as closures could not."""

    problem: Problem

    def _split(self, vector: ArrayLike) -> tuple[Floats, list[float]]:
        """The model's values, and the spreads of the columns that have their own."""
        given = arguments.numbers("the vector", vector)
        if given.shape != (len(self.problem.names),):
            raise SpecError(f"give one value for each of {', '.join(self.problem.names)}.")
        k = len(self.problem.free)
        return given[:k], given[k:].tolist()

    def log(self, vector: ArrayLike) -> float:
        values, spreads = self._split(vector)
        with suppress(SpecError, SolveError):
            return self.problem.distributions(values, spreads).log_likelihood()
        return -np.inf

    def gradient(self, vector: ArrayLike) -> Floats:
        values, spreads = self._split(vector)
        if all(spread > 0 for spread in spreads):
            with suppress(SpecError, SolveError):
                return self.problem.score(values, spreads)
        return np.full(len(self.problem.names), np.nan)


def of(problem: Problem) -> Likelihood:
    density, warnings = _Density(problem), list(problem.data.warnings)
    spreads = problem.data.best_spreads(problem.predict(problem.start)) if problem.spread_names else []
    if any(column.span for column in problem.data.columns) and density.log([*problem.start, *spreads]) == -np.inf:
        message = f"the likelihood is 0 at the starting values: {problem.reason(problem.start)}"
        warnings.append(WarningRecord("W333", message))
    base.warn_all(warnings)
    return Likelihood(problem.names, np.append(problem.start, spreads), density.log, density.gradient)

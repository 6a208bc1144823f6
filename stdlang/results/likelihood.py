"""The likelihood of data, for other people's samplers and optimisers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, SpecError, listing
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


def spread_names(problem: Problem) -> list[str]:
    return [f"{problem.family.spread}({column.label})" for column in problem.data.columns if problem.family.spread]


@dataclass(frozen=True)
class _Density:
    """Its methods can be pickled, as closures could not."""

    problem: Problem
    names: tuple[str, ...]

    def _split(self, vector: ArrayLike) -> tuple[Floats, list[float]]:
        """The model's values, and each column's spread."""
        given = arguments.numbers("the vector", vector)
        if given.shape != (len(self.names),):
            raise SpecError(f"give one value for each of {', '.join(self.names)}.")
        k = len(self.problem.free)
        return given[:k], given[k:].tolist() or [1.0] * len(self.problem.data.columns)

    def log(self, vector: ArrayLike) -> float:
        values, spreads = self._split(vector)
        if min(spreads) > 0:
            with suppress(SpecError, SolveError):
                found = self.problem.log_likelihood(self.problem.predict(values), spreads)
                return float(np.nan_to_num(found, nan=-np.inf, neginf=-np.inf))
        return -np.inf

    def gradient(self, vector: ArrayLike) -> Floats:
        values, spreads = self._split(vector)
        if min(spreads) > 0:
            with suppress(SpecError, SolveError):
                return self.problem.score(values, spreads)
        return np.full(len(self.names), np.nan)


def of(problem: Problem) -> Likelihood:
    density = _Density(problem, (*(item.label for item in problem.free), *spread_names(problem)))
    base.warn_all(problem.data.warnings)
    spreads = problem.spreads(problem.predict(problem.start)) if problem.family.spread else []
    return Likelihood(density.names, np.append(problem.start, spreads), density.log, density.gradient)

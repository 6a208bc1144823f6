"""Parameter sets for a sweep."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base import limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError
from stdlang.runtime import arguments


def check_count(runs: int) -> None:
    if not 1 <= runs <= limits.RUNS:
        raise SpecError(f"a sweep has from 1 to {limits.RUNS:,} runs, not {runs:,}.")


def grid(values: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Every combination of the values, with the last name's changing fastest."""
    axes = [arguments.numbers(name, given).ravel() for name, given in values.items()]
    check_count(math.prod(map(len, axes)))
    return {name: mesh.ravel() for name, mesh in zip(values, np.meshgrid(*axes, indexing="ij"), strict=True)}


def sample(
    ranges: Mapping[str, tuple[float, float]], runs: int, method: Literal["sobol", "lhs"] = "sobol", seed: int = 0
) -> dict[str, Floats]:
    """Sets spread evenly over the ranges, by a scrambled Sobol sequence or a Latin hypercube ("lhs")."""
    ends = [arguments.numbers(name, given) for name, given in ranges.items()]
    if method not in ("sobol", "lhs") or not ends or any(pair.shape != (2,) for pair in ends) or seed < 0:
        raise SpecError(
            "a sample takes a (low, high) for each name, the method 'sobol' or 'lhs', and a seed of 0 or more."
        )
    check_count(runs)
    unit = (_sobol if method == "sobol" else _latin_hypercube)(len(ends), runs, seed)
    return {name: low + (high - low) * column for name, (low, high), column in zip(ranges, ends, unit.T, strict=True)}


def _sobol(names: int, runs: int, seed: int) -> Floats:
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that Sobol's balance is best at a power of 2
        return qmc.Sobol(names, rng=seed).random(runs)


def _latin_hypercube(names: int, runs: int, seed: int) -> Floats:
    """Every fit starts from one, and importing scipy's takes as long as a whole small fit."""
    random = np.random.default_rng(seed).spawn(1)[0]
    within = random.uniform(size=(runs, names))
    return (np.column_stack([random.permutation(runs) + 1 for _ in range(names)]) - within) / runs

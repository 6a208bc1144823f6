"""R-hat and effective sample sizes from ArviZ, whose versions 0 and 1 differ in how they take arrays."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.formats import sheets

if TYPE_CHECKING:
    from arviz import InferenceData

_LEAST_DRAWS = 4  # of each chain, below which ArviZ gives no diagnostics
_RHAT_LIMIT = 1.01  # as Vehtari and others (2021) advise
_RHAT_NOISE = 25.0  # over the number of draws, this is about the most that chance adds to R-hat


def library(name: str) -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces version 1
        return sheets.optional(name, "a posterior", "emcee arviz")


def inference_data(draws: Mapping[str, Floats]) -> InferenceData:
    """Each array is chain × draw. The result is an InferenceData in ArviZ 0, and a DataTree in ArviZ 1."""
    arviz = library("arviz")
    named = {sheets.own(name, draws) if name in ("chain", "draw") else name: own for name, own in draws.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # it takes fewer draws than chains for a transposed array
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=named)
        return arviz.from_dict({"posterior": named})


class Diagnostics(NamedTuple):
    """For each value: the rank-normalised split R-hat, and the effective draws for its bulk and its tails."""

    rhat: Floats
    bulk: Floats
    tail: Floats


def of(chains: Floats) -> Diagnostics:
    """`chains` is chain × draw × value."""
    if chains.shape[1] < _LEAST_DRAWS:
        return Diagnostics(*np.full((3, chains.shape[2]), np.nan))
    arviz, data = library("arviz"), inference_data({"x": chains})
    with np.errstate(all="ignore"):
        found = arviz.rhat(data), arviz.ess(data, method="bulk"), arviz.ess(data, method="tail", prob=(0.05, 0.95))
    is_still = np.ptp(chains, axis=(0, 1)) == 0  # ArviZ would count every such draw as effective
    return Diagnostics(*(np.where(is_still, np.nan, np.array(each["x"], float)) for each in found))


def rhat_limit(draws: int) -> float:
    return max(_RHAT_LIMIT, 1 + _RHAT_NOISE / draws)

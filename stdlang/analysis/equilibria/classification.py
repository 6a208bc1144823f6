"""The kind, stability and shape of an equilibrium."""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import numpy as np

from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Complexes, Floats

Kind = Literal["extinct", "disease-free", "endemic"]
Shape = Literal["node", "focus", "saddle", "undecided", "continuum"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_SPIRALS = 1e-6  # of the real part: a smaller imaginary part is a double eigenvalue, split by rounding


class Root(NamedTuple):
    """On a continuum, y is one of its points and `dimension` is above 0."""

    y: Floats
    kind: Kind
    eigenvalues: Complexes
    stable: bool | None
    shape: Shape
    dimension: int = 0


def kind_of(system: System, y: Floats) -> Kind:
    infected = system.model.infected
    return "extinct" if not y.any() and not infected.all() else "endemic" if y[infected].any() else "disease-free"


def classify(system: System, y: Floats, dimension: int = 0) -> Root:
    found = spectrum(system, y)
    real, stable = np.abs(found.values.real), None if dimension else found.stable
    shape: Shape = "node"
    if dimension:
        shape = "continuum"
    elif stable is None or not found.complete or (real <= found.tolerance).any():
        shape = "undecided"
    elif found.unstable and (found.unstable < len(real) or not system.is_dense):
        shape = "saddle"
    elif len(real) and abs(found.values[real.argmin()].imag) > _SPIRALS * real.min():
        shape = "focus"
    return Root(y, kind_of(system, y), found.values, stable, shape, dimension)

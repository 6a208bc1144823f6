"""Find the equilibria and classify them."""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import numpy as np

from stdlang.analysis.dynamics import disease_free, settle
from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import continua, scan, starts
from stdlang.base.arrays import Complexes, Floats
from stdlang.base.errors import SolveError, WarningRecord
from stdlang.base.wording import counted
from stdlang.runtime import axioms

Kind = Literal["extinct", "disease-free", "endemic"]
Shape = Literal["node", "focus", "saddle", "undecided", "continuum"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_SPIRALS = 1e-6  # of the real part: a smaller imaginary part is a double eigenvalue, split by rounding
_TIE_BREAKERS = 100  # the states that order equilibria of equal prevalence


class Root(NamedTuple):
    """On a continuum, y is one of its points and `dimension` is above 0."""

    y: Floats
    kind: Kind
    eigenvalues: Complexes
    stable: bool | None
    shape: Shape
    dimension: int = 0


def notes(system: System) -> list[str]:
    """What a reader of the list should know."""
    found = ["This list comes from a search, not from a proof: an equilibrium may have been missed."]
    if system.laws.count:
        found.append(
            f"The model has {counted(system.laws.count, 'conserved total')}. Such a total keeps its initial value, "
            "and its zero eigenvalue is left out."
        )
    if system.model.checked.lagged:
        found.append("Only the leading eigenvalues are given.")
    elif not system.is_dense:
        found.append("Only the leading eigenvalues are given, as estimates by Arnoldi's method.")
    if system.model.checked.events:
        found.append("Events are left out: these are the equilibria of the rates as they are before any fires.")
    return found


def breaches(system: System, found: list[Root]) -> list[WarningRecord]:
    """Of the mixing axioms, at the equilibria."""
    if not found or not system.model.checked.mixings:
        return []
    y = np.array([item.y for item in found])
    wrong = axioms.breaches(system.parameters, np.full(len(y), system.t), y, [" at an equilibrium"] * len(y))
    return [breach.as_warning(system.model.checked.source) for breach in wrong]


def is_small(system: System) -> bool:
    return system.n <= starts.MOST_STATES and system.is_dense and not system.model.densities


def states(system: System, effort: float = 1.0) -> list[continua.Component]:
    try:
        seeds = [disease_free.find(system)]
    except SolveError:
        seeds = []
    if len(accumulating := np.flatnonzero(disease_free.accumulating(system))):
        seeds = [y for y in seeds if settle.is_root(system, y, settle.ROOT)]
        system.warn(
            "W215",
            f"{system.model.element(accumulating[0])} only accumulates, so the model is not at equilibrium while it "
            "grows. To find the steady states of the rest, declare it with count, and let its flows leave the system",
        )
    if not is_small(system):
        return continua.of_large_model(system, scan.search(system, seeds))
    return continua.of_small_model(system, starts.search(system, seeds, effort), seeds)


def find(system: System) -> list[Root]:
    """From the least infected to the most."""
    infected = system.model.infected

    def rank(root: Root) -> tuple[float, ...]:
        share = root.y[infected].sum() / (np.abs(root.y).sum() if not infected.all() else 1.0) if root.y.any() else 0.0
        return KINDS.index(root.kind), float(f"{share:.9g}"), *root.y[:_TIE_BREAKERS].tolist()

    return sorted((classify(system, y, dimension) for y, dimension in states(system)), key=rank)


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

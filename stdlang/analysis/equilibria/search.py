"""Find the equilibria, tell continua from isolated ones, and classify them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.dynamics import disease_free, spectrum
from stdlang.analysis.dynamics.matrices import Dense
from stdlang.analysis.dynamics.settle import is_root
from stdlang.analysis.dynamics.spectrum import Spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import scan, starts
from stdlang.base.errors import SolveError
from stdlang.runtime import axioms

KINDS = ("extinct", "disease-free", "endemic")


class Root(NamedTuple):
    """On a continuum, y is one of its points and `dimension` is above 0."""

    y: Any
    kind: str
    eigenvalues: Any
    stable: bool | None
    shape: str
    dimension: int = 0


def notes(system: System) -> list[str]:
    """What a reader of the list should know."""
    found = ["This list comes from a search, not from a proof: an equilibrium may have been missed."]
    if system.totals.count:
        found.append(
            f"{system.totals.count} conserved total(s) keep their initial values; their zero eigenvalues are left out."
        )
    if not system.space.is_dense or system.model.checked.lagged:
        found.append(
            "Only the leading eigenvalues are given"
            + (", as estimates by Arnoldi's method." if not system.model.checked.lagged else ".")
        )
    if system.model.checked.events:
        found.append("Events are left out: these are the equilibria of the rates as they are before any fires.")
    return found


def breaches(system: System, found: list[Root]) -> list[str]:
    """Of the mixing axioms, at the equilibria."""
    if not found or not system.model.checked.mixings:
        return []
    y = np.array([item.y for item in found])
    wrong = axioms.breaches(system.parameters, np.full(len(y), system.t), y, [" at an equilibrium"] * len(y))
    return [breach.render(system.model.checked.source) for breach in wrong]


def is_small(system: System) -> bool:
    return system.n <= starts.MOST_STATES and system.space.is_dense and not system.model.densities


def states(system: System, effort: float = 1.0) -> list[tuple[Any, int]]:
    """Each equilibrium, with the dimension of the continuum that it stands for."""
    try:
        seeds = [disease_free.find(system)]
    except SolveError:
        seeds = []
    if len(endless := np.flatnonzero(disease_free.endless(system))):
        seeds = [y for y in seeds if is_root(system, y, 1e-8)]
        system.warn(
            f"{system.model.element(endless[0])} only accumulates, so no state in which it still grows is an "
            "equilibrium. "
            "Declare it with count, and let its flows leave the system, to find the steady states of the rest"
        )
    if not is_small(system):
        return _large_continua(system, scan.search(system, seeds))
    return _continua(system, starts.search(system, seeds, effort), seeds)


def find(system: System) -> list[Root]:
    found = [classify(system, y, dimension) for y, dimension in states(system)]
    infected = system.model.infected

    def rank(item: Root) -> tuple[Any, ...]:
        share = item.y[infected].sum() / (np.abs(item.y).sum() if not infected.all() else 1.0) if item.y.any() else 0.0
        return KINDS.index(item.kind), float(f"{share:.9g}"), *item.y[:100].tolist()

    return sorted(found, key=rank)


def kind_of(system: System, y: Any) -> str:
    infected = system.model.infected
    return "extinct" if not y.any() and not infected.all() else "endemic" if y[infected].any() else "disease-free"


def spectrum_at(system: System, y: Any) -> Spectrum:
    """At the origin, rates that depend on proportions have no derivative; only growth without infection is sure."""
    infected = system.model.infected
    if y.any() or infected.all() or not system.space.is_dense:
        return spectrum.spectrum(system, y)
    along = [
        system.slopes(1e-40 * system.generic(k) * np.where(infected, share, 1.0))[0]
        for k, share in enumerate((1e-40, 1.0))
    ]
    if np.allclose(along[0], along[1], rtol=1e-9, atol=1e-12 * system.rate):
        return spectrum.spectrum(system, y)
    found = spectrum.spectrum(system, 1e-40 * system.scale * ~infected)
    own = np.linalg.eigvals(np.nan_to_num(along[0])[np.ix_(~infected, ~infected)])
    return Spectrum(found.values, found.tolerance if own.real.max() > found.tolerance else np.inf, False)


def classify(system: System, y: Any, dimension: int = 0) -> Root:
    found = spectrum_at(system, y)
    real, stable = found.values.real, None if dimension else found.stable
    if dimension or stable is None or not found.complete or (np.abs(real) <= found.tolerance).any():
        shape = "continuum" if dimension else "undecided"
    elif found.unstable and (found.unstable < len(real) or not system.space.is_dense):
        shape = "saddle"
    else:
        shape = (
            "focus"
            if len(real) and abs(found.values[np.abs(real).argmin()].imag) > 1e-6 * np.abs(real).min()
            else "node"
        )
    return Root(y, kind_of(system, y), found.values, stable, shape, dimension)


def _free_directions(system: System, y: Any) -> Any:
    """The directions, in logarithms, along which the scaled equations do not change to first order."""
    face, matrix = y != 0, system.slopes(y)
    assert isinstance(matrix, Dense)
    rows = np.nan_to_num(np.vstack([matrix.array, system.totals.weights])[:, face] * y[face])
    gross = (
        np.abs(rows).sum(axis=1, keepdims=True)
        + 1e-3 * system.rate * np.append(y, np.zeros(system.totals.count))[:, None]
    )
    _, singular, vectors = np.linalg.svd(rows / (gross + 1e-300))
    directions = np.zeros(((singular < 1e-6).sum(), system.n))
    directions[:, face] = vectors[singular < 1e-6]
    return directions


def _project(system: System, y: Any) -> Any:
    ends, residuals = starts.descend(system, y[None], np.maximum(system.scale, y) * 1e-3)
    return ends[0] if residuals[0] < 1e-11 else None


def _dimension(system: System, y: Any) -> tuple[int, bool]:
    """The number of directions in which more equilibria really lie, and whether the root is singular at all."""
    directions = _free_directions(system, y) if y.any() else ()
    count = 0
    for direction in directions:
        ends = (_project(system, y * np.exp(step * direction)) for step in (0.05, -0.05))
        count += any(end is not None and 0.02 < np.abs(np.log(end[y != 0] / y[y != 0])).max() < 0.5 for end in ends)
    return count, bool(len(directions))


def _joins(system: System, y: Any, goal: Any) -> bool:
    """Whether the continuum through y leads to the goal."""
    size = np.maximum(y, goal).max() * system.scale / system.scale.max() + goal
    gap, share = np.abs((y - goal) / size).max(), 0.5
    for _ in range(200):
        if gap < 1e-3 or share < 1e-3:
            break
        nearer = _project(system, y + share * (goal - y))
        if nearer is not None and (new := np.abs((nearer - goal) / size).max()) < gap * (1 - 0.02 * share):
            y, gap = nearer, new
        else:
            share /= 3
    return bool(gap < 1e-3)


def _continua(system: System, roots: list[Any], seeds: list[Any]) -> list[tuple[Any, int]]:
    """One point for each continuum, whose own edges are part of it."""
    isolated: list[Any] = []
    continua: list[tuple[Any, int]] = []
    tried: dict[bytes, int] = {}
    typical = np.max([system.scale, *seeds], axis=0)

    def order(y: Any) -> tuple[int, float]:
        return -int((y != 0).sum()), float(np.abs(np.log(y[y != 0] / typical[y != 0])).max(initial=0))

    for y in sorted(roots, key=order):
        face = (y != 0).tobytes()
        if tried.get(face, 0) >= 3 and y.any() and len(_free_directions(system, y)):
            continue
        dimension, singular = _dimension(system, y)
        tried[face] = tried.get(face, 0) + bool(dimension)
        wider = (
            other for other, _ in continua if (dimension or (other != 0).tobytes() != face) and not y[other == 0].any()
        )
        if y.any() and any(_joins(system, other, y) for other in wider):
            continue
        if dimension:
            continua.append((y, dimension))
        elif not any(
            (np.abs(y - other) <= (1e-3 if singular else 0) * other + 1e-7 * typical * singular).all()
            for other in isolated
        ):
            isolated.append(y)
    for k, (y, dimension) in enumerate(continua):  # the disease-free state is the natural one to show
        if seeds and not y[system.model.infected].any() and not seeds[0][y == 0].any() and _joins(system, y, seeds[0]):
            continua[k] = seeds[0], dimension
    at_threshold = [y for y in isolated if any(_is_edge_of(y, other, typical) for other in isolated)]
    return [(y, 0) for y in isolated if not any(y is other for other in at_threshold)] + continua


def _is_edge_of(y: Any, other: Any, typical: Any) -> bool:
    """Exactly at a threshold, rounding leaves a root that is the boundary's own."""
    return bool((y != 0).sum() > (other != 0).sum() and (np.abs(y - other) <= 1e-7 * other + 1e-13 * typical).all())


def _large_continua(system: System, roots: list[Any]) -> list[tuple[Any, int]]:
    """Two equilibria with one more halfway between them lie on a continuum."""
    found: list[tuple[Any, int]] = []
    for y in roots:
        joined = [
            k
            for k, (other, _) in enumerate(found)
            if y.any() and other.any() and is_root(system, 0.37 * y + 0.63 * other, 1e-10)
        ]
        if joined:
            found[joined[0]] = found[joined[0]][0], 1
        else:
            found.append((y, 0))
    return found

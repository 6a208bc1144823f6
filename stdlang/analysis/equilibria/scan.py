"""Equilibria of a large model.

Relaxation from several starts finds the stable ones. The rest come from a homotopy in an added recovery rate θ:
the endemic branch is followed from where it leaves the disease-free state, and wherever θ passes 0, the model
itself has an equilibrium.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stdlang.analysis.continuation.arclength import Curve
from stdlang.analysis.continuation.problem import Sample
from stdlang.analysis.dynamics import boundary, disease_free, faces, settle, spectrum
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.problem import COARSE, EquilibriumProblem
from stdlang.base.arrays import Bools, Floats

_MOST_STRAINS = 4  # a longer axis is taken to hold groups
_EMPTY, _SAME = 1e-12, 1e-6  # of its scale: a class that may be 0; relative: two roots that are one
_SEEDED, _UNLINKED = 0.8, 0.5  # a start with most people infected: of their origin, or else of their own scale
_INVASION = 1e-4  # of their extent: the infected at the start of the homotopy
_SPAN = (-2.0, 1e3)  # of θ, in units of the growth and removal rates together
_PAST, _PREVALENT = 0.5, 0.1  # with this share of removal undone and of people infected, θ is taken not to return


class _Homotopy:
    """The model with the added recovery rate θ = s·unit."""

    def __init__(self, system: System, sick: Bools, unit: float) -> None:
        self.system = system
        self.unit = unit
        places = np.flatnonzero(sick)
        returning, origins = disease_free.returnable(system.model, sick)
        self.rows = np.append(places, origins)
        self.columns = np.append(places, returning)
        self.signs = np.append(-np.ones(len(places)), np.ones(len(origins)))

    def residual(self, y: Floats, s: float) -> Floats:
        return self.system.residual(y) + s * self.unit * np.bincount(self.rows, self.signs * y[self.columns], len(y))

    def jacobian(self, y: Floats, s: float) -> Matrix:
        return self.system.jacobian(y).plus(self.rows, self.columns, s * self.unit * self.signs)


def search(system: System, seeds: list[Floats]) -> list[Floats]:
    """`seeds` holds the disease-free state, if there is one."""
    found = list(seeds)
    for y in (y for y in _candidates(system, seeds) if y is not None):
        snapped = y * (system.scales.by_peak(np.abs(y)) > _EMPTY * system.scale)
        root = next((x for x in (snapped, y) if settle.is_root(system, x, settle.ROOT)), None)
        if root is not None and faces.in_orthant(system, root):
            if not any((np.abs(root - other) <= _SAME * system.scales.size(other)).all() for other in found):
                found.append(root)
    return found


def _candidates(system: System, seeds: list[Floats]) -> Iterator[Floats | None]:
    yield np.zeros(system.n)
    yield settle.relax(system, system.start, faces.closure(system, system.start != 0))
    if not seeds:
        yield settle.relax(system, system.scales.generic(), np.ones(system.n, bool))
        return
    for face in _faces(system, seeds[0]):
        yield settle.relax(system, _mostly_infected(system, seeds[0], face), face)
        yield from _along_homotopy(system, seeds[0], face)


def _faces(system: System, free_state: Floats) -> list[Bools]:
    """The face of each infected compartment, or of each strain along a short axis, and of all together."""
    model, groups = system.model, [system.model.infected]
    for variable in [v for v in model.states if v.infected][:_MOST_STRAINS]:
        places = np.arange(system.n)[model.layout[variable.name]].reshape(variable.outer_shape)
        short = (k for k, size in enumerate(places.shape) if size <= _MOST_STRAINS)
        parts = [part for k in short for part in np.moveaxis(places, k, 0)]
        groups += [np.isin(np.arange(system.n), part) for part in (places, *parts)]
    found = faces.distinct(faces.closure(system, (free_state != 0) | group) for group in groups)
    if not model.densities:
        from_one = faces.closure(system, (free_state != 0) | (np.arange(system.n) == model.infected.argmax()))
        if not any(np.array_equal(from_one, face) for face in found):
            system.warn(
                "W216",
                "some groups do not infect all the others; equilibria with infection in only a part of them were "
                "not searched for",
            )
    return found


def _mostly_infected(system: System, free_state: Floats, face: Bools) -> Floats:
    y, sick = free_state.copy(), system.model.infected & face
    linked, origins = disease_free.returnable(system.model, sick)
    y[sick] = _UNLINKED * system.scale[sick]
    y[linked] = _SEEDED * free_state[origins] / np.bincount(origins, minlength=1)[origins]
    y[origins] = (1 - _SEEDED) * free_state[origins]
    return y


def _along_homotopy(system: System, free_state: Floats, face: Bools) -> Iterator[Floats | None]:
    sick = system.model.infected & face
    values, mode = spectrum.leading(system, boundary.jacobian(system, free_state), sick)
    growth, mode = values[0].real, mode * np.sign(mode.sum())
    incidence = boundary.jacobian(system, free_state, only_infections=True).product()(mode)
    removal = (incidence - growth * mode)[sick].sum() / mode.sum()
    removal = removal if removal > 0 else system.rate
    family = _Homotopy(system, sick, abs(growth) + removal)
    extent = system.scales.by_peak(np.maximum(system.scale, free_state))
    extent[sick] = np.maximum(extent[sick], extent[disease_free.origins(system.model)[sick]])
    curve = Curve(EquilibriumProblem(family, system, face, extent, COARSE))
    try:  # how the uninfected classes change as the infection enters
        matrix = family.jacobian(boundary.inside(system, free_state), growth / family.unit)
        mode = mode + matrix.resolvent(0.0, face & ~sick, extent)(matrix.product()(mode))
    except np.linalg.LinAlgError:
        return
    mode *= _INVASION / np.abs(mode / extent).max()
    here = curve.correct(np.append(free_state + mode, growth / family.unit), np.append(mode * sick / extent**2, 0.0))
    if here is None:
        return
    for found in curve.follow(here, _SPAN):
        for a, b in _monotone(curve, here, found):
            if a.s * b.s <= 0 and a.s != b.s:
                yield settle.newton(system, curve.locate(a, b, lambda sample: sample.s, (a.s, b.s))[1].y, face)
        is_receding = found.s * family.unit < -_PAST * removal and found.tangent[-1] < 0
        if is_receding and (found.y / extent)[sick].max() > _PREVALENT:
            return
        here = found


def _monotone(curve: Curve[EquilibriumProblem], a: Sample, b: Sample) -> list[tuple[Sample, Sample]]:
    """Split a step at a fold, which may reach across 0 and back."""
    if a.tangent[-1] * b.tangent[-1] >= 0 or min(abs(a.s), abs(b.s)) > COARSE.longest_step:
        return [(a, b)]
    fold = curve.locate(a, b, lambda sample: sample.tangent[-1], (a.tangent[-1], b.tangent[-1]))[1]
    return [(a, fold), (fold, b)]

"""Equilibria of a large model.

Relaxation from several starts finds the stable ones. For the rest, the infected are given an extra rate of
cure θ, and the endemic branch is followed from where it leaves the disease-free state: wherever θ passes 0,
the model itself has an equilibrium.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from stdlang.analysis.continuation.arclength import Curve, Sample
from stdlang.analysis.dynamics import boundary, disease_free, settle, spectrum
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System

_MOST_STRAINS = 4


class _Cured:
    def __init__(self, system: System, seeded: Any, unit: float) -> None:
        self.system, self.unit = system, unit
        sick = np.flatnonzero(seeded)
        origin = disease_free.origins(system.model)[sick]
        back = (origin >= 0) & (system.model.is_density[sick] == system.model.is_density[origin])
        self.rows, self.columns = np.append(sick, origin[back]), np.append(sick, sick[back])
        self.signs = np.append(-np.ones(len(sick)), np.ones(back.sum()))

    def residual(self, y: Any, s: float) -> Any:
        return self.system.residual(y) + s * self.unit * np.bincount(self.rows, self.signs * y[self.columns], len(y))

    def jacobian(self, y: Any, s: float) -> Matrix:
        return self.system.jacobian(y).plus(self.rows, self.columns, s * self.unit * self.signs)


def search(system: System, seeds: list[Any]) -> list[Any]:
    found = list(seeds)

    def add(y: Any) -> None:
        if y is not None and settle.is_root(
            system, snapped := y * (system.spread(np.abs(y)) > 1e-12 * system.scale), 1e-8
        ):
            y = snapped
        if y is not None and system.is_inside(y) and settle.is_root(system, y, 1e-8):
            if not any((np.abs(y - other) <= 1e-6 * system.size(other)).all() for other in found):
                found.append(y)

    add(np.zeros(system.n))
    add(settle.relax(system, system.start, system.closure(system.start != 0)))
    if not seeds:
        add(settle.relax(system, system.generic(), np.ones(system.n, bool)))
    for free_state, face in itertools.product(seeds[:1], _faces(system, seeds)):
        add(settle.relax(system, _mostly_infected(system, free_state, face), face))
        for y in _along_cure(system, free_state, face):
            add(y)
    return found


def _faces(system: System, seeds: list[Any]) -> list[Any]:
    """The face of each infected compartment, or of each strain along a short axis, and of all together."""
    if not seeds:
        return []
    model, groups = system.model, [system.model.infected]
    for variable in [v for v in model.states if v.infected][:_MOST_STRAINS]:
        places = np.arange(system.n)[model.layout[variable.name]].reshape(variable.outer_shape)
        parts = [
            part for k, size in enumerate(places.shape) if size <= _MOST_STRAINS for part in np.moveaxis(places, k, 0)
        ]
        groups += [np.isin(np.arange(system.n), part) for part in (places, *parts)]
    faces = (system.closure((seeds[0] != 0) | group) for group in groups)
    found = list({face.tobytes(): face for face in faces}.values())
    one = np.arange(system.n) == np.flatnonzero(model.infected)[0]
    if not model.densities and system.closure((seeds[0] != 0) | one).tobytes() not in {
        face.tobytes() for face in found
    }:
        system.warn(
            "some groups do not infect all the others; equilibria with infection in only a part of them were "
            "not searched for"
        )
    return found


def _mostly_infected(system: System, free_state: Any, face: Any) -> Any:
    model, y = system.model, free_state.copy()
    origin = disease_free.origins(model)
    sick = np.flatnonzero(model.infected & face)
    linked = sick[(origin[sick] >= 0) & (model.is_density[sick] == model.is_density[origin[sick]])]
    y[sick] = 0.5 * system.scale[sick] if len(linked) < len(sick) else 0.0
    y[linked] = 0.8 * free_state[origin[linked]] / np.bincount(origin[linked], minlength=1)[origin[linked]]
    y[origin[linked]] = 0.2 * free_state[origin[linked]]
    return y


def _along_cure(system: System, free_state: Any, face: Any) -> Iterator[Any]:
    sick = system.model.infected & face
    values, shape = spectrum.leading(system, boundary.slopes(system, free_state), sick)
    growth, shape = values[0].real, shape * np.sign(shape.sum())
    removal = (boundary.slopes(system, free_state, True).product()(shape) - growth * shape)[sick].sum() / shape.sum()
    removal = removal if removal > 0 else system.rate
    family = _Cured(system, sick, abs(growth) + removal)
    top = system.spread(np.maximum(system.scale, free_state))
    top[sick] = np.maximum(top[sick], top[disease_free.origins(system.model)[sick]])
    curve = Curve(family, system, face, top, stride=0.1)
    try:  # how the uninfected classes answer a little infection
        matrix = family.jacobian(boundary.inside(system, free_state), growth / family.unit)
        shape = shape + matrix.resolvent(0.0, face & ~sick, top)(matrix.product()(shape))
    except np.linalg.LinAlgError:
        return
    shape *= 1e-4 / np.abs(shape / top).max()
    here = curve.correct(np.append(free_state + shape, growth / family.unit), np.append(shape * sick / top**2, 0.0))
    for found in curve.follow(here, (-2.0, 1e3)) if here else ():
        assert here
        for a, b in _monotone(curve, here, found):
            if a.s * b.s <= 0 and a.s != b.s:
                yield settle.newton(system, curve.locate(a, b, lambda sample: sample.s, (a.s, b.s))[1].y, face)
        if found.s * family.unit < -0.5 * removal and found.tangent[-1] < 0 and (found.y / top)[sick].max() > 0.1:
            return
        here = found


def _monotone(curve: Curve, a: Sample, b: Sample) -> list[tuple[Sample, Sample]]:
    """Split a step at a fold, which may reach across 0 and back."""
    if a.tangent[-1] * b.tangent[-1] >= 0 or min(abs(a.s), abs(b.s)) > curve.stride:
        return [(a, b)]
    fold = curve.locate(a, b, lambda sample: sample.tangent[-1], (a.tangent[-1], b.tangent[-1]))[1]
    return [(a, fold), (fold, b)]

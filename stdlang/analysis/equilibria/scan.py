"""Equilibria of a large model: relaxation from several starts finds the stable ones, and homotopies the rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from stdlang.analysis.dynamics import disease_free, faces, settle, uncertainty
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.homotopy import Homotopy, Outcome
from stdlang.analysis.equilibria.verification import Distinct, verify
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import listing

_MOST_STRAINS = 4  # a longer axis is taken to hold groups
_SEEDED, _UNLINKED = 0.8, 0.5  # a start with most people infected: of their origin, or else of their own scale
_NAMED = 3  # classes, in a message


def search(system: System, seeds: list[Floats], searched: list[Bools], block: Bools) -> list[Floats]:
    """`seeds` holds the disease-free state, if there is one. The states outside the block stay as they are there."""
    found, rest = Distinct(system, seeds), seeds[0] * ~block if seeds else np.zeros(system.n)
    found.add(rest)
    found.add(settle.relax(system, rest + system.start * block, faces.closure(system, system.start != 0) & block))
    if not seeds:
        found.add(settle.relax(system, system.scales.generic(), block))
    for face in (face & block for face in searched if seeds):
        if (system.model.infected & face).any():
            found.add(settle.relax(system, mostly_infected(system, seeds[0], face), face))
            _follow(system, Homotopy(system, seeds[0], face), found)
    return found.states


def _follow(system: System, homotopy: Homotopy, found: Distinct) -> None:
    """From the threshold, from each endemic state on no curve so far, and if need be with infection from outside."""
    reached = Distinct(system)

    def take(guesses: Iterable[Floats]) -> Outcome:
        for root in (verify(system, y) for y in guesses):
            reached.admit(root)
            found.admit(root)
        return homotopy.outcome

    def from_endemic_states() -> Iterator[Outcome]:
        for y in found.states:  # those that are added on the way get their turn
            is_inside = np.array_equal(uncertainty.support(system, y) & homotopy.face, homotopy.face)
            if is_inside and (root := verify(system, y)) and root.is_simple and reached.admit(root):
                yield take(homotopy.from_endemic(y))

    first = take(homotopy.from_threshold()) if homotopy.has_threshold else Outcome.STOPPED
    is_traced = first is Outcome.FINISHED or (first is Outcome.STOPPED and bool(reached.states))
    outcomes = list(from_endemic_states())
    if is_traced and Outcome.LOST not in outcomes:
        return
    for y in homotopy.with_imports():
        found.add(y)
    if (last := homotopy.outcome) is Outcome.FINISHED:
        return
    outcomes += from_endemic_states()
    if Outcome.LOST in (first, *outcomes) or (last is Outcome.LOST and not outcomes):
        system.warn(
            "W242",
            f"the branch of equilibria with infection in {named(system, homotopy.sick)} could not be followed to its "
            "end, so equilibria on it may be missing",
        )


def named(system: System, chosen: Bools) -> str:
    places = np.flatnonzero(chosen)
    names = [system.model.element(k) for k in places[:_NAMED]]
    return listing([*names, f"{len(places) - _NAMED} more"] if len(places) > _NAMED else names)


def strain_faces(system: System, free_state: Floats, block: Bools) -> list[Bools]:
    """Within the block, the face of each infected compartment, or of each strain along a short axis, and of all."""
    model, groups = system.model, [system.model.infected]
    for variable in [v for v in model.states if v.infected][:_MOST_STRAINS]:
        places = np.arange(system.n)[model.layout[variable.name]].reshape(variable.outer_shape)
        short = (k for k, size in enumerate(places.shape) if size <= _MOST_STRAINS)
        parts = [part for k in short for part in np.moveaxis(places, k, 0)]
        groups += [np.isin(np.arange(system.n), part) & model.infected for part in (places, *parts)]
    found = faces.distinct(faces.closure(system, (free_state != 0) | group & block) for group in groups)
    sick = np.flatnonzero(model.infected & block)
    for k in () if model.densities else (*sick[:1], *sick[-1:]):  # infection may pass along the groups either way
        from_one = faces.closure(system, (free_state != 0) | (np.arange(system.n) == k))
        if not any(np.array_equal(from_one, face) for face in found):
            system.warn(
                "W216",
                "some groups do not infect all the others; equilibria with infection in only a part of them were "
                "not searched for",
            )
    return found


def mostly_infected(system: System, free_state: Floats, face: Bools) -> Floats:
    y, sick = free_state.copy(), system.model.infected & face
    linked, origins = disease_free.returnable(system.model, sick)
    y[sick] = _UNLINKED * system.scale[sick]
    y[linked] = _SEEDED * free_state[origins] / np.bincount(origins, minlength=1)[origins]
    y[origins] = (1 - _SEEDED) * free_state[origins]
    return y

"""Search for the equilibria: block by block where the model has independent ones, whose equilibria combine freely."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import disease_free, faces, settle
from stdlang.analysis.dynamics.blocks import blocks
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import continua, scan, starts
from stdlang.analysis.equilibria.continua import Component
from stdlang.analysis.equilibria.verification import Distinct, verify
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import SolveError
from stdlang.base.wording import counted

_MOST_SMALL, _MOST_LARGE = 1024, 64  # combinations that are listed; each needs its eigenvalues
_MOST_BLOCKS = 32  # that are searched one by one
_DIGITS = 12  # a count with more is given as a power of 10


class Survey(NamedTuple):
    """`seeds` holds the disease-free state, if there is one. `is_partial` says that combinations were left out."""

    components: list[Component]
    seeds: list[Floats]
    faces: list[Bools]
    is_partial: bool = False


def is_small(system: System) -> bool:
    return system.n <= starts.MOST_STATES and system.is_dense and not system.model.densities


def search(system: System, effort: float) -> Survey:
    seeds, everything = _seeds(system), np.ones(system.n, bool)
    parts = blocks(system)
    if len(parts) > 1 and not seeds and (base := _any_root(system)) is not None:
        return _by_blocks(system, base, parts, effort)._replace(seeds=[])
    if len(parts) > 1 and seeds:
        return _by_blocks(system, seeds[0], parts, effort)
    return _within(system, seeds, everything, effort)


def _seeds(system: System) -> list[Floats]:
    try:
        y = disease_free.find(system)
    except SolveError:
        return []
    if root := verify(system, y):
        return [root.y]
    if not disease_free.accumulating(system).any():
        system.warn(
            "W244",
            "the disease-free state at which R0 is taken could not be verified as an equilibrium, so it may be "
            "missing from the list",
        )
    return []


def _any_root(system: System) -> Floats | None:
    found = Distinct(system)
    return found.states[0] if found.add(settle.relax(system, system.start, np.ones(system.n, bool))) else None


def _within(system: System, seeds: list[Floats], block: Bools, effort: float) -> Survey:
    """The states outside the block stay at the first seed."""
    if is_small(system):
        searched = starts.invariant_faces(system, seeds, block)
        roots = starts.search(system, seeds, searched, block, effort)
        return Survey(continua.of_small_model(system, roots, seeds), seeds, searched)
    searched = scan.strain_faces(system, seeds[0], block) if seeds else []
    return Survey(continua.of_large_model(system, scan.search(system, seeds, searched, block)), seeds, searched)


def _by_blocks(system: System, base: Floats, parts: list[Ints], effort: float) -> Survey:
    most = _MOST_SMALL if is_small(system) else _MOST_LARGE
    masks = [np.isin(np.arange(system.n), part) for part in parts[:_MOST_BLOCKS]]
    surveys = []
    for block in masks:
        surveys.append(_within(system, [base], block, effort))
        if len(parts) > len(masks) and math.prod(len(found.components) for found in surveys) > most:
            break
    choices = [found.components for found in surveys]
    count = math.prod(map(len, choices))
    if count <= most and len(surveys) == len(parts):
        combined = [_combined(base, masks, chosen) for chosen in itertools.product(*choices)]
        return Survey(combined, [base], [face for found in surveys for face in found.faces])
    listed = _settled(system, base)
    for part in parts[len(surveys) :]:
        count *= len({y[part].astype(np.float32).tobytes() for y in listed})
    system.warn(
        "W243",
        f"the model has {counted(len(parts), 'independent part')}, whose equilibria combine in "
        f"{'' if len(surveys) == len(parts) else 'at least '}{_number(count)} ways. All are left out but the "
        "disease-free state and those at which the model settles",
    )
    return Survey([Component(y, 0) for y in listed], [base], [], True)


def _combined(base: Floats, masks: list[Bools], chosen: tuple[Component, ...]) -> Component:
    y = base.copy()
    for block, component in zip(masks, chosen, strict=True):
        y[block] = component.y[block]
    return Component(y, sum(component.dimension for component in chosen))


def _settled(system: System, base: Floats) -> list[Floats]:
    found, face = Distinct(system, [base]), faces.closure(system, (base != 0) | system.model.infected)
    found.add(settle.relax(system, scan.mostly_infected(system, base, face & system.scales.possible), face))
    return found.states


def _number(count: int) -> str:
    return f"{count:,}" if count < 10**_DIGITS else f"10^{math.floor(math.log10(count))}"

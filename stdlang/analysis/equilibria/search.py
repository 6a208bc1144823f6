"""Find the equilibria and classify them."""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import numpy as np

from stdlang.analysis.dynamics import disease_free, settle
from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import continua, proof, scan, starts
from stdlang.analysis.equilibria.boxes import NEARLY_EMPTY
from stdlang.base.arrays import Complexes, Floats
from stdlang.base.errors import SolveError, WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.runtime import axioms

Kind = Literal["extinct", "disease-free", "endemic"]
Shape = Literal["node", "focus", "saddle", "undecided", "continuum"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_SPIRALS = 1e-6  # of the real part: a smaller imaginary part is a double eigenvalue, split by rounding
_NAMED = 8  # states whose ranges a message gives
_TIE_BREAKERS = 100  # the states that order equilibria of equal prevalence


class Root(NamedTuple):
    """On a continuum, y is one of its points and `dimension` is above 0."""

    y: Floats
    kind: Kind
    eigenvalues: Complexes
    stable: bool | None
    shape: Shape
    dimension: int = 0


class Listing(NamedTuple):
    """The equilibria, from the least infected to the most, and how far the list is proved complete."""

    roots: list[Root]
    proof: proof.Proof


def region(system: System, box: Floats) -> str:
    ranges = (
        f"{low:.6g} ≤ {system.model.element(k)} ≤ {high:.6g}" for k, (low, high) in enumerate(box[:_NAMED].tolist())
    )
    return ", ".join(text.removesuffix(" ≤ inf") for text in ranges) + (", ..." if len(box) > _NAMED else "")


def notes(system: System, proved: proof.Proof) -> list[str]:
    """What a reader of the list should know."""
    if proved.complete:
        found = [f"Interval arithmetic proves that there is no other equilibrium with {region(system, proved.box)}."]
        for places in proved.left_out:
            found.append(
                f"The proof leaves out the states at which a denominator, or the base of a power, that depends on "
                f"{listing(map(system.model.element, places))} is below {NEARLY_EMPTY:g} of its usual size, as in a "
                "nearly empty population. Those were only searched."
            )
    else:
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


def states(system: System, effort: float = 1.0, prover: proof.Prover | None = None) -> list[continua.Component]:
    """Those that interval arithmetic finds, and then those that a search finds where it has left any room."""
    prover = prover or proof.Prover(system).run(proof.QUICK)
    proved = [continua.Component(y, 0) for y in prover.roots]
    if prover.covers_all:
        return proved
    return proved + [found for found in _searched(system, effort) if found.dimension or prover.allows(found.y)]


def _searched(system: System, effort: float) -> list[continua.Component]:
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


def find(system: System, prove: bool = False, box: Floats | None = None) -> Listing:
    prover = proof.Prover(system, box).run(proof.THOROUGH if prove else proof.QUICK)
    infected = system.model.infected

    def rank(root: Root) -> tuple[float, ...]:
        share = root.y[infected].sum() / (np.abs(root.y).sum() if not infected.all() else 1.0) if root.y.any() else 0.0
        return KINDS.index(root.kind), float(f"{share:.9g}"), *root.y[:_TIE_BREAKERS].tolist()

    roots = sorted((classify(system, y, dimension) for y, dimension in states(system, prover=prover)), key=rank)
    proved = prover.proof()
    if prove and proved.undecided is not None:
        system.warn(
            "W250",
            f"the list of equilibria could not be proved complete, as {proved.obstacle}. "
            f"What is left undecided lies within {region(system, proved.undecided)}",
        )
    return Listing(roots, proved)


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

"""Find the equilibria by a proof where that is quick, and otherwise by a search that is then checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import disease_free, proportions
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import checks, proof, survey
from stdlang.analysis.equilibria.boxes import NEARLY_EMPTY
from stdlang.analysis.equilibria.classification import KINDS, Root, classify
from stdlang.analysis.equilibria.continua import Component
from stdlang.analysis.equilibria.survey import is_small as is_small
from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord, listing
from stdlang.base.wording import counted
from stdlang.runtime import axioms

_NAMED = 8  # states whose ranges a message gives
_TIE_BREAKERS = 100  # the states that order equilibria of equal prevalence


class Listing(NamedTuple):
    """The equilibria, from the least infected to the most, and how far the list is proved complete."""

    roots: list[Root]
    proof: proof.Proof


def region(system: System, box: Floats) -> str:
    ranges = (
        f"{low:.6g} ≤ {system.model.element(k)} ≤ {high:.6g}" for k, (low, high) in enumerate(box[:_NAMED].tolist())
    )
    return ", ".join(text.removesuffix(" ≤ inf") for text in ranges) + (", ..." if len(box) > _NAMED else "")


def left_out_note(system: System, places: list[int]) -> str:
    return (
        f"The proof leaves out the states at which a denominator, or the base of a power, that depends on "
        f"{listing(map(system.model.element, places))} is below {NEARLY_EMPTY:g} of its usual size, as in a "
        "nearly empty population. Those were only searched."
    )


def notes(system: System, proved: proof.Proof) -> list[str]:
    """What a reader of the list should know."""
    if proved.complete:
        found = [f"Interval arithmetic proves that there is no other equilibrium with {region(system, proved.box)}."]
        found += [left_out_note(system, places) for places in proved.left_out]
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


def states(system: System, effort: float = 1.0) -> list[Component]:
    """Each is verified, but the list as a whole is not checked."""
    return _survey(system, effort, proof.Prover(system).run(proof.QUICK)).components


def _survey(system: System, effort: float, prover: proof.Prover) -> survey.Survey:
    """Those that interval arithmetic finds, and then those that a search finds where it has left any room."""
    if len(accumulating := np.flatnonzero(disease_free.accumulating(system))):
        system.warn(
            "W215",
            f"{system.model.element(accumulating[0])} only accumulates, so the model is not at equilibrium while it "
            "grows. To find the steady states of the rest, declare it with count, and let its flows leave the system",
        )
    proved = [Component(y, 0) for y in prover.roots]
    if prover.covers_all:
        return survey.Survey(proved, [], [])
    found = survey.search(system, effort)
    if found.is_partial and not prover.proof().complete:
        return found
    return found._replace(components=proved + [c for c in found.components if c.dimension or prover.allows(c.y)])


def find(system: System, prove: bool = False, box: Floats | None = None) -> Listing:
    prover = proof.Prover(system, box).run(proof.THOROUGH if prove else proof.QUICK)
    infected = system.model.infected

    def rank(root: Root) -> tuple[float, ...]:
        share = root.y[infected].sum() / (np.abs(root.y).sum() if not infected.all() else 1.0) if root.y.any() else 0.0
        return KINDS.index(root.kind), float(f"{share:.9g}"), *root.y[:_TIE_BREAKERS].tolist()

    found, proved = _survey(system, 1.0, prover), prover.proof()
    roots = [classify(system, y, dimension) for y, dimension in found.components]
    if box is not None or not proved.complete:
        roots = checks.completed(system, roots, found)
    elif proved.left_out:
        roots, is_balanced = checks.balanced(system, roots, found)
        if not is_balanced:
            obstacle = "the indices show that one is missing where a denominator or the base of a power is nearly 0"
            proved = proved._replace(undecided=proved.box, obstacle=obstacle)
    if prove and proved.undecided is not None:
        system.warn(
            "W250",
            f"the list of equilibria could not be proved complete, as {proved.obstacle}. "
            f"What is left undecided lies within {region(system, proved.undecided)}",
        )
    return Listing(sorted(roots, key=rank), proved)


def listed(system: System, prove: bool = False, box: Floats | None = None) -> tuple[System, Listing]:
    """A growing population is listed in proportions, unless infection halts it: it then has true equilibria."""
    shares = proportions.if_growing(system)
    if shares is not system:
        found = find(shares, prove, box)
        if not any(proportions.is_constant(system, root.y) for root in found.roots):
            return shares, found
        system.warnings.clear()
    return system, find(system, prove, box)

"""Check a list of equilibria by a run and by their indices. Where either fails, search on, and at last warn."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from stdlang.analysis.dynamics import disease_free, faces, uncertainty
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import degree, runs, scan, starts
from stdlang.analysis.equilibria.classification import Root, classify
from stdlang.analysis.equilibria.homotopy import Homotopy
from stdlang.analysis.equilibria.survey import Survey, is_small
from stdlang.analysis.equilibria.verification import Distinct, verify
from stdlang.base.arrays import Bools, Floats

_ROUNDS, _FACES_A_ROUND, _MOST_PAIRS = 3, 4, 6  # limits on the further search
_EFFORT = 4.0  # of the first search
_INVADERS = 1e-3  # the share of the way to a state in which every class of the face has people
_GROWING = 1.5  # a run that gains this factor in the second half of its last leg is taken to be unbounded


def completed(system: System, roots: list[Root], survey: Survey) -> list[Root]:
    """The roots, with any more that the checks bring to light."""
    if disease_free.accumulating(system).any() or any(root.dimension for root in roots):
        return roots  # the first has its own warning, and a continuum has no index and no one end for a run
    audit = _Audit(system, roots, survey)
    audit.check_run()
    if not survey.is_partial:
        audit.check_indices()
    return audit.roots


def balanced(system: System, roots: list[Root], survey: Survey) -> tuple[list[Root], bool]:
    """For a proof that leaves some states out: the roots with any more, and False if one is still missing."""
    if disease_free.accumulating(system).any() or survey.is_partial or any(root.dimension for root in roots):
        return roots, True
    if not any(imbalance.is_certain for imbalance in degree.imbalances(system, roots, survey.faces)):
        return roots, True
    audit = _Audit(system, roots, survey)
    return audit.roots, audit.check_indices()


class _Audit:
    def __init__(self, system: System, roots: list[Root], survey: Survey) -> None:
        self.system, self.survey = system, survey
        self.roots = list(roots)
        self.distinct = Distinct(system, (root.y for root in roots))

    def add(self, guess: Floats | None) -> Root | None:
        """The listed equilibrium that the guess leads to."""
        found = None if guess is None else verify(self.system, guess)
        if found is None:
            return None
        if self.distinct.admit(found):
            self.roots.append(classify(self.system, found.y))
        return min(self.roots, key=lambda root: float(runs.distance(self.system, root.y, found.y)))

    def check_run(self) -> None:
        system, count = self.system, 0
        for leg in runs.legs(system, system.start):
            count += 1
            limit = self.add(leg.limit)
            if limit and (limit.stable is not False or runs.has_arrived(system, leg, limit.y)):
                return
            if len(leg.path) == 1 or leg.oscillates() or any(runs.has_arrived(system, leg, r.y) for r in self.roots):
                return
        is_bounded = count == runs.LEG_COUNT and not (leg.path[-1] > _GROWING * leg.path[len(leg.path) // 2]).any()
        if is_bounded and not self.add(leg.path[-1]):
            system.warn(
                "W241",
                "a run from the initial values ends neither at a listed equilibrium nor on a cycle, so an equilibrium "
                "may be missing. A rate may jump where the run ends",
            )

    def check_indices(self) -> bool:
        """False if an equilibrium is still known to be missing."""
        system = self.system
        wrong = degree.imbalances(system, self.roots, self.survey.faces)
        for _ in range(_ROUNDS):
            before = len(self.roots)
            for imbalance in wrong[:_FACES_A_ROUND]:
                for guess in self._further(imbalance.face):
                    self.add(guess)
            if len(self.roots) == before:
                break
            wrong = degree.imbalances(system, self.roots, self.survey.faces)
        for face, total, _ in [imbalance for imbalance in wrong if imbalance.is_certain][:1]:
            sick = face & system.model.infected
            where = f" with infection in at most {scan.named(system, sick)}" if sick.any() else ""
            system.warn(
                "W240",
                f"an equilibrium{where} is probably missing: the indices of those that cannot be invaded add up to "
                f"{total}, and should add up to 1",
            )
        return not any(imbalance.is_certain for imbalance in wrong)

    def _further(self, face: Bools) -> Iterator[Floats | None]:
        system, seeds = self.system, self.survey.seeds
        inside = [root for root in self.roots if not (uncertainty.support(system, root.y) & ~face).any()]
        if is_small(system):
            known = [root.y for root in inside]
            below = faces.distinct([face, *(other for other in self.survey.faces if not (other & ~face).any())])
            yield from starts.search(system, known, below, np.ones(system.n, bool), _EFFORT)
        if seeds and (face & system.model.infected).any():
            yield from Homotopy(system, seeds[0], face).with_imports()
        crowded = scan.mostly_infected(system, seeds[0], face) if seeds else system.scales.generic() * face
        for root in [root for root in inside if root.stable is False][-_MOST_PAIRS:]:
            for leg in itertools.islice(runs.legs(system, root.y + _INVADERS * (crowded - root.y)), 1):
                yield from (leg.limit, leg.path.mean(axis=0))  # a cycle has an equilibrium near its mean
        stable = [root.y for root in inside if root.stable]
        for a, b in itertools.islice(itertools.combinations(stable, 2), _MOST_PAIRS):
            yield from runs.mountain_pass(system, a, b)

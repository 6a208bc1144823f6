"""Judge the solutions of a calibration, and say why there is none."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.calibration import newton, search
from stdlang.analysis.calibration.problem import Point, Problem
from stdlang.analysis.dynamics import proportions, terms
from stdlang.analysis.dynamics.field import with_copies
from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import Root, classify, kind_of
from stdlang.analysis.start import single
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, WarningRecord, listing
from stdlang.base.wording import counted

_ROUNDING = 1e-9  # of a sum's terms, or of a figure
_NEAR_START = 7  # points, at which the rates are not so far apart as to hide an eigenvalue
_IN_PROPORTIONS = "the population changes exponentially, so the figures are those of its proportions, which add up to 1"


class Solution(NamedTuple):
    """For R0 alone there is no `root`. `settles` is where a run from the initial values ends, if anywhere."""

    point: Point
    system: System
    root: Root | None
    settles: Floats | None
    is_reached: bool
    freedom: int  # the dimension of the continuum of solutions that it lies on
    drained: list[str]  # the compartments into which the values make a flow negative


def _with_negative_inflow(system: System) -> Bools:
    """An empty compartment has only inflows, so the sizes of its terms add up to its rate unless one is negative."""
    model = system.model
    if model.densities or not system.is_dense:
        return np.zeros(system.n, bool)
    samples = np.array([with_copies(model, y) for y in system.scales.generic() * (1 - np.eye(system.n))])
    net, gross = map(np.diagonal, terms.totals(system.field, samples, np.arange(system.n)))
    return (gross - net > _ROUNDING * gross) & model.unsigned


def _drained(problem: Problem, system: System) -> list[str]:
    """A flow that is negative at the given values too is meant to be."""
    new = _with_negative_inflow(system) & ~_with_negative_inflow(problem.base)
    return [system.model.element(k) for k in np.flatnonzero(new).tolist()]


def _settles(system: System) -> Floats | None:
    """Where a start at equilibrium would be."""
    try:
        with np.errstate(all="ignore"):
            return single.settle(system.parameters, system.t)[0]
    except SolveError:
        return None


def _judged(problem: Problem, point: Point, freedom: int) -> Solution:
    system = System(problem.parameters(point.u), problem.base.t)
    drained = _drained(problem, system)
    if not problem.needs_state:
        return Solution(point, system, None, None, True, freedom, drained)
    root = classify(system, point.y)
    settles = None if drained or root.stable is False else _settles(system)
    is_reached = settles is not None and search.is_same_state(problem, settles, point.y)
    return Solution(point, system, root, settles, is_reached, freedom, drained)


def _is_artefact(problem: Problem, point: Point) -> bool:
    """Whether a flow is negative there, or it is a population that the infection would invade."""
    system = problem.system(point.u)
    if _drained(problem, system):
        return True
    return problem.needs_state and kind_of(system, point.y) != "endemic" and classify(system, point.y).stable is False


def _genuine(problem: Problem, points: list[Point]) -> list[Point]:
    """Artefacts count only if there is nothing else."""
    with np.errstate(all="ignore"):
        return [point for point in points if not _is_artefact(problem, point)] or points


def _solutions(problem: Problem) -> list[Solution]:
    """Those that a run reaches come first, then the stable, each by its nearness to the given values.

    A continuum is given by one point.
    """
    points, seen = search.find(problem)
    if not points:
        raise _unreachable(problem, seen)
    found: list[Solution] = []
    for point in _genuine(problem, points):
        with np.errstate(all="ignore"):
            linear = newton.linearise(problem, point.u, point.y)
        freedom = len(point.u) - (linear.inverse()[1] if linear else min(len(point.u), len(problem.targets)))
        found.append(_judged(problem, point, freedom))
        if freedom and found[-1].is_reached:
            break
    found.sort(key=lambda s: (not s.is_reached, not (s.root and s.root.stable)))
    if found[0].freedom:
        return found[:1]
    on_continuum = next((solution for solution in found if solution.freedom), None)
    return [solution for solution in found if not solution.freedom or solution is on_continuum]


def first_solved(problems: Iterable[Problem]) -> tuple[Problem, list[Solution]]:
    """If none has a solution, the first says why."""
    errors = []
    for problem in problems:
        try:
            return problem, _solutions(problem)
        except SolveError as error:
            errors.append(error)
    raise errors[0]


def _equations(labels: Iterable[str], values: Iterable[float]) -> str:
    return listing(f"{label} = {value:.7g}" for label, value in zip(labels, values, strict=True))


def _figures(problem: Problem, figures: Floats) -> str:
    return _equations((target.label for target in problem.targets), figures)


def _place(problem: Problem, point: Point) -> str:
    named = problem.named(point.u)
    return _equations(named, named.values())


def _lie_on_continua(problem: Problem, points: list[Point]) -> bool:
    """Whether most have an eigenvalue of 0. A few may have one at a threshold, or lack it through rounding."""
    with np.errstate(all="ignore"):
        spectra = (spectrum(problem.system(point.u), point.y) for point in points)
        return 2 * sum(bool((np.abs(s.values) <= s.tolerance).any()) for s in spectra) > len(points)


def _unreachable(problem: Problem, seen: list[Point]) -> SolveError:
    ranges = listing(f"{item.label} from {item.low:.3g} to {item.high:.3g}" for item in problem.unknowns)
    if not seen:
        return SolveError(
            f"no equilibrium with finite figures was found for {ranges}. `stdlang equilibria` may say why."
        )
    seen = _genuine(problem, seen)
    closest = min(seen, key=problem.distance)
    near = sorted(seen, key=lambda point: float(np.abs(point.u - problem.start).max()))
    if problem.needs_state and _lie_on_continua(problem, near[:_NEAR_START]):
        return SolveError(
            "the equilibria form a continuum, so where a run ends depends on its path, as with the final size of an "
            "epidemic. They cannot be calibrated: use fit, with the figures at a late time."
        )
    figures = np.array([point.figures for point in seen])
    low, high = figures.min(axis=0), figures.max(axis=0)
    message = f"no values were found that give {_figures(problem, problem.wanted)}, with {ranges}. "
    if problem.base.model.is_in_proportions:
        message += f"{_IN_PROPORTIONS.capitalize()}. "
    is_level = high - low <= _ROUNDING * np.abs(high)
    for k in np.flatnonzero(is_level & (np.abs(problem.misfit(low)) > _ROUNDING)).tolist():
        label = problem.targets[k].label
        return SolveError(f"{message}{label} was {low[k]:.7g} at all that were tried. Free a value that it depends on.")
    spans = listing(f"{t.label} from {a:.7g} to {b:.7g}" for t, a, b in zip(problem.targets, low, high, strict=True))
    message += f"Those tried give {spans}. "
    message += f"The closest is {_figures(problem, closest.figures)}, at {_place(problem, closest)}. "
    if len(problem.targets) > len(problem.unknowns):
        return SolveError(f"{message}There are more targets than free values: free another, or use fit.")
    return SolveError(f"{message}Check the targets, give other bounds, or free another value.")


def warnings(problem: Problem, found: list[Solution]) -> list[WarningRecord]:
    """About the first solution, which is the one that is given, and about there being others."""
    best, records = found[0], []
    place = _place(problem, best.point)
    if problem.base.model.is_in_proportions:
        rate = proportions.growth_rate(best.system, best.point.y)
        records.append(WarningRecord("W365", f"{_IN_PROPORTIONS}. Its growth rate is {rate:.3g}"))
    if len(found) > 1:
        places = "; ".join(_place(problem, solution.point) for solution in found)
        message = f"{len(found)} solutions give these figures: {places}. The first is used; give bounds to choose"
        records.append(WarningRecord("W360", message))
    if best.freedom:
        free, fixed = len(problem.unknowns), len(problem.unknowns) - best.freedom
        message = (
            f"a continuum of values gives these figures, and {place} is only one point of it: the targets put "
            f"{counted(fixed, 'independent condition')} on {counted(free, 'free value')}. Add a target, or free fewer"
        )
        records.append(WarningRecord("W361", message))
    if best.drained:
        message = (
            f"at {place}, a flow into {listing(best.drained)} is negative, as when a share is above 1. "
            "Give bounds within which the values make sense"
        )
        records.append(WarningRecord("W364", message))
    elif best.root and best.root.stable is False:
        message = f"at {place}, the equilibrium that has these figures is unstable, so no run settles on it"
        records.append(WarningRecord("W362", message))
    elif not best.is_reached:
        run = "does not settle, and may cycle"
        if best.settles is not None:
            run = f"settles where {_figures(problem, problem.figures(best.point.u, best.settles))}"
        message = (
            f"at {place}, a start at equilibrium will not have these figures: a run from the initial values {run}. "
            "Give initial values nearer to the equilibrium that has them"
        )
        records.append(WarningRecord("W363", message))
    return records

"""Seeds of the small closed curves that lie between the lines of the search.

Inside such a curve, either an eigenvalue of a known equilibrium has crossed the axis, or there are equilibria that
exist nowhere else. The first kind is sought from each place where an eigenvalue comes near the axis and turns away.
The second is sought by Newton's method with the two parameters as further unknowns.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.crossings import Crossings, node_at
from stdlang.analysis.continuation.arclength import Curve, along_s
from stdlang.analysis.dynamics import faces
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.dynamics.spectrum import Spectrum, spectrum
from stdlang.analysis.equilibria.problem import FINE, EquilibriumProblem
from stdlang.analysis.regions import slices
from stdlang.analysis.regions.plane import Plane, nudged
from stdlang.analysis.regions.slices import Line, Seed, Slice
from stdlang.base.arrays import Bools, Floats

_CONTROL = FINE._replace(most_steps=100, shortest_step=1e-6)  # a branch that needs more is left to the lines
_REACH, _EDGE = 0.3, 1e-3  # in shares: further than from one line to the next, and short of where a rate may be 0
_MOST_MISSES, _FEW_MISSES = 6, 2  # that are pursued; the second if that is slow
_MOST_TURNS, _PROGRESS = 6, 0.9  # of a descent, which ends unless a turn cuts the gap to this share
_LEADING = 4  # eigenvalues that are watched, from the right
_FLAT = 1e-6  # relative: a smaller dip is rounding error
_STARTS, _MOST_STEPS = 6, 40  # of Newton's method
_DECADES = 3  # over which the infected classes are spread at those starts
_SPREAD = np.array([0.7549, 0.5698])  # multiples of these cover the square evenly (Roberts's sequence)
_LONGEST = 1.0  # Newton's step in the logarithm of a state, or in `_SHARE_UNIT`
_SHARE_UNIT = 0.25  # so much of a range counts as much as a factor e in a state
_CONVERGED = 1e-7


class _Miss(NamedTuple):
    """Along this axis, a real part is nearest to 0 at x, and is `gap` from it."""

    gap: float
    x: Floats
    axis: int


def seeds(plane: Plane, lines: list[Slice], extent: Floats, is_quick: bool) -> list[Seed]:
    misses = [
        miss
        for each in lines
        for _, rows in each.branches
        for miss in _misses(rows, [spectrum(plane.at(x), x[:-2]) for x in rows], each.line.axis)
    ]
    misses.sort(key=lambda miss: miss.gap)
    found = [
        seed for miss in misses[: _MOST_MISSES if is_quick else _FEW_MISSES] for seed in _descend(plane, miss, extent)
    ]
    for k in range(_STARTS if is_quick else 0):
        if (x := _equilibrium(plane, k)) is not None:
            found += _through(plane, x, k % 2, extent)[0]
    return found


def _misses(rows: Floats, spectra: list[Spectrum], axis: int) -> Iterator[_Miss]:
    """Each is at the vertex of the parabola through three rows."""
    count = min(_LEADING, *(len(each.values) for each in spectra))
    real, shares = np.array([each.values[:count].real for each in spectra]), rows[:, axis - 2]
    for k in range(1, len(rows) - 1):
        near = slice(k - 1, k + 2)
        gaps, steps = real[near] * np.sign(real[k]), np.diff(shares[near])
        dips = (
            (gaps[1] > spectra[k].tolerance)
            & (gaps[1] <= gaps.min(axis=0))
            & (gaps[1] < (1 - _FLAT) * gaps.max(axis=0))
        )
        if dips.any() and steps.prod() > 0:
            gap = gaps[:, np.where(dips, gaps[1], np.inf).argmin()]
            before, after = np.diff(gap) / steps
            shift = -steps[0] / 2 + before / (before - after) * steps.sum() / 2
            side = int(shift * steps[1] > 0)
            yield _Miss(float(gap[1]), rows[k] + shift / steps[side] * np.diff(rows[near], axis=0)[side], axis)


def _descend(plane: Plane, miss: _Miss, extent: Floats) -> list[Seed]:
    """Along each axis in turn, towards the place where the real part is nearest to 0."""
    for _ in range(_MOST_TURNS):
        found, misses = _through(plane, miss.x, 1 - miss.axis, extent)
        nearer = min(misses, key=lambda each: each.gap, default=None)
        if found or not nearer or nearer.gap > _PROGRESS * miss.gap:
            return found
        miss = nearer
    return []


def _through(plane: Plane, x: Floats, axis: int, extent: Floats) -> tuple[list[Seed], list[_Miss]]:
    """What lies near x on the one branch through it."""
    line, s = Line(axis, float(x[-1 - axis])), float(x[axis - 2])
    parameter, span = slices.parameter_of(plane.box, line), (max(s - _REACH, _EDGE), min(s + _REACH, 1 - _EDGE))
    face, guess = faces.closure(plane.base, x[:-2] != 0), np.append(x[:-2], s)
    curve = Curve(EquilibriumProblem(parameter, parameter.base, face, extent, _CONTROL))
    if not span[0] < s < span[1] or not (start := curve.correct(guess, along_s(guess))):
        return [], []
    behind = [sample.reversed() for sample in curve.follow(start.reversed(), span)]
    path = [node_at(parameter, sample) for sample in (*behind[::-1], start, *curve.follow(start, span))]
    nodes = Crossings(parameter, curve).marked(path)
    rows = np.array([slices.in_box(plane.box, line, parameter, node.sample.y, node.sample.s) for node in nodes])
    found = [
        Seed(node.crossing.kind, row, node.crossing.frequency, "undecided")
        for node, row in zip(nodes, rows, strict=True)
        if node.crossing and (node.crossing.kind != "branch" or not face.all())
    ]
    return found, list(_misses(rows, [node.spectrum for node in nodes], axis))


def _equilibrium(plane: Plane, k: int) -> Floats | None:
    """One with no class empty, from the k-th start. Rates are taken per head, so that no empty class solves them."""
    base = plane.base
    if not base.scales.possible.all():
        return None
    infected = base.scale.max() * irregular(plane.n, k) / 10 ** (k % _DECADES)
    x = np.append(np.where(base.model.infected, infected, base.scales.generic(k)), (k * _SPREAD + 0.4) % 1)
    for _ in range(_MOST_STEPS):
        y, f = x[:-2], _equations(plane, x)
        weights, kept = plane.at(x).laws.weights, _independent(plane.at(x).laws.weights * y)
        by_logs = np.vstack([as_array(plane.at(x).field.jacobian(y)) * y - np.diag(f[: plane.n]), weights * y])
        by_shares = [(_equations(plane, moved) - f) / step for moved, step in (nudged(x, -2), nudged(x, -1))]
        matrix = np.column_stack([by_logs, _SHARE_UNIT * np.transpose(by_shares)])[kept]
        rows = np.abs(matrix).max(axis=1)
        if not (np.isfinite(rows) & (rows > 0)).all():
            return None
        step = -np.linalg.lstsq(matrix / rows[:, None], f[kept] / rows, rcond=None)[0]
        if (length := np.abs(step).max()) < _CONVERGED:
            return x
        step *= min(1.0, _LONGEST / length)
        x = np.append(y * np.exp(step[:-2]), np.clip(x[-2:] + _SHARE_UNIT * step[-2:], _EDGE, 1 - _EDGE))
    return None


def _equations(plane: Plane, x: Floats) -> Floats:
    """The rates, and then the excess of each conserved total."""
    system, y = plane.at(x), x[:-2]
    return np.append(system.rates(y), system.laws.weights @ y - system.amounts)


def _independent(terms: Floats) -> Bools:
    """Those equations that do not follow from the others: each total replaces the rate of its largest class."""
    kept = np.ones(sum(terms.shape), bool)
    for k in range(len(terms)):
        pivot = np.abs(terms[k]).argmax()
        kept[pivot] = False
        terms = terms - np.outer(terms[:, pivot] / terms[k, pivot], terms[k])
    return kept

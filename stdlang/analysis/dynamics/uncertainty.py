"""How well rounding lets an equilibrium be known. Everything here is local to the state and the parameters."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import terms
from stdlang.analysis.dynamics.field import with_copies
from stdlang.analysis.dynamics.matrices import Matrix, Operator
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

ROUNDING = 1e-14  # of a rate's terms: some tens of rounding errors
_ASIDE = 0.2  # relative: far enough that terms which cancel at an equilibrium no longer do
_CANCELLED = 1e-9  # of the fastest rate per head: derivatives this small may be what is left of larger terms
_GOLDEN = 0.6180339887  # its multiples spread evenly, so that no two states move alike


@functools.lru_cache(maxsize=16)
def _patterns(n: int) -> Floats:
    """Three columns of numbers in (-1, 1]: ones, and two that are irregular."""
    return 1 - 2 * (np.arange(1, n + 1)[:, None] * _GOLDEN * np.arange(3) % 1)


def support(system: System, y: Floats) -> Bools:
    """The states that are not 0. A density counts as a whole."""
    return system.scales.by_peak(y != 0)


def jacobian_aside(system: System, y: Floats) -> Matrix:
    """The Jacobian a little way from y, which shows the size of the terms that cancel at y."""
    shares = _ASIDE * (3 + _patterns(system.n)[:, 1]) / 4
    return system.field.jacobian(y * (1 - shares) if y.any() else shares * system.scale)


class Misfit(NamedTuple):
    """How far the rates and the conserved totals are from their values at an equilibrium, and their rounding errors.

    The two are kept apart, because the rounding of a large total would swamp the rates of its small members.
    """

    rates: Floats
    rate_noise: Floats
    totals: Floats
    total_noise: Floats

    def is_rounding(self, face: Bools) -> bool:
        return bool((self.rates <= self.rate_noise)[face].all() and (self.totals <= self.total_noise).all())


def misfit(system: System, y: Floats, matrix: Matrix) -> Misfit:
    """`matrix` is the model's own Jacobian at y."""
    rates = np.abs(system.balanced_rates(y))
    totals = sizes = np.zeros(0)
    if system.laws.count:
        totals, sizes = np.abs(system.laws.weights @ y - system.amounts), abs(system.laws.weights) @ np.abs(y)
    return Misfit(rates, ROUNDING * _term_sizes(system, y, matrix, rates), totals, ROUNDING * sizes)


def _term_sizes(system: System, y: Floats, matrix: Matrix, rates: Floats) -> Floats:
    """The Jacobian shows them, unless they cancel all over the face, as do births and deaths that are equal."""
    sizes = np.nan_to_num([matrix.gross(y), jacobian_aside(system, y).gross(y)], posinf=0.0).max(axis=0)
    sizes = system.scales.by_peak(sizes)
    if not (unexplained := rates > ROUNDING * sizes).any():
        return sizes
    fastest = max(system.rate, np.abs(np.nan_to_num(matrix.diagonal(), posinf=0.0, neginf=0.0)).max())
    if (hidden := unexplained & (np.maximum(sizes, rates) < _CANCELLED * fastest * np.abs(y))).any():
        gross = terms.totals(system.field, with_copies(system.model, y)[None], np.arange(system.n))[1][0]
        sizes[hidden] = np.nan_to_num(gross, posinf=0.0)[hidden]
    return sizes


def displacements(system: System, solve: Operator, found: Misfit, size: Floats) -> Floats:
    """Rows that show how far such errors move a root. One has the worst signs, after Hager."""
    errors = found.rates + found.rate_noise
    columns = errors[:, None] * np.sign(_patterns(len(errors)))
    if system.laws.count:
        drifts = (found.totals + found.total_noise)[:, None] * np.sign(_patterns(system.laws.count))
        columns = np.hstack([columns, system.damping * (system.laws.inverse @ drifts)])
    moves = solve(columns).T
    signs = np.sign(solve(np.sign(largest(moves, size)) / size, transposed=True))
    return np.vstack([moves, solve(errors * signs)])


def largest(moves: Floats, size: Floats) -> Floats:
    return np.asarray(moves[np.abs(moves / size).max(axis=1).argmax()])

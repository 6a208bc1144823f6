"""The chance that the line of one infected individual never ends, in a multitype branching process.

Let p be that chance for each infected class, and g[c] = 1 - Π (1 - p[j])^m[c, j] be the chance for the m[c, j]
individuals that an event of channel c adds. An individual of class i leaves by channel c at the rate a[c], and causes
an event in which it stays at the rate A[c, i]. Then p is the greatest solution, from 0 to 1, of

    F[i] = (1 - p[i]) Σ A[c, i] g[c] + Σ a[c] (g[c] - p[i]) = 0.

Newton's method falls to it monotonically from p = 1 (Etessami and Yannakakis, "Recursive Markov chains, stochastic
grammars, and monotone systems of nonlinear equations"). Working in p, and not in 1 - p, keeps the digits near R0 = 1.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.matrices import Bordered
from stdlang.analysis.reproduction.event_rates import EventRates, Linear
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.runtime import ordering

_LEAST_LOG = -50.0  # of a chance of dying out: it adds nothing to 1, and a product can still be divided by it
_CONVERGED = 1e-14  # a step that is only rounding
_NO_CHANCE = 1e-12  # at R0 = 1 the root is double, and rounding keeps it from being told from 0 below this
_MOST_STEPS = 300  # a double root gains one bit a step, and one such root may have to wait for another


def _log_extinction(p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(-p), _LEAST_LOG)


def any_survives(p: Floats, individuals: Floats) -> float:
    return 0.0 - float(np.expm1(individuals @ _log_extinction(p)))


class Process:
    def __init__(self, rates: EventRates, linear: Linear) -> None:
        self._infected, self._places = rates.model.infected, rates.places
        self._n, self._n_channels = len(self._infected), len(rates.flows)
        adds = rates.changes > 0
        self._channels, self._states, self._added = rates.channels[adds], rates.states[adds], rates.changes[adds]
        self._leaving = np.flatnonzero(linear.exits)
        self._sources, self._exits = linear.sources[self._leaving], linear.exits[self._leaving]
        whole = linear.derivative
        stays = np.ones(len(whole.places), bool)
        stays[self._places] = linear.sources < 0
        kept = stays[whole.rows]
        self._staying = whole._replace(rows=whole.rows[kept], columns=whole.columns[kept], values=whole.values[kept])
        first, diagonal = self._places.start, np.arange(self._n)
        self._rows = np.concatenate([self._staying.columns, diagonal, self._sources, first + self._channels])
        self._columns = np.concatenate([self._staying.rows, diagonal, first + self._leaving, self._states])
        self._order = ordering.order(self._rows, self._columns, len(whole.places))

    def _caused(self, g: Floats) -> Floats:
        """For each class, the sum of g over the events that one individual causes, weighted by their rates."""
        return self._staying.product()(np.append(np.zeros(self._places.start), g), True)[: self._n]

    def _can_multiply(self) -> Bools:
        """The classes from which a new case can come, at once or later. A line ends when it leaves them."""
        added = np.bincount(self._channels, self._added, self._n_channels).astype(float)
        found = self._infected & (self._caused(added) > 0)
        found[self._sources[added[self._leaving] > 1]] = True
        while True:
            leads_on = np.bincount(self._channels, found[self._states], self._n_channels)[self._leaving] > 0
            if found[self._sources[leads_on]].all():
                return found
            found[self._sources[leads_on]] = True

    def can_end(self) -> Bools:
        """The classes whose line has some chance of ending."""
        found = ~self._can_multiply()
        while True:
            endless = np.bincount(self._channels, ~found[self._states], self._n_channels)[self._leaving]
            if found[ending := self._sources[endless == 0]].all():
                return found
            found[ending] = True

    def _linearisation(self, p: Floats) -> tuple[Floats, Bordered]:
        """F and its Jacobian, which is bordered by g and by the sums, so that it stays sparse."""
        n, logs = self._n, _log_extinction(p)
        products = np.bincount(self._channels, self._added * logs[self._states], self._n_channels)
        g = -np.expm1(products)
        caused = self._caused(g)
        residual = (1 - p) * caused + np.bincount(self._sources, self._exits * (g[self._leaving] - p[self._sources]), n)
        values = (
            self._staying.values * np.append(1 - p, np.ones(len(self._order) - n))[self._staying.columns],
            -caused - np.bincount(self._sources, self._exits, n),
            self._exits,
            self._added * np.exp(products[self._channels] - logs[self._states]),
        )
        return residual, Bordered(self._rows, self._columns, np.concatenate(values), n, self._order)

    def survival(self) -> Floats:
        """For one individual in each state."""
        can_multiply = self._can_multiply()
        p, free = can_multiply.astype(float), self.can_end() & can_multiply
        for _ in range(_MOST_STEPS):
            residual, jacobian = self._linearisation(p)
            try:
                step = jacobian.resolvent(0.0, free, np.ones(self._n))(residual)
            except np.linalg.LinAlgError:
                break
            before, p = p, np.clip(p + step, 0.0, p)
            p[p < _NO_CHANCE] = 0.0
            free = free & (p > 0)
            if (before - p).max() <= _CONVERGED:
                return p
        raise SolveError(
            "the equations for the chance of an outbreak could not be solved. Use stochastic runs, and their "
            "share_died_out."
        )

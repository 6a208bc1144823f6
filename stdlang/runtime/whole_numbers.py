"""Round states to whole people without changing their totals. Arrays of states have a row for each run."""

from __future__ import annotations

import numpy as np

from stdlang.base import graphs
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.runtime import channels
from stdlang.runtime.compiled import Compiled

_NEAR = 1e-9  # relative to a state, or to 1: nearer than this to a whole number is only rounding error


def are_whole(y: Floats) -> Bools:
    return np.abs(y - np.round(y)) <= _NEAR * np.maximum(np.abs(y), 1.0)


def _split(y: Floats) -> tuple[Floats, Floats]:
    """The whole parts and the remainders."""
    y = np.where(are_whole(y), np.round(y), y) + 0.0  # which makes -0 into 0
    return np.floor(y), y - np.floor(y)


def _systematic(remainders: Floats, offset: Floats | float) -> Floats:
    """Round the running total, from an offset. Any stretch of columns then keeps its total to within 1."""
    running = np.round(np.cumsum(remainders, axis=1), 9)  # so that no choice hangs on the last bits
    return np.diff(np.floor(running + offset), axis=1, prepend=0.0)


def _populations(model: Compiled) -> Ints:
    """For each state, a label that it shares with all those that flows connect it to."""
    own, n = channels.of(model), model.n_states
    is_state = own.places < n
    return graphs.components(n + len(own.flows), [(own.places[is_state], n + own.channels[is_state])])[:n]


def nearest(model: Compiled, y: Floats) -> Floats:
    """For initial values. Each state moves by less than 1, and so does each population's total and the grand total.

    A population is a set of states that flows connect. Its people go to the compartments with the largest remainders,
    to which is added what each gained or lost in the populations before; so the compartments keep their totals too.
    """
    whole, remainders = _split(y)
    if not remainders.any():
        return whole
    kinds = 2 * np.repeat(np.arange(len(model.states)), [v.size for v in model.states]) + model.infected
    populations = model.cached("populations", lambda: _populations(model))
    order = np.flatnonzero(remainders.any(axis=0))
    order = order[np.lexsort((kinds[order], populations[order]))]
    owed = np.zeros((len(y), kinds.max() + 1))
    for states in np.split(order, np.flatnonzero(np.diff(populations[order])) + 1):
        own, firsts = np.unique(kinds[states], return_index=True)
        totals = np.add.reduceat(remainders[:, states], firsts, axis=1)
        given, left = _split(totals)
        spare = np.floor(np.round(left.sum(axis=1) + owed.sum(axis=1), 9) + 0.5)
        claims = np.where(left > 0, np.round(left + owed[:, own], 9), -np.inf)
        ranks = np.argsort(np.argsort(-claims, axis=1, kind="stable"), axis=1)
        given += (ranks < spare[:, None]) & (left > 0)
        owed[:, own] += totals - given
        for k, cell in enumerate(np.split(states, firsts[1:])):
            whole[:, cell] += _shared_out(remainders[:, cell], given[:, k])
    return whole


def _shared_out(remainders: Floats, people: Floats) -> Floats:
    """One each to the states with the largest remainders. Equal ones take turns, so that the people are spread out."""
    turns = _systematic(remainders, 0.5)
    order = np.lexsort((-turns, -np.round(remainders, 9)), axis=1)
    return (np.argsort(order, axis=1) < people[:, None]).astype(float)


def at_random(model: Compiled, y: Floats, uniform: Floats) -> Floats:
    """For what an event has set: each state goes up with the chance of its remainder, so that no mean changes.

    Compartments with the same groups are taken group by group, so that a move between them loses nobody.
    """
    whole, remainders = _split(y)
    shapes = list(dict.fromkeys(v.axes for v in model.states))
    groups = np.repeat([shapes.index(v.axes) for v in model.states], [v.size for v in model.states])
    order = np.lexsort((np.concatenate([np.arange(v.size) for v in model.states]), groups))
    whole[:, order] += _systematic(remainders[:, order], uniform[:, None])
    return whole

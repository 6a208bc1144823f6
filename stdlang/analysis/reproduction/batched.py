"""R0 for a batch of parameter sets, in compiled code. A set whose result is in any doubt gets NaN."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics import disease_free, scales, terms
from stdlang.analysis.dynamics.conservation import Laws
from stdlang.analysis.dynamics.field import DENSE_STATES, LONG_AGO
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction.next_generation import are_strains
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.native.loader import attach
from stdlang.native.records import address_of
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records

_UNBALANCED = 1e-13  # of a conserved total: more than rounding error


def suits(model: Compiled) -> bool:
    """A rate that bends or jumps as the state changes could do so between the states that the solver tests."""
    if model.checked.lagged or model.densities or model.n_states > DENSE_STATES or not model.infected.any():
        return False
    return any(term.infects for term in model.equations.terms) and not terms.is_piecewise(model)


def solve(like: System, parameters: ParameterSet, halt: Ints) -> tuple[Floats, Floats]:
    """Each set's R0 and disease-free state. `like` gives the time, and the conservation laws that a set may have."""
    parameters = parameters.starting_at(like.t - LONG_AGO)
    r0, states = _attempt(like, like.laws, parameters, halt)
    if like.laws.count and (unsure := np.isnan(r0)).any():  # as when births are swept from a default of 0
        none = Laws(np.zeros((0, like.n)), np.zeros((like.n, 0)))
        again, others = _attempt(like, none, parameters, halt)
        r0[unsure], states[unsure] = again[unsure], others[unsure]
    return r0, states


def _attempt(like: System, laws: Laws, parameters: ParameterSet, halt: Ints) -> tuple[Floats, Floats]:
    model, runs = like.model, parameters.batch
    start = parameters.initial(like.t)[:, : like.n]
    states, is_whole = _uninfected(model, start)
    is_sure = _keeps_totals(laws, start, states) & is_whole if laws.count else np.ones(runs, bool)
    r0, spreading = np.full(runs, np.nan), np.zeros(runs, np.int64)
    p, p_partials = parameters.constants("rates"), parameters.constants("jacobian")
    record = _record(like, laws)
    record.runs = runs
    record.n_p = p.shape[1]
    record.n_p_partials = p_partials.shape[1]
    attach(record, p=p, p_partials=p_partials, states=states, is_whole=is_whole.astype(np.int64), halt=halt)
    attach(record, scales=np.ascontiguousarray(scales.typical(model, np.abs(start))), r0=r0, spreading=spreading)
    entry.solver("reproduce")(address_of(record))
    if are_strains(model, np.flatnonzero(model.infected)):
        is_sure &= spreading == 1
    if not model.infected.all():
        is_sure &= states[:, ~model.accumulators].any(axis=1)
    return np.where(is_sure, r0, np.nan), states


def _uninfected(model: Compiled, start: Floats) -> tuple[Floats, Bools]:
    """The starts with the infected made susceptible again, and whether each had a class for all of them to go to."""
    states, moved = start.copy(), disease_free.origins(model) >= 0
    for place, origin in zip(*disease_free.returnable(model, moved), strict=True):
        states[:, origin] += start[:, place]
    states[:, moved | model.infected] = 0.0
    return states, np.all(start[:, model.infected & ~moved] == 0, axis=1)


def _keeps_totals(laws: Laws, start: Floats, states: Floats) -> Bools:
    weights = np.asarray(laws.weights).T
    return np.all(np.abs((states - start) @ weights) <= _UNBALANCED * np.abs(start @ weights), axis=1)


def _record(like: System, laws: Laws) -> records.Generations:
    """With memory of its own, so that threads can share the system."""
    space, n, record = like.field.workspace, like.n, records.Generations()
    record.rates = space.record.rates
    record.partials = space.record.partials
    record.t = like.t
    record.n = n
    record.entries = space.record.entries
    record.first_sum = space.record.first_sum
    record.size = size = space.record.size
    record.n_laws = laws.count
    attach(record, rows=space.rows, columns=space.columns, infects=space.infects.astype(np.int64))
    attach(record, weights=np.ascontiguousarray(laws.weights), inverse=np.ascontiguousarray(laws.inverse))
    attach(record, infected=like.model.infected.astype(np.int64))
    attach(record, irregular=np.array([scales.irregular(n, k) for k in (0, 1)]))
    attach(record, y=np.zeros_like(space.y), f=np.zeros_like(space.f), w=np.zeros_like(space.w))
    attach(record, values=np.zeros_like(space.values), jacobian=np.zeros(size * n))
    attach(record, first=np.zeros((2 * n + 1) * n), second=np.zeros(n * n), vectors=np.zeros(records.VECTORS * size))
    attach(record, members=np.zeros(n, np.int64), places=np.zeros(n, np.int64), marks=np.zeros(2 * n, np.int64))
    return record

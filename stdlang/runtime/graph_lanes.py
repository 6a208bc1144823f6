"""Exact runs of a model with many groups, through its graph of rates. The lanes only hold the runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.ir.equations import read_by
from stdlang.native.loader import aligned, attach
from stdlang.native.records import address_of
from stdlang.runtime import channels, rate_graph
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.jump_lanes import JumpLanes
from stdlang.runtime.lanes import varying
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.rate_graph import NoGraph, RateGraph
from stdlang.solvers import graph_nodes as field
from stdlang.solvers import records

# Costs are in units of the time that a rate takes in a lane.
_DRAWING = 10  # an event's random numbers
_TIMED = records.QUADRATURE + 1  # how often each rate is computed for an event, if they vary in time
_NODE = 8  # a node of the graph, for each state of an event that disturbs it
_TERMS = 4  # terms of a sum, such as that over a dense matrix, that cost as much as a rate
_SMALL = 300  # the cost of an event in the simplest graph
_NOTICEABLE = 2 * _SMALL  # a cost in lanes that is worth a note
_TRIED_STATES = 16


class Plan(NamedTuple):
    """How a model's exact runs are made. `cost` is that of an event, and `obstacle` says why there is no graph."""

    graph: RateGraph | None
    cost: float
    obstacle: str = ""


def plan(model: Compiled) -> Plan:
    return model.cached("plan of exact runs", lambda: _plan(model))


def _plan(model: Compiled) -> Plan:
    passes = _TIMED if model.is_timed else 1
    in_lanes = _DRAWING + passes * max(len(channels.of(model).flows), _largest_sum(model) / _TERMS)
    if in_lanes <= _SMALL:
        return Plan(None, in_lanes)
    try:
        graph = rate_graph.build(model)
    except NoGraph as obstacle:
        return Plan(None, in_lanes, str(obstacle) if in_lanes > _NOTICEABLE else "")
    tried = np.linspace(0, model.n_states - 1, _TRIED_STATES).astype(int).tolist()
    cost = _NODE * float(np.mean([graph.disturbed(state) for state in tried]))
    if cost < in_lanes:
        return Plan(graph, cost)
    return Plan(None, in_lanes, "much of the model depends on each state" if in_lanes > _NOTICEABLE else "")


def _largest_sum(model: Compiled) -> int:
    return max(statement.count_of_passes for statement in model.behind_rates)


def _rows(graph: RateGraph) -> tuple[Ints, Ints]:
    """The nodes as the solver holds them, and the lists of those parents for which a row has no room."""
    rows, counts = np.zeros((len(graph.code), field.ROW), np.int64), np.diff(graph.starts)
    rows[:, [field.INSTRUCTION, field.A, field.B]] = graph.code[:, :3]
    rows[:, field.LEVEL] = field.FLAGS * graph.code[:, 3] + field.IS_HUB * graph.is_hub
    listed = np.append(np.insert(graph.parents, graph.starts[1:], field.NONE), field.NONE)
    firsts = graph.starts[:-1] + np.arange(len(rows))
    rows[:, field.PARENT] = listed[firsts]
    rows[:, field.OTHERS] = np.select(
        [counts > 2, counts == 2], [field.LISTED - firsts - 1, listed[firsts + 1]], field.NONE
    )
    return rows, listed


class GraphLanes(JumpLanes):
    solver = "thin"

    def __init__(
        self, parameters: ParameterSet, times: Floats, options: Options, out: Floats, seed: int, streams: Ints
    ) -> None:
        super().__init__(parameters, times, options, out, seed, streams)
        graph = plan(self.model).graph
        assert graph
        self._graph, size = graph, len(graph.code)
        self._record = record = records.Graph()
        self.jumps.graph = address_of(record)
        record.size, record.n_levels = size, graph.code[:, 3].max() + 1
        record.first_integral, record.first_rate = graph.first_integral, graph.first_rate
        firsts = np.append(0, np.cumsum(np.bincount(graph.code[:, 3]))).astype(np.int64)
        own, is_infected = self.channels, np.append(self.model.infected, np.zeros(self.model.n, bool))
        rows, parents = self.model.cached("rows of the graph", lambda: _rows(graph))
        self._bounds = aligned(rows.size).reshape(rows.shape)
        self._bounds.view(np.int64)[:] = rows
        attach(record, bounds=self._bounds, nodes=self._bounds.view(np.int64), parents=parents)
        attach(record, triggers=graph.triggers, firsts=firsts, ends=firsts.copy())
        attach(record, infects=np.bincount(own.channels, own.changes * is_infected[own.places], len(own.flows)))
        attach(record, queue=np.zeros(size, np.int64), values=np.zeros(size))
        attach(record, stamps=np.zeros(size, np.int64), stack=np.zeros(len(firsts), np.int64))
        attach(record, since=np.zeros(len(own.integrated)))
        tables = [parameters.get(name)[..., 0] for name in graph.tables]
        attach(record, tables=np.concatenate([np.zeros(0), *(table.ravel() for table in tables)]))
        attach(record, table_starts=np.cumsum([0, *(table.size for table in tables)]).astype(np.int64))
        self._lay_out(parameters)

    def _leaves(self, parameters: ParameterSet) -> list[Floats]:
        """The values of each block of constants, with a column for each run if they differ."""
        statements = [statement for _, statement in self._graph.constants]
        values = {name: parameters.get(name) for name in read_by(statements)}
        return [self.model.interpreter.passes(values, statement) for statement in statements]

    def _lay_out(self, parameters: ParameterSet) -> None:
        places = [np.zeros(0, np.int64)]
        leaves = self._leaves(parameters)
        self._varies = [values.shape[1] > 1 for values in leaves]
        for (first, _), values, varies in zip(self._graph.constants, leaves, self._varies, strict=True):
            self._bounds[first : first + len(values), [field.LOW, field.HIGH]] = values[:, :1]
            places.append(first + np.arange(len(values) * varies))
        self._own, self._values = records.Constants(), varying(leaves, self._varies, parameters.batch)
        self._own.varying, self._record.constants = self._values.shape[1], address_of(self._own)
        attach(self._own, places=np.concatenate(places), values=self._values)

    def use(self, runs: Ints, parameters: ParameterSet) -> None:
        super().use(runs, parameters)
        self._values[runs] = varying(self._leaves(parameters), self._varies, len(runs))

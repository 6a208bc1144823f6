"""The independent blocks of a model: no rate in one depends on a state of another."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics import terms
from stdlang.analysis.dynamics.system import System
from stdlang.base import graphs
from stdlang.base.arrays import Ints


def blocks(system: System) -> list[Ints]:
    """The states of each block. A coupling that a parameter of 0 removes does not count, but a conserved total does."""
    model, space, n = system.model, system.field.workspace, system.n
    rows, columns = space.rows, space.columns
    coupled = np.ones(len(rows), bool)
    if not terms.is_piecewise(model):  # behind a cap, a derivative may be 0 at these states and not at others
        coupled = np.any([system.field.entries(system.scales.generic(k)) != 0 for k in (0, 1)], axis=0)
    is_read = np.arange(space.record.size) < n
    while not is_read[needed := columns[coupled & is_read[rows]]].all():  # some sums serve only the counts
        is_read[needed] = True
    coupled &= is_read[rows]
    law, member = system.laws.weights.nonzero()
    links = [(rows[coupled], columns[coupled]), (member, len(is_read) + law)]
    labels = graphs.components(len(is_read) + system.laws.count, links)[:n]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

"""The weighted totals that flows with several ends leave unchanged, such as singles plus twice the pairs.

The elimination is exact and sparse, so it suits a model that is too large for a null space by the SVD.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from stdlang.base.arrays import Ints
from stdlang.ir.equations import flat_positions
from stdlang.runtime.compiled import Compiled

Row = dict[int, Fraction]
"""A coefficient for each of some labels."""


def totals(model: Compiled, labels: Ints) -> dict[int, Row]:
    """The weights of each total, under a label that is in no other total and has the weight 1.

    States with one label have one weight.
    """
    found = {label: {label: Fraction(1)} for label in range(labels.max() + 1)}
    shares = {label: dict(row) for label, row in found.items()}  # the same matrix, by label and then by total
    for event in _events(model, labels):
        changes: Row = defaultdict(Fraction)
        for label, change in event:
            for total, weight in shares[label].items():
                changes[total] += change * weight
        if changes := {total: change for total, change in changes.items() if change}:
            _eliminate(found, shares, changes)
    return found


def _events(model: Compiled, labels: Ints) -> Iterator[list[tuple[int, int]]]:
    """What each event adds to each label. Flows to and from the outside are left to the test of the rates."""
    variables = model.equations.variables
    for flow in model.checked.flows:
        if flow.sources and flow.targets and not flow.is_transfer:
            ends, changes = zip(*flow.changes, strict=True)
            own = [
                labels[model.layout[e.name]][flat_positions(e.subs, variables[e.name].shape, flow.loops)] for e in ends
            ]
            yield from (list(zip(row, changes, strict=True)) for row in np.unique(np.transpose(own), axis=0).tolist())


def _eliminate(found: dict[int, Row], shares: dict[int, Row], changes: Row) -> None:
    """Share out one of the totals that an event changes among the others, so that it changes none."""
    gains, losses = ([total for total, change in changes.items() if sign * change > 0] for sign in (1, -1))
    # A pair is alone on its side, and has the smallest change; sharing it out keeps the weights whole and positive.
    pivot = min(changes, key=lambda total: (len(gains if changes[total] > 0 else losses), abs(changes[total])))
    change = changes.pop(pivot)
    for label, weight in found.pop(pivot).items():
        del shares[label][pivot]
        for total, other in changes.items():
            found[total][label] = shares[label][total] = found[total].get(label, 0) - weight * other / change

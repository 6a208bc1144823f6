"""A model's flows as the channels of a jump process: one for each pass of each flow, in the order of the kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.ir import formulas
from stdlang.ir.equations import flat_positions
from stdlang.runtime import event_counts
from stdlang.runtime.compiled import Compiled


class Channels(NamedTuple):
    """A jump of channel j adds `changes[k]` to `y[places[k]]`, for k from `starts[j]` up to `starts[j + 1]`."""

    flows: Ints  # the place of each channel's flow among the model's
    starts: Ints
    channels: Ints  # the j of each k
    places: Ints
    changes: Floats
    sources: Ints  # the place from which each channel takes one, or -1 if it takes none or more
    can_overdraw: bool  # some rate may be positive while its source has too few
    integrated: Ints  # the places in y of the counts that are integrals of their rates


def of(model: Compiled) -> Channels:
    return model.cached("channels", lambda: _channels(model))


def _channels(model: Compiled) -> Channels:
    flows = model.checked.flows
    sizes = [flow.statement.count_of_passes for flow in flows]
    entries = [np.zeros((3, 0), np.int64)]  # the channel, the place and the change
    for first, size, flow in zip(np.cumsum([0, *sizes]).tolist(), sizes, flows, strict=False):
        for end, change in flow.changes:
            shape = model.equations.variables[end.name].shape
            places = model.layout[end.name].start + flat_positions(end.subs, shape, flow.loops)
            entries.append(np.stack([first + np.arange(size), places, np.full(size, change)]))
    is_integrated = np.arange(model.n) >= model.n_states
    for name, (counted, elements) in event_counts.of(model).items():
        entries.append(np.stack([counted, model.layout[name].start + elements, np.ones_like(counted)]))
        is_integrated[model.layout[name]] = False
    channel, place, added = np.concatenate(entries, axis=1)
    keys, which = np.unique(channel * model.n + place, return_inverse=True)  # two ends may be one state
    net = np.bincount(which, added, len(keys))
    (channel, place), net = np.divmod(keys[net != 0], model.n), net[net != 0]
    takes_one = (net == -1) & (np.bincount(channel, net < 0)[channel] == 1)
    sources = np.full(sum(sizes), -1, np.int64)
    sources[channel[takes_one]] = place[takes_one]
    is_guarded = all(formulas.has_factor(flow.rate, end.state) for flow in flows for end in flow.sources)
    return Channels(
        np.repeat(np.arange(len(flows), dtype=np.int64), sizes),
        np.searchsorted(channel, np.arange(sum(sizes) + 1)).astype(np.int64),
        channel,
        place.astype(np.int64),
        net.astype(float),
        sources,
        not is_guarded or bool((net < -1).any()),
        np.flatnonzero(is_integrated).astype(np.int64),
    )

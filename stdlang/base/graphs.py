"""Connected components, without the time that importing scipy's would add to a small model's analysis."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stdlang.base.arrays import Ints


def components(n: int, links: Iterable[tuple[Ints, Ints]]) -> Ints:
    """A label for each of n nodes, counted from 0 in the order of each component's first node."""
    pairs = list(links)
    first, second = (np.concatenate([np.zeros(0, int), *(pair[k] for pair in pairs)]) for k in (0, 1))
    roots = np.arange(n)
    while (apart := roots[first] != roots[second]).any():
        first, second = roots[first[apart]], roots[second[apart]]
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while (roots[roots] != roots).any():
            roots = roots[roots]
    return np.unique(roots, return_inverse=True)[1]

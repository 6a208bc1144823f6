"""Polynomials in age. In each element of the grid a density is known by its values at Gauss's nodes."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ir import rounding

NODES = 6
ELEMENTS = 16  # by default, before one is added for each age at which a rate jumps


class Scheme(NamedTuple):
    """The constants of one element, [0, 1]. `semantics/age.py` gives the equation that they belong to."""

    nodes: Floats
    weights: Floats
    lift: Floats  # spreads what enters the element over its nodes
    ageing: Floats
    inflow: Floats  # from the nodes of the element before


@functools.cache
def scheme() -> Scheme:
    mp, each = rounding.context(), range(NODES)
    x = [(1 + mp.findroot(lambda z: mp.legendre(NODES, z), 2 * guess - 1)) / 2 for guess in _nodes().tolist()]
    w = [4 * z * (1 - z) / (NODES * mp.legendre(NODES - 1, 2 * z - 1)) ** 2 for z in x]

    def lagrange(k: int, at: float) -> float:
        return math.prod((at - x[m]) / (x[k] - x[m]) for m in each if m != k)

    left, right = ([lagrange(k, end) for k in each] for end in (0, 1))
    slope = [[mp.diff(functools.partial(lagrange, k), x[m]) for m in each] for k in each]
    exact = (
        x,
        w,
        [left[k] / w[k] for k in each],
        [[(slope[k][m] * w[m] - right[k] * right[m]) / w[k] for m in each] for k in each],
        [[left[k] * right[m] / w[k] for m in each] for k in each],
    )
    return Scheme(*(np.array(values, float) for values in exact))


@functools.cache
def _nodes() -> Floats:
    """Gauss's nodes on [0, 1], but for the last bit or two."""
    return (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2


def basis(points: Floats) -> Floats:
    """The Lagrange polynomials of the nodes, as points × nodes."""
    legendre = np.polynomial.legendre
    coefficients = np.linalg.inv(legendre.legvander(2 * _nodes() - 1, NODES - 1))
    return legendre.legval(2 * points - 1, coefficients).T


def interpolate(values: Floats, axis: int, edges: Floats, ages: Floats) -> Floats:
    """The values along `axis`, which runs over all nodes, at other ages."""
    element = np.clip(np.searchsorted(edges, ages, side="right") - 1, 0, len(edges) - 2)
    weights = basis((ages - edges[element]) / np.diff(edges)[element])
    moved = np.moveaxis(values, axis, -1)
    pieces = moved.reshape(*moved.shape[:-1], -1, NODES)[..., element, :]
    return np.moveaxis((pieces * weights).sum(axis=-1), -1, axis)

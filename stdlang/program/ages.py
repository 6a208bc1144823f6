"""Polynomials in age. In each element of the grid a density is known by its values at Gauss's nodes."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

NODES = 6
ELEMENTS = 16  # by default, before one is added for each age at which a rate jumps


@functools.cache
def rule() -> tuple[Any, Any]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    return (nodes + 1) / 2, weights / 2


def basis(points: Any, derivative: int = 0) -> Any:
    """The Lagrange polynomials of the nodes, or their derivatives, as points × nodes."""
    legendre = np.polynomial.legendre
    coefficients = np.linalg.inv(legendre.legvander(2 * rule()[0] - 1, NODES - 1))
    return legendre.legval(2 * np.asarray(points) - 1, legendre.legder(coefficients, derivative, scl=2)).T


def interpolate(values: Any, axis: int, edges: Any, ages: Any) -> Any:
    """The values along `axis`, which runs over all nodes, at other ages."""
    element = np.clip(np.searchsorted(edges, ages, side="right") - 1, 0, len(edges) - 2)
    weights = basis((ages - edges[element]) / np.diff(edges)[element])
    moved = np.moveaxis(values, axis, -1)
    pieces = moved.reshape(*moved.shape[:-1], -1, NODES)[..., element, :]
    return np.moveaxis((pieces * weights).sum(axis=-1), -1, axis)

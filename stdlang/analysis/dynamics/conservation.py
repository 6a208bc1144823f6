"""Linear conservation laws: the weighted totals of the states that the dynamics leave unchanged."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.analysis.dynamics.scales import Scales
from stdlang.base.arrays import Floats, Ints
from stdlang.ir.checked import Flow
from stdlang.ir.equations import flat_positions
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Weights: TypeAlias = "Floats | csr_array"

_CANCELS_BY_FLOWS, _CANCELS = 1e-12, 1e-11  # of the terms' sum: rounding error, with exact and with computed weights
_RANK = 1e-13  # a singular value below this share of the largest is rounding error
_PIVOT, _ZERO, _WHOLE = 1e-7, 1e-9, 1e-10  # a weight fit to divide by; one that is 0; one that is a whole number
_SCATTER, _LEVELS = 1.5, (0, -3, 2)  # in logarithms: wide enough to sample both sides of a cap or a saturation


class Laws(NamedTuple):
    """`weights` has a row for each law, and `inverse` is its right inverse. Both are sparse for a large model."""

    weights: Weights
    inverse: Weights

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.weights.shape[0])


class Transfer(NamedTuple):
    """A flow that has both ends, with its sources and its targets element by element."""

    flow: Flow
    source: Ints
    target: Ints


def _samples(field: VectorField, scales: Scales, count: int) -> Floats:
    """Rates at unrelated states. Lagged copies differ from the states, for a total is not conserved across a delay."""
    random, scale = np.random.default_rng(1), with_copies(field.model, scales.states * scales.possible)
    logs = (random.uniform(-_SCATTER, _SCATTER, len(scale)) + _LEVELS[k % len(_LEVELS)] for k in range(count))
    found = np.array([field.rates(scale * np.exp(log)) for log in logs])
    return found[np.isfinite(found).all(axis=1)]


def hold(laws: Laws, field: VectorField, scales: Scales) -> bool:
    if not laws.count:
        return True
    f = field.rates(scales.generic())
    return bool((np.abs(laws.weights @ f) <= _CANCELS * (abs(laws.weights) @ np.abs(f))).all())


def find(field: VectorField, scales: Scales) -> Laws:
    if not field.workspace.is_dense:
        return _by_flows(field, scales)
    n = field.n
    samples = np.eye(n) if field.model.densities else _samples(field, scales, 2 * n + 9)  # the oldest always leave
    if len(samples) < n:
        return Laws(np.zeros((0, n)), np.zeros((n, 0)))
    samples /= np.maximum(np.abs(samples).max(axis=1, keepdims=True), 1e-300)
    sizes = np.where(samples.any(axis=0), np.abs(samples).max(axis=0), 1.0)
    _, singular, vectors = np.linalg.svd(samples / sizes, full_matrices=False)
    weights = _echelon(vectors[singular <= _RANK * n**0.5 * max(singular[0], 1.0)]) / sizes
    weights /= np.array([row[np.flatnonzero(row)[0]] for row in weights]).reshape(-1, 1)
    weights = np.where(np.abs(weights - weights.round()) < _WHOLE * np.abs(weights), weights.round(), weights)
    return Laws(weights, weights.T @ np.linalg.inv(weights @ weights.T))


def _echelon(basis: Floats) -> Floats:
    """The sparsest basis is the natural one: a total for each closed group."""
    done = 0
    for column in range(basis.shape[1] if len(basis) else 0):
        if done < len(basis) and abs(basis[best := done + int(np.abs(basis[done:, column]).argmax()), column]) > _PIVOT:
            basis[[done, best]] = basis[[best, done]]
            row = basis[done] / basis[done, column]
            basis -= np.outer(basis[:, column], row)
            basis[done] = row
            done += 1
    return np.where(np.abs(basis) > _ZERO, basis, 0.0)


def transfers(model: Compiled) -> list[Transfer]:
    def make() -> list[Transfer]:
        found = []
        for flow in model.checked.flows:
            if flow.source and flow.target:
                variables, ends = model.equations.variables, (flow.source, flow.target)
                source, target = (
                    model.layout[e.name].start + flat_positions(e.subs, variables[e.name].shape, flow.loops)
                    for e in ends
                )
                found.append(Transfer(flow, source, target))
        return found

    return model.cached("transfers", make)


def _by_flows(field: VectorField, scales: Scales) -> Laws:
    """The candidates are the sets of states that flows connect, or else the states of each group."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    model, n = field.model, field.n
    links = [(source, target) for _, source, target in transfers(model)]
    signed = [np.arange(n)[model.layout[v.name]] for v in model.states if v.signed]
    links += [(first, other) for first in signed for other in signed if len(first) == len(other) > 1]
    sources, targets = (np.concatenate([np.zeros(0, int), *(link[k] for link in links)]) for k in (0, 1))
    count, labels = connected_components(
        sparse.coo_array((np.ones(len(sources)), (sources, targets)), shape=(n, n)), directed=False
    )
    weights = sparse.csr_array((np.ones(n), (labels, np.arange(n))), shape=(count, n))
    samples = _samples(field, scales, len(_LEVELS)).T
    cancels = np.abs(weights @ samples) <= _CANCELS_BY_FLOWS * (weights @ np.abs(samples))
    weights = weights[np.flatnonzero(cancels.all(axis=1))]
    return Laws(weights, sparse.csr_array(weights.T / weights.sum(axis=1)))

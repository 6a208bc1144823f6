"""Weighted totals of the states that the dynamics conserve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stdlang.ir.checked import Flow
from stdlang.ir.equations import flat_positions
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from stdlang.analysis.dynamics.system import System


class Totals(NamedTuple):
    """`weights` has a row for each total, and `spread` is its right inverse. Both are sparse for a large model."""

    weights: Any
    spread: Any

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.weights.shape[0])


def _samples(system: System, count: int) -> Any:
    """Rates at unrelated states. Lagged copies differ from the states, for a total is not conserved across a delay."""
    random, model = np.random.default_rng(1), system.model
    scale = np.append(system.scale * system.possible, np.zeros(model.n - model.n_states))[model.sources]
    found = np.array(
        [system.rates(scale * np.exp(random.uniform(-1.5, 1.5, model.width) + (0, -3, 2)[k % 3])) for k in range(count)]
    )
    return found[np.isfinite(found).all(axis=1)]


def hold(system: System, totals: Totals) -> bool:
    f = system.rates(system.generic())
    return bool((np.abs(totals.weights @ f) <= 1e-11 * (abs(totals.weights) @ np.abs(f))).all())


def find(system: System) -> Totals:
    if not system.space.is_dense:
        return _by_flows(system)
    n = system.n
    samples = _samples(system, 2 * n + 9) if not system.model.densities else np.eye(n)  # people leave at the oldest age
    if len(samples) < n:
        return Totals(np.zeros((0, n)), np.zeros((n, 0)))
    samples /= np.maximum(np.abs(samples).max(axis=1, keepdims=True), 1e-300)
    sizes = np.where(samples.any(axis=0), np.abs(samples).max(axis=0), 1.0)
    _, singular, vectors = np.linalg.svd(samples / sizes, full_matrices=False)
    weights = _echelon(vectors[singular <= 1e-13 * n**0.5 * max(singular[0], 1.0)]) / sizes
    weights /= np.array([row[np.flatnonzero(row)[0]] for row in weights]).reshape(-1, 1)
    weights = np.where(np.abs(weights - weights.round()) < 1e-10 * np.abs(weights), weights.round(), weights)
    return Totals(weights, weights.T @ np.linalg.inv(weights @ weights.T))


def _echelon(basis: Any) -> Any:
    """The sparsest basis is the natural one: a total for each closed group."""
    done = 0
    for column in range(basis.shape[1] if len(basis) else 0):
        if done < len(basis) and abs(basis[best := done + np.abs(basis[done:, column]).argmax(), column]) > 1e-7:
            basis[[done, best]] = basis[[best, done]]
            row = basis[done] / basis[done, column]
            basis -= np.outer(basis[:, column], row)
            basis[done], done = row, done + 1
    return np.where(np.abs(basis) > 1e-9, basis, 0.0)


def transfers(model: Compiled) -> list[tuple[Flow, Any, Any]]:
    """Each flow that has both ends, with its sources and its targets element by element."""

    def make() -> list[tuple[Flow, Any, Any]]:
        found = []
        for flow in model.checked.flows:
            if flow.source and flow.target:
                variables, ends = model.equations.variables, (flow.source, flow.target)
                source, target = (
                    model.layout[e.name].start + flat_positions(e.subs, variables[e.name].shape, flow.loops)
                    for e in ends
                )
                found.append((flow, source, target))
        return found

    return model.cached("transfers", make)


def _by_flows(system: System) -> Totals:
    """The candidates are the sets of states that flows connect, or else the states of each group."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    model, n = system.model, system.n
    links = [(source, target) for _, source, target in transfers(model)]
    signed = [np.arange(n)[model.layout[v.name]] for v in model.states if v.signed]
    links += [(first, other) for first in signed for other in signed if len(first) == len(other) > 1]
    sources, targets = (np.concatenate([np.zeros(0, int), *(link[k] for link in links)]) for k in (0, 1))
    count, labels = connected_components(
        sparse.coo_array((np.ones(len(sources)), (sources, targets)), shape=(n, n)), directed=False
    )
    weights = sparse.csr_array((np.ones(n), (labels, np.arange(n))), shape=(count, n))
    samples = _samples(system, 3).T
    weights = weights[np.flatnonzero((np.abs(weights @ samples) <= 1e-12 * (weights @ np.abs(samples))).all(axis=1))]
    return Totals(weights, sparse.csr_array(weights.T / weights.sum(axis=1)))

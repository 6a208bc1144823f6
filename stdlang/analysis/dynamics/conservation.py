"""Linear conservation laws: the weighted totals of the states that the dynamics leave unchanged.

A total is conserved if the terms that change it cancel: transfers exactly, and the rest to their own rounding error.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics import stoichiometry, terms
from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.analysis.dynamics.scales import Scales
from stdlang.base import graphs
from stdlang.base.arrays import Floats, Ints
from stdlang.ir.checked import Flow
from stdlang.ir.equations import flat_positions
from stdlang.runtime.compiled import Compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Weights: TypeAlias = "Floats | csr_array"

_COMPUTED = 1e-12  # of the terms' gross size: what is left of them by weights that have rounding errors of their own
_CLEARLY_NOT = 1e-9  # a singular value of the normalised rates that no rounding error could reach
_LEAST_RATE = 1e-6  # a rate per head below this may be all that is left of terms that cancel, so the terms must decide
_SPARE = 9  # samples, beyond twice the number of states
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
    """A flow from one state to another, with its sources and its targets element by element."""

    flow: Flow
    source: Ints
    target: Ints


def _samples(field: VectorField, scales: Scales, count: int) -> Floats:
    """Unrelated states. Lagged copies differ from the states, for a total is not conserved across a delay."""

    def make() -> Floats:
        logs = np.random.default_rng(1).uniform(-_SCATTER, _SCATTER, (count, field.model.width))
        return np.exp(logs + np.resize(_LEVELS, count)[:, None])

    return with_copies(field.model, scales.states * scales.possible) * field.model.cached(("samples", count), make)


def hold(laws: Laws, field: VectorField, scales: Scales) -> bool:
    """A quick test of laws that were found at other parameters."""
    if not laws.count:
        return True
    y = scales.generic()
    f = field.rates(y)
    return bool(
        (np.abs(laws.weights @ f) <= terms.ROUNDING * (abs(laws.weights) @ (np.abs(f) + scales.rate * y))).all()
    )


def find(fields: Sequence[VectorField], scales: Scales) -> Laws:
    """The laws that hold in all the fields, which differ in their parameters."""
    field, n = fields[0], fields[0].n
    if not field.workspace.is_dense:
        return _sparse(fields, scales)
    found = np.zeros((0, n))
    if not field.model.densities and (most := _most_laws(field, scales)):  # with age, the oldest always leave
        labels = _connected(field.model, by_group=False)
        found = (labels == _conserved(fields, scales, labels)[:, None]).astype(float)
        if len(found) < most:
            found = max(found, _with_any_weights(fields, scales), key=len)
    return Laws(found, found.T @ np.linalg.inv(found @ found.T) if len(found) else found.T)


def _sparse(fields: Sequence[VectorField], scales: Scales) -> Laws:
    """Only the totals that the flows suggest are tried."""
    from scipy.sparse import csr_array

    model, n = fields[0].model, fields[0].n
    labels = _connected(model, by_group=True)
    members = csr_array((np.ones(n), (labels, np.arange(n))))
    if all(flow.is_transfer or not (flow.sources and flow.targets) for flow in model.checked.flows):
        weights = own = members[_conserved(fields, scales, labels)]
    else:
        totals = model.cached("stoichiometry", lambda: stoichiometry.totals(model, labels))
        entries = [(k, label, w) for k, total in enumerate(totals.values()) for label, w in total.items() if w]
        rows, columns, values = np.array(entries, float).reshape(-1, 3).T
        by_label = csr_array((values, (rows.astype(int), columns.astype(int))), (len(totals), members.shape[0]))
        kept = _conserved(fields, scales, labels, by_label)
        weights, own = by_label[kept] @ members, members[np.array(list(totals), int)[kept]]
    return Laws(weights, csr_array(own.T / own.sum(axis=1)))


def _most_laws(field: VectorField, scales: Scales) -> int:
    """An upper bound, from the compiled rates. It spares most models the slower test of their terms."""
    y = _samples(field, scales, 2 * field.n + _SPARE)
    f = np.array([field.rates(row) for row in y])
    y = y[:, : field.n]
    with np.errstate(all="ignore"):
        fastest = np.where(y > 0, np.abs(f) / y, 0.0).max(axis=1, keepdims=True)
    sampled = _normalised(f, np.abs(f) + np.maximum(fastest, _LEAST_RATE) * y)[0]
    return field.n - int((np.linalg.svd(sampled, compute_uv=False) > _CLEARLY_NOT).sum()) if len(sampled) else 0


def _normalised(rates: Floats, gross: Floats) -> tuple[Floats, Floats]:
    """The samples at which the rates are defined, scaled so that no rounding error is above that of 1; the scales."""
    defined = np.isfinite(rates).all(axis=1) & np.isfinite(gross).all(axis=1)
    rates, gross = rates[defined], gross[defined]
    sizes = np.where(gross.any(axis=0), gross.max(axis=0, initial=0.0), 1.0)
    rows = np.maximum((gross / sizes).max(axis=1, keepdims=True), np.finfo(float).tiny)
    return rates / sizes / rows, sizes


def _stacked(parts: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    rates, gross = zip(*parts, strict=True)
    return np.vstack(rates), np.vstack(gross)


def _conserved(fields: Sequence[VectorField], scales: Scales, labels: Ints, weights: csr_array | None = None) -> Ints:
    """The labels whose states have a constant total; or the rows of `weights`, by label, that give one."""
    samples = _samples(fields[0], scales, terms.samples_needed(fields[0].model))
    rates, gross = _stacked(terms.totals(field, samples, labels) for field in fields)
    if weights is not None:
        rates, gross = rates @ weights.T, gross @ abs(weights).T
    defined = np.isfinite(rates)
    return np.flatnonzero(defined.any(axis=0) & (~defined | (np.abs(rates) <= terms.ROUNDING * gross)).all(axis=0))


def _with_any_weights(fields: Sequence[VectorField], scales: Scales) -> Floats:
    """The left null space of the rates. It is taken again with the transfers cancelled, which may show a slow leak."""
    n = fields[0].n
    samples = _samples(fields[0], scales, 2 * n + _SPARE + terms.samples_needed(fields[0].model))
    weights = _tidy(_null_space(*_stacked(terms.totals(f, samples, np.arange(n)) for f in fields), terms.ROUNDING))
    while len(weights):
        tolerance = terms.ROUNDING if (weights == weights.round()).all() else _COMPUTED
        kept = _null_space(*_stacked(terms.weighted(field, samples, weights) for field in fields), tolerance)
        if len(kept) == len(weights):
            break
        weights = _tidy(kept @ weights)
    return weights


def _null_space(rates: Floats, gross: Floats, tolerance: float) -> Floats:
    sampled, sizes = _normalised(rates, gross)
    if len(sampled) < len(sizes):
        return np.zeros((0, len(sizes)))
    _, singular, vectors = np.linalg.svd(sampled, full_matrices=False)
    return _echelon(vectors[singular <= tolerance * len(sampled) ** 0.5]) / sizes


def _tidy(weights: Floats) -> Floats:
    """Each law's first weight is 1, and whole numbers are exact."""
    weights = weights / np.array([row[np.flatnonzero(row)[0]] for row in weights]).reshape(-1, 1)
    return np.where(np.abs(weights - weights.round()) < _WHOLE * np.abs(weights), weights.round(), weights)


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
            if flow.is_transfer:
                variables, ends = model.equations.variables, (state for state, _ in flow.changes)
                source, target = (
                    model.layout[e.name].start + flat_positions(e.subs, variables[e.name].shape, flow.loops)
                    for e in ends
                )
                found.append(Transfer(flow, source, target))
        return found

    return model.cached("transfers", make)


def _connected(model: Compiled, by_group: bool) -> Ints:
    """Labels for the sets of states that flows connect. `by_group` also joins a group's states that have equations."""

    def make() -> Ints:
        links = [(source, target) for _, source, target in transfers(model)]
        pairs = (term.ends for term in terms.of(model) if len(term.ends) == 2)
        links += [(one[0], other[0]) for one, other in pairs if one[1] == -other[1] and not by_group]
        signed = [np.arange(model.n_states)[model.layout[v.name]] for v in model.states if v.signed and by_group]
        links += [(first, other) for first in signed for other in signed if len(first) == len(other) > 1]
        if model.is_in_proportions:
            members = np.flatnonzero(~model.accumulators)
            links.append((members[:-1], members[1:]))
        return graphs.components(model.n_states, links)

    return model.cached(("connected", by_group), make)

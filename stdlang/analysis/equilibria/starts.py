"""The equilibria of a small model that Newton's method reaches from quasi-random starts on each face."""

from __future__ import annotations

import collections
import functools
from typing import Any

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.native.loader import attach
from stdlang.native.records import address_of
from stdlang.solvers import entry

MOST_STATES = 30
_MOST_FACES, _MOST_STRAYS, _ALL_FACES = 400, 40, 9
_CONVERGED = 1e-9
_ON_A_CONTINUUM = 12  # roots kept from one face; more than this are not separate


def descend(system: System, starts: Any, scale: Any, known: Any = (), per_head: bool = False) -> tuple[Any, Any]:
    """Where each start leads, on its own face, and its largest scaled residual."""
    n, k = system.n, system.totals.count
    record = system.enter_both(starts[0])
    ends, residuals = np.array(starts, float, order="C"), np.empty(len(starts))
    arrays = {"starts": ends, "residuals": residuals, "scale": scale, "known": np.array(known, float)}
    arrays |= {
        "weights": np.ascontiguousarray(system.totals.weights),
        "totals": system.amounts if k else np.zeros(0),
    }
    arrays["matrix"] = np.empty((2 * n + k + 1) * (n + 1))
    attach(record, **arrays)
    record.n_starts, record.n_totals, record.n_known, record.per_head, record.only_infections = (
        len(starts),
        k,
        len(known),
        per_head,
        0,
    )
    entry.solver("search")(address_of(record))
    return ends, residuals


@functools.lru_cache(maxsize=64)
def _spread(count: int, n: int, batch: int) -> Any:
    """Factors on the scale, from Roberts's low-discrepancy sequence: a third each near, below and all around."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (n + 2))
    u = (0.5 + np.arange(batch * count, (batch + 1) * count)[:, None] * root ** -np.arange(1.0, n + 2)) % 1
    common, u = u[:, :1], u[:, 1:]
    kinds = 1.5 * u + 1e-3, 10 ** (0.5 - 4 * u), 10 ** (9 * common - 4 - 4 * u * u)
    return np.choose(np.arange(count)[:, None] % 3, kinds)


def _faces(system: System, seeds: list[Any]) -> list[Any]:
    """The faces that the flow does not leave and that can hold the conserved totals."""
    n, weights = system.n, system.totals.weights
    bottom = system.closure(np.zeros(n, bool))
    if n > _ALL_FACES and seeds:  # too many to list: start from the disease-free face
        bottom = system.closure(seeds[0] != 0)
    firsts = [bottom, np.ones(n, bool), system.closure(np.zeros(n, bool))]
    found = {face.tobytes(): face for face in firsts}
    pending = collections.deque([bottom])
    while pending and len(found) < _MOST_FACES * (1 if n > _ALL_FACES else 2):
        face = pending.popleft()
        for k in np.flatnonzero(~face):
            larger = system.closure(face | (np.arange(n) == k))
            if found.setdefault(larger.tobytes(), larger) is larger:
                pending.append(larger)
    if pending:
        system.warn(f"the model has very many invariant faces, and only {len(found)} were searched")
    amounts = system.amounts if system.totals.count else np.zeros(0)
    positive = (weights >= 0).all(axis=1)
    empty = (weights[positive & (amounts == 0)] > 0).any(axis=0) | ~system.possible
    faces = {(face & ~empty).tobytes(): face & ~empty for face in found.values()}
    return [face for face in faces.values() if ((weights > 0) @ face)[positive & (amounts > 0)].all()]


def search(system: System, seeds: list[Any], effort: float = 1.0) -> list[Any]:
    """`seeds` are equilibria that are already known, the disease-free one first."""
    scale = np.max([system.scale, *seeds], axis=0)
    classes = system.model.unsigned
    scales = scale, np.where(classes, scale[classes].max(initial=0), scale.max())
    faces = _faces(system, seeds)
    seen = {face.tobytes() for face in faces}
    share = min(1.0, 12 / len(faces)) if faces else 1.0
    most = len(faces) + _MOST_STRAYS
    found: list[Any] = []
    for face in faces:
        count = 3 * max(2, int(effort * share * min(8 * face.sum(), 40)))
        roots, strays = _on_face(
            system, face, [seed for seed in seeds if np.array_equal(seed != 0, face)], scales, count
        )
        found += roots
        for stray in strays[: max(0, most - len(faces))]:  # where searches ran into the boundary
            if stray.tobytes() not in seen and (stray | ~classes | ~system.closure(stray)).all():
                seen.add(stray.tobytes())
                faces.append(stray)
    return found


def _is_new(ends: Any, roots: list[Any]) -> Any:
    return (np.abs(ends[:, None] - roots) > 2e-6 * ends[:, None]).any(axis=2).all(axis=1) if roots else True


def _on_face(
    system: System, face: Any, seeds: list[Any], scales: tuple[Any, Any], count: int
) -> tuple[list[Any], list[Any]]:
    roots, strays = list(seeds), []
    if not face.any():
        return [face * 0.0] * bool(descend(system, np.zeros((1, system.n)), scales[0])[1][0] < _CONVERGED), []
    for batch in range(8):
        starts = _spread(count, system.n, batch) * scales[batch // 2 % 2] * face
        deflated = roots if batch > 1 else []
        if deflated:  # a root may hide a close neighbour
            beside = np.exp(0.03 * np.log(_spread(6, system.n, batch)))
            starts = np.vstack([starts[: count // 2], *(root * beside for root in roots)])
        ends, residuals = descend(system, starts, scales[0], deflated, per_head=batch % 2 == 1)
        gone = (ends < np.clip(np.nan_to_num(100 * residuals), 1e-12, 1e-7)[:, None] * scales[0]) & face
        before = len(roots)
        fresh = (residuals < _CONVERGED) & _is_new(ends, roots)
        while fresh.any() and len(roots) < _ON_A_CONTINUUM * (2 + system.n):
            k = np.where(fresh, residuals, np.inf).argmin()
            fresh &= _is_new(ends, [ends[k]])
            if not gone[k].any() or descend(system, (ends[k] * ~gone[k])[None], scales[0])[1][0] > _CONVERGED:
                roots.append(ends[k])
        if batch == 0:
            hinted = gone.any(axis=1) & (ends < 1e6 * scales[0]).all(axis=1)
            strays = list({mask.tobytes(): mask for mask in face & ~gone[hinted]}.values())[:4]
        if batch >= 3 and len(roots) == before or len(roots) > _ON_A_CONTINUUM * 2 and batch:
            break
    return roots, strays

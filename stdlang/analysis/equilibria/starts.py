"""The equilibria of a small model that Newton's method reaches from quasi-random starts on each face."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence

import numpy as np

from stdlang.analysis.dynamics.faces import closure, distinct
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats
from stdlang.native.loader import attach
from stdlang.native.records import address_of
from stdlang.solvers import entry

MOST_STATES = 30  # beyond this, starts at random seldom converge
_ALL_FACES, _MOST_FACES = 9, 400  # with up to 9 states all faces are listed; with more, this many
_MOST_STRAYS, _STRAYS_A_FACE = 40, 4  # faces that are not invariant, but into which searches ran
_FULL_FACES = 12  # with more faces than this, they share the starts
_STARTS_A_STATE, _MOST_STARTS = 8, 40  # of each of the three kinds, in a batch
_FEWEST_BATCHES, _MOST_BATCHES = 4, 8  # four try each scaling, with and without dividing the rates by the states
_CONVERGED = 1e-9  # a scaled residual
_SAME_ROOT = 2e-6  # relative: a double root is found only to about this
_BESIDE = 0.03  # the power of a start's factor that puts it near a known root
_VANISHED, _FAR = (1e-12, 1e-7), 1e6  # of its scale: a state that is 0, by how well the search converged; a runaway
_ON_A_CONTINUUM = 12  # roots from one face; more than this are not separate


def descend(
    system: System, starts: Floats, scale: Floats, known: Sequence[Floats] = (), per_head: bool = False
) -> tuple[Floats, Floats]:
    """Where each start leads, on its own face, and its largest scaled residual. Known roots are deflated."""
    n, k = system.n, system.laws.count
    record = system.field.record_at(starts[0])
    ends, residuals = np.array(starts, float, order="C"), np.empty(len(starts))
    arrays = {  # named, so that they outlive the call
        "known": np.array(known, float),
        "weights": np.ascontiguousarray(system.laws.weights),
        "totals": system.amounts if k else np.zeros(0),
        "matrix": np.empty((2 * n + k + 1) * (n + 1)),
    }
    attach(record, starts=ends, residuals=residuals, scale=scale, **arrays)
    record.n_starts = len(starts)
    record.n_laws = k
    record.n_known = len(known)
    record.per_head = per_head
    record.only_infections = 0
    entry.solver("search")(address_of(record))
    return ends, residuals


@functools.lru_cache(maxsize=64)
def _factors(count: int, n: int, batch: int) -> Floats:
    """Factors on the scale, from Roberts's low-discrepancy sequence: a third each near, below and all around."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (n + 2))
    u = (0.5 + np.arange(batch * count, (batch + 1) * count)[:, None] * root ** -np.arange(1.0, n + 2)) % 1
    common, u = u[:, :1], u[:, 1:]
    kinds = 1.5 * u + 1e-3, 10 ** (0.5 - 4 * u), 10 ** (9 * common - 4 - 4 * u * u)
    return np.choose(np.arange(count)[:, None] % 3, kinds)


def invariant_faces(system: System, seeds: list[Floats], block: Bools) -> list[Bools]:
    """Those that can hold the conserved totals. Outside the block, each is that of the first seed."""
    n, weights, size = system.n, system.laws.weights, block.sum()
    outside = (seeds[0] != 0) & ~block if seeds else ~block
    bottom = least = closure(system, outside)
    if size > _ALL_FACES and seeds:  # too many to list: start from the disease-free face
        bottom = closure(system, seeds[0] != 0)
    firsts = [bottom, block | least, least]
    found = {face.tobytes(): face for face in firsts}
    pending = collections.deque([bottom])
    while pending and len(found) < _MOST_FACES * (1 if size > _ALL_FACES else 2):
        face = pending.popleft()
        for k in np.flatnonzero(block & ~face):
            larger = closure(system, face | (np.arange(n) == k))
            if found.setdefault(larger.tobytes(), larger) is larger:
                pending.append(larger)
    if pending:
        system.warn(
            "W212",
            f"there are very many combinations of classes that can stay empty, and only {len(found)} were searched, "
            "so equilibria may be missing",
        )
    amounts = system.amounts if system.laws.count else np.zeros(0)
    positive = (weights >= 0).all(axis=1)
    empty = (weights[positive & (amounts == 0)] > 0).any(axis=0) | ~system.scales.possible
    faces = distinct(face & ~empty for face in found.values())
    return [face for face in faces if ((weights > 0) @ face)[positive & (amounts > 0)].all()]


def search(system: System, seeds: list[Floats], faces: list[Bools], block: Bools, effort: float) -> list[Floats]:
    """`seeds` are equilibria that are already known. The states outside the block stay as they are in the first."""
    scale = np.max([system.scale, *seeds], axis=0)
    classes = system.model.unsigned
    scales = scale, np.where(classes, scale[classes].max(initial=0), scale.max())
    faces, held = list(faces), np.where(block, np.nan, seeds[0] if seeds else 0.0)
    seen = {face.tobytes() for face in faces}
    share = min(1.0, _FULL_FACES / len(faces)) if faces else 1.0
    most = len(faces) + _MOST_STRAYS
    found: list[Floats] = []
    for face in faces:
        count = 3 * max(2, int(effort * share * min(_STARTS_A_STATE * (face & block).sum(), _MOST_STARTS)))
        known = [seed for seed in seeds if np.array_equal(seed != 0, face)]
        roots, strays = _on_face(system, face, known, scales, count, held)
        found += roots
        for stray in strays[: max(0, most - len(faces))]:  # where searches ran into the boundary
            if stray.tobytes() not in seen and (stray | ~classes | ~closure(system, stray)).all():
                seen.add(stray.tobytes())
                faces.append(stray)
    return found


def _is_new(ends: Floats, roots: list[Floats]) -> Bools:
    known = np.reshape(roots, (-1, ends.shape[1]))
    return np.all((np.abs(ends[:, None] - known) > _SAME_ROOT * ends[:, None]).any(axis=2), axis=1)


def _is_root(system: System, y: Floats, scale: Floats) -> bool:
    return bool(descend(system, y[None], scale)[1][0] < _CONVERGED)


def _on_face(
    system: System, face: Bools, seeds: list[Floats], scales: tuple[Floats, Floats], count: int, held: Floats
) -> tuple[list[Floats], list[Bools]]:
    """The roots, and the smaller faces into which searches ran. `held` is NaN for each state that may move."""
    roots, strays, moves = list(seeds), [], np.isnan(held)
    if not (face & moves).any():
        origin = np.nan_to_num(held)
        return [origin] if _is_root(system, origin, scales[0]) else [], []
    for batch in range(_MOST_BATCHES):
        starts = _factors(count, system.n, batch) * scales[batch // 2 % 2] * face
        deflated = roots if batch > 1 else []
        if deflated:  # a root may hide a close neighbour
            beside = np.exp(_BESIDE * np.log(_factors(6, system.n, batch)))
            starts = np.vstack([starts[: count // 2], *(root * beside for root in roots)])
        ends, residuals = descend(system, np.where(moves, starts, held), scales[0], deflated, per_head=batch % 2 == 1)
        ends = np.where(moves, ends, held)
        gone = (ends < np.clip(np.nan_to_num(100 * residuals), *_VANISHED)[:, None] * scales[0]) & face & moves
        before = len(roots)
        fresh = (residuals < _CONVERGED) & _is_new(ends, roots)
        while fresh.any() and len(roots) < _ON_A_CONTINUUM * (2 + system.n):
            k = np.where(fresh, residuals, np.inf).argmin()
            fresh &= _is_new(ends, [ends[k]])
            if not gone[k].any() or not _is_root(system, ends[k] * ~gone[k], scales[0]):
                roots.append(ends[k])
        if batch == 0:
            hinted = gone.any(axis=1) & (ends < _FAR * scales[0]).all(axis=1)
            strays = distinct(face & ~gone[hinted])[:_STRAYS_A_FACE]
        if (batch + 1 >= _FEWEST_BATCHES and len(roots) == before) or (batch and len(roots) > 2 * _ON_A_CONTINUUM):
            break
    return roots, strays

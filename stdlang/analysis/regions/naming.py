"""What is stable at one pair of values, and the words for it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import KINDS, Kind, Root
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.base.wording import counted
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation

Fate: TypeAlias = Literal["oscillations", "extinction", "unbounded growth", "unknown"]
Support: TypeAlias = tuple[int, ...]  # the infected states that are not 0

_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")
_MOST_NAMED = 3  # infected classes; more are only counted
_FIRST_RUN, _LONGER, _RUNS = 400.0, 5.0, 3  # in typical times; each later run is longer by this factor
_ROWS, _RTOL = 2001, 1e-7  # enough to see each turn, and to tell a small cycle from the run's error
_LEAST_TURNS, _LEAST_SWING = 4, 1e-4  # of a state that oscillates: in half a run, and as a share of its peak
_STEADY = 1.5  # a swing that changes by less than this factor, from one quarter of a run to the next, is sustained
_VAST = 1e6  # a population that changes by this factor, and goes on doing so, has no bound


class Regime(NamedTuple):
    """What must be the same throughout a region. `endemic` counts the endemic equilibria, stable or not."""

    stable: tuple[tuple[Kind, Support], ...]
    continua: tuple[Kind, ...]
    endemic: int
    undecided: bool


def support(model: Compiled, y: Floats) -> Support:
    """A density counts as present at all ages if it is at any."""
    present = y != 0
    for place in model.densities:
        present[place] = present[place].any()
    return tuple(np.flatnonzero(present & model.infected).tolist())


def regime(model: Compiled, roots: Sequence[Root]) -> Regime:
    """The stability of extinction is often undecided only because the rates have no derivative there."""
    stable = [(root.kind, support(model, root.y)) for root in roots if root.stable]
    return Regime(
        tuple(sorted(stable, key=lambda item: (KINDS.index(item[0]), len(item[1]), item[1]))),
        tuple(kind for kind in KINDS if any(root.dimension and root.kind == kind for root in roots)),
        sum(root.kind == "endemic" for root in roots),
        any(root.stable is None and not root.dimension and root.kind != "extinct" for root in roots),
    )


def count(endemic: int) -> str:
    return counted(endemic, "endemic equilibrium", "endemic equilibria") if endemic else "no endemic equilibrium"


def _and(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _strain(model: Compiled, present: Support, possible: set[int]) -> str:
    """The infected states that are present: by the labels of one group if those tell them, or else by name."""
    labels: dict[str, dict[int, str]] = {}
    for variable in (v for v in model.states if v.infected):
        first = model.layout[variable.name].start
        places = [k for k in sorted(possible) if first <= k < first + variable.size]
        labels.setdefault("", {}).update(dict.fromkeys(places, variable.name))
        for k in places:
            for axis, index in zip(variable.axes, np.unravel_index(k - first, variable.outer_shape), strict=True):
                if not axis.is_age:
                    labels.setdefault(axis.name, {})[k] = str(axis.labels[index])
    for group, by_state in sorted(labels.items(), key=lambda item: not item[0]):
        words = list(dict.fromkeys(by_state.get(k, "") for k in present))
        if len(words) <= _MOST_NAMED and {k for k, word in by_state.items() if word in words} == set(present):
            return f"{group} {_and(words)}".strip()
    names = [model.element(k) for k in present]
    return _and(
        names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    )


def _number(count: int) -> str:
    return _NUMBERS[count - 2] if count - 2 < len(_NUMBERS) else str(count)


def name(model: Compiled, found: Regime, supports: set[Support], fates: Iterable[Fate] = ()) -> str:
    """`supports` are those of all the endemic equilibria on the map. If they differ, the name says which is meant."""
    parts: list[str] = []
    for (kind, present), times in Counter(found.stable).items():
        words: str = "extinction" if kind == "extinct" else kind
        if times > 1:
            words = f"{_number(times)} {kind} states"
        if kind == "endemic" and len(supports) > 1:
            strain = _strain(model, present, {k for other in supports for k in other})
            words = f"{words} with {strain}" if times > 1 else f"{strain} endemic"
        parts.append(words)
    parts += [f"a continuum of {kind} states" for kind in found.continua]
    if found.undecided:
        parts.append("a state of undecided stability")
    if parts:
        return " or ".join(parts)
    seen = sorted(set(fates))
    if not seen or "unknown" in seen:
        return "no stable equilibrium"
    return " or ".join(seen) if "extinction" in seen else f"no stable equilibrium: {' or '.join(seen)}"


def _path(system: System, y: Floats, duration: float) -> Floats:
    """With delays there is no flow on the states alone, so the run is the model's own."""
    times = np.linspace(0, duration, _ROWS)
    if not system.model.checked.lagged:
        return flow(system, y, times, _RTOL)
    if system.model.is_autonomous and not system.model.checked.events:
        with suppress(SolveError):
            return Simulation(system.parameters, system.t + times, Options(_RTOL)).solve().out[:, : system.n]
    return np.full((_ROWS, system.n), np.nan)


def fate(system: System, roots: Sequence[Root]) -> Fate:
    """Of a run that starts half way from the initial state to the most infected equilibrium."""
    y = (system.start + roots[-1].y) / 2 if roots else system.start
    living = ~system.model.accumulators
    size = np.abs(y[living]).sum()
    for duration in _FIRST_RUN / system.rate * _LONGER ** np.arange(_RUNS):
        path = _path(system, y, duration)
        if not np.isfinite(path).all():
            break
        y, late = path[-1], path[_ROWS // 2 :, living]
        if _is_sustained(late):
            return "oscillations"
        earlier, later = (np.abs(part).sum(axis=1).max() for part in np.array_split(late, 2))
        if later > _VAST * size and later > earlier:
            return "unbounded growth"
        if later < size / _VAST and later <= earlier / _STEADY:
            return "extinction"
    return "unknown"


def _is_sustained(path: Floats) -> bool:
    rises = np.diff(path > (path.min(axis=0) + path.max(axis=0)) / 2, axis=0).sum(axis=0)
    earlier, later = (np.ptp(part, axis=0) for part in np.array_split(path, 2))
    is_steady = (earlier < _STEADY * later) & (later < _STEADY * earlier)
    return bool(((rises >= _LEAST_TURNS) & is_steady & (later > _LEAST_SWING * np.abs(path).max(axis=0))).any())

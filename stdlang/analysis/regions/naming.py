"""What is stable at one pair of values, and the words for it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.dynamics import disease_free, proportions
from stdlang.analysis.dynamics.spectrum import spectrum
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import KINDS, Kind, Root
from stdlang.analysis.regions.fates import Fate
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.runtime.compiled import Compiled

Support: TypeAlias = tuple[int, ...]  # the infected states that are not 0

_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")
_MOST_NAMED = 3  # infected classes; more are only counted


class Stable(NamedTuple):
    """A stable equilibrium. If it is one of proportions, `trend` says what the population does."""

    kind: Kind
    support: Support
    trend: Literal["", "growing", "declining"]


class Regime(NamedTuple):
    """What must be the same throughout a region. `endemic` counts the endemic equilibria, stable or not."""

    stable: tuple[Stable, ...]
    continua: tuple[Kind, ...]
    endemic: int
    undecided: bool
    invaded: bool  # a continuum of disease-free states is unstable where R0 is taken

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return tuple(item.kind for item in self.stable)

    @property
    def trends(self) -> set[str]:
        return {item.trend for item in self.stable if item.trend}


def support(model: Compiled, y: Floats) -> Support:
    """A density counts as present at all ages if it is at any."""
    present = y != 0
    for place in model.densities:
        present[place] = present[place].any()
    return tuple(np.flatnonzero(present & model.infected).tolist())


def _stable(system: System, root: Root) -> Stable:
    found = Stable(root.kind, support(system.model, root.y), "")
    if not system.model.is_in_proportions:
        return found
    return found._replace(trend="growing" if proportions.growth_rate(system, root.y) > 0 else "declining")


def _is_invaded(system: System) -> bool:
    try:
        return bool(spectrum(system, disease_free.find(system)).unstable)
    except SolveError:
        return False


def regime(system: System, roots: Sequence[Root]) -> Regime:
    """The stability of extinction is often undecided only because the rates have no derivative there.

    That of a state beside a continuum of its own kind is undecided because it is an end of that continuum.
    """
    stable = [_stable(system, root) for root in roots if root.stable]
    continua = tuple(kind for kind in KINDS if any(root.dimension and root.kind == kind for root in roots))
    return Regime(
        tuple(sorted(stable, key=lambda item: (KINDS.index(item.kind), len(item.support), item))),
        continua,
        sum(root.kind == "endemic" for root in roots),
        any(root.stable is None and root.kind not in ("extinct", *continua) for root in roots),
        "disease-free" in continua and _is_invaded(system),
    )


def count(endemic: int, stable: int) -> str:
    """The number of endemic equilibria, and of the stable ones among them."""
    if endemic == 1:
        return f"1 {'stable' if stable else 'unstable'} endemic equilibrium"
    return f"{endemic} endemic equilibria, {stable or 'none'} stable" if endemic else "no endemic equilibrium"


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
    for (kind, present, trend), times in Counter(found.stable).items():
        words: str = "extinction" if kind == "extinct" else kind
        if times > 1:
            words = f"{_number(times)} {kind} states"
        if kind == "endemic" and len(supports) > 1:
            strain = _strain(model, present, {k for other in supports for k in other})
            words = f"{words} with {strain}" if times > 1 else f"{strain} endemic"
        parts.append(f"{words} in a {trend} population" if trend else words)
    for kind in found.continua:
        outbreak = "an outbreak from " if kind == "disease-free" and found.invaded else ""
        parts.append(f"{outbreak}a continuum of {kind} states")
    if found.undecided:
        parts.append("a state of undecided stability")
    seen = sorted(set(fates))
    if not parts:
        return "no stable equilibrium" if not seen or "unknown" in seen else " or ".join(seen)
    several = "" if len(found.stable) < 2 else "bistable: " if len(found.stable) == 2 else "multistable: "
    return several + " or ".join(parts) + (", or in places oscillations" if "oscillations" in seen else "")

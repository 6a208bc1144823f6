"""Judge stdlang's answers for a case against the exact ones."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

import stdlang
from families.family import exact, mp

VERDICTS = ("right", "warned", "refused", "wrong")  # from best to worst; "wrong" means silently wrong
_DIGITS = 1e-6  # the relative error allowed in R0, in an equilibrium and in the value at a bifurcation
_EMPTY = 1e-13  # the share of the population that counts as nobody
_BRANCH_DIGITS = 1e-4  # the states along a branch are for drawing
_BRANCH_EMPTY = 1e-9
_BESIDE = 1e-4  # this near a bifurcation, a branch's state is too sensitive to the parameter to compare
_INSIDE = mp.mpf("1e-25")  # the formulas divide by zero at the ends of some ranges
_ASIDE = 1e-12  # a step that clears the rounding of a bifurcation's value, and barely moves the state
_SAMPLES = 8  # of each branch
_PROBES = (0.013, 0.21, 0.47, 0.73, 0.987)  # the places in a range at which the branches are counted
_STRAIN_NOTICE = "W202"  # it lists the R0 of each strain, and casts no doubt


class Outcome(NamedTuple):
    verdict: str
    details: list[str]


class Findings(NamedTuple):
    faults: list[str]
    doubts: tuple[str, ...] = ()  # what the result itself marks as undecided
    proved: bool = False


def _vector(family, state):
    return np.array([float(state.get(name, 0)) for name in family.states])


def _match(family, y, states, digits, empty):
    """The index of the nearest exact state, if it is near enough."""
    vectors = np.array([_vector(family, state) for state in states])
    errors = (abs(vectors - y) / (digits * vectors + empty * vectors.max())).max(axis=1)
    return int(errors.argmin()) if errors.min() <= 1 else None


def _is_stable(family, p, state):
    return bool(family.eigenvalues(p, state).real.max() < 0)


def _stability_faults(family, p, state, states, claimed):
    if claimed is None:
        return []
    # An empty population has no Jacobian. It attracts the infected only if they have no endemic state to go to.
    stable = _is_stable(family, p, state) if state else (len(states) == 2 and family.r0(p) > 1)
    if claimed == stable or (not state and not claimed):
        return []
    return [f"stable is {claimed} at {_vector(family, state)}"]


def _r0(case):
    found = case.family.model.r0(case.params, case.initial)
    right = float(case.family.r0(exact(case.params)))
    return Findings([] if abs(found - right) <= _DIGITS * right + _EMPTY else [f"{found} in place of {right}"])


def _equilibria(case):
    family, p = case.family, exact(case.params)
    found = family.model.equilibria(case.params, case.initial)
    states = family.equilibria(p)
    faults, doubts, seen = [], [], set()
    for equilibrium in found:
        k = _match(family, equilibrium.y, states, _DIGITS, _EMPTY)
        if k is None or k in seen:
            faults.append(f"{'false' if k is None else 'repeated'} state {equilibrium.y}")
            continue
        seen.add(k)
        state = states[k]
        faults += _stability_faults(family, p, state, states, equilibrium.stable)
        infected = any(state.get(name) for name in family.infected)
        kind = "endemic" if infected else "disease-free" if state else "extinct"
        if equilibrium.kind != kind or equilibrium.dimension:
            faults.append(f"the isolated {kind} state {equilibrium.y} is called {equilibrium.kind} {equilibrium.shape}")
        if equilibrium.stable is None and state:
            doubts.append(f"undecided stability at {equilibrium.y}")
    faults += [f"missed state {_vector(family, state)}" for k, state in enumerate(states) if k not in seen]
    return Findings(faults, tuple(doubts), found.complete)


def _at(case, value):
    name, (low, high) = case.vary
    return exact(case.params | {name: min(max(mp.mpf(value), low + _INSIDE), high - _INSIDE)})


def _exact_points(case):
    family, (name, (low, high)) = case.family, case.vary
    critical = family.critical(exact(case.params))
    if name == "b":
        return [(kind, float(b)) for kind, b in critical if kind and low < b < high]
    points = []
    for k in range(len(critical)):
        left, right = low, high
        below = [family.critical(_at(case, end))[k][1] < case.params["b"] for end in (low, high)]
        if below[0] == below[1]:
            continue
        while left < (middle := (left + right) / 2) < right:
            same = (family.critical(_at(case, middle))[k][1] < case.params["b"]) == below[0]
            left, right = (middle, right) if same else (left, middle)
        points.append((family.critical(_at(case, left))[k][0], left))
    return [(kind, value) for kind, value in points if kind]


def _is_hopf(case, point):
    """Whether a complex pair crosses the axis there, for the families that have no formula for it."""
    counts = []
    for value in (point.value * (1 - _DIGITS), point.value * (1 + _DIGITS)):
        p = _at(case, value)
        states = [state for state in case.family.equilibria(p) if state]
        nearest = min(states, key=lambda state: abs(_vector(case.family, state) - point.y).max())
        counts.append((case.family.eigenvalues(p, nearest).real > 0).sum())
    return abs(counts[0] - counts[1]) == 2


def _description_faults(case, point, value):
    """A branch point or a fold must lie where states meet, and be backward if endemic ones appear while R0 < 1."""
    family = case.family
    sides = [_at(case, value * (1 + sign * _ASIDE)) for sign in (-1, 1)]
    states = [[state for state in family.equilibria(p) if state] for p in sides]
    if _match(family, point.y, states[0] + states[1], _BRANCH_DIGITS, _BRANCH_DIGITS) is None:
        return [f"false state {point.y} at the {point.kind} point at {value}"]
    stable = [_is_stable(family, p, found[0]) for p, found in zip(sides, states, strict=True)]
    infected = sum(point[name] for name in family.infected)
    if point.kind != "branch" or stable[0] == stable[1] or infected > _BRANCH_EMPTY * point.y.sum():
        return []
    right = "backward" if len(states[stable.index(True)]) > len(states[stable.index(False)]) else "forward"
    return [] if point.detail == right else [f"the {right} branch point at {value} is called {point.detail}"]


def _point_faults(case, points, expected):
    faults, seen = [], set()
    for point in points:
        near = [(kind, value) for kind, value in expected if abs(point.value - value) <= _DIGITS * value]
        same = [(kind, value) for kind, value in near if kind in (point.kind, "extinction")]
        if not same and not (point.kind == "hopf" and _is_hopf(case, point)):
            faults.append(f"false {point.kind} point at {point.value}")
        elif same and seen.issuperset(same) and not case.family.repeats_points:
            faults.append(f"repeated {point.kind} point at {point.value}")
        elif same and same[0][0] != "extinction":
            faults += _description_faults(case, point, same[0][1])
        seen.update(same)
    missed = [(kind, value) for kind, value in expected if (kind, value) not in seen and kind != "extinction"]
    return faults + [f"missed {kind} point at {value}" for kind, value in missed]


def _beside(value, places):
    return any(abs(value - place) <= _BESIDE * place for place in places)


def _branch_faults(case, branch, places):
    family, faults = case.family, []
    for k in np.unique(np.linspace(0, len(branch.values) - 1, _SAMPLES).astype(int)):
        value = float(branch.values[k])
        if _beside(value, places):
            continue
        p = _at(case, value)
        states = family.equilibria(p)
        match = _match(family, branch.y[k], states, _BRANCH_DIGITS, _BRANCH_EMPTY)
        if match is None:
            faults.append(f"false state {branch.y[k]} on a branch at {value}")
        else:
            wrong = _stability_faults(family, p, states[match], states, branch.stable[k])
            faults += [f"{fault} on a branch at {value}" for fault in wrong]
    decided = [k for k, stable in enumerate(branch.stable) if stable is not None and branch.y[k].any()]
    for first, second in itertools.pairwise(decided):
        if branch.stable[first] != branch.stable[second]:
            values = branch.values[max(first - 1, 0) : second + 2]
            low, high = values.min() * (1 - _BESIDE), values.max() * (1 + _BESIDE)
            if not any(low <= place <= high for place in places):
                faults.append(f"stability changes without a point between {low} and {high}")
    return faults


def _diagram(case):
    name, (low, high) = case.vary
    diagram = case.family.model.bifurcate(name, (low, high), case.params, case.initial)
    expected = _exact_points(case)
    faults = _point_faults(case, diagram.points, expected)
    places = sorted([value for _, value in expected] + [p.value for p in diagram.points if p.kind == "hopf"])
    for branch in diagram.branches:
        faults += _branch_faults(case, branch, places)
    between = [(left + right) / 2 for left, right in itertools.pairwise(places)]
    for value in [low + (high - low) * share for share in _PROBES] + between:
        crossings = sum(np.count_nonzero(np.diff(branch.values > value)) for branch in diagram.branches)
        count = len(case.family.equilibria(_at(case, value)))
        if crossings != count and not _beside(value, places):
            faults.append(f"{crossings} branches in place of {count} at {value}")
    return Findings(faults)


def _ask(question, case):
    """Each question is judged alone, so that a warning about one answer does not excuse another."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            faults, doubts, proved = question(case)
        except stdlang.StdlangError as error:
            return Outcome("refused", [str(error)])
    ours = [w.message for w in caught if isinstance(w.message, stdlang.StdlangWarning)]
    said = [f"{warning.code}: {warning}" for warning in ours if warning.code != _STRAIN_NOTICE]
    details = [*faults, *said, *doubts]
    if faults and proved:
        return Outcome("wrong", ["the list is marked complete", *details])
    if faults and not said:
        return Outcome("wrong", details)
    return Outcome("warned" if details else "right", details)


def judge(case):
    questions = {"r0": _r0, "equilibria": _equilibria} | ({"bifurcate": _diagram} if case.vary else {})
    outcomes = {name: _ask(question, case) for name, question in questions.items()}
    details = [f"{name} ({verdict}): {line}" for name, (verdict, lines) in outcomes.items() for line in lines]
    return Outcome(max((outcome.verdict for outcome in outcomes.values()), key=VERDICTS.index), details)


def describe(case, outcome):
    lines = [
        f"{outcome.verdict}: python benchmarks/random_models.py 1 --family {case.family.name} --seed {case.seed}",
        f"params {case.params}",
        f"initial {case.initial}",
        *([f"vary {case.vary}"] if case.vary else []),
        *outcome.details,
    ]
    return "\n    ".join(" ".join(line.split()) for line in lines)

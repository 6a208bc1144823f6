"""How a model is written down changes neither its R0, nor its equilibria, nor its bifurcation points."""

import re
from random import Random

import numpy as np
import pytest
from families.cases import draw
from families.catalogue import FAMILIES

import stdlang

NAMES = ["seirs_balanced", "sir_fatal", "leaky_vaccine"]
WORD = re.compile(r"[A-Za-z]\w*")


def ordinary_case(name):
    """A case with an endemic state, and a range of b that holds its bifurcations."""
    case = draw(FAMILIES[name], 1)
    threshold = case.params["b"] / case.family.model.r0(case.params, case.initial)
    return case.family, case.params | {"b": 1.7 * threshold}, case.initial, (0, 3 * threshold)


def answers(model, params, initial, span, states, parameter="b", people=1, time=1):
    """In the original units, with each state summed over its groups."""
    equilibria = model.equilibria(params, initial)
    points = sorted(model.bifurcate(parameter, span, params, initial).points, key=lambda point: point.value)
    words = [(e.kind, e.stable) for e in equilibria] + [(point.kind, point.detail) for point in points]
    numbers = [model.r0(params, initial), *(point.value / time for point in points)]
    return words, numbers + [np.sum(e[state]) / people for e in equilibria for state in states]


def assert_same(changed, original):
    assert changed[0] == original[0]
    assert changed[1] == pytest.approx(original[1], rel=1e-6)
    assert ("endemic", True) in original[0]


@pytest.mark.parametrize("name", NAMES)
def test_renaming(name):
    family, params, initial, span = ordinary_case(name)
    old = sorted([*family.states, *family.parameters, "N"])
    new = {word: f"x{len(old) - k:02}" for k, word in enumerate(old)}  # which reverses their alphabetical order
    model = stdlang.loads(WORD.sub(lambda word: new.get(word[0], word[0]), "\n".join(family.lines())))
    values = [{new[key]: value for key, value in given.items()} for given in (params, initial)]
    renamed = answers(model, *values, span, [new[state] for state in family.states], new["b"])
    assert_same(renamed, answers(family.model, params, initial, span, family.states))


@pytest.mark.parametrize("name", NAMES)
def test_reordering(name):
    family, *case = ordinary_case(name)
    lines = family.lines()
    Random(name).shuffle(lines)
    reordered = answers(stdlang.loads("\n".join(lines)), *case, family.states)
    assert_same(reordered, answers(family.model, *case, family.states))


@pytest.mark.parametrize(("people", "time"), [(1e6, 1), (1e-6, 1), (1, 365), (1e3, 1 / 86400)])
@pytest.mark.parametrize("name", [*NAMES, "vertical", "saturating_treatment", "coupled_patches"])
def test_rescaling(name, people, time):
    family, params, initial, span = ordinary_case(name)
    scaled = params | {rate: params[rate] * time for rate in ["b", *family.rates]} | {"n": params["n"] * people}
    start = {state: value * people for state, value in initial.items()}
    rescaled = answers(family.model, scaled, start, (0, span[1] * time), family.states, people=people, time=time)
    assert_same(rescaled, answers(family.model, params, initial, span, family.states))


def split(family, parts):
    """The spec with each class in identical groups. Each rate out of a class must begin with that class as a factor."""

    def totals(text):
        sums = {state: f"({' + '.join(f'{state}[{k + 1}]' for k in range(parts))})" for state in family.states}
        return WORD.sub(lambda word: sums.get(word[0], word[0]), text)

    lines = [f"group part = 1..{parts}", "index j in part", f"let N = {totals(' + '.join(family.states))}"]
    lines += [f"param {name} = 1" for name in family.parameters] + ["output size = n"]
    lines += [f"{'infected' if state in family.infected else 'compartment'} {state}[j] = 1" for state in family.states]
    for verb, source, target, rate in family.flows:
        if verb == "recruit":
            lines.append(f"recruit {target}[j] : ({totals(rate)}) / {parts}")
        else:
            end = f"{target}[j]" if target else ""
            lines.append(f"{verb} {source}[j] -> {end} : {source}[j]{totals(rate.removeprefix(source))}")
    return "\n".join(lines)


@pytest.mark.parametrize(("name", "parts"), [("seirs_balanced", 2), ("sis_closed", 3), ("leaky_vaccine", 2)])
def test_splitting_into_identical_groups(name, parts):
    family, params, initial, span = ordinary_case(name)
    shares = {state: value / parts for state, value in initial.items()}
    grouped = answers(stdlang.loads(split(family, parts)), params, shares, span, family.states)
    assert_same(grouped, answers(family.model, params, initial, span, family.states))

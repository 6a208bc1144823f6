"""The curves and points of a map over two parameters, against closed forms."""

import itertools

import numpy as np
import pytest

import stdlang
from stdlang import _inputs
from stdlang.analysis.regions import checks, curves

SQUARE = {"p": (0, 1), "q": (0, 1)}
DISC = "0.0004 - (p - 0.62)^2 - (q - 0.35)^2"  # positive within 0.02 of a place that no line of the search comes near
ROTATION = """
param p = 0.1
param q = 0.1
compartment S = 2.1
infected I = 2
let r = (S - 2)^2 + (I - 2)^2
let g = {}
S' = g * (S - 2) - (I - 2)
I' = g * (I - 2) + (S - 2)
"""
SIS = """
param p = 0.5
param q = 0.5
compartment S = 990000
infected I = 10000
let x = I / (S + I)
infect S -> I : ({}) * x * S
flow I -> S : I
"""
STRAINS = """
param b[strain] = 2
param s = 0.5
compartment S = 980
infected I[strain] = 10
recruit S : 100
infect S -> I[strain] : b * S * I / 1000
infect I[one] -> I[two] : s * b[two] * I[one] * I[two] / 1000
flow S -> : 0.1 * S
flow I[one] -> : 0.5 * I[one]
flow I[two] -> : I[two]
group strain = one, two
"""


def traced(spec, ranges, params=None, warnings=()):
    model = stdlang.loads(spec) if "\n" in spec else stdlang.load(spec)
    found = curves.Tracer(_inputs.plane(model._parameters(params, None), ranges, None).if_growing()).run()
    assert {warning.code for warning in found.warnings} == set(warnings)
    return found


def of_kind(found, kind):
    return [curve for curve in found.curves if curve.kind == kind]


def points(found):
    return [(point.kind, pytest.approx(list(point.values), abs=1e-7)) for point in found.points]


def crossings(curve, level):
    """Of the first parameter, where the second has this value, by linear interpolation."""
    pairs = [(a, b) for a, b in itertools.pairwise(curve.values) if (a[1] - level) * (b[1] - level) < 0]
    return sorted(a[0] + (level - a[1]) / (b[1] - a[1]) * (b[0] - a[0]) for a, b in pairs)


def test_the_hopf_curve_of_blythe_satisfies_the_papers_condition():
    found = traced("blythe_one_sex", {"c": (0.5, 6), "k": (1, 20)})
    (threshold,), (hopf,) = of_kind(found, "branch"), of_kind(found, "hopf")
    assert threshold.values[:, 0] == pytest.approx(0.6)
    assert crossings(hopf, 10) == pytest.approx([0.67620999, 5.32379001], abs=1e-5 * 5.5)
    (c, k), (s, i) = hopf.values.T, hopf.states.T
    n = s + i
    assert 1000 * np.exp(-k * i / n) * k * i / n**2 == pytest.approx(0.4 + c * i / n, rel=1e-8)
    assert i / n == pytest.approx(1 - 0.6 / c, rel=1e-8)
    assert not found.points


def test_a_hopf_curve_ends_on_the_folds_at_a_bogdanov_takens_point():
    spec = """
    param b = 3
    param nu = 0.201
    compartment S = 0.99
    infected I = 0.01
    recruit S : 0.1
    infect S -> I : b * S * I^2
    flow S -> : 0.1 * S
    flow I -> : nu * I
    """
    found = traced(spec, {"nu": (0.1, 0.4), "b": (0.5, 5)})
    (fold,), (hopf,) = of_kind(found, "fold"), of_kind(found, "hopf")
    assert fold.values[:, 1] == pytest.approx(40 * fold.values[:, 0] ** 2, rel=1e-8)
    nu, b = hopf.values.T
    assert b == pytest.approx(100 * nu**4 / (nu - 0.1), rel=1e-8)
    assert points(found) == [("bogdanov-takens", [0.2, 1.6])]
    assert [0.2, 1.6] in [pytest.approx(list(end)) for end in hopf.values[[0, -1]]]


def test_two_folds_meet_at_a_cusp():
    spec = "param p = 0.1\nparam q = 1\ninfected I = 1\nI' = I * (p + q * (I - 2) - (I - 2)^3)\n"
    found = traced(spec, {"p": (-1, 1), "q": (-0.5, 1.5)})
    (fold,) = found.curves
    assert 27 * fold.values[:, 0] ** 2 == pytest.approx(4 * fold.values[:, 1] ** 3, abs=1e-8)
    assert points(found) == [("cusp", [0, 0])]


def test_a_hopf_bifurcation_turns_subcritical_at_a_bautin_point():
    found = traced(ROTATION.format("p - q^2 + (q - 0.1) * r - r^2"), {"p": (-0.5, 0.5), "q": (-0.5, 0.5)})
    (hopf,) = found.curves
    assert points(found) == [("bautin", [0.01, 0.1])]
    for q, detail in zip(hopf.values[:, 1], hopf.details, strict=True):
        assert abs(q - 0.1) < 1e-6 or detail == ("subcritical" if q > 0.1 else "supercritical")


def test_a_hopf_curve_crosses_a_threshold_at_a_zero_hopf_point():
    found = traced(ROTATION.format("p - 0.3 - r") + "infected J = 1\nJ' = J * (q - 0.6 - J)\n", SQUARE)
    assert points(found) == [("zero-hopf", [0.3, 0.6])]
    assert sorted(curve.kind for curve in found.curves) == ["branch", "hopf", "hopf"]


def test_a_fold_leaves_the_threshold_where_it_turns_backward():
    found = traced(SIS.format("p * (1 + q * x)"), {"p": (0.02, 2), "q": (0, 5)})
    (threshold,), (fold,) = of_kind(found, "branch"), of_kind(found, "fold")
    assert points(found) == [("turns-backward", [1, 1])]
    for q, detail in zip(threshold.values[:, 1], threshold.details, strict=True):
        assert abs(q - 1) < 1e-6 or detail == ("backward" if q > 1 else "forward")
    assert sorted(fold.values[[0, -1], 1]) == pytest.approx([1, 5])
    for q in np.random.default_rng(0).uniform(1, 5, 50):
        assert crossings(fold, q) == pytest.approx([4 * q / (1 + q) ** 2], abs=2e-5)


@pytest.mark.parametrize(
    ("kind", "spec"),
    [
        ("fold", SIS.format(f"4 * (1 + {DISC}) * x")),
        ("hopf", ROTATION.format(f"{DISC} - r")),
    ],
    ids=["fold", "hopf"],
)
def test_a_small_closed_curve_is_found(kind, spec):
    (curve,) = traced(spec, SQUARE).curves
    assert (curve.kind, curve.closed) == (kind, True)
    assert list(curve.values[0]) == list(curve.values[-1])
    assert np.hypot(*(curve.values - (0.62, 0.35)).T) == pytest.approx(0.02, abs=1e-8)
    middles = (curve.values[1:] + curve.values[:-1]) / 2
    assert np.hypot(*(middles - (0.62, 0.35)).T) == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize("s", [0.5, 0])
def test_each_strain_has_a_threshold_and_a_curve_of_invasion(s):
    """Without superinfection the strains coexist only on a line, where no bifurcation has a direction."""
    found = traced(STRAINS, {"b[one]": (0.1, 4), "b[two]": (0.1, 4)}, {"s": s})
    growth = {}
    for curve in found.curves:
        (one, two), (healthy, first, second) = curve.values.T, curve.states.T / 1000
        rates = one * healthy - s * two * second - 0.5, two * (healthy + s * first) - 1
        critical = [bool(np.abs(rate).max() < 1e-5) for rate in rates]
        growth[bool(first.any()), bool(second.any()), *critical] = curve.kind
    expected = [
        (False, False, True, False),
        (False, False, False, True),
        (True, False, True, True),
        (False, True, True, True),
    ]
    assert growth == dict.fromkeys(expected, "branch")
    assert len(found.curves) == 4
    assert not found.points


def test_the_fold_of_maxin_meets_the_threshold():
    found = traced("maxin_logistic_abstinence", {"λ": (1e-5, 1e-4), "ν1": (0, 0.05)})
    (fold,), (point,) = of_kind(found, "fold"), found.points
    assert crossings(fold, 0.03) == pytest.approx([4.8128253e-5], abs=1e-5 * 9e-5)
    assert point.kind == "turns-backward"
    assert list(point.values) in fold.values[[0, -1]].tolist()


def test_a_curve_that_is_lost_at_a_jump_is_reported():
    traced(SIS.format("p * (1 + (q > 0.5))"), {"p": (0.2, 2), "q": (0, 1)}, warnings=["W265"])


def test_a_curve_is_cut_off_where_it_fails_the_check(monkeypatch):
    check = checks.other_eigenvalues
    monkeypatch.setattr(checks, "other_eigenvalues", lambda problem, x: None if x[-1] > 0.9 else check(problem, x))
    found = traced(SIS.format("p + q / 2"), {"p": (0.2, 2), "q": (0, 1)}, warnings=["W266", "W267"])
    assert max(curve.values[:, 1].max() for curve in found.curves) <= 0.9

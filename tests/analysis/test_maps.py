"""The regions of maps, against conditions that are worked out by hand and against `equilibria`."""

import functools
import json
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import SIS, STRICT, cli, close, load, spec

import stdlang
from stdlang.analysis.regions import borders, curves
from stdlang.formats import maps

pytestmark = STRICT
BLYTHE = {"c": (0.5, 6), "k": (1, 20)}
STRAINS = """
    group strain = a, b
    param beta[strain] = [2, 3]
    compartment S = 999000
    infected I[strain] = 500
    infect S -> I : beta * S * I / 1e6
    flow I[a] -> I[b] : 0.5 * beta[b] * I[a] * I[b] / 1e6
    flow I -> S : I
"""
GROWING = """
    param b = 0.04
    param beta = 0.5
    compartment S = 1e6
    infected I = 1000
    recruit S : b * (S + I)
    infect S -> I : beta * S * I / (S + I)
    flow S -> : 0.02 * S
    flow I -> : 0.12 * I
"""
CAPPED = """
    param beta = 3
    param cap = 0.05
    compartment S = 0.99
    infected I = 0.01
    infect S -> I : beta * S * I
    flow I -> S : I + min(2 * I, cap)
"""


@functools.cache
def blythe():
    return load("blythe_one_sex").regions(BLYTHE)


def agrees(found, ranges, expected, count=400):
    """At random points, but not those within 0.1% of the box from a border. Every name must occur."""
    low, high = np.array(list(ranges.values())).T
    seen = set()
    for point in np.random.default_rng(1).uniform(low, high, (count, 2)):
        names = {
            expected(*(point + 1e-3 * (high - low) * way)) for way in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        }
        if len(names) == 1:
            assert {found.region_at(*point).name} == names, point
            seen |= names
    assert seen == {region.name for region in found.regions}
    assert all(region.certain and expected(*region.inside) == region.name for region in found.regions)
    close(sum(region.share for region in found.regions), 1)


def test_blythe_oscillates_where_the_papers_condition_fails():
    def expected(c, k):
        if c < 0.6:
            return "disease-free"
        z = 1 - 0.6 / c  # the prevalence; with N = 1, recruitment is the outflow and falls as exp(-k I / N)
        return "endemic" if (0.4 + 0.2 * z) * k * z < 0.4 + c * z else "oscillations"

    agrees(blythe(), BLYTHE, expected)


def test_maxin_is_bistable_below_the_threshold():
    def expected(λ, ν2):
        """At a death rate m, S = (m + ν2) / λ and I = S (m + ν1 − β) / (β − m − ν2), and m (m − μ) = b β (S + I)."""
        m = np.linspace(0.02, 0.05 - ν2, 4001)[:-1]
        excess = m * (m - 0.01) - 5e-7 * (m + ν2) / λ * (0.03 - ν2) / (0.05 - m - ν2)
        roots = np.diff(np.append(excess, -1) > 0).sum()
        return ("disease-free", "endemic", "bistable: disease-free or endemic")[roots]

    ranges = {"λ": (2e-5, 1e-4), "ν2": (0, 0.025)}
    agrees(load("maxin_logistic_abstinence").regions(ranges), ranges, expected)


def test_palmer_has_three_endemic_states_beyond_the_cusp():
    def expected(alpha, b):
        z = np.linspace(0, 1, 4001)[1:-1]
        healthy, sick = 1 - b * z, 1 - b * (1 - z)
        f = (1 - z) * (healthy * sick / ((1 - z) * healthy + z * sick) + b)
        return {1: "endemic", 3: "bistable: two endemic states"}[np.diff(5 * alpha * f > 1).sum()]

    ranges = {"alpha": (1, 10), "b": (-2, -1.5)}
    found = load("palmer_affinity").regions(ranges)
    agrees(found, ranges, expected)
    (cusp,) = found.points
    close(cusp.values[1], -(3 + 13**0.5) / 4, 1e-6)


def test_two_strains_in_a_conserved_population_are_named():
    def expected(a, b):
        if max(a, b) < 1:
            return "disease-free"
        if b > 1 and a / b < 1 + (b - 1) / 2:
            return "strain b endemic"
        return "strain a and b endemic" if b / a + b / 2 * (1 - 1 / a) > 1 else "strain a endemic"

    model, ranges = spec(STRAINS), {"beta[a]": (0.2, 6), "beta[b]": (0.2, 4)}
    found = model.regions(ranges)
    agrees(found, ranges, expected)
    for point in np.random.default_rng(2).uniform(0.2, 4, (20, 2)):
        listed, region = model.equilibria(dict(zip(ranges, point, strict=True))), found.region_at(*point)
        assert region.stable == tuple(each.kind for each in listed if each.stable)
        assert region.endemic == sum(each.kind == "endemic" for each in listed)
    assert {line.label for line in found._chart().lines} == {"invasion threshold, forward"}


def test_a_population_that_grows_declines_or_dies_out():
    def expected(beta, b):
        prevalence = 1 - b / (beta - 0.1)
        if b < 0.02:
            return "extinction"
        return f"endemic in a {'growing' if b - 0.02 > 0.1 * prevalence else 'declining'} population"

    ranges = {"beta": (0.25, 0.27), "b": (0.005, 0.1)}
    agrees(spec(GROWING).regions(ranges), ranges, expected)


def capped(beta, cap):
    if beta < 3 / (1 - cap / 2) and (beta - 1) ** 2 > 4 * beta * cap:
        return "bistable: two endemic states"
    return "endemic"


def test_the_corner_of_a_rate_is_found_by_bisection():
    ranges = {"beta": (3.05, 4), "cap": (0.05, 0.45)}
    with pytest.warns(stdlang.StdlangWarning):
        found = spec(CAPPED).regions(ranges)
    assert "W277" in [warning.code for warning in found.warnings]
    agrees(found, ranges, capped)


def test_a_region_that_nothing_divides_is_marked_as_uncertain(monkeypatch):
    monkeypatch.setattr(borders, "between", lambda *_: None)
    with pytest.warns(stdlang.StdlangWarning):
        found = spec(CAPPED).regions({"beta": (3.05, 4), "cap": (0.05, 0.3)})
    assert "W275" in [warning.code for warning in found.warnings]
    assert [region.certain for region in found.regions] == [False]
    assert "uncertain" in found._repr_html_()


def test_a_curve_that_the_tracing_missed_is_found_from_the_probes(monkeypatch):
    monkeypatch.setattr(curves.Tracer, "run", lambda tracer: tracer.add([]))
    ranges = {"beta": (0.5, 3), "gamma": (1, 2)}
    found = spec(SIS).regions(ranges)
    assert [curve.kind for curve in found.curves] == ["branch"]
    agrees(found, ranges, lambda beta, gamma: "endemic" if beta > gamma else "disease-free")


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(6))
def test_bisection_follows_a_circle_whether_or_not_it_leaves_the_square(seed):
    random = np.random.default_rng(seed)
    centre, radius = random.uniform(0.3, 0.7, 2), random.uniform(0.05, 0.5)
    outside = np.where(centre < 0.5, 0.99, 0.01)
    line = borders.between(lambda point: np.hypot(*(point - centre)) < radius, centre, outside)
    close(np.hypot(*(line.points - centre).T), radius, 0, 5e-4)
    ends = line.points[[0, -1]]
    assert (ends[0] == ends[1]).all() or (np.abs(np.abs(ends - 0.5).max(axis=1) - 0.5) < 2e-3).all()


def test_a_cycle_beside_a_stable_equilibrium_is_named_only_if_it_is_found():
    """With incidence in I², the disease-free state is always stable. Runs in scipy tell where a cycle is too."""

    def rates(_, y, c, k):
        prevalence = y[1] / y.sum()
        infections = c * y[0] * prevalence**2
        return [np.exp(-k * prevalence) - infections - 0.4 * y[0], infections - 0.6 * y[1]]

    def swing(c, k):
        run = solve_ivp(rates, (0, 600), [0.01, 0.05], "LSODA", np.linspace(500, 600, 500), args=(c, k), rtol=1e-7)
        return np.ptp(run.y[1] / run.y.sum(axis=0))

    model = spec(
        """
        param c = 4
        param k = 8
        compartment S = 0.01
        infected I = 0.05
        recruit S : exp(-k * I / (S + I))
        infect S -> I : c * S * (I / (S + I))^2
        flow S -> : 0.4 * S
        flow I -> : 0.6 * I
        """
    )
    found = model.regions({"c": (3.9, 4.1), "k": (4.8, 5.8)})
    assert found.region_at(4, 5.5).name == "disease-free, or in places oscillations" and swing(4, 5.5) > 0.05
    assert found.region_at(4, 5).name == "bistable: disease-free or endemic" and swing(4, 5) < 1e-4


def test_tables_json_and_pickle(tmp_path):
    found = pickle.loads(pickle.dumps(blythe()))
    rows = found.to_pandas()
    close(rows[rows.kind == "branch"].c, 0.6)
    found.save(tmp_path / "regions.csv", rows="regions")
    regions = pd.read_csv(tmp_path / "regions.csv")
    assert list(regions.region) == [found.region_at(c, k).name for c, k in zip(regions.c, regions.k, strict=True)]
    close(regions.share[0], 0.1 / 5.5)
    assert list(found.to_pandas("points").columns) == ["point", "c", "k"]
    found.save(tmp_path / "map.json")
    saved = json.loads((tmp_path / "map.json").read_text())
    assert [region["stable"] for region in saved["regions"]] == [["disease-free"], ["endemic"], []]
    with pytest.raises(stdlang.SpecError, match="c is one number from 0.5 to 6"):
        found.region_at(7, 2)
    with pytest.raises(stdlang.SpecError, match="rows must be one of"):
        found.to_pandas("edges")


def test_the_plot_names_every_region_and_no_labels_overlap(tmp_path):
    chart = blythe()._chart()
    chart.marks += [maps.Mark(np.array([1 + 0.05 * k, 4.3]), f"P{k}", f"$point {k}", {"marker": "o"}) for k in range(5)]
    figure = maps.draw(chart, "title", tmp_path / "map.pdf")
    texts = figure.axes[0].texts
    assert {"disease-free", "endemic", "oscillations"} < {text.get_text().splitlines()[0] for text in texts}
    boxes = [item.get_window_extent() for item in (*texts, *figure.legends)]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_the_command_and_the_report(tmp_path):
    (tmp_path / "sis.std").write_text(SIS.replace("\n    ", "\n"))
    box = (tmp_path / "sis.std", "--vary", "beta=0.5..3", "--vary", "gamma=1..2")
    outcome = cli("regions", *box, "--rows", "regions", "-o", tmp_path / "r.csv", "--plot", tmp_path / "r.svg")
    assert outcome.status == 0 and "disease-free" in outcome.out
    close(pd.read_csv(tmp_path / "r.csv").share, [0.4, 0.6])
    ElementTree.parse(tmp_path / "r.svg")
    assert cli("report", *box, "-o", tmp_path / "r.html").status == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert 'alt="gamma against beta"' in page and "60%" in page


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        (["beta=1..2"], "two different parameters"),
        (["beta=1..2", "beta=2..3"], "two different parameters"),
        (["beta=1..2", "gamma=1..2", "cost=1..2"], "two different parameters"),
        (["beta=1..1", "gamma=1..2"], "the range of beta must be two different numbers"),
        (["beta=1..2", "cost=1..2"], "cost has no effect on the equilibria"),
        (["beta=1..2", "gama=1..2"], "did you mean 'gamma'"),
        (["beta=1..2", "S=1..2"], "make its initial value a parameter"),
    ],
)
def test_bad_ranges(ranges, message, tmp_path):
    (tmp_path / "sis.std").write_text(SIS.replace("\n    ", "\n") + "param cost = 1\noutput spent = cost * I\n")
    outcome = cli("regions", tmp_path / "sis.std", *(word for text in ranges for word in ("--vary", text)))
    assert outcome.status and message in " ".join(outcome.err.replace("│", "").split())


def test_an_epidemic_without_births_has_a_threshold_with_no_direction():
    model = spec("""
        param beta = 2
        param gamma = 1
        compartment S = 990
        infected I = 10
        compartment R = 0
        compartment D = 0
        infect S -> I : beta * S * I / (S + I + R)
        flow I -> R : gamma * I
        flow I -> D : 0.1 * I
    """)
    with pytest.warns(stdlang.StdlangWarning, match="continuum"):
        found = model.regions({"beta": (0.5, 4), "gamma": (0.3, 2)})
    (curve,) = found.curves
    assert np.allclose(curve.values[:, 0], curve.values[:, 1] + 0.1)
    assert set(curve.details) == {"undecided"} and not found.points and len(found.warnings) == 1
    assert found.region_at(1, 1.5).name == "a continuum of disease-free states"
    assert found.region_at(3, 1).name == "an outbreak from a continuum of disease-free states"
    assert "R0 = 1, direction undecided" in [
        text.get_text() for text in found.plot().findobj(lambda a: hasattr(a, "get_text"))
    ]


def test_a_slow_map_says_so_before_it_begins(monkeypatch):
    monkeypatch.setattr(curves.Tracer, "run", lambda _: pytest.fail("the work began without a warning"))
    with pytest.raises(stdlang.StdlangWarning, match="many minutes"):
        load("huang_age").regions({"beta": (0.5, 3), "gamma": (0.5, 2)})

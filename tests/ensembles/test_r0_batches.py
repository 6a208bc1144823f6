"""Sweeps of R0 in compiled code, against closed forms and against the analysis of single sets."""

import warnings

import numpy as np
import pytest
from families.cases import draw
from families.catalogue import FAMILIES
from families.family import exact
from support import SIS, load, spec

from stdlang.analysis.reproduction import batched
from stdlang.ensembles import sweeps

OPEN = """
    param mu = 0.1
    param births = 100
    recruit S : births
    flow S -> : mu * S
    flow I -> : mu * I
"""
STRAINS = """
    param a = 2
    param b = 3
    param mutation = 0
    compartment S = 990
    infected I = 5
    infected J = 5
    infect S -> I : a * S * I / 1000
    infect S -> J : b * S * J / 1000
    flow I -> J : mutation * I
    flow J -> I : mutation * J
    flow I -> S : I
    flow J -> S : J
"""


@pytest.fixture
def singly(monkeypatch):
    """The runs that were analysed one at a time."""
    runs, single = [], sweeps.single

    def spy(job, work, k):
        runs.append(work.first + k)
        return single(job, work, k)

    monkeypatch.setattr(sweeps, "single", spy)
    return runs


def swept(model, sets, threads=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.sweep(sets, of="r0", threads=threads, **options)


def as_single_sets(model, sets, **options):
    """The sweep, once it is seen to agree with one that analyses each set on its own."""
    found = swept(model, sets, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batched, "suits", lambda model: False)
        patch.setattr(sweeps, "single", lambda job, work, k: job.parameters.changed(_own(work, k)))
        expected = swept(model, sets, **options)
    np.testing.assert_allclose(found.r0, expected.r0, rtol=1e-9)
    for y, other in zip(found.y, expected.y, strict=True):
        np.testing.assert_allclose(y, other, rtol=1e-8, atol=1e-12 * np.nan_to_num(other).max())
    assert found.reasons == expected.reasons
    assert found.warnings == expected.warnings
    return found


def _own(work, k):
    return sweeps.task(work.overrides, k, 1).overrides


@pytest.mark.parametrize("name", FAMILIES)
def test_random_sets_have_their_exact_r0(name):
    family = FAMILIES[name]
    cases = [draw(family, seed) for seed in range(6)]
    rows = [case.params | case.initial for case in cases]
    found = as_single_sets(family.model, {key: [row[key] for row in rows] for key in rows[0]})
    if not family.in_proportions:
        expected = [float(family.r0(exact(case.params))) for case in cases]
        np.testing.assert_allclose(found.r0, expected, rtol=1e-8, atol=1e-90)  # derivatives are taken 1e-100 inside


def stratified(seed):
    """Two sexes, with a random sparse matrix of contacts, stages of infection, a vaccine and perhaps births."""
    random = np.random.default_rng(seed)
    contacts = (random.uniform(0, 3, (4, 4)) * (random.random((4, 4)) < 0.5) + np.roll(np.eye(4), 1, 0)).round(2)
    births = ["", "recruit S[s, i] : mu * size[i]", "recruit S[s, i] : mu * N[s, i]"][seed % 3]
    deaths = [f"flow {name}[s, i] -> : mu * {name}[s, i]" for name in "SVEI" if births]
    return spec(
        f"""
        group sex = f, m
        group risk = 1..4
        index s in sex
        index i, j in risk
        param size[i] = {random.uniform(10, 1e5, 4).round().tolist()}
        param C[i, j] = {contacts.tolist()}
        param beta[s] = [0.5, 0.3]
        param mu = 0.05
        param uptake = 0.2
        param waning = 0.1
        param gamma = 2
        compartment S[s, i] = 0.99 * size[i]
        compartment V[s, i] = 0
        infected E[s, i] = 0
        infected I[s, i] = 0.01 * size[i]
        let N[s, i] = S[s, i] + V[s, i] + E[s, i] + I[s, i]
        let met[s, i] = sum(C[i, j] * I[s, j] / N[s, j] for j)
        let force[s, i] = beta[s] * (1 + 0.01 * t) * (met[m, i] if s == f else met[f, i])
        infect S[s, i] -> E[s, i] : force[s, i] * S[s, i]
        infect V[s, i] -> E[s, i] : 0.4 * force[s, i] * V[s, i]
        flow E[s, i] -> I[s, i] : 12 * E[s, i]
        flow I[s, i] -> S[s, i] : (gamma + mu) * I[s, i]
        flow S[s, i] -> V[s, i] : uptake * S[s, i]
        flow V[s, i] -> S[s, i] : waning * V[s, i]
        count cases = sum(force * S)
        """,
        births,
        *deaths,
    )


@pytest.mark.parametrize("seed", range(3))
def test_stratified_models_need_no_single_analysis(seed, singly):
    random = np.random.default_rng(seed)
    sets = {name: random.uniform(0.02, 1, 6) for name in ("mu", "uptake", "waning", "gamma", "beta[f]")}
    sets["uptake"][0] = 0
    assert as_single_sets(stratified(seed), sets, at=3).ok.all()
    assert not singly


def test_hosts_and_vectors_have_the_geometric_mean(singly):
    bites, nu = np.linspace(10, 200, 50), np.linspace(80, 20, 50)
    found = swept(load("host_vector"), {"bites": bites, "nu": nu})
    np.testing.assert_allclose(found.r0, bites * np.sqrt(0.03 * 1e6 / nu / 1e4 / nu / 4.02), rtol=1e-12)
    np.testing.assert_allclose(found["U"], 1e6 / nu, rtol=1e-12)
    assert not singly


def test_a_result_depends_on_neither_threads_nor_neighbours():
    model, random = stratified(1), np.random.default_rng(0)
    sets = {name: random.uniform(0.02, 1, 37) for name in ("mu", "uptake", "gamma")}
    whole = swept(model, sets, at=3)
    for rows, threads in ((slice(None), 3), (slice(None, None, -2), 1), (slice(5, 6), 1)):
        part = swept(model, {name: values[rows] for name, values in sets.items()}, threads, at=3)
        assert np.array_equal(part.r0, whole.r0[rows])
        assert np.array_equal(part.y, whole.y[rows])


def test_only_doubtful_sets_are_analysed_singly(singly):
    usual = {"beta": 2, "gamma": 1, "mu": 0.1, "births": 100, "S": 990}
    odd = [{"beta": np.nan}, {"beta": -1}, {"gamma": -3}, {"mu": 0}, {"mu": -0.1}, {"births": 0}, {"S": -1}]
    rows = [usual, *(usual | changes for changes in odd), usual]
    found = as_single_sets(spec(SIS, OPEN), {name: [row[name] for row in rows] for name in usual})
    assert singly == list(range(1, len(odd) + 1))
    np.testing.assert_allclose(found.r0[[0, -1]], 2 / 1.1)


@pytest.mark.parametrize("default", [0, 0.1])
def test_a_conservation_law_may_hold_in_only_some_sets(default, singly):
    model = spec(SIS, OPEN.replace("0.1", str(default)).replace("births = 100", "births = 50 * mu"))
    found = as_single_sets(model, {"mu": [0, 1e-12, 0.3]})
    np.testing.assert_allclose(found["S"], [1000, 50, 50])
    assert not singly


def test_separate_strains_are_still_reported(singly):
    found = as_single_sets(spec(STRAINS), {"mutation": [0.1, 0, 0], "a": [2, 2, 3]})
    assert singly == [1, 2]
    assert [warning.code for warning in found.warnings] == ["W202"]


@pytest.mark.filterwarnings("ignore:.*W003")
@pytest.mark.parametrize(
    "lines",
    [
        "recruit S : k * S * (1 - S / 2000) * (S / 100 - 1)\nflow S -> : 1e-3 * S",
        "recruit S : k * S\nflow S -> : 0.1 * S",
        "infect S -> I : k * sqrt(I)",
        "infect S -> I : k * 1e-9 * S",
        "infected J = 1\ninfect S -> J : 3 * I\nflow J -> S : J\ninfect S -> I : k * I * J / (I + J)",
    ],
)
def test_unusual_models_are_left_to_the_single_analysis(lines, singly):
    as_single_sets(spec(SIS, "param k = 1", lines), {"k": [0.05, 2]})
    assert singly == [0, 1]

"""What stochastic runs promise whatever the method: the same run for a seed, whole people, and clear refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from master import SIR

import stdlang
from stdlang.runtime import whole_numbers

TIMES = np.arange(9.0)
METHODS = ["exact", "leap"]


@pytest.fixture(scope="module")
def sir():
    return stdlang.loads(SIR + "at 3 : beta = 0.6 * beta\nwhen I > 60 : gamma = 1.5")


@pytest.mark.parametrize("method", METHODS)
def test_a_run_depends_on_the_seed_and_its_number_alone(sir, method):
    many = sir.stochastic(TIMES, 150, 7, method, threads=1)
    assert np.array_equal(sir.stochastic(TIMES, 150, 7, method, threads=5).y, many.y)
    assert np.array_equal(sir.stochastic(TIMES, 1, 7, method).y, many.y[:1])
    assert not np.array_equal(sir.stochastic(TIMES, 150, 8, method).y, many.y)
    assert len(np.unique(many.y, axis=0)) == 150


def test_an_exact_run_does_not_depend_on_the_output_times(sir):
    assert np.array_equal(
        sir.stochastic(TIMES, 50, 1, "exact").y[:, -1], sir.stochastic([0, 8], 50, 1, "exact").y[:, -1]
    )


@pytest.mark.parametrize("method", METHODS)
def test_each_set_is_repeated_and_a_bad_one_fails_alone(sir, method):
    with pytest.warns(stdlang.StdlangWarning, match="run 40 .and 19 more. failed"):
        runs = sir.stochastic(TIMES, 20, method=method, sets={"beta": [0, 3, np.nan], "k": [1, 30, 1]})
    assert runs.params["beta"][[0, 19, 20]].tolist() == [0, 0, 3] and runs.ok.tolist() == [True] * 40 + [False] * 20
    assert (runs["S"][:20] == 999).all() and (runs["S"][20:40, -1] < 970).all()
    assert runs.share_died_out == np.mean(runs["I"][:40, -1] == 0)


def test_on_disk_and_on_a_cluster(sir, tmp_path):
    from distributed import Client

    runs = sir.stochastic(TIMES, 40, 3)
    assert sir.stochastic(TIMES, 40, 3, to=tmp_path / "runs.parquet").resumed == 0
    stored = pd.read_parquet(tmp_path / "runs.parquet")
    assert np.array_equal(stored["I"], runs["I"].ravel())
    assert np.array_equal(stored["extinction_time"][::9], runs.extinction_time, equal_nan=True)
    assert sir.stochastic(TIMES, 40, 3, to=tmp_path / "runs.parquet").resumed == 40
    for other in ({"runs": 40, "seed": 4}, {"runs": 41, "seed": 3}):
        with pytest.raises(stdlang.SpecError, match="holds another sweep"):
            sir.stochastic(TIMES, **other, to=tmp_path / "runs.parquet")
    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        assert np.array_equal(sir.stochastic(TIMES, 40, 3, client=client).y, runs.y)


def test_the_result(sir, tmp_path):
    runs = pickle.loads(pickle.dumps(sir.stochastic(TIMES, 200, params={"k": 1})))
    assert runs.quantiles("I", [0.1, 0.9]) == pytest.approx(np.quantile(runs["I"], [0.1, 0.9], axis=0))
    assert f"died out in {np.mean(runs['I'][:, -1] == 0):.1%} of 200 runs" in runs._repr_html_()
    figure = runs.plot(tmp_path / "runs.png")
    assert figure.axes[0].lines[-1].get_ydata() == pytest.approx(sir.simulate(TIMES, {"k": 1})["I"])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("compartment x = 10\nx' = -x", "(?s)an equation.*:2:1.*write it as flows"),
        ("age a = 0..9\ncompartment s[a] = 10\nflow s[a] -> : s[a]", "(?s)density in age.*:2:13.*age bands"),
        ("compartment x = 10\nflow x -> : x * delay(x, 1)", "(?s)delay.*:2:.*erlang"),
        ("compartment S = 0.99\ninfected I = 0.01\ninfect S -> I : S * I", "(?s)fractions.*:1:13.*head counts"),
        ("compartment x = 10\nrecruit x : logistic(x, 1, 5)", "(?s)at t = 0 this rate is -10 for x.*:2:1.*two flows"),
        ("compartment x = 10\nrecruit x : 1 - t", "(?s)at t = 1.* this rate is -.*:2:1"),
        ("param r = 1\ncompartment x = 10\nrecruit x : r\nat 2 : r = -3", "at t = 2 this rate is -3"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:the leaps could not be checked")
def test_refusals(text, words, method):
    with pytest.raises(stdlang.SpecError, match=words):
        stdlang.loads(text).stochastic([0, 3], 4, method=method)


def test_rounding_is_noted_and_a_large_change_is_warned_of(sir):
    runs = sir.stochastic([0, 1], 2, params={"k": 20.3})
    assert runs.y[0, 0].tolist() == [980, 20, 0] and "S went from 979.7 to 980" in runs.notes[0]
    with pytest.warns(stdlang.StdlangWarning, match="from 0.3 to 0"):
        sir.stochastic([0, 1], 2, params={"k": 0.3})


STRATIFIED = """
group g = 1..40
compartment S[g] = 0
infected I[g] = 0
compartment R[g] = 0
infect S -> I : S * sum(I)
flow I -> R : I
"""


@pytest.mark.quick
@pytest.mark.parametrize("moves", ["", "flow S[g] -> S[g + 1] : S[g]"])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), is_even=st.booleans())
def test_rounding_keeps_the_totals(moves, seed, is_even):
    random = np.random.default_rng(seed)
    shares = random.dirichlet([5, 0.1, 1], 1 if is_even else 40).T
    sizes = 7 if is_even else random.integers(0, 30, 40)
    y = np.broadcast_to(shares * sizes, (3, 40))
    whole = whole_numbers.nearest(stdlang.loads(STRATIFIED + moves)._model, y.reshape(1, -1)).reshape(3, 40)
    assert np.array_equal(whole, np.round(whole)) and np.abs(whole - y).max() < 1
    assert whole.sum() == round(y.sum()) and np.abs((whole - y).sum(axis=1)).max() < 2
    assert moves or (whole.sum(axis=0) == sizes).all()

"""A count whose rate is a sum of flows' rates counts their events. Any other is an integral, with a note."""

import numpy as np
import pytest

import stdlang
from stdlang.runtime import event_counts

MODEL = """
group sex = f, m
group band = 1..3
param beta = 2
param share = 0.3
param care = 1
compartment S[sex, band] = 30
infected A[sex, band] = 3
infected Y[sex, band] = 0
compartment R[sex, band] = 0
let new[sex, band] = beta * S * sum(A + Y) / 200
infect S -> A : (1 - share) * new
infect S -> Y : share * new
flow A -> R : 0.4 * care * A
flow A -> : 0.6 * care * A
flow Y -> R : care * Y
"""


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_counts_equal_the_changes_that_their_flows_make(method):
    counts = "count cases[sex] = sum(new for band)\ncount young = sum(new[sex, 1] for sex)\ncount cured = sum(care * (0.4 * A + Y))"
    runs = stdlang.loads(MODEL + counts).stochastic([0, 1, 3], 30, method=method)
    lost = -np.diff(runs["S"], axis=1)
    assert np.array_equal(runs["cases"][:, 1:], lost.sum(axis=3)) and lost.any()
    assert np.array_equal(runs["young"][:, 1:], lost[..., 0].sum(axis=2))
    assert np.array_equal(runs["cured"][:, 1:], np.diff(runs["R"], axis=1).sum(axis=(2, 3)))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("lines", "is_whole"),
    [
        ("count x = sum(care * A)", True),
        ("count x = sum(new[sex, band] for sex, band if band > 1)", True),
        ("count x = sum(0.5 * care * A)", False),
        ("count x = sum(Y)", False),  # it is the flow's rate only while care is 1
        ("count x = sum(care * Y) if t < 1000 else 0", False),
        ("count x = min(sum(care * Y), 1e9)", False),
        ("param mu = 1\nrecruit S : mu * R\nflow R -> : mu * R\ncount x = sum(mu * R)", False),  # births, or deaths?
    ],
)
def test_which_counts_are_of_events(lines, is_whole):
    assert ("x" in event_counts.of(stdlang.loads(MODEL + lines)._model)) == is_whole


def test_an_integral_is_noted():
    runs = stdlang.loads(MODEL + "count years = sum(Y)\ncount ended = sum(care * A)").stochastic([0, 1], 2)
    assert "ended counts the events of lines 14" in runs.notes[-2]
    assert "equal years, so each run holds the integral" in runs.notes[-1]

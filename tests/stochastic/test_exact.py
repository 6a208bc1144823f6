"""Exact runs against master equations and closed forms."""

import ctypes

import numpy as np
import pytest
from master import SIR, birth_death, final_size, p_value
from scipy import stats

import stdlang
from stdlang.native import loader, pointers
from stdlang.native.random import choices_and_waits, uniforms

RARE = 1e-4  # a p-value; the seeds are fixed, but another processor may round a run differently


def exact(text, times, runs=20_000, **options):
    return stdlang.loads(text).stochastic(times, runs, method="exact", **options)


def test_the_generator_gives_philoxs_published_answer_and_differs_by_every_input():
    def draw(key: "int", stream: "float", counter: "float", out: "Doubles"):  # noqa: F821, UP037
        out[0], out[1] = uniforms(key, stream, counter)

    address = loader.address("test of philox" + str(id(draw)), lambda: pointers.entry_point(draw), "")
    function = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, ctypes.c_double, ctypes.c_void_p)(address)

    def words(*inputs):
        out = np.zeros(2)
        function(*inputs, out.ctypes.data)
        return tuple(int(x * 2**52) for x in out)

    assert words(0, 0, 0) == (0x5F6FB709_0D893F64 >> 12, 0x4F121F81_4F730A48 >> 12)
    inputs = [(0, 0, 0), (1, 0, 0), (2**32, 0, 0), (0, 1, 0), (0, 2**32, 0), (0, 0, 1), (0, 0, 2**32)]
    assert len({words(*each) for each in inputs}) == len(inputs)


def test_a_wait_is_minus_the_log_of_the_low_bits():
    def draw(counters: "Vectors", out: "Vectors"):  # noqa: F821, UP037
        out[0], out[1], out[2], out[3] = choices_and_waits(5, counters[0], counters[0])

    address = loader.address("test of waits" + str(id(draw)), lambda: pointers.entry_point(draw), "")
    counters, out = loader.aligned(32), loader.aligned(128)
    for first in range(0, 3200, 32):
        counters[:] = first + np.arange(32)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)(counters.ctypes.data, out.ctypes.data)
        shared = out[:64] * 2**37 % 1  # the 15 bits that a choice has in common with its wait
        assert np.exp(-out[64:]) == pytest.approx(shared, abs=2**-15)


@pytest.mark.parametrize(
    ("lines", "beta", "breaks"),
    [
        ("let beta = 2", lambda t: 2, ()),
        ("let beta = 1.5 * (1 + 0.9 * cos(2 * pi * t))", lambda t: 1.5 * (1 + 0.9 * np.cos(2 * np.pi * t)), ()),
        ("input beta = linear([0, 1, 3], [0, 4, 0.5])", lambda t: np.interp(t, [0, 1, 3], [0, 4, 0.5]), (1,)),
        ("let beta = 40 if t > 1 and t < 1.05 else 0.8", lambda t: 40 if 1 < t < 1.05 else 0.8, (1, 1.05)),
        ("param beta = 3\nat 0.7 : beta = beta / 6", lambda t: 3 if t < 0.7 else 0.5, (0.7,)),
        ("param beta = 3\nwhen t > 0.7 after 0.2 : beta = 0.5", lambda t: 3 if t < 0.9 else 0.5, (0.9,)),
    ],
)
def test_sis_matches_its_master_equation(lines, beta, breaks):
    text = "compartment S = 27\ninfected I = 3\ninfect S -> I : beta * S * I / 30\nflow I -> S : I\n"
    runs = exact(text + lines, [0, 1.3, 3])
    expected = birth_death(30, 3, [1.3, 3], lambda t, n: beta(t) * n * (30 - n) / 30, lambda t, n: n, breaks)
    for row, distribution in enumerate(expected, 1):
        assert p_value(runs["I"][:, row], distribution) > RARE
    assert (runs["S"] + runs["I"] == 30).all()
    assert np.mean(runs.extinction_time <= 1.3) == np.mean(runs["I"][:, 1] == 0)


def test_the_test_tells_a_rate_that_is_three_per_cent_off():
    runs = exact(SIR, [0, 200], params={"N": 60, "k": 2, "beta": 2.06})
    assert p_value(runs["R"][:, -1], final_size(60, 2, 2.0)) < RARE


@pytest.mark.quick
def test_the_final_size_of_sir():
    runs = exact(SIR, [0, 200], params={"N": 60, "k": 2})
    assert p_value(runs["R"][:, -1], final_size(60, 2, 2.0)) > RARE
    assert runs.share_died_out == 1


def test_the_time_to_die_out_is_that_of_the_last_recovery():
    runs = exact("infected I = 5\nflow I -> : 2 * I", [0, 50])
    assert stats.kstest(runs.extinction_time, lambda t: (1 - np.exp(-2 * t)) ** 5).pvalue > RARE


def test_a_rate_that_is_zero_at_first_and_rare_afterwards():
    runs = exact("compartment x = 0\nrecruit x : 3 * exp(-((t - 60) / 0.2)^2) + 1e-4 * t", [0, 100])
    assert p_value(runs["x"][:, -1], stats.poisson.pmf(np.arange(30), 0.6 * np.sqrt(np.pi) + 0.5)) > RARE


def test_a_condition_on_the_state_fires_at_the_very_jump():
    text = "param r = 5\nparam then = 0\ncompartment x = 0\nrecruit x : r\nwhen x >= 4 : r = 0, then = t\noutput fired = then"
    runs = exact(text, [0, 30], 4000)
    assert (runs["x"][:, -1] == 4).all()
    assert stats.kstest(runs["fired"][:, -1], stats.gamma(4, scale=0.2).cdf).pvalue > RARE


def test_a_condition_on_the_state_and_the_time_fires_between_jumps():
    text = "param r = 1\nparam then = 0\ncompartment x = 0\nrecruit x : r\nwhen t > 1.5 + x / 4 : r = 0, then = t\noutput fired = then"
    runs = exact(text, [0, 20], 300)
    assert runs["fired"][:, -1] == pytest.approx(1.5 + runs["x"][:, -1] / 4)
    assert len(set(runs["x"][:, -1])) > 3


@pytest.mark.parametrize(("weight", "mean"), [("1", 10 * (1 - np.exp(-2))), ("exp(-t)", 5 * (1 - np.exp(-4)))])
def test_a_count_of_time_is_the_integral_along_the_run(weight, mean):
    years = exact(f"infected I = 10\nflow I -> : I\ncount years = {weight} * I / 2", [0, 1, 2])["years"].sum(axis=1) * 2
    assert abs(years.mean() - mean) < 4 * years.std() / np.sqrt(len(years))


def test_one_persons_years_are_the_time_until_recovery():
    runs = exact("infected I = 1\nflow I -> : 3 * I\ncount years = I * (1 + t)", [0, 0.2, 30], 200)
    stay = runs.extinction_time
    assert runs["years"].sum(axis=1) == pytest.approx(stay + stay**2 / 2)


def test_groups_ageing_and_several_ends_have_the_deterministic_mean_when_rates_are_linear():
    model = stdlang.loads("""
group sex = f, m
group band = 1..3
param stay[band] = [1, 2, 4]
compartment U[sex, band] = 20 * band
compartment P = 15
recruit U[f, 1] : 7
flow U[sex, band] -> U[sex, band + 1] : U[sex, band] / stay[band]
flow U[m, band] -> U[f, band] : 0.2 * band * U[m, band]
flow P -> U[f, 2] + 2 U[m, 3] : P
""")
    y = model.stochastic([0, 1.5], 5000, method="exact").y[:, -1]
    assert (np.abs(y.mean(axis=0) - model.simulate([0, 1.5]).y[-1]) < 4.5 * y.std(axis=0) / np.sqrt(len(y))).all()


def test_an_event_that_moves_a_share_keeps_the_total_and_the_mean():
    text = "group g = a, b\ncompartment S[g] = [1, 7]\ncompartment V[g] = 0\nflow V -> : 0 * V\nflow S -> : 0 * S\nat 1 : S = 0.7 * S, V = V + 0.3 * S"
    runs = exact(text, [0, 1, 2])
    assert (runs["S"] + runs["V"] == [1, 7]).all() and np.array_equal(runs.y, np.round(runs.y))
    assert runs["V"][:, 1].mean(axis=0) == pytest.approx([0.3, 2.1], abs=0.015)


def test_nobody_is_taken_from_an_empty_class():
    with pytest.warns(stdlang.StdlangWarning, match="(?s)too few people.*:2:1"):
        runs = exact("compartment S = 5\nflow 2 S -> P : S^2\ncompartment P = 0", [0, 20], 50)
    assert (runs.y[:, -1] == [1, 2]).all()

"""The integrators, and the inputs on which integrators go wrong."""

import math
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from random_specs import random_spec
from support import SIR, SIS, STRICT, close, edited, load, reference, spec, unwarned

import stdlang

pytestmark = STRICT
METHODS = ["auto", "explicit", "stiff"]
ROBERTSON = """
    compartment A = 1
    compartment B = 0
    compartment C = 0
    flow A -> B : 0.04 * A
    flow B -> A : 1e4 * B * C
    flow B -> C : 3e7 * B^2
"""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_random_specs_agree_with_scipy(seed, method):
    text, rates = random_spec(seed)
    t = np.linspace(0, 2, 41)
    with unwarned():
        run = stdlang.loads(text).simulate(t, rtol=1e-10, method=method)
    close(run.y, reference(lambda t, y: rates(y), run.y[0], t), 2e-7)


@pytest.mark.parametrize(("method", "order"), [("explicit", 8), ("stiff", 9)])
@pytest.mark.quick
def test_order_of_convergence(method, order):
    model = spec("group k = 1..40\ncompartment x[k] = 1\ncompartment v[k] = 0\nx[k]' = v[k]\nv[k]' = -x[k]")
    steps = np.array([1.0, 0.5])
    errors = [
        np.hypot(
            *(
                model.simulate([0, 400], rtol=1, atol=1, method=method, max_step=h).y[-1, [0, -1]]
                - [math.cos(400), -math.sin(400)]
            )
        )
        for h in steps
    ]
    assert abs(math.log2(errors[0] / errors[1]) - order) < 0.4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_dense_output_follows_the_tolerance(method, rtol):
    t = np.linspace(0, 20, 1001)
    close(spec(SIS).simulate(t, rtol=rtol, method=method)["I"], 500 / (1 + 49 * np.exp(-t)), 100 * rtol)


def test_dense_output_of_a_very_stiff_state():
    t = np.linspace(0, 100, 2001)
    run = spec("compartment x = 2\nx' = -1e8 * (x - 2 - sin(t)) + cos(t)").simulate(t)
    close(run["x"], 2 + np.sin(t))
    assert run.steps < 2000


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.quick
def test_robertson(method):
    def rates(t, y):
        return [
            1e4 * y[1] * y[2] - 0.04 * y[0],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ]

    t = np.r_[0, np.logspace(-3, 7, 11)]
    run = spec(ROBERTSON).simulate(t, method=method)
    close(run.y, reference(rates, [1, 0, 0], t, "LSODA"), 1e-5, 1e-12)
    assert run.was_stiff and run.steps < 1000


def test_the_explicit_method_says_that_it_cannot_solve_robertson():
    with pytest.raises(stdlang.SolveError, match="may be stiff"):
        spec(ROBERTSON).simulate([0, 1e11], method="explicit")


@pytest.mark.quick
def test_a_large_stiff_model():
    model = edited("many_groups", "1..1000", "1..20000")
    close(model.simulate([0, 300], method="stiff").y, model.simulate([0, 300], rtol=1e-11).y, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_blow_up_is_named(method):
    with pytest.raises(stdlang.SolveError, match=r"x grows without bound near t = (1|0\.9999)"):
        spec("compartment x = 1\nx' = x^2").simulate([0, 2], method=method)


def test_an_undefined_rate_names_its_line_and_time():
    with pytest.raises(stdlang.SolveError, match=r"(?s)at t = (1|0\.99999).* of y is undefined.*<model>:4:"):
        spec("compartment x = 1\ncompartment y = 0\nx' = -1\nlet root = sqrt(x)\ny' = root").simulate([0, 2])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keyword", ["infected", "compartment"])
@pytest.mark.parametrize("atol", [None, 1e-6])
def test_roots_of_a_class_that_decays(method, keyword, atol):
    model = spec(f"""
        {keyword} I = 1
        compartment R = 0
        compartment z = 0
        let share = I / (I + R)
        flow I -> R : 3 * I
        z' = sqrt(I) + share^1.5
    """)
    run = model.simulate(np.linspace(0, 2000, 2001), atol=atol, method=method)
    assert run.y.min() >= 0
    close(run["z"][-1], 1 / 1.5 + 1 / 4.5, 1e-7 if atol is None else 0.5)


def test_a_class_that_empties_in_finite_time():
    t = np.linspace(0, 4, 9)
    close(spec("infected I = 1\nflow I -> : sqrt(I)").simulate(t)["I"], np.maximum(1 - t / 2, 0) ** 2, atol=1e-8)


def test_a_rate_that_jumps_with_the_state():
    run = spec("compartment x = 0\ncompartment z = 0\nx' = 1\nz' = 100 if x > 5 else 0").simulate([0, 10], rtol=1e-11)
    close(run["z"][-1], 500)


RETURNS = "{} I = 1\nI' = (-1 if t < 70 else 1) * I"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keyword", ["infected", "compartment"])
def test_infection_returns_from_1e_minus_30_or_the_user_is_told(method, keyword):
    model, t = spec(RETURNS.format(keyword)), np.linspace(0, 140, 15)
    close(model.simulate(t, method=method)["I"], np.exp(np.abs(t - 70) - 70), 1e-5)
    with pytest.warns(stdlang.StdlangWarning, match="absolute tolerance"):
        model.simulate(t, atol=1e-9, method=method)


def test_a_flow_that_drains_an_empty_class_is_named_and_not_clipped():
    with pytest.warns(stdlang.StdlangWarning, match="W003"):
        model = spec("compartment S = 10\nflow S -> : 5")
    with pytest.warns(stdlang.StdlangWarning, match="flow S -> : 5"):
        close(model.simulate([0, 4])["S"][-1], -10)


def test_head_counts_and_fractions_are_equally_accurate():
    model, t = spec(SIR), np.linspace(0, 200, 21)
    runs = [model.simulate(t, initial={"S": size * (1 - 1e-6), "I": size * 1e-6}).y / size for size in (1e-6, 1, 1e8)]
    exact = reference(
        lambda t, y: np.array([-1, 1, 0]) * 0.5 * y[0] * y[1] + np.array([0, -0.25, 0.25]) * y[1],
        runs[1][0],
        t,
    )
    for y in runs:
        close(y, exact, 1e-6)


def test_a_model_can_be_pickled_and_shared_between_threads():
    model, t = load("host_vector"), np.linspace(0, 50, 11)

    def solve(bites):
        return model.simulate(t, {"bites": bites}).y

    expected = [solve(bites) for bites in range(80, 140)]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solve, range(80, 140))), expected)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).simulate(t, {"bites": 80}).y, expected[0])


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
@pytest.mark.parametrize("call", ["m.simulate([0, T])", "m.sweep({'w': np.ones(200)}, [0, T])"])
def test_ctrl_c_stops_a_long_run(call):
    program = f"""
import signal, numpy as np, stdlang
signal.signal(signal.SIGINT, signal.default_int_handler)
m = stdlang.loads("group k = 1..20000\\nparam w = 1\\ncompartment x[k] = 1\\ncompartment v[k] = 0\\nx[k]' = v[k]\\nv[k]' = -w * x[k]")
for T in 1, 1e6:
    print(flush=True)
    {call}
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.readline(), process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_results_as_frames():
    run = load("core_noncore").simulate([0, 10, 20])
    assert list(run.to_pandas())[:3] == ["t", "S[core]", "S[noncore]"]
    assert run.to_xarray()["prevalence"].sel(risk="noncore", t=10) == run["I"][1, 1] / 9000
    assert "<td>8910</td>" in run._repr_html_()

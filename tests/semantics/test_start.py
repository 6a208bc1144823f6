"""`start`, against a closed form."""

import numpy as np
import pytest
from support import SIS, STRICT, cli, imported, spec

import stdlang

pytestmark = STRICT
DECAY = """
    start 2010
    param k = 0.1
    compartment x = t - 2000
    flow x -> : k * x * (2 if t > 2013 else 1)
    at 2011 : x = 3 * x
    count lost = k * x
"""
LATER = np.array([2012.0, 2015.0, 2020.0])


def exposure(t):
    return t - 2010 + np.maximum(t - 2013, 0)


def exact(t, k=0.1):
    return 30 * np.exp(-k * exposure(t))


def test_a_run_for_later_times_starts_at_the_start():
    model = spec(DECAY)
    run = model.simulate(LATER)
    assert run["x"] == pytest.approx(exact(LATER))
    assert run["lost"] == pytest.approx(model.simulate([2010, *LATER])["lost"][1:])
    assert model.simulate([2015])["x"] == pytest.approx(exact(2015))


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("times", [LATER, LATER[:1], np.linspace(2012, 2020, 50)])
def test_so_does_a_sweep(times, method):
    ks = np.linspace(0.05, 0.3, 8)
    found = spec(DECAY).sweep({"k": ks}, times, method=method)
    assert found["x"] == pytest.approx(exact(times, ks[:, None]), rel=1e-5)


def test_so_do_sensitivities_and_fits():
    model = spec(DECAY)
    found = model.sensitivities(LATER, ["k"])
    assert np.ravel(found["x"]) == pytest.approx(-exposure(LATER) * exact(LATER), rel=1e-5)
    data = {"t": LATER, "x": exact(LATER, 0.2) + [1e-4, -1e-4, 1e-4]}
    assert model.fit(data, ["k"], starts=1).params["k"] == pytest.approx(0.2, rel=1e-3)
    with pytest.raises(stdlang.SpecError, match="'start' line"):
        model.fit(data, ["k"], start=2011)


def test_a_delayed_time_is_held_at_the_start():
    model = spec("start -3\ncompartment x = 0\nx' = delay(t, 1)")
    assert model.simulate([0])["x"] == pytest.approx(-3 - 4)


def test_an_earlier_time_is_an_error():
    with pytest.raises(stdlang.SpecError, match="starts at t = 2010"):
        spec(DECAY).simulate([0, 2020])
    with pytest.raises(stdlang.SpecError, match="starts at t = 2010"):
        spec(DECAY).sweep({"k": [1, 2]}, [0, 2020])


def test_the_commands_begin_at_the_start(tmp_path):
    (path := tmp_path / "decay.std").write_text(DECAY)
    assert cli("run", path, "--until", 2020, "--points", 3).out.splitlines()[1].startswith("2010")
    last = cli("run", path, "--start", 2015, "--until", 2020, "--points", 2).out.splitlines()[-1]
    assert float(last.split(",")[1]) == pytest.approx(exact(2020))
    assert "2010" in cli("sweep", path, "--vary", "k=0.1..0.2:2", "--until", 2020, "--points", 2).out
    cli("compile", path, "-o", tmp_path)
    module = imported(tmp_path / "decay.py")
    assert (module.START, module.initial(module.parameters())[0]) == (2010, 10)


def test_analyses_take_the_initial_state_at_the_start(tmp_path):
    model = spec("start 2010", SIS.replace("990", "t - 1020"))
    assert model.reproduction().state["S"] == pytest.approx(1000)
    model.report(tmp_path / "sis.html")
    assert "no values at" not in (tmp_path / "sis.html").read_text("utf-8")


def test_sbml_counts_the_time_from_the_start(tmp_path):
    pytest.importorskip("libsbml")
    with pytest.warns(stdlang.StdlangWarning, match="time 0 stands for"):
        text = spec(DECAY.replace("count lost = k * x", "")).export("sbml")
    (tmp_path / "decay.xml").write_text(text, encoding="utf-8")
    run = spec(stdlang.import_sbml(tmp_path / "decay.xml")).simulate([0, *(LATER - 2010)])
    assert run["x"][1:] == pytest.approx(exact(LATER))


def test_start_is_still_a_name():
    model = spec("compartment start = 1\nstart' = 2 +\n  start - start\nwhen t >\n start after 1 : start = 0")
    assert model.simulate([0, 1])["start"][1] == pytest.approx(3)

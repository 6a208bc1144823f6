"""Inputs over groups, and inputs whose knots use parameters."""

import numpy as np
import pytest
from support import STRICT, cli, close, differences, spec, standalone, unwarned

import stdlang

pytestmark = STRICT

SCALE_UP = """
    group sex = f, m
    param full = 4
    param lag[sex] = [0, 1.5]
    param top[sex] = [0.6, 0.3]
    input cover[sex] = {}([0, 1, full + lag[sex], 10], [0.1, 0.1, top[sex], top[sex] / 2])
    compartment x[sex] = 1
    flow x[sex] -> : cover[sex] * x[sex]
"""
KINDS = pytest.mark.parametrize("kind", ["linear", "steps"])


def left(kind, full, top=(0.6, 0.3)):
    """x at t = 10, from the area under each curve."""
    found = []
    for lag, value in zip((0, 1.5), top, strict=True):
        values = np.array([0.1, 0.1, value, value / 2])
        heights = values[:-1] if kind == "steps" else (values[:-1] + values[1:]) / 2
        found.append(np.exp(-np.diff([0, 1, full + lag, 10]) @ heights))
    return np.array(found)


@KINDS
def test_knots_follow_the_parameters(kind):
    model = spec(SCALE_UP.format(kind))
    close(model.simulate([0, 10])["x"][-1], left(kind, 4), 1e-6)
    close(model.simulate([0, 10], {"full": 1.001, "top": [1, 0]})["x"][-1], left(kind, 1.001, (1, 0)), 1e-6)
    fulls = np.linspace(1.5, 8, 20)
    close(model.sweep({"full": fulls}, [0, 10])["x"][:, -1], [left(kind, full) for full in fulls], 1e-5)


@KINDS
def test_derivatives_by_a_time_and_a_value(kind):
    found = spec(SCALE_UP.format(kind)).sensitivities([0, 10], ["full", "top"])
    expected = differences(lambda p: left(kind, p[0], p[1:]), [4, 0.6, 0.3])
    close(found["x"][-1], expected, 1e-5, 1e-9)


def test_a_fit_finds_the_time_of_a_knot():
    times = np.array([0, 1, 3, 5, 7])
    area = 0.1 * times + 0.5 * np.array([0, 0, 2**2 / 6, 1.5 + 1, 1.5 + 3])  # the ramp rises by 0.5 from 1 to 4
    model = spec("param full = 6\ninput u = linear([0, 1, full, 9], [0.1, 0.1, 0.6, 0.6])\ncompartment x = 0\nx' = u")
    with unwarned():
        fit = model.fit({"time": times, "x": area}, ["full"], starts=2)
    close(fit.params["full"], 4, 1e-5)


@KINDS
def test_parameters_give_the_curve_that_numbers_give(kind):
    times, values = np.arange(40.0), np.random.default_rng(1).uniform(0, 1, 40)
    text = "compartment x = 0\nx' = u(t - 0.25)\noutput y = u\n" + f"input u = {kind}({times.tolist()}, [{{}}])"
    plain = spec(text.format(", ".join(map(str, values))))
    scaled = spec("param k = 1", text.format(", ".join(f"k * {value}" for value in values)))
    with unwarned():
        got, expected = (model.simulate(np.arange(-2, 42, 0.5)) for model in (scaled, plain))
    for name in "xy":
        close(got[name], expected[name], 1e-7, 1e-12)


def test_a_grouped_input_in_the_short_forms():
    model = spec("""
        group sex = f, m
        group band = 1..3
        param top[sex] = [2, 4]
        input cover[sex] = linear([0, 2 * band_width], [0, top])
        param band_width = 5
        compartment x[band, sex] = 0
        x' = cover(band) * t
        output all = sum(cover(t + 1))
    """)
    run = model.simulate([0, 2])
    close(run["x"][-1], 2 * np.outer([1, 2, 3], [0.2, 0.4]))
    close(run["all"], [0.6, 1.8])
    assert r"\mathrm{cover}_{\mathrm{sex}}\left(\mathrm{band}\right)" in model.export("latex").replace(" ", "")


def test_an_input_with_parameters_read_at_an_age():
    model = spec("""
        age a = 0..10
        param debut = 3.3
        input f = steps([0, debut], [0, 2])
        compartment s[a] = 1
        birth s : 1
        output total = integral(f(a) * s[a] for a)
    """)
    with unwarned():
        close(model.simulate([0], {"debut": 4.1})["total"], 2 * 5.9)


@KINDS
@pytest.mark.parametrize(("full", "said"), [(0.5, r"cover\[f\].*0, 1, 0.5, 10"), (8.5, r"cover\[m\].*0, 1, 10, 10")])
def test_times_out_of_order_are_refused(kind, full, said):
    model = spec(SCALE_UP.format(kind))
    with pytest.raises(stdlang.SpecError, match=said):
        model.simulate([0, 10], {"full": full})
    with pytest.warns(stdlang.StdlangWarning, match="must rise"):
        runs = model.sweep({"full": [4, full, 5]}, [0, 10])
    assert np.isnan(runs["x"][:, -1, 0]).tolist() == [False, True, False]


def test_an_event_cannot_put_the_times_out_of_order():
    with pytest.raises(stdlang.StdlangError, match="must rise"):
        spec(SCALE_UP.format("linear"), "at 2 : full = 0.5").simulate([0, 10])


def test_a_run_past_a_moving_knot_warns():
    model = spec("param full = 4\ninput u = linear([0, full], [0, 2])\ncompartment x = 0\nx' = u")
    close(model.simulate([0, 4])["x"][-1], 4)
    with pytest.warns(stdlang.StdlangWarning, match="ends at t = 3; after that it is held at 2"):
        close(model.simulate([0, 4], {"full": 3})["x"][-1], 5)
    with pytest.warns(stdlang.StdlangWarning, match="ends at t = 2"):
        model.sweep({"full": [5, 2, 6]}, [0, 4])


def test_the_standalone_module(tmp_path):
    module = standalone(tmp_path, SCALE_UP.format("linear"))
    close(module.rhs(2.0, np.ones(2), module.parameters(full=3)), [-0.35, -0.1 - 0.2 / 3.5])
    with pytest.raises(ValueError, match=r"'cover' must rise, but they are \[\[0.0, 1.0, 0.5, 10.0\]"):
        module.parameters(full=0.5)


FROM_TABLE = """
    group sex = f, m
    input cover[sex] = linear({})
    compartment x[sex] = 0
    x[sex]' = cover[sex]
"""


def from_table(folder, content, arguments='"c.csv"', text=FROM_TABLE):
    (folder / "c.csv").write_text(content, encoding="utf-8")
    (folder / "m.std").write_text(text.format(arguments), encoding="utf-8")
    return stdlang.load(folder / "m.std")


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        ("time,M,total,f\n0,1,1,0\n1,NA,9,4\n2,3,5,2\n", '"c.csv"'),
        ("time,sex,value\n0,m,1\n0,f,0\n1,f,4\n2,f,2\n2,m,3\n", '"c.csv", "value"'),
        ("sex,time,value\nf,0,0\nf,1,4\nf,2,2\nm,0,1\nm,2,3\n", '"c.csv", "value"'),
    ],
)
def test_a_table_gives_each_label_its_series(tmp_path, content, arguments):
    run = from_table(tmp_path, content, arguments).simulate([0, 1, 2])
    close(run["cover"], [[0, 1], [4, 2], [2, 3]])
    close(run["x"][-1], [5, 4])


def test_a_table_over_two_groups(tmp_path):
    text = "group sex = f, m\ngroup k = 1..2\ninput u[sex, k] = steps({})\ncompartment x = 0\nx' = sum(u(t / 2))"
    run = from_table(tmp_path, "time,m_2,f_1,f_2,m_1\n0,4,1,2,3\n1,8,5,6,7\n", text=text).simulate([0, 3])
    close(run["u"][0], [[1, 2], [3, 4]])
    close(run["x"][-1], 2 * 10 + 26)


@pytest.mark.parametrize(
    ("content", "arguments", "said"),
    [
        ("time,f,men\n0,1,2\n1,1,2\n", '"c.csv"', "no column for 'm'"),
        ("time,f,m,F\n0,1,2,3\n1,1,2,3\n", '"c.csv"', "two columns for 'f'"),
        ("time,f,m\n0,1,2\n1,1,2\n", '"c.csv", "f"', "no column 'sex'"),
        ("time,sex,value\n0,f,2\n1,f,2\n", '"c.csv", "value"', "no row for 'm'"),
        ("time,sex,value\n0,f,2\n0,w,2\n", '"c.csv", "value"', "'w' is not a label"),
        ("time,sex,value\n0,f,2\n0,m,2\n0,m,3\n", '"c.csv", "value"', "has a row already"),
    ],
)
def test_a_table_that_does_not_fit_the_group(tmp_path, content, arguments, said):
    with pytest.raises(stdlang.SpecError, match=said):
        from_table(tmp_path, content, arguments)


def test_the_report_spans_the_knots(tmp_path):
    (tmp_path / "m.std").write_text(SCALE_UP.format("linear"), encoding="utf-8")
    assert cli("report", tmp_path / "m.std", "-o", tmp_path / "m.html").status == 0
    assert "that it is held" not in (tmp_path / "m.html").read_text(encoding="utf-8")

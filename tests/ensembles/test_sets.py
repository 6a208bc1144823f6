"""A sweep's sets, from tables that hold more than the sets."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SIS, STRICT, cli, close, load, spec, unwarned

import stdlang

pytestmark = STRICT
MODEL = SIS + "    let N = S + I\n    output prevalence = I / N\n"


def r0(folder, text, **options):
    (folder / "sets.csv").write_text(text, encoding="utf-8")
    return spec(MODEL).sweep(folder / "sets.csv", of="r0", **options)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("beta,gamma,remarks\n2.5,1,first guess\n3,0.5,\n", "'remarks'"),
        ("scenario,beta,gamma\nlow,2.5,1\nhigh,3,0.5\n", "'scenario'"),
        ("beta,log-likelihood,gamma\n2.5,-10.5,1\n3,-Inf,0.5\n", "'log-likelihood'"),
        (".chain,.draw,lp__,beta,gamma,R0,prevalence\n1,1,-3,2.5,1,2.5,0.6\n1,2,-4,3,0.5,6,0.8\n", "5 columns"),
        ("beta,error of beta,gamma\n2.5,0.1,1\n3,0.1,0.5\n", "'error of beta'"),
        ("beta,gamma\n-,-\n2.5,1\n3,0.5\n", "row 2"),
        ("beta,gamma\n–,per year\n2.5,1\n3,0.5\n", "row 2"),
        ("beta,gamma\n1/year,—\n2.5,1\n3,0.5\n", "row 2"),
        ("beta,gamma\n2.5,1\n3,0.5\nTotal,1.5\n", "row 4"),
        ("beta,gamma\n1/yr,1\n2.5,1\n3,0.5\n", "row 2"),
        ("beta,gamma\n2.5,1\n3,0.5\nhigh,low\n", "row 4"),
        ("beta,gamma\n1/yr,%\n2.5,1\n3,0.5\n", "not divided by 100"),
        ("BETA,GAMMA\n2.5,1\n3,0.5\n", "'BETA' as beta"),
    ],
)
def test_what_is_left_out_is_noted(tmp_path, text, note):
    with pytest.warns(stdlang.StdlangWarning, match=note):
        runs = r0(tmp_path, text)
    close(runs.r0, [2.5, 6])
    assert note in runs.warnings[0] and set(runs.params) == {"beta", "gamma"}


@pytest.mark.parametrize("name", ["betta", "bta", "btea", "Beta", "β", "beta (%)", "log_beta", "beta[1]", "I0", "N"])
def test_a_name_that_is_nearly_right_is_an_error(tmp_path, name):
    with pytest.raises(stdlang.SpecError, match="did you mean '(beta|I)'|it is computed|does not fit"):
        r0(tmp_path, f"{name},gamma\n2.5,1\n3,0.5\n")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("weight,remarks\n1,a\n", "nor is any other column"),
        ("2.5,1\n3,0.5\n", "header row"),
        ("beta,beta\n1,2\n", "two columns"),
        ("I,I(0)\n1,2\n", "two columns"),
        ("beta,gamma\n2,1\n3,#DIV/0!\n", "row 3, column 2 holds the error"),
    ],
)
def test_a_table_that_gives_no_sets(tmp_path, text, said):
    with pytest.raises(stdlang.SpecError, match=said):
        r0(tmp_path, text)


def test_a_data_frame_and_the_command_line(tmp_path):
    frame = pd.DataFrame({"beta": ["-", "2.5", "3"], "gamma": ["-", "1", "0.5"], "loglik": [None, -3, -4]})
    with pytest.warns(stdlang.StdlangWarning, match="loglik|row 1"):
        close(spec(MODEL).sweep(frame, of="r0").r0, [2.5, 6])
    frame.to_excel(tmp_path / "sets.xlsx", index=False)
    (tmp_path / "m.std").write_text(MODEL.replace("    ", ""))
    outcome = cli("sweep", tmp_path / "m.std", "--of", "r0", "--sets", tmp_path / "sets.xlsx", "--json")
    close(json.loads(outcome.out)["r0"], [2.5, 6])
    assert "left out 1 column" in outcome.err


def test_options_for_the_table(tmp_path):
    close(r0(tmp_path, "beta;gamma\n2.500;1\n", table={"decimal": "."}).r0, [2.5])


@pytest.mark.parametrize("of", ["trajectory", "r0", "equilibria"])
@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx", "runs.parquet", "folder.parquet", "frame"])
def test_a_sweeps_output_gives_its_sets_again(tmp_path, of, name):
    model, sets = spec(MODEL), {"beta": [3, 3, 0.5, np.nan], "I": [5, 5, 7, 9]}
    with unwarned():
        runs, saved = model.sweep(sets, [0, 1, 2], of=of), tmp_path / name
        if name == "frame":
            saved = runs.to_pandas()
        elif name == "folder.parquet":
            model.sweep(sets, [0, 1, 2], of=of, to=saved)
        else:
            runs.save(saved)
        again = model.sweep(saved, [0, 1, 2], of=of)
    np.testing.assert_equal(again.params, {key: np.array(values, float) for key, values in sets.items()})
    close(again.y, runs.y)
    assert "a sweep's output" in again.warnings[0]


def test_elements_in_a_sweeps_output():
    model = load("core_noncore")
    runs = model.sweep({"a": [[0.2, 0.02], [0.1, 0.05]]}, [0, 5])
    with pytest.warns(stdlang.StdlangWarning, match="a sweep's output"):
        close(model.sweep(runs.to_pandas(), [0, 5]).y, runs.y)


@pytest.mark.parametrize("rows", ["1/2,1/4\n3,1\n4,2", "3,1\n4,2\n1/2,1/4", "3,1\n½,¼", "2*3,1/4\n3,1"])
def test_a_row_of_fractions_is_refused(tmp_path, rows):
    with pytest.raises(stdlang.SpecError, match="write it as a decimal"):
        r0(tmp_path, f"beta,gamma\n{rows}\n")


def test_a_last_row_of_means_is_pointed_out(tmp_path):
    with pytest.warns(stdlang.StdlangWarning) as caught:
        runs = r0(tmp_path, "case,beta,gamma\na,2,1\nb,4,1\nMean,3,1\n")
    close(runs.r0, [2, 4, 3])
    assert any("row 4" in str(w.message) and "'Mean'" in str(w.message) for w in caught)


@pytest.mark.parametrize(("title", "meant"), [("mu [1/yr]", "mu"), ("w_b", "w[b]"), ("w.1", "w[a]")])
def test_a_heading_is_pointed_to_the_name_that_it_means(tmp_path, title, meant):
    model = spec("group g = a, b\nparam mu = 1\nparam w[g] = 1\ncompartment x[g] = 1\nflow x[g] -> : mu * w[g] * x[g]")
    (tmp_path / "sets.csv").write_text(f"{title}\n1\n2\n", encoding="utf-8")
    with pytest.raises(stdlang.SpecError) as caught:
        model.sweep(tmp_path / "sets.csv", of="r0")
    assert f"did you mean '{meant}'" in str(caught.value)

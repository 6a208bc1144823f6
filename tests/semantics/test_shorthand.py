"""Each short form of a stratified model, against its long form or against numpy."""

import numpy as np
import pytest
from support import STRICT, close, spec, unwarned

import stdlang

pytestmark = STRICT

HEAD = """
    group sex = f, m
    group risk = low, mid, high
    group band = "15-19", middle, old
    index i, j in risk
    index b in band
    let beta[sex] = [0.5, 0.3]
    let c[risk] = [1, 2, 7]
    let w[band] = [1.5, 1.1, 0.4]
    let C[i, j] = c[i] + 2 * c[j]
    compartment S[sex, risk, band] = 90 * beta[sex] + c[risk] * w[band]
    infected I[sex, risk, band] = beta[sex] * c[risk] + w[band]
    compartment D[sex] = 1
    index X in S, I
    infect S[sex, risk, band] -> I[sex, risk, band] : 0.01 * S[sex, risk, band] * I[sex, risk, band]
    flow I[sex, risk, band] -> D[sex] : I[sex, risk, band]
"""
BETA, C, W = np.array([0.5, 0.3]), np.array([1.0, 2, 7]), np.array([1.5, 1.1, 0.4])
S0 = 90 * BETA[:, None, None] + C[:, None] * W
I0 = BETA[:, None, None] * C[:, None] + W

VALUES = {
    "[sex, risk, band] = beta * c * I": BETA[:, None, None] * C[:, None] * I0,
    "[band, sex] = sum(c * I for risk)": np.einsum("r,srb->bs", C, I0),
    "[i] = c * sum(C[i, j] * c for j)": C * ((C[:, None] + 2 * C) @ C),
    "[sex] = sum(I) + beta": I0.sum() + BETA,
    " = sum(c * I)": (C[:, None] * I0).sum(),
    "[sex] = sum(I[sex])": I0.sum((1, 2)),
    ' = sum(I["15-19"])': I0[..., 0].sum(),
    "[risk] = I[old, m]": I0[1, :, 2],
    "[band] = w[band + 1] if band < old else 0": [1.1, 0.4, 0],
    '[band] = w[band - 1] if band != "15-19" else w[old - 1]': [1.1, 1.5, 1.1],
    "[band] = sum(w for b if b == band + 1)": [1.1, 0.4, 0],
    "[band] = sum(w for b if b - 1 == band)": [1.1, 0.4, 0],
    "[band] = sum(w for b if b + 1 <= band)": [0, 1.5, 2.6],
    "[band] = band <= middle": [1, 1, 0],
    "[sex, risk, band] = I[other(sex)]": I0[::-1],
    " = beta[other(f)]": 0.3,
    "[sex] = other(sex) == f": [0, 1],
    "[sex] = opposite(sex)": BETA[::-1],
    " = sum(beta[other(sex)] * I for sex, risk, band)": BETA[::-1] @ I0.sum((1, 2)),
    " = sum(c for j if j != mid)": 8,
    "[i] = sum(c[i] * c[j - 1] / (1 + c) for j if j > low)": C * (1 / 3 + 2 / 8),
    "[i] = sum(c for j if j != i)": 10 - C,
    "[i] = sum(C[i, j] * c for j if j > low and c < 5)": (C + 4) * 2,
    "[sex, risk, band] = sum(X for X)": S0 + I0,
    "[sex] = sum(X * (2 if X == I else 1) for X, risk, band)": (S0 + 2 * I0).sum((1, 2)),
    "[sex, risk] = sum(X[old] for X if X != S)": I0[..., 2],
    " = sum(sum(X for X))": (S0 + I0).sum(),
}


def test_expressions_agree_with_numpy():
    outputs = [f"output z{k}{text}" for k, text in enumerate(VALUES)]
    heads = [text.split(" = ")[0] for text in VALUES]
    states = [f"compartment y{k}{head} = 0\ny{k}' = delay(z{k}, 1)" for k, head in enumerate(heads)]
    run = spec(HEAD, "function opposite(s) = beta[other(s)]", *outputs, *states).simulate([0, 1])
    for k, (text, expected) in enumerate(VALUES.items()):
        np.testing.assert_allclose(run[f"z{k}"][0], expected, 1e-12, err_msg=text)
        np.testing.assert_allclose(run[f"y{k}"][1], expected, 1e-7, err_msg=text)


ALL = "sex, risk, band"
STATEMENTS = {
    "flow I -> S : c + w per head": f"flow I[{ALL}] -> S[{ALL}] : (c[risk] + w[band]) * I[{ALL}]",
    "flow D -> S : c * w per head": f"flow D[sex] -> S[{ALL}] : c[risk] * w[band] * D[sex]",
    "flow I[i] -> S : c per head": f"flow I[{ALL}] -> S[{ALL}] : c[risk] * I[{ALL}]",
    "flow I[i] -> I[j] : C[i, j] per head": "flow I[sex, i, b] -> I[sex, j, b] : C[i, j] * I[sex, i, b]",
    'recruit S["15-19"] : c': 'recruit S[sex, risk, "15-19"] : c[risk]',
    "flow X[band] -> X[band + 2] : 1 + (X == I) per head": """
        flow S[sex, i, "15-19"] -> S[sex, i, old] : S[sex, i, "15-19"]
        flow I[sex, i, "15-19"] -> I[sex, i, old] : 2 * I[sex, i, "15-19"]""",
    "flow I -> I[other(sex)] : beta + (sex == f) per head": """
        flow I[f, i, b] -> I[m, i, b] : 1.5 * I[f, i, b]
        flow I[m, i, b] -> I[f, i, b] : 0.3 * I[m, i, b]""",
    "function g(u) = beta[u] + (u == f)\nflow I -> I[other(sex)] : g(other(sex)) per head": """
        flow I[f, i, b] -> I[m, i, b] : 0.3 * I[f, i, b]
        flow I[m, i, b] -> I[f, i, b] : 1.5 * I[m, i, b]""",
    "flow I -> S : erlang(2, w)": f"flow I[{ALL}] -> S[{ALL}] : erlang(2, w[band])",
    "at 0.5 : X[old] = X[middle] * beta, D = D * beta": """
        at 0.5 : S[sex, i, old] = S[sex, i, middle] * beta[sex], I[sex, i, old] = I[sex, i, middle] * beta[sex],
            D[sex] = D[sex] * beta[sex]""",
    "at 0.5 : S = S * c": f"at 0.5 : S[{ALL}] = S[{ALL}] * c[risk]",
}


@pytest.mark.parametrize("short", STATEMENTS)
def test_statements_agree_with_their_long_forms(short):
    ours, theirs = spec(HEAD, short), spec(HEAD, STATEMENTS[short])
    assert ours.states == theirs.states
    close(ours.simulate([0, 1]).y, theirs.simulate([0, 1]).y, 1e-6)
    assert "per" not in ours.export("latex")


def test_densities_fill_their_age_too():
    head = "age a = 0..5, resolution = 4\nindex b in a\ngroup g = u, v\nparam r[g] = [1, 2]\ncompartment s[g, a] = r[g]"
    short = spec(head, "birth s : r\nflow s -> : r * integral(s for b) per head\noutput n[g] = integral(s)")
    long = spec(head, "birth s[g] : r[g]\nflow s[g, a] -> : r[g] * integral(s[g, b] for b) * s[g, a]")
    with unwarned():
        run = short.simulate([0, 1])
        close(run.y, long.simulate([0, 1]).y)
    close(run["n"][0], [5, 10])


def test_a_filtered_sum_over_a_mixing_rule_forms_no_matrix():
    model = spec("""
        group k = 1..50000
        index j in k
        compartment x[k] = k
        mixing p = preferred(x, 0.25)
        x' = -sum(p[k, j] * x for j if j > 2) / 50000
        output z[k] = sum(p[k, j] * x for j if j > 2)
    """)
    k = np.arange(1.0, 50001)
    close(model.simulate([0, 1e-3])["z"][0], 0.25 * k * (k > 2) + 0.75 * k[2:] @ k[2:] / k.sum())


def test_labels_from_a_table_find_their_axis(tmp_path):
    (tmp_path / "g.csv").write_text("g,size\nu,10\nv,20\n")
    text = 'group g = table("g.csv")\ngroup k = 1..2\ncompartment x[k, g] = k\nflow x[v] -> : 1 per head\n'
    (tmp_path / "m.std").write_text(text)
    close(stdlang.load(tmp_path / "m.std").simulate([0, 1])["x"][1], np.outer([1, 2], [1, np.exp(-1)]), 1e-6)


MISTAKES = {
    "let z[sex] = I": ("E103", "sum(... for risk)"),
    "flow S[low] -> S[mid] : c per head": ("E103", "c[risk]"),
    "let z = I[low, mid]": ("E103", "I[sex, risk, band]"),
    "let z = sum(I[young])": ("E104", "I[sex, risk, band]"),
    "let z = w[old + 1]": ("E104", "band + 1"),
    "let z = X": ("E105", "sum(... for X)"),
    "let z[band] = w[band + 1]": ("E108", "guard it"),
    "let z[i, j] = c": ("E119", "c[i] or c[j]"),
    "flow S[i] -> S[j] : c per head": ("E119", "c[i] or c[j]"),
    "let z = sum(C * c for j)": ("E119", "index i, j in risk"),
    "let z[i] = C[i]": ("E119", "index i, j in risk"),
    "let z[sex] = sum(c * I)": ("E119", "sum(... for risk, band) or sum(... for risk, sex, band)"),
    "group u = low, top\nlet v[risk, u] = 1\nlet z[risk] = v[low]": ("E119", "v[risk, u]"),
    "index Y in S, D": ("E120", "declare them alike"),
    "flow X -> : X == D per head": ("E120", "S"),
    "flow X -> : X < I per head": ("E120", "X == S"),
    "param mu[X] = 1": ("E120", "X == S"),
    "index c in S, I": ("E102", "first declared"),
    "flow I -> : 1 per capita": ("E005", "per head"),
    "flow I -> I[other(risk)] : 1 per head": ("E122", "group of two"),
    "recruit S : 1 per head": ("E121", "total rate"),
    "let z[risk] = c[other(risk)]": ("E122", "j != i"),
    "let z[sex] = other(sex)": ("E122", "x[other(sex)]"),
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_form_that_is_unclear_shows_what_to_write(text):
    code, hint = MISTAKES[text]
    with pytest.raises(stdlang.SpecError) as caught:
        spec(HEAD, text)
    (problem,) = caught.value.diagnostics
    assert problem.code == code and hint in problem.hint


def test_the_new_words_are_still_names():
    model = spec("""
        param per = 2
        param head = 3
        function other(x) = x / 12
        compartment start = 1
        flow start -> : other(head) * per per head
    """)
    close(model.simulate([0, 1]).y[1], np.exp(-0.5), 1e-6)


def test_a_label_may_have_the_name_of_an_array():
    model = spec(HEAD, "let f[risk] = 5\nfunction g(s) = beta[s]\noutput z[sex] = (sex == f) + g(f) + sum(f)")
    close(model.simulate([0, 1])["z"][0], [16.5, 15.5])


def test_a_sum_without_for_takes_whole_arrays_even_inside_a_for():
    with pytest.warns(stdlang.StdlangWarning, match="W008"):
        model = spec(HEAD, "output z = sum(c * sum(c for j))")
    close(model.simulate([0, 1])["z"][0], 3 * C @ C)


def test_a_target_with_more_groups_than_the_rate_is_run_over_and_warned_of():
    with pytest.warns(stdlang.StdlangWarning, match="every label of 'band'"):
        ours = spec(HEAD, "flow D -> S : c per head")
    close(ours.simulate([0, 1]).y, spec(HEAD, f"flow D[sex] -> S[{ALL}] : c[risk] * D[sex]").simulate([0, 1]).y, 1e-6)

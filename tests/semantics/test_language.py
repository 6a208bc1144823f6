"""What the forms of the language mean."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import SIS, STRICT, close, reference, spec, unwarned

import stdlang

pytestmark = [*STRICT, pytest.mark.quick]

VALUES = {
    "1/2": 0.5,
    "-x^2": -9,
    "2^x^2": 512,
    "2 ** -x": 0.125,
    "x - 1 - 1": 1,
    "x / 3 / 2 * 4": 2,
    "mod(-x, 2) + mod(7.5, x)": 2.5,
    "1 < x < 2": 0,
    "x > 1 and not x > 5 or 0": 1,
    "5 if x < 0 else 6 if x == 3 else 7": 6,
    "min(x, 2, 5) + max(x, 4)": 6,
    "floor(x / 2) + ceil(x / 2) + abs(-x)": 6,
    "log10(x) + log(x, 2) + sqrt(x)": math.log10(3) + math.log2(3) + 3**0.5,
    "sin(pi / x) * cosh(x) + asin(1 / x)": math.sin(math.pi / 3) * math.cosh(3) + math.asin(1 / 3),
    "x^7 + x^-2 + x²": 2187 + 1 / 9 + 9,
    "logistic(x, 2, 12) + saturating(x, 4, 1)": 4.5 + 3,
    "(x - 3) / (x - 3)": 0,
}


def test_expressions_agree_in_kernels_and_in_outputs():
    lines = [f"compartment y{k} = 0\ny{k}' = o{k}\noutput o{k} = {text}" for k, text in enumerate(VALUES)]
    run = spec("compartment x = 3\nx' = 0", *lines).simulate([0, 1])
    close(run.y[-1, 1:], list(VALUES.values()), atol=1e-14)
    close([run[f"o{k}"][0] for k in range(len(VALUES))], list(VALUES.values()))


@given(
    st.lists(
        st.tuples(st.sampled_from(["+", "-", "*", "/", "+ -", "* -"]), st.integers(1, 9)),
        min_size=1,
        max_size=8,
    )
)
def test_precedence_is_pythons(parts):
    text = "7" + "".join(f" {sign} {number}" for sign, number in parts)
    close(spec(f"param v = {text}\ncompartment x = v\nx' = 0").parameters["v"], eval(text), atol=1e-12)


def test_statements_go_on_and_may_come_in_any_order():
    model = spec("""
        x' = -(a +   # a comment
               b) * x *
             1
        let a = 2 * b
        param b = 0.5 "a # in a description"
        compartment x = 1
    """)
    close(model.simulate([0, 1])["x"][-1], math.exp(-1.5))


def test_keywords_and_builtins_are_ordinary_names():
    names = [
        "lambda",
        "beta",
        "gamma",
        "S",
        "E",
        "I",
        "N",
        "Q",
        "pi",
        "class",
        "age",
        "time",
        "y",
        "p",
        "np",
        "count",
        "at",
    ]
    model = spec(
        *(f"param {name} = {k}" for k, name in enumerate(names)),
        f"compartment flow = 0\nflow' = {' + '.join(names)}",
    )
    close(model.simulate([0, 1])["flow"][-1], sum(range(len(names))))


def test_defaults_follow_unless_set():
    model = spec("param a = 1\nparam b = 2 * a\ncompartment x = b\ncompartment y = x + a\nx' = 0\ny' = 0")
    assert model.simulate([0], {"a": 3}).y.tolist() == [[6, 9]]
    assert model.simulate([0], {"a": 3, "b": 1}).y.tolist() == [[1, 4]]
    assert model.simulate([0], initial={"x": 10}).y.tolist() == [[10, 11]]


def test_states_are_ordered_and_named_with_the_last_axis_fastest():
    model = spec("group sex = f, m\ngroup k = 16..17\ncompartment S[sex, k] = k + 100 * (sex == m)\nS[sex, k]' = 0")
    assert model.states == ("S[f,16]", "S[f,17]", "S[m,16]", "S[m,17]")
    run = model.simulate([0], initial={"S[f, 17]": 5})
    assert run["S"].tolist() == [[[16, 5], [116, 117]]] and run["S[m,16]"] == 116


def test_a_matrix_is_not_transposed():
    model = spec("""
        group g = a, b
        index i, j in g
        param C[i, j] = [[0, 1], [0, 0]]
        infected I[i] = [0, 1]
        infect -> I[i] : sum(C[i, j] * I[j] for j)
    """)
    close(model.simulate([0, 2]).y[-1], [2, 1])


def test_a_flow_holds_where_both_ends_exist():
    run = spec("group k = 1..4\ncompartment x[k] = k == 1\nflow x[k] -> x[k + 1] : x[k]").simulate([0, 2])
    close(run.y[-1], [*stats.poisson.pmf(range(3), 2), stats.poisson.sf(2, 2)])


def test_sums():
    run = spec("""
        group g = 1..3
        index i, j in g
        param w[i] = i
        compartment x[i] = 10 * i
        x[i]' = 0
        output hidden[i] = w[i] * sum(x[i] for i)
        output double = sum(w[i] * x[j] * (i != j) for i, j)
        output whole = sum(w * x) / size(g)
        output earlier[i] = sum(x[j] * (j < i) for j)
        output neighbour[i] = x[i + 1] if i < 3 else 0
    """).simulate([0])
    close(run["hidden"][0], [60, 120, 180])
    close([run["double"][0], run["whole"][0]], [360 - 140, 140 / 3])
    close([run["earlier"][0], run["neighbour"][0]], [[0, 10, 30], [20, 30, 0]])


def test_a_function_can_take_an_index():
    model = spec(
        "group g = u, v\nparam a[g] = [2, 3]\nfunction f(k, x) = a[k] * x\ncompartment x[g] = f(g, 10) + f(v, "
        "1)\nx[g]' = 0"
    )
    close(model.simulate([0]).y[0], [23, 33])


def test_pasted_characters_are_read_as_they_look():
    pasted = spec(
        "model m “A title”\nparam\u00a0µ = 0.5\ncompartment x = 2\ninfected y = 1\nx′ = −μ × x · 1\nflow y → : y"
    )
    close(pasted.simulate([0, 2]).y[-1], [2 / math.e, math.exp(-2)])
    assert pasted.title == "A title"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_files_in_any_usual_encoding(tmp_path, encoding, ending):
    text = 'model m "Café"\nparam\tµ = 2\ncompartment x = 1\nx’ = –µ × x\n'
    (tmp_path / "m.std").write_bytes(text.replace("\n", ending).encode(encoding))
    model = stdlang.load(tmp_path / "m.std")
    assert model.title == "Café"
    close(model.simulate([0, 1], {"µ": 3}).y[-1], math.exp(-3))


def test_all_errors_are_reported_at_once():
    with pytest.raises(stdlang.SpecError) as caught:
        spec(
            "group risk = core, rest\ninfected I[risk] = 1\nflow I[cor] -> : gamma * I[core]\nparam d = 2 "
            "3\nlet z = d + Ii"
        )
    assert [(d.code, d.span.line, d.span.column) for d in caught.value.diagnostics] == [
        ("E104", 3, 8),
        ("E101", 3, 18),
        ("E003", 4, 13),
        ("E101", 5, 13),
    ]
    assert "--> <model>:3:8\n  |\n3 | flow I[cor] -> : gamma * I[core]\n  |        ^^^ did you mean 'core'?" in str(
        caught.value
    )


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("flow S -> I : beta S I", "beta * S * I"),
        ("flow S -> I : 2S", "2 * S"),
        ("flow S -> I : betaS", "beta * S"),
        ("S -> I : beta * S", "flow S -> I : beta * S"),
        ("dS/dt = -beta * S", "S' = -beta * S"),
        ("x <- 1", "param x = 1"),
        ("param x <- 1", "param x = 1"),
        ("param x = 0,5", "0.5"),
        ("flow S -> : random() * S", "deterministic"),
        ("flow S -> : beta(S + I)", "beta * (...)"),
        ("flow S -> : S(t)", "S alone"),
        ("parameter x = 1", "'param'"),
    ],
)
def test_mistaken_forms_show_what_was_meant(line, shown):
    with pytest.raises(stdlang.SpecError) as caught:
        spec(SIS, line)
    assert shown in "".join(d.hint + d.message for d in caught.value.diagnostics)


def test_an_erlang_stay_has_a_gamma_distribution():
    model = spec("""
        param mean = 5
        group g = a, b
        infected I[g] = [1, 2]
        compartment R[g] = 0
        flow I[g] -> R[g] : erlang(3, mean)
        flow I[g] -> : 0.1 * I[g]
    """)
    t = np.linspace(0, 10, 6)
    close(
        model.simulate(t, initial={"I[a]": 4})["I"],
        np.outer(stats.gamma.sf(t, 3, scale=5 / 3) * np.exp(-0.1 * t), [4, 2]),
    )


@pytest.mark.parametrize("size", ["S[i] + I[i]", "size_[i]"])
@pytest.mark.parametrize("force", ["beta * S[i] * sum(I[j] / N[j] for j)", "beta / N[i] * S[i] * I[i]"])
def test_an_empty_group_changes_nothing(size, force):
    model = spec(f"""
        group g = full, empty
        index i, j in g
        param beta = 2
        param size_[i] = [1000, 0]
        compartment S[i] = 0.99 * size_[i]
        infected I[i] = 0.01 * size_[i]
        let N[i] = {size}
        infect S[i] -> I[i] : {force}
        flow I[i] -> S[i] : I[i]
    """)
    t = np.linspace(0, 10, 5)
    alone = reference(lambda t, y: 2 * y * (1 - y / 1000) - y, [10.0], t)
    for method in ("explicit", "stiff"):
        close(model.simulate(t, method=method)["I"], alone * [1, 0])
    close(model.r0(), 2)
    close([e["I"] for e in model.equilibria()], [[0, 0], [500, 0]])


def test_bad_arguments_name_the_cure():
    model = spec(SIS)
    for call, hint in [
        (lambda: model.simulate([0, 1], {"bta": 1}), "did you mean 'beta'"),
        (lambda: model.simulate([0, 1], {"beta": [1, 2]}), "one number"),
        (lambda: model.simulate([0, 1], {"beta": "high"}), "must be a number"),
        (lambda: model.simulate([0, 1], {"beta": np.nan}), "finite"),
        (lambda: model.simulate([0, 1], initial={"I": -1}), "cannot be negative"),
        (lambda: model.simulate([1, 0]), "rising"),
        (lambda: model.simulate(5), "list of times"),
        (lambda: model.simulate([0, 1], method="rk4"), "'explicit'"),
        (lambda: model.simulate([0, 1])["J"], "no quantity"),
        (lambda: stdlang.load("blythe_one_sx"), "did you mean 'blythe_one_sex'"),
    ]:
        with unwarned(), pytest.raises(stdlang.SpecError, match=hint):
            call()

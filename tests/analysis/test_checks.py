"""Lists of equilibria that no proof settles: near-roots, singular roots, independent parts and large models."""

import numpy as np
import pytest
from support import STRICT, close, spec, unwarned

import stdlang
from stdlang.analysis.equilibria import homotopy, proof, runs, scan, starts

pytestmark = STRICT
NEAR_FOLD = """
    param b = 39.999999
    param size = 1
    compartment S = 0.99 * size
    infected I = 0.01 * size
    compartment R = 0
    recruit S : 0.01 * size
    infect S -> I : b * S * (I / size)^2
    flow I -> R : 0.99 * I
    flow R -> S : 0.1 * R
    flow S -> : 0.01 * S
    flow I -> : 0.01 * I
    flow R -> : 0.01 * R
"""
QUADRATIC = "compartment S = 0.99\ninfected I = 0.01\ninfect S -> I : {} * S * I^2\nflow I -> S : {}"
PATCHES = """
    group g = 1..{}
    index i in g
    compartment S[i] = 0.99
    infected I[i] = 0.01
    infect S[i] -> I[i] : ({}) * S[i] * I[i]
    flow I[i] -> S[i] : I[i]
"""
GROUPS = """
    group g = 1..{}
    compartment S[g] = 999
    infected I[g] = 1
    let x = sum(I) / sum(S + I)
    infect S[g] -> I[g] : ({}) * S[g]
    flow I[g] -> S[g] : ({}) * I[g]
"""


@pytest.fixture(autouse=True)
def without_proof(monkeypatch):
    monkeypatch.setattr(proof, "QUICK", proof.QUICK._replace(operations=0))


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.mark.parametrize("size", [1, 1e7])
@pytest.mark.parametrize("gap", [2.5e-8, 1e-11])
def test_a_near_root_is_no_root_and_close_roots_are_two(size, gap):
    model = spec(NEAR_FOLD)
    assert [e.kind for e in model.equilibria({"b": 40 * (1 - gap), "size": size})] == ["disease-free"]
    found = model.equilibria({"b": (b := 40 * (1 + gap)), "size": size})
    close([e["I"] / size for e in found], [0, *np.sort(np.roots([10 * b, -b, 1]))])


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (QUADRATIC.format(4, "I"), "I", [0, 0.5]),
        (QUADRATIC.format(1.2e-4, "3e-5 * I"), "I", [0, 0.5]),
        (QUADRATIC.format(4, "erlang(3, 1)"), "S", [1, 0.5]),
        ("compartment x = 1\nx' = (0.3 - x)^3", "x", [0.3]),
        (PATCHES.format(1, "(0.1 + 0.2) / 0.3"), "S", [[1]]),
        (GROUPS.format(40, "4 * x^2", 1), "x", [0, 0.5]),
        (GROUPS.format(40, "x", 1), "x", [0]),
    ],
)
def test_a_singular_root_is_listed_once_and_undecided(text, name, expected):
    found = spec(text).equilibria()
    close([e[name] for e in found], expected, 1e-4)
    assert (found[-1].stable, found[-1].shape) == (None, "undecided")


@pytest.mark.parametrize("pace", [1e-9, 1, 1e6])
def test_slow_eigenvalues_of_a_stiff_model_keep_their_signs(pace):
    model = spec(f"""
        compartment S = 0.99
        infected E = 0
        infected I = 0.01
        infect S -> E : 1.01e-5 * {pace} * S * I
        flow E -> I : 1e3 * {pace} * E
        flow I -> S : 1e-5 * {pace} * I
    """)
    found = model.equilibria()
    assert [e.stable for e in found] == [False, True]
    close([e.eigenvalues[0] / pace for e in found], [1e-7, -1e-7], 1e-4)


def test_eight_patches_have_all_their_combinations():
    found = spec(PATCHES.format(8, "2 + i / 10")).equilibria()
    assert len({tuple(e["I"] > 0) for e in found}) == len(found) == 256
    close([e["I"] for e in found if e.stable], [1 - 1 / (2 + np.arange(1, 9) / 10)])


@pytest.mark.parametrize(("count", "said"), [(12, "in 4,096 ways"), (30, "ways"), (1000, r"at least 10\^")])
def test_many_patches_keep_the_stable_and_the_disease_free_state(count, said):
    least = 2 if count == 12 else 0.52
    with pytest.warns(stdlang.StdlangWarning, match=said):
        found = spec(PATCHES.format(count, f"{least} + 3 * i / {count + 1}")).equilibria()
    r0 = least + 3 * np.arange(1, count + 1) / (count + 1)
    assert found[0].kind == "disease-free" and codes(found) == {"W243"}
    close([e["I"] for e in found if e.stable], [np.maximum(1 - 1 / r0, 0)])


def test_independent_large_parts_that_are_each_bistable():
    found = spec("""
        group town = 1..2
        group g = 1..20
        param b[town] = [10, 5]
        compartment S[town, g] = 0.99
        infected I[town, g] = 0.01
        let x[town] = sum(I[town, g] for g) / 20
        infect S[town, g] -> I[town, g] : b[town] * S[town, g] * x[town]^2
        flow I[town, g] -> S[town, g] : I[town, g]
    """).equilibria()
    first, second = ([0, *np.sort(np.roots([b, -b, 1]))] for b in (10, 5))
    close(sorted(e["x"].round(9).tolist() for e in found), [[a, b] for a in first for b in second], 1e-7)
    assert sum(e.stable for e in found) == 4


@pytest.mark.parametrize("count", [12, 40])
def test_one_way_coupling_keeps_the_stable_state(count):
    r0 = 0.56 + 1.5 * np.arange(1, count + 1) / count
    text = PATCHES.format(count, f"0.56 + 1.5 * i / {count}") + "    index j in g\n"
    with unwarned():
        found = spec(text, "infect S[i] -> I[i] : 0.1 * S[i] * sum(I[j] * (j == i - 1) for j)").equilibria()
    expected = [0.0]
    for b in r0:
        expected.append(np.roots([b, 1 - b + 0.1 * expected[-1], -0.1 * expected[-1]]).max())
    close([e["I"] for e in found if e.stable], [expected[1:]])


@pytest.mark.parametrize("count", [14, 60])
def test_the_fittest_of_many_strains_is_found(count):
    with unwarned():
        found = spec(f"""
            group k = 1..{count}
            compartment S = 0.9
            infected I[k] = 0.1 * (k == 1)
            infect S -> I[k] : (2 + k / 100) * S * I[k]
            flow I[k] -> S : I[k]
        """).equilibria()
    close([e["S"] for e in found if e.stable], [1 / (2 + count / 100)])


@pytest.mark.parametrize("stages", [30, 90])
def test_a_branch_that_never_meets_the_disease_free_state(stages):
    found = spec(QUADRATIC.format(10, f"erlang({stages}, 1)")).equilibria()
    close([1 - e["S"] for e in found], [0, *np.sort(np.roots([10, -10, 1]))], atol=1e-12)
    assert [e.stable for e in found] == [True, False, True]


def test_such_a_branch_whose_states_no_run_reaches():
    found = spec(NEAR_FOLD.replace("0.99 * I", "erlang(30, 1)").replace("39.999999", "60")).equilibria()
    survives = (30 / 30.01) ** 30
    duration = (1 - survives) / 0.01
    close([e["I"] for e in found][1:], np.sort(np.roots([60 * (1 + survives / duration / 0.11), -60, 1 / duration])))


def test_such_a_branch_with_age():
    found = spec("""
        age a = 0..30
        compartment s[a] = 0.99 * exp(-a)
        infected u[a] = 0.01 * exp(-a)
        output U = integral(u)
        birth s : 1
        infect s[a] -> u[a] : 10 * s[a] * U^2
        flow s[a] -> : s[a]
        flow u[a] -> : u[a]
    """).equilibria()
    close([e["U"] for e in found], [0, *np.sort(np.roots([10, -10, 1]))], 1e-4)


@pytest.mark.parametrize("count", [20, 300])
@pytest.mark.parametrize(
    ("force", "cure", "expected"),
    [
        ("0.8 * (1 + 4 * x) * x", "1", [0, *np.sort(np.roots([4, -3, 0.25]))]),
        ("10 * x^2", "1", [0, *np.sort(np.roots([10, -10, 1]))]),
        ("3 * x", "1 + 3 * min(1, 0.05 / (x + 1e-30))", [0, *np.sort(np.roots([3, -2, 0.15]))]),
    ],
)
def test_bistability_in_a_large_model(count, force, cure, expected):
    found = spec(GROUPS.format(count, force, cure)).equilibria()
    close([e["x"] for e in found], expected)
    assert [e.stable for e in found] == [True, False, True]


def test_the_indices_lead_to_the_saddle_between_two_stable_states(monkeypatch):
    monkeypatch.setattr(scan, "_follow", lambda *_: None)
    monkeypatch.setattr(homotopy.Homotopy, "with_imports", lambda _: ())
    model = spec(GROUPS.format(20, "10 * x^2", 1))
    close([e["x"] for e in model.equilibria()], [0, *np.sort(np.roots([10, -10, 1]))])
    monkeypatch.setattr(runs, "mountain_pass", lambda *_: ())
    with pytest.warns(stdlang.StdlangWarning, match="add up to 2"):
        model.equilibria()


def test_a_run_finds_the_stable_state_that_the_search_missed(monkeypatch):
    monkeypatch.setattr(starts, "search", lambda system, seeds, *_: seeds)
    close([e["I"] for e in spec(PATCHES.format(1, 4)).equilibria()], [[0], [0.75]])


def test_the_indices_of_an_unbounded_model_need_not_add_up():
    close([e["x"] for e in spec("compartment x = 2\nx' = x - 1").equilibria()], [1])


@pytest.mark.parametrize("excess", [1e-4, 4e-6, 1e-7])
def test_a_large_model_just_above_its_threshold(excess):
    """The endemic state is close to the disease-free one, and tiny beside the rounding of the conserved total."""
    stages = [f"I{k}" for k in range(32)]
    free, state = spec(
        "param b = 1\ncompartment S = 0.68",
        *(f"infected {stage} = 0.01" for stage in stages),
        f"infect S -> I0 : b * S * ({' + '.join(stages)})",
        *(f"flow {stage} -> {after} : 32 * {stage}" for stage, after in zip(stages, [*stages[1:], "S"], strict=True)),
    ).equilibria({"b": 1 + excess})
    assert (free.stable, free.dimension, state.stable, state.dimension) == (False, 0, True, 0)
    close(state.y[1:] * 32 * (1 + excess) / excess, np.ones(32), 1e-6)


@pytest.mark.parametrize("size", [1, 6906823])
def test_births_and_deaths_that_cancel_do_not_blur_a_rare_infection(size):
    b = 1.8713 * (1 + 1e-6)
    _, state = spec(f"""
        compartment S = 0.99 * {size}
        infected I = 0.01 * {size}
        recruit S : 0.4134 * (S + I)
        infect S -> I : {b} * S * I / {size}
        flow I -> S : 1.4579 * I
        flow S -> : 0.4134 * S
        flow I -> : 0.4134 * I
    """).equilibria()
    close(state["I"] / size / (1 - 1.8713 / b), 1, 1e-7)

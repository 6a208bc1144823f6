"""The flow diagram, summary measures, and the tables for readers."""

import itertools
import re
import textwrap
from xml.etree import ElementTree

import numpy as np
import pytest
from support import LIBRARY, cli, load, spec

import stdlang
from stdlang.base.errors import listing
from stdlang.cli import COMMANDS
from stdlang.formats import flow_svg, sheets
from stdlang.results import measures
from stdlang.tables.cells import Options

TANGLE = "group k = 1..3\ncompartment Z[k] = 1\nflow Z[k] -> Z[k + 1] : Z[k]\ninfected A = 1\n" + "".join(
    [f"compartment {name} = 1\n" for name in "BCD"]
    + [
        f"flow {a} -> {b} : 0.125 * {a or 1} * (A + B + C + D) / (1 + A)\n"
        for a, b in itertools.permutations([*"ABCD", ""], 2)
    ]
    + ["infect B -> A : A * B\ninfect -> A : A\n"]
)


def corners(path):
    """Of a path of straight pieces; a loop gives its start alone."""
    points = []
    for command, numbers in re.findall(r"([MHVhv])([-\d. ]+)", path):
        a, *b = map(float, numbers.split())
        x, y = points[-1] if points else (0, 0)
        points.append({"M": (a, *b), "H": (a, y), "V": (x, a), "h": (x + a, y), "v": (x, y + a)}[command])
    return points


def drawn(model):
    """The rates, and as rectangles the labels' lines, the boxes and the arrows' straight pieces."""
    root = ElementTree.fromstring(flow_svg.svg(model._model.checked))
    rates, solids, strokes = [], [], []
    for row in root.findall("g"):
        origin = np.tile(np.array(re.findall(r"[-\d.]+", row.get("transform")), float), 2)
        for box in row.findall("rect"):
            x, y, width, height = (float(box.get(name)) for name in ("x", "y", "width", "height"))
            solids.append(origin + [x + 1, y + 1, x + width - 1, y + height - 1])
        for arrow in row.findall("g"):
            rates.append(" ".join(text.text for text in arrow.findall("text")))
            for text in arrow.findall("text"):
                x, y, size = (float(text.get(name)) for name in ("x", "y", "font-size"))
                half = 0.301 * size * len(text.text)
                solids.append(origin + [x - half, y - 0.8 * size, x + half, y + 0.25 * size])
            for ends in itertools.pairwise(corners(arrow.find("path").get("d"))):
                strokes.append(origin + [*np.min(ends, axis=0), *np.max(ends, axis=0)])
    return rates, solids, strokes, np.array(root.get("viewBox").split()[2:], float)


def overlap(a, b):
    return (a[:2] < b[2:]).all() and (b[:2] < a[2:]).all()


@pytest.mark.quick
@pytest.mark.parametrize("name", [*LIBRARY, "tangle"])
def test_every_rate_is_in_the_flow_diagram_and_nothing_covers_it(name):
    model = spec(TANGLE) if name == "tangle" else load(name)
    rates, solids, strokes, size = drawn(model)
    written = re.findall(r"^ *(?:flow|infect) .*->.*?: *([^#\n]*)", model._model.checked.source.text, re.MULTILINE)
    assert all(rate.replace(" ", "") in "".join(rates).replace(" ", "") for rate in written)
    assert not any(overlap(a, b) for a, b in [*itertools.combinations(solids, 2), *itertools.product(solids, strokes)])
    assert all((part[:2] >= 0).all() and (part[2:] <= size).all() for part in solids + strokes)


@pytest.mark.quick
def test_head_counts_add_up_and_shares_are_averaged():
    model = spec(
        "group g = 1..10\ncompartment S[g] = 1\ninfected I[g] = 2\nflow I[g] -> S[g] : I[g]\noutput p[g] = I[g] / 8"
    )
    y = model._default.initial()
    found = {m.label: m.at(model._default, 0.0, y)[0] for m in measures.of(model._model)}
    assert found == pytest.approx({"total S": 10, "total I": 20, "mean p": 0.25})


@pytest.mark.quick
def test_a_class_in_stages_is_a_state_and_an_output_is_not():
    states, outputs = measures.states_and_outputs(load("blythe_erlang")._model)
    assert ([m.label for m in states], [m.label for m in outputs]) == (["S", "I"], ["prevalence"])


@pytest.mark.quick
def test_a_table_turns_on_its_side():
    assert sheets.transposed({"a": [1, 2], "b": [3, 4]}, "x") == {"x": ["a", "b"], "1": [1, 3], "2": [2, 4]}


@pytest.mark.parametrize("command", ["r0", "equilibria", "cycle", "bifurcate --vary c=0.5..0.75"])
def test_outputs_have_a_table_of_their_own(command):
    name, *options = command.split()
    (table,) = (part for part in cli(name, "blythe_one_sex", *options).out.split("\n\n") if "prevalence" in part)
    assert table.lstrip().startswith("output") and not {"S", "I"} & set(table.split())


CLINIC = """
    time years
    group g = a, b
    param c[g] = [2, 3]
    compartment S[g] = 99
    infected I[g] = 1
    mixing p = proportionate(c * (S + I))
    infect S[g] -> I[g] : c[g] * S[g] * sum(I) / sum(S + I)
    flow I[g] -> S[g] : I[g]
    count diagnoses = sum(I)
"""
CASES = {"year": [2000, 2001, 2002], "cases": [5, 18, 55]}


def test_the_advice_for_an_unknown_column_can_be_followed():
    with pytest.raises(stdlang.SpecError, match="--column diagnoses=cases, or columns={'diagnoses': 'cases'}"):
        spec(CLINIC).likelihood(CASES, ["c[a]"])
    likelihood = spec(CLINIC).likelihood(CASES, ["c[a]"], "poisson", columns={"diagnoses": "cases"})
    assert repr(likelihood) == "<Likelihood of c[a]>"


@pytest.mark.parametrize(("period", "first"), [("starting", 2000), ("ending", 1999)])
def test_a_fitted_count_is_drawn_over_its_period(period, first):
    fit = spec(CLINIC).fit(
        CASES, ["c[a]"], "poisson", columns={"diagnoses": "cases"}, table={"period": period}, starts=1
    )
    data, model = fit.plot().axes[0].lines
    assert (data.get_xdata() - first).tolist() == [0.5, 1.5, 2.5]
    assert (model.get_xdata() - first).tolist() == [0, 1, 1, 2, 2, 3]


def test_results_print_as_what_they_are():
    model = stdlang.load("blythe_one_sex")
    assert repr(model.sensitivities([0, 1], ["c"])) == "<Sensitivities of blythe_one_sex to c>"
    assert re.fullmatch(
        r"<Branch: \d+ equilibria, from \S+ to \S+>", repr(model.bifurcate("c", (0.5, 0.65)).branches[0])
    )


def test_units_and_grouped_elasticities_are_explained(tmp_path):
    spec(CLINIC).report(path := tmp_path / "a.html")
    page = path.read_text(encoding="utf-8")
    assert "infection is 1.5 per year." in page and "The groups of g are a, b." in page and "with groups (c)" in page


@pytest.mark.quick
def test_a_listing_never_hides_just_one_word():
    assert listing("abc", 2) == "a, b, c" and listing("abcd", 2) == "a, b, ... (4 in all)"


@pytest.mark.quick
def test_help_has_no_notation_of_pythons_and_names_every_table_option():
    for command in COMMANDS:
        assert not re.search(r"\{[A-Z]|<(str|path|list)|x>=", cli(command, "--help").out)
    assert set(Options._fields) <= set(re.findall(r"\w+", cli("fit", "--help").out.partition("--table")[2]))


def test_the_cure_for_an_ambiguous_table_names_the_flag(tmp_path):
    (tmp_path / "m.std").write_text(textwrap.dedent(CLINIC), encoding="utf-8")
    (tmp_path / "d.csv").write_text("date,diagnoses\n01/02/2020,1\n03/04/2020,2\n05/07/2020,4\n", encoding="utf-8")
    assert 'with --table dates="dmy"' in cli("fit", tmp_path / "m.std", tmp_path / "d.csv", "--free", "c[a]").err

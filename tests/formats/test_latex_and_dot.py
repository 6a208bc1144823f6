"""Any text survives export: LaTeX compiles, and an arrow's label is its whole rate."""

import json
import re
import shutil
import subprocess
import unicodedata

import pytest
from support import LIBRARY, load, spec

pytestmark = pytest.mark.filterwarnings("ignore:warning.W00[123]")  # these specs are text to print, not sound models
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")

WORLDLY = """
    model übung "Côte d’Ivoire — 性病 ≥ 2020"
    group site = "São Paulo #1", "Łódź: ♀ 15–24", Москва
    param k = 1 "age ≥ 15, R₀ ≈ 2"
    param β̂ = 2 "µg·day⁻¹ ± 5‰ at 37 °C 🦠"
    param größe[site] = 1
    param ς_é = 1
    compartment 易感[site] = 1
    infected Α[site] = 1
    infect 易感[site] -> Α[site] : β̂ * größe["Łódź: ♀ 15–24"] * 易感[site] * Α[site]
    flow Α[site] -> : k * ς_é * Α[site]
    output ψ_всего = Α["São Paulo #1"]
    when Α[Москва] ≥ 2 : k = 2
"""


def described(*texts):
    lines = ('param k{} = 1 "{}"'.format(n, text.replace('"', '""')) for n, text in enumerate(texts))
    return spec(*lines, "compartment x = 1\nx' = 0").export("latex")


@pytest.fixture(scope="module")
def every_character():
    """All that have a decomposition, all below U+3000, and one in 97 of the rest. The accents also follow others."""
    assigned = (chr(code) for code in range(32, 0x20000) if chr(code).isprintable())
    chosen = "".join(c for c in assigned if ord(c) < 0x3000 or unicodedata.decomposition(c) or ord(c) % 97 == 0)
    accented = ["".join(base + chr(mark) for mark in range(0x300, 0x340)) for base in "aiβ{\\ 中ø²≥"]
    return described(
        *(chosen[k : k + 60] for k in range(0, len(chosen), 60)), *accented, "\u0301\t\x1b\u200d\U0010ffff"
    )


def pdflatex(folder, *bodies):
    body = "\n\\newpage\n".join(bodies)
    text = f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "m.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-no-shell-escape", "-draftmode", "m.tex"]
    status = subprocess.run(command, cwd=folder, capture_output=True).returncode
    log = (folder / "m.log").read_text("latin-1")
    assert status == 0 and "Missing character" not in log, log[-1500:]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age ≥ 15, R₀ ≈ 2", r"age \ensuremath{\ge} 15, R\textsubscript{0} \ensuremath{\approx} 2"),
        ("Côte, naïve, Straße", r"C\^{o}te, na\"{\i}ve, Stra\ss{}e"),
        ("e\u0301", r"\'{e}"),
        ("β̂", r"\ensuremath{\hat{\mbox{\ensuremath{\beta}}}}"),
        (
            "1½ µg m⁻²",
            r"1\ensuremath{\frac{1}{2}} \ensuremath{\mu}g m\textsuperscript{\ensuremath{-}}\textsuperscript{2}",
        ),
        ("５０％ ＼input", r"50\% \textbackslash{}input"),
        ("中", r"\ifdefined\Umathchar\symbol{20013}\else{[}U+4E2D{]}\fi{}"),
    ],
)
def test_unicode_becomes_commands(text, expected):
    assert f"& {expected} \\\\" in described(text)


def test_latex_is_ascii_with_balanced_braces(every_character):
    for text in (every_character, spec(WORLDLY).export("latex")):
        assert text.isascii()
        for line in re.sub(r"\\.", "", text).splitlines():
            assert line.count("{") == line.count("}") and "#" not in line and "%" not in line[1:]


@needs_pdflatex
def test_pdflatex_compiles_any_text(every_character, tmp_path):
    model = spec(WORLDLY)
    formula = spec(
        "param é = 2\nparam 率 = 1\ncompartment S = 1\ninfected I = 0\ninfect S -> I : é*S*I\nflow I -> S : 率*I"
    )
    pdflatex(tmp_path, model.export("latex"), f"${formula.reproduction().latex}$", every_character)


@needs_pdflatex
def test_pdflatex_compiles_the_library(tmp_path):
    pdflatex(tmp_path, *(load(name).export("latex") for name in LIBRARY))


CLINICS = """
    group g = "clinic #1", "ward: B"
    param k[g] = 2
    param a = 3
    compartment x[g] = 1
    compartment y = 2
"""


def labels(model):
    quoted = re.findall(r'-> .* \[label=(".*")\];', model.export("dot"))
    return [json.loads(text.replace('" + "', "")) for text in quoted]


@pytest.mark.parametrize(
    ("flow", "label"),
    [
        ('flow x["clinic #1"] -> y : k["clinic #1"] * y', 'k["clinic #1"] * y'),
        ('flow x["ward: B"] -> y : k["ward: B"]  # see ref #3: page 2', 'k["ward: B"]'),
        ('flow y -> : a * y "deaths: #2"', "a * y"),
        ("flow y -> :\n  a *  # first\n  (y +\n\n  1)", "a * (y + 1)"),
        ("flow y -> : a − y² × 2", "a - y^2 * 2"),
    ],
)
def test_an_arrows_label_is_its_rate(flow, label):
    assert labels(spec(CLINICS, flow)) == [label]


def test_an_erlang_stay_is_labelled_as_written():
    model = spec("compartment x = 1\ncompartment y = 0\nflow x -> y : erlang(3, 2)\nflow x -> : 0.1 * x")
    assert labels(model) == ["erlang(3, 2)", "erlang(3, 2)", "0.1 * x"]


@pytest.mark.parametrize(
    "rate",
    [
        "a - (y - 1) - -a",
        "a / (y * a) / (1 + y)",
        "(-a)^2 - a^-y + (a^y)^2 + a^y^0.5 + -(a + y)",
        "(a if y > 1 else 2) * y",
        "(1 if a < y else 2) if not (a > 1 and y > 5) and (a > 9 or y >= 1) else 3 if a == 1 else 4",
        "sum(k[g] * x[g] for g) / max(a, sum(x))",
    ],
)
def test_a_label_keeps_the_brackets_that_matter(rate):
    assert labels(spec(CLINICS, f"flow y -> : (({rate}))")) == [rate]


@needs_graphviz
def test_graphviz_reads_whole_labels():
    rate = " + ".join(['k["clinic #1"] * 0.000000000000000000000001'] * 450)
    drawn = subprocess.run(
        ["dot", "-Tjson"], input=spec(CLINICS, f"flow y -> : {rate}").export("dot"), capture_output=True, text=True
    )
    assert [edge["label"] for edge in json.loads(drawn.stdout)["edges"]] == [rate]

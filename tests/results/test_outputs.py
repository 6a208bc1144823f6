"""The command line, plots, exports and the report."""

import csv
import html.parser
import io
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import LIBRARY, ROOT, SIS, STRICT, cli, close, load, spec

pytestmark = STRICT
NASTY = '</title><script>alert(1)</script> \\input{x} $^ 50% & ""q"" \\'
HOSTILE = f"""
    model m "{NASTY}"
    time "{NASTY}"
    group g = "=1+1", "{NASTY}"
    param b[g] = [2, 3] "{NASTY}"
    infected I[g] = 0.1
    mixing p = proportionate(b)
    infect -> I[g] : b[g] * (1 - I[g]) * sum(p["{NASTY}", g] * I[g] for g)
    flow I[g] -> : I[g]
"""


def test_run_into_a_pipe_gives_csv():
    header, *rows = csv.reader(
        io.StringIO(
            cli(
                "run",
                "core_noncore",
                "--until",
                10,
                "--points",
                3,
                "--set",
                "a[core]=0.3",
                "--set",
                "d=20,30",
            ).out
        )
    )
    assert header == [
        "t",
        "S[core]",
        "S[noncore]",
        "I[core]",
        "I[noncore]",
        "prevalence[core]",
        "prevalence[noncore]",
        "yearly_incidence",
    ]
    assert np.array_equal(
        np.array(rows, float)[:, 1:5],
        load("core_noncore").simulate([0, 5, 10], {"a": [0.3, 0.02], "d": [20, 30]}).y,
    )


@pytest.mark.parametrize(
    ("suffix", "read"),
    [("csv", pd.read_csv), ("tsv", pd.read_table), ("xlsx", pd.read_excel), ("parquet", pd.read_parquet)],
)
@pytest.mark.parametrize(
    "command",
    ["run --until 10", "equilibria", "bifurcate --vary c=0.5..0.65", "sweep --until 1 --vary c=1..2:3"],
)
def test_tables_by_extension(tmp_path, command, suffix, read):
    name, *options = command.split()
    assert cli(name, "blythe_one_sex", *options, "-o", tmp_path / f"out.{suffix}").status == 0
    frame = read(tmp_path / f"out.{suffix}")
    close(frame["prevalence"], frame["I"] / (frame["S"] + frame["I"]))


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("run --until 10", "model t values events error warnings"),
        ("equilibria", "model equilibria notes warnings"),
        (
            "r0 --formula",
            "model r0 growth_rate shares elasticities error warnings formula latex disease_free",
        ),
        ("bifurcate --vary beta=0.001..0.01", "model parameter points branches cycles notes warnings"),
        ("cycle", "value period stable multipliers ranges"),
        (
            "sweep --of r0 --vary beta=0.01..0.02 --vary mu=1..2 --sample lhs --runs 5",
            "model params r0 ok reasons warnings values",
        ),
    ],
)
def test_json_keys_and_plots(tmp_path, command, keys):
    name, *options = command.split()
    outcome = cli(name, "blythe_two_sex", *options, "--json", "--plot", tmp_path / "p.svg")
    assert set(json.loads(outcome.out)) >= set(keys.split())
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")
    assert cli(name, "blythe_two_sex", *options).out.count("\n") > 3


def test_the_diagram_draws_stable_solid_and_unstable_dashed(tmp_path):
    axes = load("palmer_polynomial").bifurcate("alpha", (1, 20)).plot(tmp_path / "d.pdf", against="r0").axes[0]
    free = {
        line.get_linestyle(): line.get_xdata()
        for line in axes.lines
        if not line.get_ydata().any() and len(line.get_xdata()) > 1
    }
    close([free["-"].max(), free["--"].min()], 1, 1e-6)
    assert sorted(text.get_text().split()[0] for text in axes.texts) == ["branch", "fold", "fold"]
    assert (tmp_path / "d.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("run nothing --until 1", 1),
        ("run blythe_one_sex --until 1 --set nothing=1", 1),
        ("run blythe_one_sex --until 1 -o out.doc", 1),
        ("run blythe_one_sex --until 1 --params nothing.json", 1),
        ("r0 maxin_proportions", 1),
        ("run blythe_one_sex", 2),
        ("run blythe_one_sex --until -1", 2),
        ("run blythe_one_sex --until 1 --set c", 2),
        ("run blythe_one_sex --until 1 --method rk4", 2),
        ("bifurcate blythe_one_sex --vary c=1", 2),
        ("sweep blythe_one_sex --until 1 --vary c=1..2", 2),
        ("export blythe_one_sex --to word", 2),
    ],
)
def test_exit_status(command, status):
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (status, "") and "rror" in outcome.err


def test_the_library_is_clean_titled_and_can_be_copied(tmp_path):
    assert cli("check", "--strict", *LIBRARY).status == 0
    assert list(json.loads(cli("examples", "--json").out)) == LIBRARY
    assert all(load(name).title and cli("examples", name).out.startswith("# Source: ") for name in LIBRARY)
    assert [cli("examples", "hethcote_matrix", "-o", tmp_path / "m.std").status for _ in range(2)] == [0, 1]
    assert cli("check", tmp_path / "m.std").status == 0
    assert cli("export", tmp_path / "m.std", "--to", "dot", "-o", tmp_path / "m.std").status == 1
    assert cli("run", tmp_path / "m.std", "--until", 1, "-o", tmp_path / "hethcote_groups.csv").status == 1


def test_latex_gathers_flows_into_equations():
    text = re.sub(
        r"\s|\\,|\\left|\\right|\\mathrm",
        "",
        spec(SIS, "group k = 1..3\ncompartment x[k] = 1\nflow x[k] -> x[k + 1] : x[k]^2").export("latex"),
    )
    assert r"\frac{dS}{dt}&=\gammaI-\frac{\betaSI}{S+I}" in text
    assert r"\frac{dx_{k}}{dt}&=[k\ge2]{x_{k-1}}^{2}-[k\le2]{x_{k}}^{2}" in text


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_users_text_stays_text(tmp_path):
    model, plain = spec(HOSTILE), NASTY.replace('""', '"')
    model.report(tmp_path / "m.html", vary=(f"b[{plain}]", (0.1, 2)))
    page = Page((tmp_path / "m.html").read_text("utf-8"))
    assert "script" not in page.tags and plain in page.text and "Left out" not in page.text
    for result in (model, model.equilibria(), model.simulate([0, 1])):
        assert "script" not in Page(result._repr_html_()).tags
    latex = model.export("latex")
    assert r"\input{" not in latex and r"50\% \&" in latex
    assert r"\\input{x} $^ 50% &amp; \"q\" \\" in model.export("dot")
    model.bifurcate("b[=1+1]", (0.1, 2)).save(tmp_path / "d.xlsx")
    assert all(cell.data_type != "f" for row in openpyxl.load_workbook(tmp_path / "d.xlsx").active for cell in row)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_reads_the_diagram():
    for model, edges in ((load("host_vector"), 11), (spec(HOSTILE), 2)):
        assert (
            subprocess.run(
                ["dot", "-Tplain"], input=model.export("dot"), capture_output=True, text=True, check=True
            ).stdout.count("\nedge ")
            == edges
        )


@pytest.mark.parametrize(
    "name",
    [
        "many_groups",
        "screening",
        "maxin_proportions",
        "blythe_delay",
        "blythe_erlang",
        "hethcote_eight_groups",
    ],
)
def test_the_report_is_small_offline_and_gives_reasons(tmp_path, name):
    assert cli("report", name, "-o", tmp_path / "m.html").status == 0
    page = Page((tmp_path / "m.html").read_text("utf-8"))
    assert (tmp_path / "m.html").stat().st_size < 400_000 and {"math", "img", "table"} <= page.tags
    assert page.links and all(link.startswith("data:") for link in page.links)
    reason = {"screening": "vary with time", "maxin_proportions": "written as equations"}.get(
        name, "no parameter was chosen"
    )
    assert re.search(f"Left out: .*{reason}", page.text)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_fits_a_phone(tmp_path):
    load("palmer_affinity").report(tmp_path / "m.html", vary=("alpha", (0.1, 10)))
    (tmp_path / "phone.html").write_text("""<iframe src="m.html" width="360" onload="const d = this.contentDocument;
        document.title = JSON.stringify([d.documentElement.scrollWidth, [...d.images].map(i => i.naturalWidth), d.querySelector('mfrac').getBoundingClientRect().height])"></iframe>""")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    flags += " --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "phone.html").as_uri(),
    ]
    width, images, fraction = json.loads(
        re.search("<title>(.*)</title>", subprocess.run(command, capture_output=True, text=True, timeout=90).stdout)[1]
    )
    assert width <= 360 and len(images) >= 5 and all(images) and fraction > 25


def test_the_highlighting_knows_every_keyword():
    patterns = json.loads((ROOT / "grammar" / "std.tmLanguage.json").read_text("utf-8"))["patterns"]
    keyword = re.compile("|".join(p["match"] for p in patterns if p["name"] == "keyword.other.std"))
    words = re.findall(
        r"[a-z]{2,}",
        " ".join(re.findall(r"\.2: +/(.*?)\\b", (ROOT / "grammar" / "std.lark").read_text("utf-8"))),
    )
    words.remove("start")
    assert keyword.match("start 2010") and not keyword.match("start' = 1")
    assert len(words) == 23 and all(keyword.match(f"{word} x = 1") for word in words) and not keyword.match("age' = 1")


def test_installed_from_a_wheel(tmp_path):
    """The grammar and the library lie outside the package in a checkout, and inside it once installed."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    program = "import stdlang; print(stdlang.__file__, round(stdlang.load('hethcote_matrix').r0(), 4))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path / "site", capture_output=True, text=True)
    assert done.stdout.startswith(str(tmp_path)) and done.stdout.split()[-1] == "1.3345", done.stderr
    assert (tmp_path / "site" / "stdlang" / "py.typed").exists()

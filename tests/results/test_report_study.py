"""Priors, observations, scenarios and their results, in the report and in LaTeX."""

import re

import numpy as np
import pytest
from support import STRICT, cli, spec

import stdlang

pytestmark = STRICT

DECAY = """
time years
start 0
param k = 0.3
compartment X = 1000
flow X -> : k * X
count gone = k * X
prior k ~ gamma(2, 4)
observe "cases <b>" ~ poisson(gone)
scenario slow "Half <i> & more" : k = k / 2
"""
YEARS = np.arange(1, 7)
CASES = np.round(-1000 * np.diff(np.exp(-0.2 * np.arange(7))))


def section(path, title):
    return re.search(f"<h2>{title}</h2>(.*?)</section>", path.read_text("utf-8"), re.DOTALL)[1]


def first_row(html):
    return re.findall("<td>(.*?)</td>", html.partition("<tbody>")[2].partition("</tr>")[0])


def test_the_command_fits_samples_and_compares(tmp_path, monkeypatch):
    pytest.importorskip("emcee")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.std").write_text(DECAY)
    (tmp_path / "d.csv").write_text("t,cases <b>\n" + "".join(f"{t},{n}\n" for t, n in zip(YEARS, CASES, strict=True)))
    common, page = ("report", "m.std", "-o", "m.html", "--data", "d.csv", "--until", 6), tmp_path / "m.html"
    averted = 1000 * (np.exp(-0.6) - np.exp(-1.2))
    assert cli(*common, "--draws", 1000).status == 0
    for title in ("Fit", "Posterior"):
        assert float(first_row(section(page, title))[1]) == pytest.approx(0.2, abs=0.005)
    compared = section(page, "What the scenarios avert")
    assert float(first_row(compared)[3]) == pytest.approx(averted, rel=0.01) and "1,000 parameter sets" in compared
    assert "Half &lt;i&gt; &amp; more" in section(page, "Scenarios")
    assert "<mi>gamma</mi>" in section(page, "Priors and observations") and "cases <b>" not in page.read_text("utf-8")
    assert cli(*common, "--scenario", "none: k=0").status == 0
    compared = section(page, "What the scenarios avert")
    assert float(first_row(compared)[3]) == pytest.approx(CASES.sum(), rel=0.01) and "none sets k to 0." in compared


def test_a_section_shows_its_results_warnings(tmp_path):
    model = spec(DECAY)
    with pytest.warns(stdlang.StdlangWarning):
        both = model.compare(YEARS, sets={"k": [0.2, np.nan]})
    model.report(tmp_path / "m.html", until=1, comparison=both)
    assert "1 for slow" in section(tmp_path / "m.html", "What the scenarios avert")
    with pytest.raises(stdlang.SpecError, match=r"what model.fit\(...\) returns"):
        model.report(tmp_path / "m.html", fit=both)
    with pytest.raises(stdlang.SpecError, match="about other"):
        spec("model other", DECAY).report(tmp_path / "m.html", comparison=both)


@pytest.mark.quick
@pytest.mark.parametrize("option", [("--draws", 100), ("--between", "1..2")])
def test_an_option_that_lacks_another_is_refused(tmp_path, option):
    assert cli("report", "screening", "-o", tmp_path / "m.html", *option).status == 2


@pytest.mark.quick
def test_latex_has_these_lines():
    model = spec(DECAY.replace("start 0", "start at equilibrium"), "prior X ~ normal(mean = 1000, sd = 10)")
    text = model.export("latex")
    for part in (r"k &\sim \mathrm{gamma}", r"\sim \mathrm{poisson}", r"k \leftarrow \frac{k}{2}", r"\& more"):
        assert part in text
    assert "starts at the equilibrium" in text and r"X\text{ at the start} &\sim" in text

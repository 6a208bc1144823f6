"""Every example in the docs runs, and prints what the page shows.

In a console block, each line after a command is a part of what it prints, and … stands for whatever was left out.
After a comment such as <!-- within 5% -->, a block's numbers need only be that close, as those of random draws are.
"""

import doctest
import json
import os
import re
import shlex
import shutil
import sys

import pytest
from support import ROOT, STRICT, cli

pytestmark = STRICT
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?"
BLOCK = re.compile(r"(?:(?:<!-- file: (\S+) -->|### (\w+):.*\n)\n)?```(\w+)\n((?s:.*?))```")


def codes(text, folder):
    (folder / "example.std").write_text(text, encoding="utf-8")
    return {found["code"] for found in json.loads(cli("check", "example.std", "--json").out)[0]["diagnostics"]}


def shows(line, part, tolerance):
    pieces = re.split(f"({NUMBER})", part) if tolerance else [part]
    words = (".*".join(map(re.escape, piece.split("…"))) for piece in pieces[::2])
    found = re.search(f"({NUMBER})".join(words), line)
    printed, shown = (
        [float(n.replace(",", "")) for n in each] for each in (found.groups() if found else (), pieces[1::2])
    )
    return bool(found) and printed == pytest.approx(shown, rel=tolerance)


def check_command(command, shown, tolerance):
    outcome = cli(*shlex.split(command))
    if shown and shown[0].startswith(("error", "warning")):
        assert outcome.status == (1 if shown[0].startswith("error") else 0)
        printed = outcome.err
    else:
        assert outcome.status == 0 and "warning" not in outcome.err, outcome.err
        printed = outcome.out
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    for part in shown:
        assert any(shows(line, " ".join(part.split()), tolerance) for line in lines), f"{part!r} is not in:\n{printed}"


def check_session(text, names):
    session = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    failures = []
    doctest.DocTestRunner(verbose=False).run(session, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
    names.update(session.globs)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.stem, marks=pytest.mark.quick if page.stem == "errors" else ()) for page in PAGES],
)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    text, names = page.read_text("utf-8"), {}
    for file, code, language, body in BLOCK.findall(text):
        if file:
            (tmp_path / file).write_text(body, encoding="utf-8")
        if language == "std":
            assert codes(body, tmp_path) == set()
            start = re.search(r"^start (\d+)", body, re.MULTILINE)
            assert cli("run", "example.std", "--until", int(start[1]) + 1 if start else 1).status == 0
        elif language == "python":
            exec(body, names)
        elif language == "pycon":
            check_session(body, names)
        elif language == "diff":
            wrong, mended = ("\n".join(line[2:] for line in body.splitlines() if line[0] != other) for other in "+-")
            assert code in codes(wrong, tmp_path) and codes(mended, tmp_path) == set(), code
        elif language == "console":
            within = re.search(r"<!-- within (\d+)% -->\n\n?```console\n" + re.escape(body), text)
            for command, *parts in (block.strip().splitlines() for block in body.split("$ stdlang ")[1:]):
                check_command(command, parts, int(within[1]) / 100 if within else 0)
    if os.environ.get("STDLANG_FIGURES") and page.stem != "README":
        for link in re.findall(r"\]\(([^)]*figures/[^)]+)", text):
            shutil.copy(tmp_path / os.path.basename(link), page.parent / link)


@pytest.mark.quick
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for link, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.quick
def test_the_readme_shows_the_spec_that_its_commands_run():
    text = (ROOT / "README.md").read_text("utf-8")
    (shown,) = (body for _, _, language, body in BLOCK.findall(text) if language == "std")
    (name,) = set(re.findall(r"(?:\$ |bin/)stdlang \w+ (\S+)", text))
    assert shown == (ROOT / "specs" / f"{name}.std").read_text("utf-8")


@pytest.mark.quick
def test_the_page_on_england_quotes_its_model():
    text = (ROOT / "docs" / "england.md").read_text("utf-8")
    (shown,) = (body for _, _, language, body in BLOCK.findall(text) if language == "text")
    assert set(shown.splitlines()) <= set((ROOT / "specs" / "england.std").read_text("utf-8").splitlines())


@pytest.mark.quick
def test_every_code_has_an_entry():
    raised = {
        code
        for path in (ROOT / "stdlang").rglob("*.py")
        for code in re.findall(r'"([EW]\d{3})"', path.read_text("utf-8"))
    }
    about_specs = re.findall(r"### (\w+):", (ROOT / "docs" / "errors.md").read_text("utf-8"))
    about_results = re.findall(r"\| (W\d{3}) \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"))
    assert sorted(raised) == sorted(about_specs + about_results)


@pytest.mark.quick
def test_ci_runs_the_readmes_test_command():
    command = next(line for line in (ROOT / "README.md").read_text("utf-8").splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text()

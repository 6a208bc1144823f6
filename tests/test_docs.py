"""Every example in the docs runs. In a console block, the lines after a command are parts of what it prints."""

import json
import os
import re
import shlex
import shutil
import sys

import pytest
from support import ROOT, STRICT, cli

pytestmark = STRICT
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:(?:<!-- file: (\S+) -->|### (\w+):.*\n)\n)?```(\w+)\n((?s:.*?))```")


def codes(text, folder):
    (folder / "example.std").write_text(text, encoding="utf-8")
    return {found["code"] for found in json.loads(cli("check", "example.std", "--json").out)[0]["diagnostics"]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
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
            assert cli("run", "example.std", "--until", 1).status == 0
        elif language == "python":
            exec(body, names)
        elif language == "diff":
            wrong, mended = ("\n".join(line[2:] for line in body.splitlines() if line[0] != other) for other in "+-")
            assert code in codes(wrong, tmp_path) and codes(mended, tmp_path) == set(), code
        elif language == "console":
            for command, *parts in (block.strip().splitlines() for block in body.split("$ stdlang ")[1:]):
                outcome = cli(*shlex.split(command))
                assert outcome.status == 0 and "warning:" not in outcome.err, outcome.err
                assert all(" ".join(part.split()) in " ".join(outcome.out.split()) for part in parts), outcome.out
    for link in re.findall(r"\]\(([^)#]+)", text):
        if "figures/" in link and os.environ.get("STDLANG_FIGURES") and page.stem != "README":
            shutil.copy(tmp_path / os.path.basename(link), page.parent / link)
        assert (page.parent / link).exists()


def test_every_code_has_an_entry():
    raised = {
        code
        for path in (ROOT / "stdlang").rglob("*.py")
        for code in re.findall(r'"([EW]\d{3})"', path.read_text("utf-8"))
    }
    about_specs = re.findall(r"### (\w+):", (ROOT / "docs" / "errors.md").read_text("utf-8"))
    about_results = re.findall(r"\| (W\d{3}) \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"))
    assert sorted(raised) == sorted(about_specs + about_results)


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in (ROOT / "README.md").read_text("utf-8").splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text()

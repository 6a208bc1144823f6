"""The command line's help, and the form of its messages."""

import importlib
import json
import re
import shlex
import warnings

import pytest
import typer
from support import ROOT, SIS, cli

from stdlang.base.errors import StdlangWarning, WarningRecord
from stdlang.cli import COMMANDS, application

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("columns", [60, 80])
def test_the_help_gives_every_summary_whole(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    listed = cli("--help").out.partition("Commands:\n")[2]
    assert "..." not in listed and max(map(len, listed.splitlines())) <= columns
    for name in COMMANDS:
        summary = " ".join(cli(name, "--help").out.split("\n\n")[1].split())
        assert summary.endswith(".") and f"{name} {summary}" in " ".join(listed.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_it_accepts(name):
    examples = re.findall(rf"^ +(?:Example: )?stdlang {name}\b(.*)", cli(name, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        assert typer.main.get_command(application()).commands[name].make_context(name, shlex.split(example)).params


def test_a_warning_is_printed_with_its_code(monkeypatch):
    def command():
        warnings.warn(WarningRecord("W401", "run 3 failed"), StdlangWarning, stacklevel=1)

    monkeypatch.setattr(importlib.import_module("stdlang.cli.run"), "command", command)
    assert cli("run").err == "warning: run 3 failed [W401]\n"


def test_strict_shows_a_warning_as_an_error_and_leaves_the_quoted_line(tmp_path):
    (tmp_path / "m.std").write_text(SIS + 'param idle = 1 "warning[1]"')
    lenient, strict = cli("check", tmp_path / "m.std"), cli("check", tmp_path / "m.std", "--strict")
    assert (lenient.status, strict.status) == (0, 1) and lenient.out.endswith("ok, 2 states, 1 warning\n")
    assert lenient.err.startswith("warning[W") and strict.err == "error" + lenient.err.removeprefix("warning")


def test_examples_are_listed_by_title_and_copied_with_their_tables(tmp_path):
    for name, title in json.loads(cli("examples", "--json").out).items():
        assert f'model {name} "{title}"' in (ROOT / "specs" / f"{name}.std").read_text("utf-8")
    assert cli("examples", "hethcote_matrix", "-o", tmp_path / "m.std").status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"m.std", "hethcote_groups.csv", "hethcote_contacts.csv"}

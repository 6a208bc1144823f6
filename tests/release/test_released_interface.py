"""A program written against release 0.1.0 keeps working. Additions pass these tests, and removals fail them."""

import json

import numpy as np
import pytest
import survey
from support import cli

import stdlang

RELEASED = json.loads((survey.STORED / "interface.json").read_text("utf-8"))
WIDER = {"KEYWORD_ONLY": "POSITIONAL_OR_KEYWORD", "POSITIONAL_ONLY": "POSITIONAL_OR_KEYWORD"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return survey.results(tmp_path_factory.mktemp("results"))


def broken_calls(released, current):
    """The arguments by which a call that suited the released signature fails, or changes its meaning."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        has_moved = kind.startswith("POSITIONAL") and new_place != place
        if has_moved or new_kind not in (kind, WIDER.get(kind, kind)) or default not in (None, new_default):
            broken.append(name)
    return broken + [name for name, (_, kind, default) in now.items() if default is None and "VAR" not in kind]


def in_order(released, current):
    return [name for name in current if name in released] == released


@pytest.mark.parametrize(
    "later, broken",
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a, b=1, d=0, *, e=0, c=2: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=3, *, c=2: 0, ["b"]),
        (lambda a, b, *, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_only_additions_to_a_signature_pass(later, broken):
    assert broken_calls(survey.signature(lambda a, b=1, *, c=2: 0), survey.signature(later)) == broken


def test_names():
    assert set(RELEASED["names"]) <= set(stdlang.__all__) & set(dir(stdlang))
    assert all(callable(getattr(stdlang, name)) for name in RELEASED["names"])
    assert isinstance(survey.model("screening"), stdlang.Model) and isinstance(stdlang.__version__, str)
    assert issubclass(stdlang.SpecError, stdlang.StdlangError) and issubclass(stdlang.SolveError, stdlang.StdlangError)
    assert issubclass(stdlang.StdlangError, Exception) and issubclass(stdlang.StdlangWarning, UserWarning)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions(name):
    assert broken_calls(RELEASED["functions"][name], survey.signature(getattr(stdlang, name))) == []


@pytest.mark.parametrize("name", RELEASED["results"])
def test_attributes_and_methods(name, results):
    released = RELEASED["results"][name]
    current = survey.members(results[name], [*released["attributes"], *released["methods"]])
    for attribute, kind in released["attributes"].items():
        assert kind in (None, current["attributes"][attribute]), attribute
    for method, arguments in released["methods"].items():
        assert broken_calls(arguments, current["methods"][method]) == [], method
    assert set(released["protocols"]) <= set(current["protocols"])
    assert released["kind"] in (None, current["kind"])


@pytest.mark.parametrize("name", [name for name, found in RELEASED["results"].items() if found["fields"]])
def test_named_tuples_unpack_as_before(name, results):
    assert list(results[name]) == [getattr(results[name], field) for field in RELEASED["results"][name]["fields"]]


def test_warnings_and_notes_are_lists_of_text(results):
    with pytest.warns(stdlang.StdlangWarning) as given:
        doubtful = survey.model("screening").fit(survey.DATA, ["c"], "poisson", {"reached": 0.1}, starts=1)
    assert doubtful.warnings and set(doubtful.warnings) <= {str(warning.message) for warning in given}
    for result in (doubtful, *results.values()):
        for texts in (getattr(result, "warnings", []), getattr(result, "notes", [])):
            assert isinstance(texts, list) and all(isinstance(text, str) for text in texts)
            assert json.loads(json.dumps(texts)) == texts


def test_an_unknown_quantity_is_a_key_error_and_a_spec_error(results):
    assert "prevalence" in results["run"] and "absent" not in results["run"]
    with pytest.raises(KeyError) as raised:
        results["run"]["absent"]
    assert isinstance(raised.value, stdlang.SpecError)


def test_designs_are_dicts_of_arrays():
    for design in (stdlang.grid({"a": [1, 2], "b": [3, 4]}), stdlang.sample({"a": (0, 1), "b": (1, 2)}, 4)):
        assert isinstance(design, dict) and list(design) == ["a", "b"]
        assert all(isinstance(values, np.ndarray) and values.shape == (4,) for values in design.values())


@pytest.mark.parametrize("name", RELEASED["frames"])
def test_columns_of_data_frames(name, results):
    assert in_order(RELEASED["frames"][name], survey.frame_columns(results[name]))


@pytest.mark.parametrize("command", RELEASED["options"])
def test_flags(command):
    released, current = RELEASED["options"][command], survey.options(*command.split())
    for flag, was in released.items():
        assert current[flag]["takes a value"] == was["takes a value"], flag
        assert was["default"] in (None, current[flag]["default"]), flag
    required = {flag for flag, option in current.items() if option["required"]}
    assert required <= {flag for flag, option in released.items() if option["required"]}


@pytest.mark.parametrize("name", RELEASED["outputs"])
def test_json_keys_and_csv_columns(name, tmp_path):
    released, current = RELEASED["outputs"][name], survey.printed_and_saved(name, tmp_path)
    for output in ("printed", "saved"):
        assert set(released.get(output, ())) - set(current.get(output, ())) == set(), output
    assert in_order(released.get("columns", []), current.get("columns", []))


def test_json_keys_of_a_mistake(tmp_path):
    assert set(RELEASED["mistake"]) <= set(survey.mistake_keys(tmp_path))


def test_exit_statuses():
    assert [cli(*words).status for words in (["--version"], ["r0", "absent"], ["r0", "--absent"])] == [0, 1, 2]


@pytest.mark.parametrize("name", RELEASED["modules"])
def test_generated_modules(name, tmp_path):
    released, current = RELEASED["modules"][name], survey.module(name, tmp_path)
    assert (current["constants"], current["SPARSE_SIZE"]) == (released["constants"], released["SPARSE_SIZE"])
    for function, arguments in released["functions"].items():
        assert broken_calls(arguments, current["functions"][function]) == [], function

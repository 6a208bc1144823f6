"""Write `stored/` with a released stdlang. What a release wrote is never edited to make a test pass.

Run it with the release's checkout and `tests` on PYTHONPATH. `stored/specs` is a copy of that release's library.
"""

import json
import shutil
import tempfile
from pathlib import Path

import survey
from survey import STORED

import stdlang


def interface(folder):
    results = survey.results(folder)
    functions = [name for name in stdlang.__all__ if name[0].islower()]
    return {
        "names": stdlang.__all__,
        "functions": {name: survey.signature(getattr(stdlang, name)) for name in functions},
        "results": {name: survey.members(thing, survey.public_names(thing)) for name, thing in results.items()},
        "frames": {name: survey.frame_columns(thing) for name, thing in results.items() if hasattr(thing, "to_pandas")},
        "options": {"": survey.options(), **{name: survey.options(name) for name in survey.commands()}},
        "outputs": {name: survey.printed_and_saved(name, folder) for name in survey.COMMANDS},
        "mistake": survey.mistake_keys(folder),
        "modules": {name: survey.module(name, folder) for name in survey.MODULES},
    }


def values():
    return {
        "specs": {path.stem: survey.declared(path.stem) for path in sorted(survey.SPECS.glob("*.std"))},
        "runs": {name: survey.last_state(name) for name in survey.RUNS},
        "r0": {name: survey.model(name).r0() for name in survey.THRESHOLDS},
        "fitted": survey.model("screening").simulate([0.0, 12.0], STORED / "fit.json").y[-1].tolist(),
    }


def write(name, sections):
    """One line to an entry keeps the file short and its changes legible."""

    def entries(section):
        if not isinstance(section, dict):
            return json.dumps(section)
        return "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in section.items()) + "\n}"

    text = ",\n".join(f"{json.dumps(key)}: {entries(section)}" for key, section in sections.items())
    (STORED / name).write_text(f"{{\n{text}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    survey.succeeded(*survey.COMMANDS["fit"], "--set", "sensitivity=0.85", "-o", STORED / "fit.json")
    for name, arguments in survey.SWEEPS.items():
        shutil.rmtree(STORED / name, ignore_errors=True)
        survey.succeeded("sweep", *arguments, "-o", STORED / name)
        (STORED / name / "runs-000000000.parquet").unlink()
    with tempfile.TemporaryDirectory() as scratch:
        write("interface.json", interface(Path(scratch)))
    write("values.json", values())

"""Run the time-course cases of the SBML Test Suite: python benchmarks/sbml_suite.py FOLDER [CASE...]

FOLDER holds one folder for each case, with its model, settings and expected results.
"""

from __future__ import annotations

import collections
import csv
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

import stdlang


def _as_compared(run: Any, model: Any, name: str, settings: dict[str, list[str]]) -> Any:
    """A species' id may mean its amount where the case compares its concentration, or the reverse."""
    species = model.getSpecies(name)
    if not species or model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0:
        return run[name]
    power = (name in settings["amount"]) - species.getHasOnlySubstanceUnits()
    return run[name] * run[species.getCompartment()] ** power if power else run[name]


def outcome(folder: Path) -> tuple[str, str]:
    """passed, refused or wrong, with the detail."""
    lines = (line.partition(":") for line in next(folder.glob("*-settings.txt")).read_text().splitlines())
    settings = {key: value.replace(",", " ").split() for key, _, value in lines}
    start, duration, steps, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "steps", "absolute", "relative")
    )
    path = max(folder.glob("*-sbml-l*.xml"))
    with open(next(folder.glob("*-results.csv"))) as file:
        expected = np.array([row for row in list(csv.reader(file))[1:] if row], float)
    times = start + duration * np.arange(steps + 1) / steps
    document = libsbml.readSBML(str(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            run = stdlang.loads(stdlang.import_sbml(path)).simulate(np.union1d(0, times), rtol=1e-10)
            got = [
                _as_compared(run, document.getModel(), name, settings)[-len(times) :] for name in settings["variables"]
            ]
        except stdlang.StdlangError as error:
            return "refused", str(error)
    for name, ours, theirs in zip(settings["variables"], got, expected.T[1:], strict=True):
        if not np.isclose(ours, theirs, relative, absolute, equal_nan=True).all():
            return "wrong", name
    return "passed", ""


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    cases = [
        path.parent
        for path in sorted(Path(sys.argv[1]).rglob("*-settings.txt"))
        if path.parent.name in (sys.argv[2:] or [path.parent.name])
    ]
    counts: collections.Counter[str] = collections.Counter()
    with ProcessPoolExecutor() as pool:
        for case, (verdict, detail) in zip(cases, pool.map(outcome, cases), strict=True):
            counts[verdict] += 1
            if verdict != "passed":
                print(case.name, verdict, detail)
    print(f"{len(cases)} cases: {counts['passed']} passed, {counts['refused']} refused, {counts['wrong']} wrong")
    sys.exit(bool(counts["wrong"] or not cases))


if __name__ == "__main__":
    main()

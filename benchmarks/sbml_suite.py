"""Run cases of the SBML Test Suite: python benchmarks/sbml_suite.py FOLDER_OR_ARCHIVE [CASE...] [--method leap]

There is one folder for each case, with its model, settings and expected results. A stochastic case passes if its means
and variances are within the case's ranges of standard errors at all times but two, as the suite allows for chance.
"""

from __future__ import annotations

import argparse
import collections
import csv
import functools
import sys
import tarfile
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

import stdlang

_CHANCE_MISSES = 2  # of a stochastic case's times


def _as_compared(run: Any, model: Any, name: str, settings: dict[str, list[str]]) -> Any:
    """A species' id may mean its amount where the case compares its concentration, or the reverse."""
    species = model.getSpecies(name)
    if not species or model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0:
        return run[name]
    power = (name in settings["amount"]) - species.getHasOnlySubstanceUnits()
    return run[name] * run[species.getCompartment()] ** power if power else run[name]


def _time_course(spec: Any, model: Any, times: Any, settings: dict[str, list[str]], expected: Any) -> tuple[str, str]:
    run = spec.simulate(np.union1d(0, times), rtol=1e-10)
    absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
    for name, theirs in zip(settings["variables"], expected.T[1:], strict=True):
        ours = _as_compared(run, model, name, settings)[-len(times) :]
        if not np.isclose(ours, theirs, relative, absolute, equal_nan=True).all():
            return "wrong", name
    return "passed", ""


def _moments(runs: Any, model: Any, settings: dict[str, list[str]], expected: dict[str, Any]) -> tuple[str, str]:
    """The tests of Evans, Gillespie and Wilkinson. What has no variance must be exact."""
    limits = [float(settings[key][1].strip(")")) for key in ("meanRange", "sdRange")]
    n, scores = len(runs), []
    for name in settings["variables"]:
        ours, mean, sd = _as_compared(runs, model, name, settings), expected[f"{name}-mean"], expected[f"{name}-sd"]
        if not runs.ok.all() or not np.allclose(ours[:, sd == 0], mean[sd == 0]):
            return "wrong", name
        ours = (ours[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
        scores.append([np.sqrt(n) * ours.mean(axis=0), np.sqrt(n / 2) * (ours.var(axis=0, ddof=1) - 1)])
    misses = max(int((np.abs(own) > limits[k]).sum()) for pair in scores for k, own in enumerate(pair))
    z, y = np.abs(np.hstack(scores)).max(axis=1)
    detail = f"{runs.method}: {misses} misses; at most {z:.2f} for a mean and {y:.2f} for a variance"
    return "passed" if misses <= _CHANCE_MISSES else "wrong", detail


def outcome(folder: Path, **chance: Any) -> tuple[str, str]:
    """passed, refused or wrong, with the detail. `chance` has the options of stochastic runs."""
    lines = (line.partition(":") for line in next(folder.glob("*-settings.txt")).read_text().splitlines())
    settings = {key: value.replace(",", " ").split() for key, _, value in lines}
    start, duration, steps = (float(settings[key][0]) for key in ("start", "duration", "steps"))
    path = max(folder.glob("*-sbml-l*.xml"))
    with open(next(folder.glob("*-results.csv"))) as file:
        header, *rows = (row for row in csv.reader(file) if row)
    times, expected = start + duration * np.arange(steps + 1) / steps, np.array(rows, float)
    document = libsbml.readSBML(str(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            spec = stdlang.loads(stdlang.import_sbml(path))
            if not settings.get("meanRange"):
                return _time_course(spec, document.getModel(), times, settings, expected)
            columns = dict(zip(map(str.strip, header), expected.T, strict=True))
            return _moments(spec.stochastic(times, threads=1, **chance), document.getModel(), settings, columns)
        except stdlang.StdlangError as error:
            return "refused", str(error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    counts: collections.Counter[str] = collections.Counter()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        if given.source.is_file():
            with tarfile.open(given.source) as archive:
                archive.extractall(scratch, filter="data")
        found = sorted((Path(scratch) if given.source.is_file() else given.source).rglob("*-settings.txt"))
        cases = [path.parent for path in found if not given.cases or path.parent.name in given.cases]
        solve = functools.partial(outcome, method=given.method, runs=given.runs, seed=given.seed)
        for case, (verdict, detail) in zip(cases, pool.map(solve, cases), strict=True):
            counts[verdict] += 1
            if detail:
                print(case.name, verdict, detail)
    print(f"{len(cases)} cases: {counts['passed']} passed, {counts['refused']} refused, {counts['wrong']} wrong")
    sys.exit(bool(counts["wrong"] or not cases))


if __name__ == "__main__":
    main()

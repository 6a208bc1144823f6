"""The curves and points of maps against AUTO-07p, which is led to each curve from a diagram in the first parameter."""

from __future__ import annotations

import itertools
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from continuation import CASES, Case, by_auto, has_auto

import stdlang

_TARGET = 1e-6  # relative
_PATIENCE = 60  # seconds: AUTO never ends if its matrix is singular
_STOPS = 40  # rows of each of our curves, at whose second parameter AUTO is asked for the first
_TREATMENT = """
param beta = 1
param r = 1
compartment S = 1e6
infected I = 100
recruit S : 2e4
infect S -> I : beta * S * I / 1e6
flow S -> : 0.02 * S
flow I -> : 0.15 * I + r * I / (1 + I / 5000)
"""
_TREATMENT_RATES = """x = PAR(1) * U(1) * U(2); F(1) = 0.02d0 - x / 100 - 0.02d0 * U(1)
        F(2) = x - 0.15d0 * U(2) - PAR(2) * U(2) / (1 + 2 * U(2))"""


class Map(NamedTuple):
    case: Case
    parameter: str
    span: tuple[float, float]
    text: str = ""  # of a model that is not in the library


MAPS = (
    Map(CASES[0], "b", (-2, 0)),
    Map(CASES[1]._replace(span=(0.5, 2.5)), "k", (1, 20)),  # further on, the states are too small for AUTO
    Map(Case("saturating treatment", "beta", (0.05, 2), _TREATMENT_RATES, 1), "r", (0.02, 2), _TREATMENT),
)
_CONSTANTS = """NDIM=2, NPAR=12, IPS=1, IRS={label}, ILP=1, ICP=[1, 2], ISP=2, ISW=2, NMX=20000, NPR=20000
MXBF=0, IID=0, JAC=1
EPSL=1e-9, EPSU=1e-9, EPSS=1e-8, ITMX=20, DS={step}, DSMIN=1e-9, DSMAX=0.01, IADS=1
UZR={{2: {stops}}}
UZSTOP={{1: {first}, 2: {second}}}
"""
_CURVES = {2: "fold", 3: "hopf"}
_POINTS = {-21: "bogdanov-takens", -31: "bogdanov-takens", -22: "cusp", -32: "bautin"}
_STOP = 4  # the last digit of the type of a point that was asked for


def _labelled(folder: Path) -> list[tuple[int, int, list[float]]]:
    """The type, the label and the numbers of each labelled row of AUTO's last run."""
    rows = re.findall(r"^ +-?[1-9]\d* +-?\d+ +(-?\d+) +([1-9]\d*) +(.*)", (folder / "fort.7").read_text(), re.MULTILINE)
    return [(int(kind), int(label), [float(x) for x in rest.split()]) for kind, label, rest in rows]


def _follow(each: Map, folder: Path, stops: list[float]) -> dict[str, list[list[float]]]:
    """The values at the stops on each kind of curve, and at each kind of point."""
    by_auto(each.case, folder)
    starts = [(kind, label) for kind, label, row in _labelled(folder) if kind in _CURVES and min(row[2:4]) > 0]
    (folder / "fort.8").rename(folder / "fort.3")
    found: dict[str, list[list[float]]] = {}
    for (curve, label), step in itertools.product(starts, (0.001, -0.001)):
        spans = {"first": list(each.case.span), "second": list(each.span)}
        (folder / "fort.2").write_text(_CONSTANTS.format(label=label, step=step, stops=stops, **spans))
        subprocess.run(["./m"], cwd=folder, capture_output=True, check=True, timeout=_PATIENCE)
        for kind, _, row in _labelled(folder):
            name = _POINTS.get(kind) or (_CURVES[curve] if abs(kind) % 10 == _STOP else None)
            if name and min(row[2:4]) > 0:
                found.setdefault(name, []).append([row[0], row[4]])
    return found


def _gap(ours: np.ndarray, theirs: list[list[float]] | np.ndarray) -> float:
    return min((float(np.abs(ours / other - 1).max()) for other in theirs), default=1.0)


def _compare(each: Map, folder: Path) -> float:
    model = stdlang.loads(each.text) if each.text else stdlang.load(each.case.spec)
    start = time.process_time()
    found = model.regions({each.case.parameter: each.case.span, each.parameter: each.span})
    seconds = time.process_time() - start
    rows = [
        (curve.kind, curve.values[k])
        for curve in found.curves
        if curve.kind != "branch"
        for k in np.unique(np.linspace(0, len(curve.values) - 1, _STOPS + 2).astype(int))[1:-1]
    ]
    theirs = _follow(each, folder, [float(values[1]) for _, values in rows])
    marked = [x for kind in set(_POINTS.values()) for x in theirs.get(kind, [])]  # AUTO makes no stop at these
    on_curves = max(_gap(values, theirs.get(kind, []) + marked) for kind, values in rows)
    print(f"  {each.case.spec}: a map in {seconds:.1f} s; {len(rows)} rows of its curves are AUTO's to {on_curves:.0e}")
    gaps = [on_curves]
    for kind in sorted(set(_POINTS.values())):
        ours, others = [np.array(point.values) for point in found.points if point.kind == kind], theirs.get(kind, [])
        if ours or others:
            gaps.append(max([_gap(x, others) for x in ours] + [_gap(np.array(x), ours) for x in others]))
            print(f"    {kind}: {len(ours)}, the same as AUTO's to {gaps[-1]:.0e}")
    return max(gaps)


def maps() -> None:
    if not has_auto():
        return
    for each in MAPS:
        with tempfile.TemporaryDirectory() as folder:
            if _compare(each, Path(folder)) > _TARGET:
                print(f"    that misses the target of {_TARGET:g}")

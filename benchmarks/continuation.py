"""Bifurcation diagrams against AUTO-07p, which is given a starting point and is run without its Python shell."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import method
from growth import SPECS

import stdlang

AUTO = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))


class Case(NamedTuple):
    """In Fortran the states are scaled to about 1, as AUTO needs, and a complex step gives it the exact Jacobian."""

    spec: str
    parameter: str
    span: tuple[float, float]
    rates: str
    other: float  # the value of PAR(2), which only a map varies
    edit: tuple[str, str] = ("mu * S", "mu * S * (1 + {} * I)")


CASES = (
    Case(
        "palmer_affinity",
        "alpha",
        (0.1, 10),
        """z = U(2) / (U(1) + U(2)); b = PAR(2)
        x = PAR(1) * 0.5d0 * U(1) * z * ((1 - b + b * b * z * (1 - z)) / (1 - 2 * b * z * (1 - z)) + b)
        F(1) = 0.1d0 - x - 0.1d0 * U(1); F(2) = x - 0.1d0 * U(2)""",
        -1.9,
    ),
    Case(
        "blythe_one_sex",
        "c",
        (0.5, 6),
        """z = U(2) / (U(1) + U(2)); x = PAR(1) * U(1) * z
        F(1) = 0.4d0 * EXP(-PAR(2) * z) - x - 0.4d0 * U(1); F(2) = x - 0.6d0 * U(2)""",
        10,
    ),
)
_FORTRAN = """
SUBROUTINE RATES(U, PAR, F)
COMPLEX(8) U(2), PAR(2), F(2), x, z, b
{rates}
END SUBROUTINE
SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)
INTEGER NDIM, ICP(*), IJAC, k
DOUBLE PRECISION U(NDIM), PAR(*), F(NDIM), DFDU(NDIM, NDIM), DFDP(NDIM, *)
COMPLEX(8) V(4), G(2)
DO k = 1, 4
V(1:2) = U; V(3:4) = PAR(1:2); V(k) = V(k) + (0d0, 1d-30)
CALL RATES(V(1:2), V(3:4), G)
F = REAL(G)
IF (k < 3 .AND. IJAC > 0) DFDU(:, k) = AIMAG(G) * 1d30
IF (k > 2 .AND. IJAC > 1) DFDP(:, k - 2) = AIMAG(G) * 1d30
END DO
END SUBROUTINE
SUBROUTINE STPNT(NDIM, U, PAR, T)
INTEGER NDIM
DOUBLE PRECISION U(NDIM), PAR(*), T
PAR(1) = {low}d0; PAR(2) = {other}d0; U(1) = 1; U(2) = 0
END SUBROUTINE
""" + "".join(f"SUBROUTINE {name}\nEND SUBROUTINE\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))
_CONSTANTS = """NDIM=2, NPAR=12, IPS=1, IRS=0, ILP=1, ICP=[1], ISP=2, ISW=1, NMX=20000, NPR=20000, MXBF=2, IID=0, JAC=1
EPSL=1e-11, EPSU=1e-11, EPSS=1e-10, ITMX=20, DS=0.001, DSMIN=1e-9, DSMAX=0.02, IADS=1
UZSTOP={{1: [{low}, {high}]}}
"""
_KINDS = {"1": "branch", "2": "fold", "3": "hopf"}


def by_auto(case: Case, folder: Path) -> list[tuple[str, float]]:
    (folder / "m.f90").write_text(_FORTRAN.format(rates=case.rates, low=case.span[0], other=case.other))
    (folder / "fort.2").write_text(_CONSTANTS.format(low=0.99 * case.span[0], high=case.span[1]))
    subprocess.run(
        ["gfortran", "-fopenmp", "-O", "m.f90", *map(str, sorted((AUTO / "lib").glob("*.o"))), "-o", "m"],
        cwd=folder,
        check=True,
    )
    subprocess.run(["./m"], cwd=folder, capture_output=True, check=True)
    rows = re.findall(
        r"^ +-?[1-9]\d* +-?\d+ +([123]) +\d+ +(\S+) +\S+ +(\S+) +(\S+)",
        (folder / "fort.7").read_text(),
        re.MULTILINE,
    )
    return [(_KINDS[kind], float(value)) for kind, value, s, i in rows if float(s) > 0 and float(i) > -1e-9]


def has_auto() -> bool:
    if not (found := bool(shutil.which("gfortran")) and (AUTO / "lib").is_dir()):
        print("  AUTO-07p or gfortran is not installed, so this is left out")
    return found


def continuation() -> None:
    if not has_auto():
        return
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            _compare(case, Path(folder))


def _compare(case: Case, folder: Path) -> None:
    text, edits = (SPECS / f"{case.spec}.std").read_text("utf-8"), itertools.count(1)

    def ours(spec: str = text) -> list[tuple[str, float]]:
        return [(point.kind, point.value) for point in stdlang.loads(spec).bifurcate(case.parameter, case.span).points]

    def edited() -> object:
        return ours(text.replace(case.edit[0], case.edit[1].format(f"{os.getpid()}.{next(edits)}e-40")))

    def process() -> object:
        vary = f"{case.parameter}={case.span[0]}..{case.span[1]}"
        return subprocess.run(
            [sys.executable, "-m", "stdlang", "bifurcate", case.spec, "--vary", vary],
            capture_output=True,
            check=True,
        )

    mine, theirs = ours(), by_auto(case, folder)
    gaps = [
        min((abs(value / other - 1) for same, other in b if same == kind), default=1.0)
        for a, b in ((mine, theirs), (theirs, mine))
        for kind, value in a
    ]
    auto, *times = method.best_times([lambda: by_auto(case, folder), ours, edited, process], 0)
    print(
        f"  {case.spec}: {len(mine)} special points, the same as AUTO's to {max(gaps):.0e}; AUTO compiles and "
        f"runs in {method.duration(auto)}"
    )
    for what, seconds in zip(
        ("spec to diagram", "the same after an edit to a rate", "as a new process"), times, strict=True
    ):
        method.print_ratio(f"{what} ({method.duration(seconds)}), AUTO's time over stdlang's", auto / seconds)

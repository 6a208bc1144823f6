"""What the tests share."""

import contextlib
import functools
import importlib.util
import io
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stdlang
from stdlang.cli import main

ROOT = Path(__file__).parent.parent
LIBRARY = sorted(path.stem for path in (ROOT / "specs").glob("*.std"))
STRICT = [
    pytest.mark.filterwarnings("error::stdlang.StdlangWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
"""A warning that a test does not expect fails it."""

SIR = """
    param beta = 0.5
    param gamma = 0.25
    compartment S = 990
    infected I = 10
    compartment R = 0
    let N = S + I + R
    infect S -> I : beta * S * I / N
    flow I -> R : gamma * I
"""
SIS = """
    param beta = 2
    param gamma = 1
    compartment S = 990
    infected I = 10
    infect S -> I : beta * S * I / (S + I)
    flow I -> S : gamma * I
"""

load = functools.cache(stdlang.load)


def spec(*texts, **options):
    return stdlang.loads("\n".join(textwrap.dedent(text).strip() for text in texts), **options)


def edited(name, old, new):
    text = (ROOT / "specs" / f"{name}.std").read_text(encoding="utf-8")
    assert old in text
    return stdlang.loads(text.replace(old, new))


@contextlib.contextmanager
def unwarned():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        yield


def close(got, expected, rtol=1e-7, atol=0.0):
    np.testing.assert_allclose(got, expected, rtol, atol)


def reference(rates, start, times, method="DOP853"):
    """scipy's solution, as time × state."""
    return solve_ivp(rates, (times[0], times[-1]), start, method, times, rtol=1e-12, atol=1e-20).y.T


def differences(function, x, step=1e-6):
    """The Jacobian of the function, by central differences."""
    x = np.asarray(x, float)
    shifts = np.diag(step * np.maximum(np.abs(x), 1e-3))
    return np.stack([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in shifts], axis=-1)


def endemic(model, params=None):
    return [e for e in model.equilibria(params) if e.kind == "endemic"]


def points(diagram, kind):
    return [point.value for point in diagram.points if point.kind == kind]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as ending:
            status = ending.code
    return Outcome(status, out.getvalue(), err.getvalue())


def imported(path):
    found = importlib.util.spec_from_file_location(f"generated_{path.stem}", path)
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


def standalone(folder, *texts):
    (folder / "m.std").write_text("\n".join(map(textwrap.dedent, texts)), encoding="utf-8")
    outcome = cli("compile", folder / "m.std", "-o", folder)
    assert outcome.status == 0, outcome.err
    return imported(folder / "m.py")

"""What differs on Windows, by imitation."""

import ctypes
import errno
import io
import os
import pickle
import subprocess
import sys
import threading
import types
from concurrent.futures import Future

import numpy as np
import pytest
from support import SIS, STRICT, close, spec

import stdlang
from stdlang.cli import main
from stdlang.ensembles import sweeps
from stdlang.native import loader
from stdlang.solvers import records

pytestmark = STRICT


def narrow_default_integers(monkeypatch):
    """As numpy 1.26 does on Windows, where an array made from Python's integers has 32 bits."""

    def narrowed(make):
        def made(*arguments, **options):
            array = make(*arguments, **options)
            is_asked = any(given is np.int64 for given in (*arguments, *options.values()))
            is_kept = isinstance(arguments[0], np.ndarray) and not any(given is int for given in arguments)
            return array.astype(np.int32) if array.dtype == np.int64 and not (is_asked or is_kept) else array

        return made

    narrow = types.ModuleType("numpy")
    vars(narrow).update(vars(np))
    for name in ("arange", "array", "asarray", "empty", "full", "ones", "zeros", "repeat"):
        setattr(narrow, name, narrowed(getattr(np, name)))
    for name, module in list(sys.modules.items()):
        if name.startswith("stdlang.") and hasattr(module, "np"):
            monkeypatch.setattr(module, "np", narrow)


def test_default_integers_of_32_bits(monkeypatch):
    t, beta = np.linspace(0, 5, 4), np.array([2.0, 3.0, 4.0])
    delayed = stdlang.load("blythe_delay").simulate(t).y
    narrow_default_integers(monkeypatch)
    top = 1000 * (1 - 1 / beta[:, None])
    exact, model = top / (1 + (top / 10 - 1) * np.exp(-np.outer(beta - 1, t))), spec(SIS)
    close(model.sweep({"beta": beta}, t)["I"], exact, 1e-6)
    close(model.sweep({"beta": beta}, t, method="stiff")["I"], exact, 1e-6)
    close(model.sweep({"beta": beta}, of="r0").r0, beta)
    eventful = spec(
        SIS, "at 9 : beta = 1\nwhen I > 999 : beta = 2\ninput u = linear([0, 1, 5], [0, 1, 0])\ncount c = u"
    )
    close(eventful.sweep({"beta": beta}, t)["I"], exact, 1e-6)
    close(model.simulate(t, method="stiff")["I"], exact[0], 1e-6)
    close(sorted(point["I"] for point in model.equilibria()), [0, 500], atol=1e-6)
    close(stdlang.load("blythe_delay").simulate(t).y, delayed)
    many = spec("group g = 1..40\ncompartment x[g] = 1\nx[g]' = -sum(x) / 40")
    close(many.simulate(t, method="stiff")["x"][:, 7], np.exp(-t), 1e-6)


@pytest.mark.parametrize(
    "arrays",
    [
        {"marks": np.zeros(4, np.int32)},
        {"marks": np.zeros(4)},
        {"times": np.zeros(4, np.int64)},
        {"times": np.zeros(4, np.float32)},
        {"times": np.zeros(4, ">f8")},
        {"times": np.zeros(8)[::2]},
        {"out": np.zeros((2, 3)).T},
    ],
)
def test_native_code_is_never_given_an_array_that_it_would_misread(arrays):
    with pytest.raises(TypeError):
        loader.attach(records.Batch(), **arrays)


def test_an_attached_array_is_the_one_that_is_read():
    batch, status = records.Batch(), np.array([7, 8], np.int64)
    loader.attach(batch, marks=status)
    assert list((ctypes.c_int64 * 2).from_address(batch.marks)) == [7, 8]


def test_a_pickled_model_holds_no_path(tmp_path):
    (tmp_path / "k.csv").write_text("group,k\nu,1\nv,2\n")
    model = spec('group g = u, v\nparam k[g] = table("k.csv")\ncompartment x[g] = 0\nx[g]\' = k[g]', folder=tmp_path)
    packed = pickle.dumps(model)
    assert b"pathlib" not in packed
    close(pickle.loads(packed).simulate([0, 3]).y[-1], [3, 6])


def test_no_wait_for_a_piece_is_endless(monkeypatch):
    """On Windows, Ctrl-C is noticed only between waits."""
    waits, go_on, solve, wait = [], threading.Event(), sweeps.solve, threading.Condition.wait
    model = spec(SIS)
    model.sweep({"beta": [2]}, [0, 1], threads=1)

    def held(job, work):
        go_on.wait(30)
        return solve(job, work)

    def interrupted(condition, timeout=None):
        callers = {sys._getframe(k).f_globals["__name__"] for k in (1, 2, 3)}
        if threading.current_thread() is threading.main_thread() and Future.__module__ in callers:
            waits.append(timeout)
            raise KeyboardInterrupt
        return wait(condition, timeout)

    monkeypatch.setattr(sweeps, "solve", held)
    monkeypatch.setattr(threading.Condition, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.sweep({"beta": [2]}, [0, 1], threads=1)
    go_on.set()
    assert waits[0] <= 1


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL])
@pytest.mark.parametrize("method", ["write", "flush"])
def test_a_closed_pipe_ends_quietly(monkeypatch, capsys, code, method):
    def closed(*unused):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sys, "stdout", type("Pipe", (io.StringIO,), {method: closed})())
        patch.setattr(sys, "stderr", sys.stderr)  # typer replaces it
        main(["examples"])
    assert capsys.readouterr().err == ""


def test_a_pipe_that_is_closed_before_a_short_output():
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([sys.executable, "-m", "stdlang", "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert ended.stderr == b""

"""Sweeps: in lanes, by the other path, on disk and on a cluster."""

import contextlib
import ctypes
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pyarrow import parquet
from support import SIS, STRICT, cli, close, load, spec

import stdlang
from stdlang.ensembles import sweeps
from stdlang.formats.store import Store
from stdlang.native import kernels, loader

pytestmark = STRICT
RANDOM = np.random.default_rng(0)
SETS = {"c": RANDOM.uniform(0.62, 0.8, 100), "k": RANDOM.uniform(4, 12, 100)}


@pytest.mark.parametrize("points", [3, 201])
@pytest.mark.quick
def test_against_a_closed_form(points):
    beta, first, t = np.linspace(1.1, 4, 70), np.linspace(1, 900, 70), np.linspace(0, 10, points)
    runs = spec(SIS).sweep({"beta": beta, "I": first, "S": 1000 - first, "gamma": 1}, t, rtol=1e-10)
    top = 1000 * (1 - 1 / beta[:, None])
    close(runs["I"], top / (1 + (top / first[:, None] - 1) * np.exp(-np.outer(beta - 1, t))), 2e-8)
    assert runs.ok.all() and runs.y.shape == (70, points, 2)
    close(runs["beta"][:, -1], beta)


@pytest.mark.parametrize("points", [5, 101])
@pytest.mark.quick
def test_results_depend_neither_on_threads_nor_on_neighbours(points):
    model, t = load("blythe_one_sex"), np.linspace(0, 200, points)
    whole = model.sweep(SETS, t, threads=1).y
    assert np.array_equal(model.sweep(SETS, t, threads=3).y, whole)
    for chosen in ([7], np.arange(99, 0, -3)):
        assert np.array_equal(model.sweep({name: values[chosen] for name, values in SETS.items()}, t).y, whole[chosen])


@pytest.mark.quick
def test_the_vectorised_functions():
    """In units of the last place, over the whole range and at its edges."""
    edges = [0.0, -1.0, 1.0, 5e-324, 1e-310, 709.7, 710.0, -745.0, np.inf, -np.inf, np.nan]
    x = np.r_[
        RANDOM.uniform(-700, 700, 1000),
        np.exp(RANDOM.uniform(-700, 700, 1000)),
        RANDOM.uniform(0.5, 2, 1200 - 11),
        edges,
    ]
    source = "def kernel(t, y, p, w, out):\n    out[0], out[1], out[2] = exp(y[0]), log(y[0]), power(y[0], 0.7)"
    address = loader.address(source, lambda: kernels.compiled(source, "lanes"))
    kernel, y, out, got = (
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address),
        loader.aligned(32),
        loader.aligned(96),
        [],
    )
    for y[:] in x.reshape(-1, 32):
        kernel(*[y.ctypes.data] * 3, None, out.ctypes.data)
        got.append(out.reshape(3, 32).copy())
    with np.errstate(all="ignore"):
        exact = np.array([np.exp(np.longdouble(x)), np.log(np.longdouble(x)), np.longdouble(x) ** 0.7]).astype(float)
        allowed = np.array([2 + 0 * x, 2 + 0 * x, 2 + 2 * np.abs(0.7 * np.log(x))])
        close_enough = np.abs(np.hstack(got) - exact) <= allowed * np.abs(np.spacing(exact))
    assert (close_enough | (np.hstack(got) == exact) | np.isnan(exact) & np.isnan(np.hstack(got))).all()


@pytest.mark.parametrize("bad", [np.nan, 5.0, -1.0])
def test_one_bad_set_spoils_no_other(bad):
    rate = np.full(100, 0.1)
    rate[37] = bad
    with pytest.warns(stdlang.StdlangWarning, match="run 37 failed"):
        runs = spec("param r = 1\ncompartment x = 1\nx' = sqrt(r) * x^2\noutput twice = 2 * x").sweep(
            {"r": rate}, [0, 1]
        )
    assert np.flatnonzero(~runs.ok).tolist() == list(runs.reasons) == [37]
    assert {5.0: "grows without bound", -1.0: "undefined"}.get(bad, "not finite") in runs.reasons[37]
    close(runs["twice"][runs.ok, 1], 2 / (1 - 0.1**0.5))
    assert np.isnan(runs["twice"][37]).all()


@pytest.mark.parametrize(
    ("name", "sets", "quantity"),
    [
        ("host_vector", {"nu": [50, 1e6, 3]}, "N"),
        ("screening", {"reached": [0.1, 0.9]}, "diagnoses"),
        ("blythe_delay", {"tau": [0, 0.01, 3]}, "seen"),
        ("core_noncore", {"a": [[0.2, 0.02], [0.1, 0.05]], "d[core]": [20, 30]}, "p"),
        ("many_groups", {"q": [0.3, 0.6]}, "a"),
    ],
)
def test_every_kind_of_model_gets_the_answer_of_a_single_run(name, sets, quantity):
    model, t = load(name), np.linspace(0, 12, 5)
    runs = model.sweep(sets, t, rtol=1e-10)
    for k in range(len(runs)):
        run = model.simulate(t, {key: values[k] for key, values in sets.items()}, rtol=1e-10)
        close(runs.y[k], run.y, 1e-6, 1e-9)
        close(runs[quantity][k], run[quantity], 1e-6)


def test_a_parameter_that_an_event_sets_is_read_back():
    runs = spec("param c = 1\ncompartment x = 0\nx' = c\nwhen x > 1 : c = 0").sweep({"c": [0.1, 2]}, [0, 1])
    assert runs["c"].tolist() == [[0.1, 0.1], [2, 0]]


def test_doubts_are_gathered():
    with pytest.warns(stdlang.StdlangWarning, match="entries lie in .* in run 1"):
        load("palmer_affinity").sweep({"b": [0, 3]}, [0, 0.1], initial={"I": 1e4})


def test_r0_and_equilibria():
    sets = stdlang.grid({"beta": [0.5, 2, 3], "gamma": [1, 1.6]})
    close(spec(SIS).sweep(sets, of="r0").r0, sets["beta"] / sets["gamma"])
    found = spec(SIS).sweep(sets, of="equilibria", threads=2)
    close(found["I"][:, 1], np.where(sets["beta"] > 1, 1000 * (1 - sets["gamma"] / sets["beta"]), np.nan))
    assert found.stable[:, 0].tolist() == [1, 1, 0, 0, 0, 0] and len(found.to_pandas()) == 10
    assert found.to_xarray()["stable"].shape == (6, 2)


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_a_sample_is_even_and_seeded(method):
    sets = stdlang.sample({"a": (0, 64), "b": (5, 6)}, 64, method)
    assert sorted(sets["a"].astype(int)) == list(range(64))
    assert np.array_equal(sets["b"], stdlang.sample({"a": (0, 64), "b": (5, 6)}, 64, method)["b"])


def test_sets_from_a_table(tmp_path):
    (tmp_path / "sets.csv").write_text('"";"beta";"gamma"\n"1";2,5;1\n"2";3;0,5\n')
    for sets in (tmp_path / "sets.csv", pd.DataFrame({"beta": [2.5, 3], "gamma": [1, 0.5]})):
        close(spec(SIS).sweep(sets, of="r0").r0, [2.5, 6])


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    model, sets, path = spec(SIS), {"beta": np.linspace(1, 3, 10_000)}, tmp_path / "runs.parquet"
    add = Store.add

    def interrupted(store, first, *more):
        if first > 5000:
            raise KeyboardInterrupt
        add(store, first, *more)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "add", interrupted)
        model.sweep(sets, [0, 5], to=path)
    first, second = sorted(path.glob("*.parquet"))
    second.write_bytes(second.read_bytes()[:100])
    written = first.stat().st_mtime_ns
    stored = model.sweep(sets, [0, 5], to=path)
    assert (stored.runs, stored.resumed, stored.failed, first.stat().st_mtime_ns) == (
        10_000,
        4096,
        0,
        written,
    )
    pd.testing.assert_frame_equal(pd.read_parquet(path), model.sweep(sets, [0, 5]).to_pandas(), check_exact=True)
    with pytest.raises(stdlang.SpecError, match="another sweep"):
        model.sweep(sets, [0, 6], to=path)


def flip(file, place):
    content = bytearray(file.read_bytes())
    content[place] ^= 0x10
    file.write_bytes(content)


def test_no_damage_to_a_piece_outlasts_a_resume(tmp_path):
    model, sets, path = spec(SIS), {"beta": np.linspace(1, 3, 20)}, tmp_path / "runs.parquet"
    model.sweep(sets, [0, 5], to=path)
    (file,), expected = path.glob("*.parquet"), model.sweep(sets, [0, 5]).to_pandas()
    whole, remade = file.read_bytes(), 0
    for place in range(0, len(whole), 29):
        file.write_bytes(whole)
        flip(file, place)
        remade += not model.sweep(sets, [0, 5], to=path).resumed
        pd.testing.assert_frame_equal(pd.read_parquet(path), expected, check_exact=True)
    assert remade > len(whole) / 29 / 2


def test_a_piece_under_another_name_is_made_again(tmp_path):
    model, sets, path = spec(SIS), {"beta": np.linspace(1, 3, 8192)}, tmp_path / "runs.parquet"
    model.sweep(sets, [0, 1], to=path)
    first, second = sorted(path.glob("*.parquet"))
    second.write_bytes(first.read_bytes())
    assert model.sweep(sets, [0, 1], to=path).resumed == 4096


def test_a_piece_without_a_checksum_is_checked_against_its_footer(tmp_path, caplog):
    model, sets, path = spec(SIS), {"beta": np.linspace(1, 3, 20)}, tmp_path / "runs.parquet"
    model.sweep(sets, [0, 5], to=path)
    (file,), expected = path.glob("*.parquet"), pd.read_parquet(path)
    table = parquet.read_table(file).replace_schema_metadata({"stdlang": '{"runs": 20, "failed": 0}'})
    parquet.write_table(table, file, compression="none")
    with caplog.at_level("INFO", "stdlang"):
        assert model.sweep(sets, [0, 5], to=path).resumed == 20
    assert "1 piece without a checksum" in caplog.text
    flip(file, file.read_bytes().index(expected["I"].to_numpy()[21].tobytes()) + 7)
    assert model.sweep(sets, [0, 5], to=path).resumed == 0
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected, check_exact=True)


def test_a_damaged_footer_does_not_end_the_process(tmp_path):
    store, file = Store(tmp_path, "identity", "model", 2, 2), tmp_path / "runs-000000000.parquet"
    noted = {"stdlang": '{"runs": 2, "failed": 0}'}
    parquet.write_table(pyarrow.table({"run": [0, 1], "x": [0.5, 2], "reason": ["", ""]}, metadata=noted), file)
    whole, found = file.read_bytes(), set()
    for place in range(len(whole)):
        file.write_bytes(whole)
        flip(file, place)
        found.add(str(store.finished(0)))
    assert found == {"None", "{'runs': 2, 'failed': 0}"}


@contextlib.contextmanager
def local_cluster(folder, workers, **options):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address=None,
            silence_logs=50,
            local_directory=folder / "dask",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield cluster, client


@pytest.mark.parametrize("to_disk", [False, True])
def test_a_cluster_whose_workers_arrive_late(tmp_path, monkeypatch, to_disk):
    """Each of 24 threads holds its first run until all have one, so the sweep ends only if all are used."""
    model, sets = spec(SIS), {"beta": np.linspace(0.5, 3, 96)}
    expected = model.sweep(sets, of="r0").to_pandas()
    solve, all_busy, seen, sent = sweeps.solve, threading.Barrier(24, timeout=60), set(), []

    def held(job, work):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            all_busy.wait()
        with one_at_a_time:
            return solve(job, work)

    one_at_a_time = threading.Lock()
    monkeypatch.setattr(sweeps, "solve", held)
    with local_cluster(tmp_path, 0, processes=False, threads_per_worker=12) as (cluster, client):
        submit = client.submit

        def counting(function, *arguments, **options):
            sent.extend(given for given in arguments if isinstance(given, bytes) and b"infect S -> I" in given)
            if sent and not cluster.worker_spec:
                cluster.scale(2)
            return submit(function, *arguments, **options)

        monkeypatch.setattr(client, "submit", counting)
        found = model.sweep(sets, of="r0", client=client, to=tmp_path / "runs.parquet" if to_disk else None)
    pd.testing.assert_frame_equal(pd.read_parquet(found.path) if to_disk else found.to_pandas(), expected)
    assert (len(seen), len(sent)) == (24, 1)


def test_a_cluster_joins_parts_that_differ_in_their_number_of_equilibria(tmp_path):
    with local_cluster(tmp_path, 1, processes=False, threads_per_worker=1) as (_, client):
        found = spec(SIS).sweep({"beta": [0.5, 2, 0.8]}, of="equilibria", client=client)
    close(found["I"], [[0, np.nan], [0, 500], [0, np.nan]])


def test_a_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    (tmp_path / "k.csv").write_text("group,k\nu,1\nv,2\n")
    text = (
        'group g = u, v\nparam k[g] = table("k.csv")\nparam r = 1\ncompartment x[g] = 1\nx[g]\' = sin(20 * k[g] * '
        "r * x[g]) + 1.1"
    )
    (tmp_path / "m.std").write_text(text)
    model, sets = stdlang.load(tmp_path / "m.std"), {"r": np.linspace(0.5, 1, 8000)}
    expected, add, killed = model.sweep(sets, [0, 2]).to_pandas(), Store.add, []
    monkeypatch.setattr("stdlang.ensembles.sweeps._MOST_RUNS", 200)
    with local_cluster(tmp_path, 2, threads_per_worker=1) as (cluster, client):
        outcome = cli(
            "sweep",
            tmp_path / "m.std",
            "--until",
            2,
            "--points",
            2,
            "--vary",
            "r=0.5,1",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert float(outcome.out.splitlines()[-1].split(",")[4]) == expected["x[v]"].iloc[-1]
        (tmp_path / "k.csv").unlink()
        workers = set(client.run(os.getpid).values())

        def kill_one(store, first, *more):
            if first == 1000:
                killed.append(min(workers))
                os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))
                time.sleep(0.2)
            add(store, first, *more)

        monkeypatch.setattr(Store, "add", kill_one)
        model.sweep(sets, [0, 2], to=tmp_path / "runs.parquet", client=client)
        assert killed[0] not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "runs.parquet"), expected, check_exact=True)

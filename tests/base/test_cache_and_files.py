"""The cache's limit, and files that cannot simply be written."""

import errno
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, SIS, cli, load, spec

import stdlang
from stdlang.base import cache, files

posix_only = pytest.mark.skipif(os.name != "posix", reason="permissions differ on Windows")
TEN_KILOBYTES = bytes(10_000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache with room for ten entries of ten kilobytes."""
    monkeypatch.setenv("STDLANG_CACHE", str(tmp_path))
    monkeypatch.setenv("STDLANG_CACHE_MB", "0.105")
    return tmp_path


def key(number):
    return cache.digest(str(number))


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_the_least_recently_used_are_dropped(folder):
    for number in range(10):
        cache.store(key(number), TEN_KILOBYTES)
        os.utime(folder / key(number), (1e9 + 10 * number,) * 2)
    assert cache.fetch(key(0)) == TEN_KILOBYTES
    for number in (10, 11, 12):
        cache.store(key(number), TEN_KILOBYTES)
        assert size(folder) <= 105_000
    assert [number for number in range(13) if not cache.fetch(key(number))] == [1, 2, 3, 4]


def test_many_small_entries_keep_to_the_limit(folder):
    for number in range(300):
        cache.store(key(number), bytes(1000))
        assert size(folder) <= 105_000
    assert size(folder) > 90_000


def test_only_entries_are_deleted(folder):
    cache.store(key("copied"), TEN_KILOBYTES)
    entry = (folder / key("copied")).read_bytes()
    others = {"thesis.docx": bytes(200_000), key("digest"): bytes(200_000), "copy": entry, ".0123456789ab": b"text"}
    for name, content in {**others, ".ba9876543210": entry[:5000]}.items():
        (folder / name).write_bytes(content)
        os.utime(folder / name, (1e9, 1e9))
    (folder / key("folder")).mkdir()
    for number in range(20):
        cache.store(key(number), TEN_KILOBYTES)
    assert all((folder / name).read_bytes() == content for name, content in others.items())
    assert (folder / key("folder")).is_dir() and not (folder / ".ba9876543210").exists()
    assert sum(bool(cache.fetch(key(number))) for number in range(20)) >= 9


def test_an_entry_above_the_limit_pushes_nothing_out(folder):
    cache.store(key("small"), TEN_KILOBYTES)
    cache.store(key("large"), bytes(200_000))
    assert [path.name for path in folder.iterdir()] == [key("small")]


def test_a_warm_run_does_not_list_the_folder(folder, monkeypatch):
    spec(SIS)
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    assert spec(SIS).states == ("S", "I") and listed == []


def test_writers_that_race_read_only_what_was_stored(folder):
    program = (
        "from stdlang.base import cache\n"
        "for k in range(400):\n"
        "    key, value = cache.digest(str(k % 30)), bytes([k % 30]) * 10_000\n"
        "    cache.store(key, value)\n"
        "    assert cache.fetch(key) in (None, value)"
    )
    with ThreadPoolExecutor() as pool:
        ended = pool.map(lambda _: subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode, range(3))
    assert list(ended) == [0, 0, 0]
    cache.store(key("last"), TEN_KILOBYTES)
    assert size(folder) <= 105_000


def test_a_limit_of_zero_turns_the_cache_off(folder, monkeypatch):
    monkeypatch.setenv("STDLANG_CACHE_MB", "0")
    assert spec(SIS).states == ("S", "I") and size(folder) == 0


def test_a_limit_of_zero_leaves_the_entries_alone(folder, monkeypatch):
    cache.store(key(1), TEN_KILOBYTES)
    monkeypatch.setenv("STDLANG_CACHE_MB", "0")
    cache.store(key(2), TEN_KILOBYTES)
    assert [path.name for path in folder.iterdir()] == [key(1)]


@pytest.mark.parametrize("value", ["1GB", "-1", "nan", "inf", "1e308", "0,5"])
def test_a_bad_limit_is_explained(value, monkeypatch):
    monkeypatch.setenv("STDLANG_CACHE_MB", value)
    outcome = cli("r0", "blythe_one_sex")
    assert outcome.status == 1 and f"STDLANG_CACHE_MB is '{value}'" in outcome.err and "megabytes" in outcome.err


@pytest.fixture
def closed(tmp_path, monkeypatch):
    """A folder that cannot be entered. Root enters any folder, so the refusal is imitated."""
    place = tmp_path / "closed"
    place.mkdir()

    def refusing(function):
        def call(path, *more, **options):
            if str(path).startswith(f"{place}{os.sep}"):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return function(path, *more, **options)

        return call

    for name in ("stat", "lstat", "mkdir", "scandir", "open", "unlink", "utime"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return place


def test_a_cache_that_cannot_be_entered_only_costs_time(closed, monkeypatch):
    monkeypatch.setenv("STDLANG_CACHE", str(closed / "cache"))
    assert spec(SIS).states == ("S", "I") and os.listdir(closed) == []


def test_an_output_in_a_folder_that_cannot_be_entered_is_explained(closed):
    outcome = cli("run", "blythe_one_sex", "--until", 1, "-o", closed / "inner" / "run.csv")
    assert outcome.status == 1 and "cannot write" in outcome.err and "Permission denied" in outcome.err


@posix_only
@pytest.mark.parametrize("name", ["run.csv", "run.json", "run.xlsx", "run.parquet"])
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_an_overwritten_output_keeps_its_mode(name, mode, tmp_path):
    (tmp_path / name).touch()
    (tmp_path / name).chmod(mode)
    load("blythe_one_sex").simulate([0, 1]).save(tmp_path / name)
    assert stat.S_IMODE((tmp_path / name).stat().st_mode) == mode and size(tmp_path) > 0


@posix_only
def test_a_private_file_is_private_while_it_is_written_and_a_new_one_is_ordinary(tmp_path):
    (tmp_path / "private").touch(0o600)
    with files.replacing(tmp_path / "private") as scratch:
        scratch.write_text("text")
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
    (tmp_path / "ordinary").touch()
    files.write(tmp_path / "new", "text")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def hold_open(monkeypatch, path):
    """Refuse to replace the file, as Windows does while another program has it open."""
    replace = os.replace

    def refusing(source, target):
        if os.path.basename(target) == path.name:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_result_is_kept_when_excel_has_the_output_open(tmp_path, monkeypatch):
    command = ("run", "blythe_one_sex", "--until", 1, "-o")
    assert cli(*command, tmp_path / "expected.csv").status == 0
    for name in ("run.csv", "run-2.csv"):
        (tmp_path / name).write_text("earlier")
    hold_open(monkeypatch, tmp_path / "run.csv")
    outcome = cli(*command, tmp_path / "run.csv")
    assert outcome.status == 1 and "run-3.csv" in outcome.err and "Excel" in outcome.err and "wrote" not in outcome.err
    assert (tmp_path / "run-3.csv").read_bytes() == (tmp_path / "expected.csv").read_bytes()
    assert (tmp_path / "run.csv").read_text() == (tmp_path / "run-2.csv").read_text() == "earlier"
    assert len(os.listdir(tmp_path)) == 4


def test_no_spare_copy_is_left_in_the_cache(folder, monkeypatch):
    cache.store(key(0), 1)
    hold_open(monkeypatch, folder / key(0))
    cache.store(key(0), 1)
    assert os.listdir(folder) == [key(0)]


def test_no_spare_copy_is_left_in_a_sweep(tmp_path, monkeypatch):
    def sweep():
        load("blythe_one_sex").sweep({"c": [0.7, 0.8]}, [0, 1], to=tmp_path)

    sweep()
    names, (piece,) = set(os.listdir(tmp_path)), tmp_path.glob("*.parquet")
    piece.write_bytes(b"damaged")
    hold_open(monkeypatch, piece)
    with pytest.raises(stdlang.SpecError, match="cannot write"):
        sweep()
    assert set(os.listdir(tmp_path)) == names

"""A disk cache keyed by content.

An entry is written under a scratch name and renamed, so readers never see half of one, and processes
that race write the same thing. It carries a checksum, so a damaged entry is a miss. A cache that cannot
be written only costs time. An entry's time of modification is that of its last use, and the least recently
used are dropped when a new one takes the cache past its limit.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import math
import os
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from stdlang.base import files
from stdlang.base.errors import SpecError

_DEFAULT_MEGABYTES = 500
_DIGITS = 40  # of a key or a checksum: 160 bits, so that no two collide
_SLACK = 0.05
"""The share of the limit that pruning leaves free, and that a process may write before it measures the folder again."""

# The folder may hold a user's files too, so an entry is known by its name and by how it begins.
_NAME = re.compile(r"[0-9a-f]{40}|\.[0-9a-f]{12}")  # a key, or the scratch file of a writer that was killed
_HEAD = re.compile(rb"[0-9a-f]{40}\x80")  # a checksum, and the first byte of a pickle

_room: dict[tuple[Path, int], float] = {}
"""The bytes that this process may still write without measuring, by folder and limit."""

Unpickled: TypeAlias = Any
"""Only the caller knows what it stored under a key."""


class _Entry(NamedTuple):
    last_used: int
    size: int
    path: str


def folder() -> Path:
    if chosen := os.environ.get("STDLANG_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("stdlang")


def limit() -> int:
    """The most bytes that the entries may take together."""
    text = os.environ.get("STDLANG_CACHE_MB", "").strip() or str(_DEFAULT_MEGABYTES)
    try:
        size = float(text) * 1e6
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise SpecError(
            f"the environment variable STDLANG_CACHE_MB is {text!r}, which is not a size. Set it to a number of "
            f"megabytes, such as {_DEFAULT_MEGABYTES}, or to 0 for no cache."
        )
    return int(size)


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode(errors="replace") if isinstance(part, str) else part).digest())
    return total.hexdigest()[:_DIGITS]


@functools.cache
def fingerprint(*folders: Path) -> str:
    """A digest of the source files in the folders, so that a changed compiler misses the cache."""
    paths = sorted(
        os.path.join(root, name)
        for folder in folders
        for root, _, names in os.walk(folder)
        for name in names
        if name.endswith((".py", ".std", ".lark", ".j2"))
    )
    return digest(sys.version, *(Path(path).read_bytes() for path in paths))


@contextmanager
def building() -> Iterator[None]:
    """Compiling makes millions of objects that all stay alive; searching them for garbage only costs time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def fetch(key: str) -> Unpickled:
    """The stored value, or None."""
    if not limit():
        return None
    path = folder() / key
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:_DIGITS] != digest(key, content[_DIGITS:]).encode():
        return None
    with suppress(OSError):
        os.utime(path)
    try:
        return pickle.loads(content[_DIGITS:])
    except (ImportError, AttributeError):  # written beside another version of numpy
        return None


def store(key: str, value: object) -> None:
    if not (most := limit()):
        return
    place = folder()
    pickled = pickle.dumps(value)
    content = digest(key, pickled).encode() + pickled
    room = _room.get((place, most), 0.0)
    if len(content) <= (1 - _SLACK) * most:  # a larger one would push out all the others, and then itself
        room -= len(content)
        with suppress(SpecError):
            files.write(place / key, content, rescue=False)
    _room[place, most] = room if room > 0 else min(most - _prune(place, most), _SLACK * most)


def _prune(place: Path, most: int) -> int:
    """Bring the entries within the limit, and return a bound on the bytes that they then take."""
    entries = _named_as_entries(place)
    if sum(entry.size for entry in entries) > most:  # opening every file is worth it only now
        entries = [entry for entry in entries if _begins_as_entry(entry.path)]
    total = sum(entry.size for entry in entries)
    if total <= most:
        return total
    for entry in sorted(entries):
        if total <= (1 - _SLACK) * most:
            break
        with suppress(OSError):  # on Windows, another process may be reading it
            Path(entry.path).unlink(missing_ok=True)
            total -= entry.size
    return total


def _named_as_entries(place: Path) -> list[_Entry]:
    found = []
    with suppress(OSError), os.scandir(place) as listed:
        for item in listed:
            with suppress(OSError):  # another process may have dropped it
                if _NAME.fullmatch(item.name) and item.is_file(follow_symlinks=False):
                    status = item.stat()
                    found.append(_Entry(status.st_mtime_ns, status.st_size, item.path))
    return found


def _begins_as_entry(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return bool(_HEAD.match(file.read(_DIGITS + 1)))
    except OSError:
        return False

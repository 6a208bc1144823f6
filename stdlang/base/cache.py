"""A disk cache keyed by content.

An entry is written under a scratch name and renamed, so readers never see half of one, and processes
that race write the same thing. It carries a checksum, so a damaged entry is a miss. A cache that cannot
be written only costs time.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stdlang.base import files
from stdlang.base.errors import SpecError


def folder() -> Path:
    if chosen := os.environ.get("STDLANG_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("stdlang")


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode(errors="replace") if isinstance(part, str) else part).digest())
    return total.hexdigest()[:40]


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


def fetch(key: str) -> Any:
    """The stored value, or None."""
    try:
        content = (folder() / key).read_bytes()
    except OSError:
        return None
    if content[:40] != digest(key, content[40:]).encode():
        return None
    try:
        return pickle.loads(content[40:])
    except (ImportError, AttributeError):  # written beside another version of numpy
        return None


def store(key: str, value: object) -> None:
    content = pickle.dumps(value)
    with suppress(SpecError):
        files.write(folder() / key, digest(key, content).encode() + content)

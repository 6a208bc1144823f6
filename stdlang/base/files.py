"""Reading users' files, writing atomically, and finding the data that ships with the package."""

from __future__ import annotations

import codecs
import itertools
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stdlang.base.errors import SpecError

PACKAGE = Path(__file__).parent.parent
_OWNER_ONLY = 0o600
_SAMPLE = 400  # bytes: enough to see that every other one is 0, as in UTF-16 without a mark
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped(folder: str) -> Path:
    """`grammar` or `specs`: inside an installed wheel, or beside the package in a checkout."""
    installed = PACKAGE / "_data" / folder
    return installed if installed.is_dir() else PACKAGE.parent / folder


def beside(folder: Path, written: str) -> Path:
    """The file that a spec in the folder names; a path typed on Windows works elsewhere too."""
    return folder / written.replace("\\", "/")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SpecError(f"cannot read {path}: {reason}. Check the name and the folder.") from None
    if len(content) > limit:
        raise SpecError(f"{path} is larger than the limit of {limit // 1_000_000} MB. Check that it is the right file.")
    return content


def decode(content: bytes, name: str) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16 or Windows' Western code page."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:_SAMPLE]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise SpecError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    return tidy_lines(text)


def tidy_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Without the control characters that XML, LaTeX and terminals cannot take."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


@contextmanager
def replacing(path: Path, *, rescue: bool = True) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path`, and its permissions, only if the block succeeds.

    With `rescue`, what cannot take that place is kept beside it, and the error says under which name.
    """
    try:
        old = os.stat(path)
    except OSError:
        old = None
    if old and (stat.S_ISCHR(old.st_mode) or stat.S_ISFIFO(old.st_mode)):  # /dev/stdout must not be replaced
        yield path
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{os.urandom(6).hex()}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if old:
            scratch.touch(_OWNER_ONLY)  # what replaces a private file is private while it is written, too
        yield scratch
        if old:
            _copy_permissions(old, scratch)
        try:
            os.replace(scratch, target)
        except PermissionError:  # Windows does not replace a file that another program has open
            if not (rescue and old and stat.S_ISREG(old.st_mode)):
                raise
            raise SpecError(
                f"cannot replace {path}: it is open in another program, such as Excel, or it is protected. "
                f"The result was saved as {_keep_beside(scratch, target)} instead."
            ) from None
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """As far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode))


def _keep_beside(scratch: Path, target: Path) -> Path:
    names = (target.with_stem(f"{target.stem}-{number}") for number in itertools.count(2))
    return scratch.rename(next(name for name in names if not os.path.lexists(name)))


def write(path: Path, content: str | bytes, *, rescue: bool = True) -> None:
    with replacing(path, rescue=rescue) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)

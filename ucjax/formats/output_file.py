"""Write without ever leaving half a file."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from ucjax.errors import InputError

SCRATCH_PATTERN = ".ucjax-*.tmp"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def check_writable(path: Path) -> None:
    """Find out before a long solve, and without touching a file that is there."""
    with writing(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        scratch = _scratch_beside(path.resolve())
        scratch.touch(exist_ok=False)
        scratch.unlink()


def write_text(path: Path, parts: Iterable[str]) -> None:
    target = path.resolve()
    scratch = _scratch_beside(target)
    try:
        with writing(path):
            _write(scratch, "x", parts)
            scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def append_text(path: Path, text: str) -> None:
    """A crash can leave part of the text, which the file's reader must expect."""
    with writing(path):
        _write(path, "a", [text])


def _write(path: Path, mode: str, parts: Iterable[str]) -> None:
    with path.open(mode, encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())


def _scratch_beside(path: Path) -> Path:
    return path.parent / SCRATCH_PATTERN.replace("*", uuid.uuid4().hex)

"""Write without ever leaving half a file."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ucjax.formats.input_file import table_files
from ucjax.model.errors import InputError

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
        scratch = _scratch_beside(Path(os.path.realpath(path)))
        scratch.touch(exist_ok=False)
        scratch.unlink()


def check_not_input(path: Path, source: str | os.PathLike[str]) -> None:
    """`source` is a file, or a folder whose tables are the input."""
    with writing(path):
        inputs = [Path(source)]
        if os.path.isdir(source):
            inputs += table_files(Path(source))
        if path.exists() and any(os.path.exists(x) and path.samefile(x) for x in inputs):
            kind = "case file" if os.path.isfile(source) else "case folder, or a table in it"
            raise InputError(f"{path}: is the {kind}; choose another name for the output")


def write_text(path: Path, parts: Iterable[str]) -> None:
    with _replacing(path) as scratch:
        _write(scratch, "x", parts)


def write_bytes(path: Path, content: bytes) -> None:
    with _replacing(path) as scratch, scratch.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_folder(path: Path, texts: Mapping[str, str]) -> None:
    """A new folder appears whole. Old files are refused, since they would mix with the new."""
    with _replacing(path) as scratch:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: is there already; name a new or an empty folder")
        scratch.mkdir()
        for name, text in texts.items():
            _write(scratch / name, "x", [text])
        if path.exists():  # kept, since it may be a shell's working folder
            for name in texts:
                (scratch / name).replace(path / name)
            scratch.rmdir()


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    scratch = _scratch_beside(target)
    try:
        with writing(path):
            yield scratch
            if scratch.exists():
                scratch.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with contextlib.suppress(OSError):
            scratch.unlink()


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

"""Open a user's file: within limits, unpacked if it is gzipped, and decoded."""

import contextlib
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ucjax.model.errors import InputError

MOST_BYTES = 256 * 2**20  # packed or unpacked

_UNDECODED = re.compile("[\udc80-\udcff]+")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """Faults that come up while the caller reads are reported too."""
    try:
        with path.open("rb") as file:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: is a gzip file that is cut short or damaged") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_bytes(path: Path) -> bytes:
    limit = f"the limit of {MOST_BYTES // 2**20} MiB"
    with opened(path) as file:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: is larger than {limit}")
        if isinstance(file, gzip.GzipFile) and path.is_file():
            if file.seek(MOST_BYTES + 1) > MOST_BYTES:  # measured without being held
                raise InputError(f"{path}: unpacks to more than {limit}")
            file.seek(0)
        content = bytearray()
        while chunk := file.read(2**20):
            content += chunk
            if len(content) > MOST_BYTES:
                raise InputError(f"{path}: is larger than {limit}")
    return bytes(content)


def table_files(folder: Path) -> list[Path]:
    """Without hidden files, and those that editors leave behind."""
    try:
        return sorted(
            path
            for path in folder.iterdir()
            if path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt"))
            and not path.name.startswith((".", "~"))
        )
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def _as_windows_1252(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252")


class Decoder:
    """Text in the encoding that it marks, else the one named, else UTF-8 or Windows-1252."""

    def __init__(self, source: object, file: IO[bytes], start: bytes, encoding: str | None) -> None:
        marked = json.detect_encoding(start)  # by a byte-order mark, or the zeros of UTF-16
        self._may_fall_back = marked == "utf-8" and encoding is None
        self._source, self.notes = source, list[str]()
        self._encoding = encoding if marked == "utf-8" and encoding else marked
        errors = "surrogateescape" if self._may_fall_back else "strict"
        self._text = io.TextIOWrapper(file, self._encoding, errors, newline="")

    def close(self) -> None:
        self._text.close()

    def read(self, longest_line: int | None = None) -> str:
        """The next line, or without a limit all that is left."""
        try:
            text = self._text.readline(longest_line) if longest_line else self._text.read()
            if not self._may_fall_back or text.isascii() or not _UNDECODED.search(text):
                return text
            self.notes[:] = [
                f"{Path(str(self._source)).name} is not UTF-8, and was read as Windows-1252. "
                "If names look wrong, give its --encoding."
            ]
            return _UNDECODED.sub(_as_windows_1252, text)
        except UnicodeError:
            tried = "UTF-8 or Windows-1252" if self._may_fall_back else self._encoding
            raise InputError(
                f"{self._source}: is not {tried} text, or is cut short; "
                "save it as UTF-8, or give its --encoding"
            ) from None

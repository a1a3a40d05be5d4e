"""The finished windows of a rolling solve, a file each."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.output_file import writing
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.errors import InputError
from ucjax.results.progress_folder import LOCK, claimed, fingerprint

MANIFEST = "roll.json"
_WINDOWS = f"window-{6 * '[0-9]'}.json"


class Record(NamedTuple):
    kept: dict[str, NDArray[Any]]  # the schedule and the prices of the periods kept
    plan: dict[str, NDArray[Any]]  # the whole window's commitment and multipliers
    figures: dict[str, float]
    congestion: list[Document]  # of the periods kept, counted as in the whole case


class WindowFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    @contextlib.contextmanager
    def opened(cls, path: Path, case: Document, settings: Document) -> Iterator[Self]:
        if not os.path.exists(path / MANIFEST) and any(path.glob(_WINDOWS)):
            raise InputError(
                f"{path}: has lost its {MANIFEST}, so its windows may be of another case; "
                "delete the folder to solve them again"
            )
        with claimed(path / MANIFEST, {"case": fingerprint(case), **settings}, path):
            yield cls(path)

    def read(self, number: int) -> Record | None:
        if not (file := self._file(number)).exists():
            return None
        try:
            stored = read_json(file)
        except InputError:
            stored = {}
        if stored.pop("checksum", None) != fingerprint(stored):
            raise InputError(f"{file}: is damaged; delete it to solve the windows from there again")
        kept, plan = (
            {key: np.reshape(x["values"], x["shape"]) for key, x in stored[part].items()}
            for part in ("kept", "plan")
        )
        return Record(kept, plan, stored["figures"], stored.get("congestion", []))

    def write(self, number: int, record: Record) -> None:
        stored: Document = {"format_version": FORMAT_VERSION, "figures": record.figures}
        for part, arrays in (("kept", record.kept), ("plan", record.plan)):
            stored[part] = {
                k: {"shape": x.shape, "values": x.ravel().tolist()} for k, x in arrays.items()
            }
        if record.congestion:
            stored["congestion"] = record.congestion
        # Later ones went on from a window that was lost, and this one may end in another state.
        with writing(self.path):
            for later in self.path.glob(_WINDOWS):
                if later.name > self._file(number).name:
                    later.unlink()
        write_json(self._file(number), stored | {"checksum": fingerprint(stored)})

    def remove(self) -> None:
        """Once the result is written. Files that are not ours stay, and so does their folder."""
        with contextlib.suppress(OSError):
            for file in (*self.path.glob(_WINDOWS), self.path / MANIFEST, self.path / LOCK):
                file.unlink(missing_ok=True)
            self.path.rmdir()

    def _file(self, number: int) -> Path:
        return self.path / f"window-{number + 1:06}.json"

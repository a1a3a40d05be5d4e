"""A batch's output folder, which can be taken up again after a crash at any moment.

The journal is the record: one line per chunk, in order, added only once the chunk's result files
are written. The tables are made from it, and the result files are checked against it.
"""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.csv_file import Cell, csv_text
from ucjax.formats.file_names import json_file_names
from ucjax.formats.input_file import read_bytes
from ucjax.formats.json_file import Document, read_json
from ucjax.formats.output_file import SCRATCH_PATTERN, append_text, write_text, writing
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.errors import InputError
from ucjax.results.fuel_tally import FuelTally
from ucjax.results.progress_folder import claimed
from ucjax.results.tally import FIGURES, PERIODS_ON_IN_EACH, Digest, Tally

ROWS, STATISTICS, UNITS = "summary.csv", "statistics.csv", "units.csv"
FUELS = "fuels.csv"  # only of a case that has fuels or emissions
MANIFEST = "progress/batch.json"
SEARCH_FIGURES = ("dual_bound", "search_cost")  # columns that a batch with proofs adds
MOST_NAMED = 10  # damaged files in a message
_BY_FUEL, _CHECKSUMS = "by_fuel", "checksums"  # in a line of the journal


class _Chunk(NamedTuple):
    rows: range
    line: int  # of the journal, from 1
    line_checksum: int
    checksums: list[int | None]  # of its result files; None in the journal of an earlier release


class BatchFolder:
    def __init__(
        self,
        path: Path,
        case: Document,
        names: Sequence[str],
        *,
        schedules: bool,
        proves: bool = False,
        probabilities: ArrayLike | None = None,
    ) -> None:
        self.path, self._names, self._units = path, names, list(case["thermal_generators"])
        self._files = json_file_names(names) if schedules else []
        # The columns that are known before any solve. They follow the figures.
        self._given: dict[str, Sequence[Cell]] = {}
        if probabilities is not None:
            self._given["probability"] = np.asarray(probabilities, float).tolist()
        if self._files:
            self._given["file"] = self._files
        self._figures = (*FIGURES, *SEARCH_FIGURES * proves)
        self._state = path / "progress"
        self._journal = self._state / "journal.jsonl"
        self._case, self._probabilities = case, probabilities
        self.missing_files: list[Path] = []
        self.incomplete: list[range] = []  # the scenarios of the chunks that had those files
        self._forget()

    @contextlib.contextmanager
    def opened(self, settings: Document, about: Document | None = None) -> Iterator[None]:
        """Begin a batch, or take up one with the same `settings`; no other run may enter."""
        manifest = self.path / MANIFEST
        with writing(self.path):
            if not manifest.exists():
                self._refuse_to_overwrite()
        with claimed(manifest, settings, self.path, about=about):
            for scratch in self.path.glob(SCRATCH_PATTERN):
                scratch.unlink()
            write_text(self.path / ROWS, self._replay())
            self._check_files()
            yield

    def add(self, digest: Digest, results: Sequence[Document], first: int | None = None) -> None:
        """Record the next scenarios; or, given its `first`, an incomplete chunk anew."""
        first, checksums = self.tally.count if first is None else first, []
        for file, result in zip(self._files[first : first + len(results)], results, strict=False):
            text = json.dumps(result, allow_nan=False) + "\n"
            write_text(self.path / file, [text])
            checksums.append(zlib.crc32(text.encode()))
        if not self.tally.is_weighted:  # the sums say as much in far less room
            digest = {key: x for key, x in digest.items() if key != PERIODS_ON_IN_EACH}
        if self._by_fuel.labels:
            digest = digest | {_BY_FUEL: list(map(self._by_fuel.figures_of, results))}
        digest = digest | ({_CHECKSUMS: checksums} if self._files else {})
        line = json.dumps({"first": first, **digest}) + "\n"
        if first == self.tally.count:
            append_text(self._journal, line)
            append_text(self.path / ROWS, self._count_in(digest))
        elif zlib.crc32(line.encode()) != self._chunks[first].line_checksum:
            # Another machine may end at another schedule, and the tables must follow the files.
            write_text(self._journal, self._journal_with(self._chunks[first].line, line))
            write_text(self.path / ROWS, self._replay())

    def write_statistics(self) -> None:
        rows: list[Sequence[Cell]] = [("statistic", "value"), ("format_version", FORMAT_VERSION)]
        write_text(self.path / STATISTICS, [csv_text([*rows, *self.tally.statistics().items()])])
        shares = self.tally.unit_shares()
        rows = list(zip(self._units, *(x.tolist() for x in shares.values()), strict=True))
        write_text(self.path / UNITS, [csv_text([("unit", *shares), *rows])])
        if FUELS in self.tables():
            write_text(self.path / FUELS, [csv_text(self._by_fuel.rows())])

    def tables(self) -> list[str]:
        """Their names. A journal that an earlier release began has no figures by fuel."""
        has_fuels = bool(self._by_fuel.labels) and self._by_fuel.count == self.tally.count
        return [ROWS, STATISTICS, UNITS] + [FUELS] * has_fuels

    def _forget(self) -> None:
        self.tally = Tally(len(self._units), int(self._case["time_periods"]), self._probabilities)
        self._by_fuel = FuelTally(self._case, self._probabilities)
        self._chunks: dict[int, _Chunk] = {}  # of the replayed journal, by their first scenario

    def _check_files(self) -> None:
        """A file that differs may hold a user's own work, so only a missing one is replaced."""
        changed = []
        for chunk in self._chunks.values():
            files = [self.path / name for name in self._files[chunk.rows.start : chunk.rows.stop]]
            for file, checksum in zip(files, chunk.checksums, strict=False):
                if file.exists() and not _is_intact(file, checksum):
                    changed.append(f"{file}: was changed or is damaged")
            if missing := [x for x in files[: len(chunk.checksums)] if not x.exists()]:
                self.missing_files += missing
                self.incomplete.append(chunk.rows)
        if changed:
            more = [f"and {len(changed) - MOST_NAMED:,} more"] * (len(changed) > MOST_NAMED)
            advice = "move or delete such a file, and the same command solves its scenario again"
            raise InputError("\n".join([*changed[:MOST_NAMED], *more, advice]))

    def _own_files(self) -> list[str]:
        return [*self.tables(), str(self._journal.relative_to(self.path)), *self._files]

    def _refuse_to_overwrite(self, more: Sequence[str] = ()) -> None:
        for name in (*more, *self._own_files()):
            if os.path.lexists(self.path / name):
                raise InputError(f"{self.path / name}: would be overwritten; choose another --out")

    def _replay(self) -> Iterator[str]:
        self._forget()
        yield csv_text([["scenario", "status", *self._figures, *self._given]])
        self._journal.touch()
        with self._journal.open("r+b") as journal:
            for number, line in enumerate(iter(journal.readline, b""), 1):
                if not line.endswith(b"\n"):  # a crash cut it short, and its chunk is done again
                    journal.truncate(journal.tell() - len(line))
                    break
                try:
                    digest = json.loads(line)
                    if digest["first"] != self.tally.count:
                        raise ValueError
                    yield self._count_in(digest)
                    rows = range(digest["first"], self.tally.count)
                    checksums = digest.get(_CHECKSUMS, [None] * len(rows) if self._files else [])
                    self._chunks[rows.start] = _Chunk(rows, number, zlib.crc32(line), [*checksums])
                except (ValueError, LookupError, TypeError):
                    raise InputError(
                        f"{self._journal}: line {number}: is damaged; delete it and the lines "
                        "after it, and those scenarios will be solved again"
                    ) from None

    def _journal_with(self, number: int, new: str) -> Iterator[str]:
        with self._journal.open(encoding="utf-8", newline="") as journal:
            yield from (new if n == number else line for n, line in enumerate(journal, 1))

    def _count_in(self, digest: Digest) -> str:
        """Add to the tally, and return the rows."""
        rows = slice(self.tally.count, self.tally.count + len(digest["status"]))
        columns = [self._names[rows], *(digest[key] for key in ("status", *self._figures))]
        self.tally.add(digest)
        self._by_fuel.add(digest.get(_BY_FUEL, ()))
        return csv_text(zip(*columns, *(x[rows] for x in self._given.values()), strict=True))


def _is_intact(file: Path, checksum: int | None) -> bool:
    try:
        if checksum is None:
            return "status" in read_json(file)
        return zlib.crc32(read_bytes(file)) == checksum
    except InputError:
        return False

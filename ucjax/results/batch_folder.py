"""A batch's output folder, which can be taken up again after a crash at any moment.

The journal is the record: one line per chunk, in order, added only once the chunk's result files
are written. The tables are made from it.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.csv_file import Cell, csv_text
from ucjax.formats.file_names import json_file_names
from ucjax.formats.json_file import Document, write_json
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
_BY_FUEL = "by_fuel"  # in a line of the journal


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
        self.tally = Tally(len(self._units), int(case["time_periods"]), probabilities)
        self._by_fuel = FuelTally(case, probabilities)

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
            yield

    def add(self, digest: Digest, results: Sequence[Document]) -> None:
        """Record the next scenarios."""
        first = self.tally.count
        for file, result in zip(self._files[first : first + len(results)], results, strict=False):
            write_json(self.path / file, result)
        if not self.tally.is_weighted:  # the sums say as much in far less room
            digest = {key: x for key, x in digest.items() if key != PERIODS_ON_IN_EACH}
        if self._by_fuel.labels:
            digest = digest | {_BY_FUEL: list(map(self._by_fuel.figures_of, results))}
        append_text(self._journal, json.dumps({"first": first, **digest}) + "\n")
        append_text(self.path / ROWS, self._count_in(digest))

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

    def _own_files(self) -> list[str]:
        return [*self.tables(), str(self._journal.relative_to(self.path)), *self._files]

    def _refuse_to_overwrite(self, more: Sequence[str] = ()) -> None:
        for name in (*more, *self._own_files()):
            if os.path.lexists(self.path / name):
                raise InputError(f"{self.path / name}: would be overwritten; choose another --out")

    def _replay(self) -> Iterator[str]:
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
                except (ValueError, LookupError, TypeError):
                    raise InputError(
                        f"{self._journal}: line {number}: is damaged; delete it and the lines "
                        "after it, and those scenarios will be solved again"
                    ) from None

    def _count_in(self, digest: Digest) -> str:
        """Add to the tally, and return the rows."""
        rows = slice(self.tally.count, self.tally.count + len(digest["status"]))
        columns = [self._names[rows], *(digest[key] for key in ("status", *self._figures))]
        self.tally.add(digest)
        self._by_fuel.add(digest.get(_BY_FUEL, ()))
        return csv_text(zip(*columns, *(x[rows] for x in self._given.values()), strict=True))

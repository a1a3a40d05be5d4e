"""The day-ahead series that timeseries_pointers.csv names, on the days that the user picks."""

import math
from datetime import date
from pathlib import Path

import numpy as np

from ucjax.formats.days import Days
from ucjax.formats.findings import Feature, Findings
from ucjax.formats.rts_gmlc.folder import POINTERS, find_file, has_table, records_of
from ucjax.formats.rts_gmlc.records import Record, Records
from ucjax.formats.series import Table
from ucjax.formats.sheets.reading import read_sheets
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

SIMULATION = "DAY_AHEAD"
_DATE = ("Year", "Month", "Day")
_MINUTES_A_DAY = 1440
_UNUSED = Feature(
    "a time series of another parameter, or of an object that is not listed",
    f"remove its row from {POINTERS}.csv",
)


class SeriesFile:
    """It has a row for each period and a column for each object, or a row for each day."""

    def __init__(self, path: Path, periods_a_day: int, findings: Findings) -> None:
        sheets = read_sheets(path, findings.options.encoding)
        if len(sheets) != 1:
            raise InputError(f"{path}: is a workbook; expected a CSV file")
        self.path, self._periods = path, range(1, periods_a_day + 1)
        self._records = Records(sheets[0], findings, *_DATE)
        self.days: dict[date, list[Record]] = {}
        dates: dict[tuple[str, ...], date | None] = {}  # a day's rows spell it alike
        for record in self._records:
            if (spelt := tuple(map(record.text, _DATE))) not in dates:
                dates[spelt] = _date_of(record)
            if day := dates[spelt]:
                self.days.setdefault(day, []).append(record)
        if not dates:
            findings.problem(path, "has no rows")
        findings.stop_if_any()

    def values(self, names: tuple[str, ...], days: list[date]) -> Table:
        """From the first column that has one of the `names`."""
        if not self._records.has("Period"):
            return np.ravel([self._across(day) for day in days])
        if (name := next(filter(self._records.has, names), None)) is None:
            self._records.findings.problem(self._records.header, f"has no column {names[0]!r}")
            return np.full(len(days) * len(self._periods), np.nan)
        return np.array([row.number(name) for day in days for row in self._down(day)])

    def _down(self, day: date) -> list[Record]:
        rows = {row.number("Period"): row for row in self.days[day]}
        if len(self.days[day]) != len(self._periods) or rows.keys() != set(self._periods):
            raise self._misfit(day)
        return [rows[period] for period in self._periods]

    def _across(self, day: date) -> list[float]:
        if len(self.days[day]) != 1 or self._records.has(str(self._periods.stop)):
            raise self._misfit(day)
        return [self.days[day][0].number(str(period)) for period in self._periods]

    def _misfit(self, day: date) -> InputError:
        return InputError(
            f"{self.days[day][0].place}: {day} must have the periods 1 to {len(self._periods)}, "
            "each once; their length is the Period_Resolution of simulation_objects.csv"
        )


class TimeSeries:
    def __init__(self, source: Source) -> None:
        self._findings = source.findings
        self.settings: dict[str, Record] = {}
        if has_table(source, "simulation_objects"):
            settings = records_of(source, "simulation_objects", "Simulation_Parameters", SIMULATION)
            self.settings = settings.by("Simulation_Parameters")
        self.period_minutes = self._period_minutes()
        periods_a_day = round(_MINUTES_A_DAY / self.period_minutes)
        paths = _pointers(source)
        files = {
            x: SeriesFile(x, periods_a_day, self._findings) for x in dict.fromkeys(paths.values())
        }
        self._unused = {key: files[path] for key, path in paths.items()}
        self.days = self._picked_days(list(files.values()))
        self.periods = len(self.days) * periods_a_day

    def take(self, category: str, parameter: str, *names: str) -> Table | None:
        """The object may go by any of the `names`, in the pointer and in the file."""
        for name in names:
            if file := self._unused.pop((category, name, parameter), None):
                return file.values(names, self.days)
        return None

    def refuse_the_rest(self) -> None:
        for _, name, parameter in self._unused:
            self._findings.unmodelled(_UNUSED, f"{parameter} of {name}")

    def _period_minutes(self) -> float:
        if (setting := self.settings.get("Period_Resolution")) is None:
            self._findings.note("No Period_Resolution is given, so a period is an hour.")
            return 60
        minutes = setting.number(SIMULATION) / 60
        if not math.isnan(minutes) and (minutes < 5 or _MINUTES_A_DAY % minutes):
            setting.problem(SIMULATION, "expected 300 seconds or more, which divide a day")
        self._findings.stop_if_any()
        return minutes

    def _picked_days(self, files: list[SeriesFile]) -> list[date]:
        source = self._findings.source
        if not (shared := set.intersection(*(set(file.days) for file in files))):
            raise InputError(f"{source}: its {SIMULATION} series have no day in common")
        held = Days(first := min(shared), last := max(shared))
        if (picked := self._findings.take_days()) is None:
            raise InputError(f"{source}: has the days {held}; pick some, as with --days {first}")
        offsets = picked.offsets(first)
        if offsets[0] < 0 or offsets[-1] > (last - first).days:
            raise InputError(f"{source}: --days {picked}: it has the days {held}")
        days = picked.dates(first)
        for file in files:
            if missing := next((day for day in days if day not in file.days), None):
                raise InputError(f"{file.path}: has no row for {missing}")
        return days


def _date_of(record: Record) -> date | None:
    parts = [record.number(heading) for heading in _DATE]
    try:
        if all(part.is_integer() for part in parts):
            return date(*map(int, parts))
    except (ValueError, OverflowError):
        pass
    if not any(map(math.isnan, parts)):
        record.problem(", ".join(_DATE), f"{', '.join(map(record.text, _DATE))} is not a date")
    return None


def _pointers(source: Source) -> dict[tuple[str, ...], Path]:
    """The file of each category, object and parameter."""
    key_headings = ("Category", "Object", "Parameter")
    pointers = records_of(source, POINTERS, "Simulation", *key_headings, "Data File")
    paths: dict[tuple[str, ...], Path] = {}
    for pointer in pointers:
        simulation, key = pointer.text("Simulation").upper(), tuple(map(pointer.text, key_headings))
        if simulation == "REAL_TIME":
            continue
        if simulation != SIMULATION:
            pointer.problem("Simulation", f"expected {SIMULATION} or REAL_TIME, got {simulation!r}")
        elif (path := find_file(source.path, pointer.text("Data File"))) is None:
            pointer.problem("Data File", f"there is no file {pointer.text('Data File')!r}")
        elif paths.setdefault(key, path) != path:
            pointer.problem("Object", f"an earlier row names another file for {key[1]!r}")
    source.findings.stop_if_any()
    if not paths:
        raise InputError(f"{pointers.table.sheet.place}: names no {SIMULATION} series")
    return paths

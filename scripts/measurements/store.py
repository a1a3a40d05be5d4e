"""The stored rows: a JSON file for each table, with a line for each row."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

from measurements.stamp import Stamp
from measurements.table import Figures
from ucjax.formats.json_file import read_json
from ucjax.formats.output_file import write_text
from ucjax.model.errors import InputError

ROOT = Path(__file__).resolve().parents[2]
FAILED = "failed"  # the one key of a row that failed, with the cause
_NOT_FINITE = ("inf", "-inf", "nan")  # which strict JSON can hold only as text


@dataclasses.dataclass
class Record:
    version: str = ""
    stamp: Stamp | None = None
    rows: dict[str, Figures] = dataclasses.field(default_factory=dict)


def record_path(root: Path, table: str) -> Path:
    return root / "docs" / "measurements" / f"{table}.json"


def read_record(root: Path, table: str) -> Record:
    if not (path := record_path(root, table)).exists():
        return Record()
    stored = read_json(path)
    if missing := [key for key in ("version", *Stamp._fields, "rows") if key not in stored]:
        raise InputError(f"{path}: has no {missing[0]}; delete it to measure the table again")
    stamp = Stamp(*(stored[key] for key in Stamp._fields))
    return Record(stored["version"], stamp, _restored(stored["rows"]))


def write_record(root: Path, table: str, record: Record) -> None:
    assert record.stamp is not None
    head = {"format_version": 1, "version": record.version, **record.stamp._asdict()}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items()]
    rows = (f"    {json.dumps(key)}: {json.dumps(_strict(x))}" for key, x in record.rows.items())
    (path := record_path(root, table)).parent.mkdir(parents=True, exist_ok=True)
    write_text(path, ["{\n", *lines, '  "rows": {\n', ",\n".join(rows), "\n  }\n}\n"])


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(x) for key, x in value.items()}
    if isinstance(value, list):
        return [_strict(x) for x in value]
    if isinstance(value, float):
        return float(f"{value:.11g}") if math.isfinite(value) else str(value)
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(x) for key, x in value.items()}
    if isinstance(value, list):
        return [_restored(x) for x in value]
    return float(value) if value in _NOT_FINITE else value

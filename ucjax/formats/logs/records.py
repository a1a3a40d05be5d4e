"""Open a log as sheets. JSON, such as ACN-Data's, becomes a sheet with a row for each record."""

import io
import json
import re
from pathlib import Path

from ucjax.formats.input_file import Decoder, read_bytes
from ucjax.formats.json_file import parse_json
from ucjax.formats.sheets.reading import sheets_in
from ucjax.formats.sheets.sheet import MOST_CELLS, Row, Sheet, Value, table_name
from ucjax.formats.validation import refuse
from ucjax.model.errors import InputError

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')


def log_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    content = read_bytes(path)
    if not _JSON_START.match(content[:1000].decode(json.detect_encoding(content), "ignore")):
        return sheets_in(content, path, encoding)
    text = Decoder(path, io.BytesIO(content), content[:4], encoding).read()
    is_list = text.lstrip().startswith("[")
    document, repeats = parse_json(f'{{"_items":{text}}}' if is_list else text, path)
    refuse(path, repeats)
    lists = [x for x in document.values() if isinstance(x, list)]
    records = document.get("_items", lists[0] if len(lists) == 1 else None)
    if not isinstance(records, list) or not all(isinstance(x, dict) for x in records):
        raise InputError(f"{path}: expected one list of sessions, such as ACN-Data's '_items'")
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) * len(records) > MOST_CELLS:
        raise InputError(f"{path}: has more than the limit of {MOST_CELLS:,} cells")
    rows: list[Row] = [(0, [*keys])] if keys else []
    rows += [(n, [_cell(x.get(key)) for key in keys]) for n, x in enumerate(records, 1)]
    return [Sheet(table_name(path), str(path), rows, row_word="item")]


def _cell(value: object) -> Value:
    """A whole number stays text, since a long identifier would not fit a float."""
    if isinstance(value, float):
        return value
    return str(value).strip() if isinstance(value, str | int) else ""

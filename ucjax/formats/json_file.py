"""Strict JSON, in and out."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from ucjax.errors import InputError
from ucjax.formats.output_file import write_text

Document = dict[str, Any]

MOST_BYTES = 256 * 2**20


def read_json(path: Path) -> Document:
    """Read one JSON object, in UTF-8, UTF-16 or UTF-32."""

    def without_duplicates(pairs: list[tuple[str, Any]]) -> Document:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {key!r} appears twice in one object")
        return entries

    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; expected a JSON file")
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MOST_BYTES // 2**20} MiB")
        document = json.loads(content, object_pairs_hook=without_duplicates)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start}: not UTF-8 text; save it as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object at the top level")
    return document


def write_json(path: Path, document: Document) -> None:
    write_text(path, [json.dumps(document, allow_nan=False), "\n"])

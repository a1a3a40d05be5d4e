"""Strict JSON, in and out."""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ucjax.formats.input_file import Decoder, read_bytes
from ucjax.formats.output_file import write_text
from ucjax.model.errors import InputError

Document = dict[str, Any]

MOST_DEPTH = 32
# A file within the limit on bytes could still fill the memory with small values.
MOST_VALUES, MOST_CONTAINERS = 50_000_000, 3_000_000

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


class _Repeating(dict[str, Any]):
    """An object in which some keys came more than once."""

    repeated: list[str]


def read_json(path: Path) -> Document:
    """Read one JSON object, plain or gzipped."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; expected a JSON file")
    content = read_bytes(path)
    text = Decoder(path, io.BytesIO(content), content[:4], None).read()
    document, repeats = parse_json(text, path)
    if repeats:
        raise InputError("\n".join(f"{path}: {repeat}" for repeat in repeats))
    return document


def parse_json(text: str, path: Path) -> tuple[Document, list[str]]:
    """The object, and a line on each key that it repeats."""
    repeating = list[_Repeating]()

    def build(pairs: list[tuple[str, Any]]) -> Document:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            repeating.append(entries := _Repeating(pairs))
            entries.repeated = [k for k, n in Counter(k for k, _ in pairs).items() if n > 1]
        return entries

    _check_size(text, path)
    try:
        document = json.loads(text, object_pairs_hook=build)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        is_cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        hint = "; the file seems to be cut short" if is_cut else ""
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}{hint}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object at the top level")
    return document, list(_repeats(document, ())) if repeating else []


def _check_size(text: str, path: Path) -> None:
    if text.count(",") > MOST_VALUES:
        raise InputError(f"{path}: has more than the limit of {MOST_VALUES:,} values")
    if text.count("[") + text.count("{") > MOST_CONTAINERS:
        raise InputError(
            f"{path}: has more than the limit of {MOST_CONTAINERS:,} lists and objects"
        )
    unescaped = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    marks = unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    steps = (1 if mark in b"[{" else -1 for mark in re.sub(rb'"[^"]*"?', b"", marks))
    if any(depth > MOST_DEPTH for depth in itertools.accumulate(steps)):
        raise InputError(f"{path}: is nested too deeply; the limit is {MOST_DEPTH} levels")


def _repeats(node: object, place: tuple[str, ...]) -> Iterator[str]:
    if isinstance(node, _Repeating):
        where = " > ".join(place) + ": " if place else ""
        yield from (f"{where}the key {key!r} appears twice" for key in node.repeated)
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _repeats(child, (*place, key))
    elif isinstance(node, list):
        for number, child in enumerate(node, 1):
            if isinstance(child, dict | list):
                yield from _repeats(child, (*place, f"item {number}"))


def write_json(path: Path, document: Document) -> None:
    write_text(path, [json.dumps(document, allow_nan=False), "\n"])


def readable_json(value: object, indent: str = "") -> str:
    """A line for each key, down to those of an asset; a series stays on one line."""
    if not isinstance(value, dict) or not value or len(indent) > 4:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = (f"{inner}{json.dumps(key)}: {readable_json(x, inner)}" for key, x in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

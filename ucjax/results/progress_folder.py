"""A folder in which a long run keeps its progress, and which only the same run may take up."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

import filelock

from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.output_file import SCRATCH_PATTERN, writing
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.errors import InputError

LOCK = "lock"


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


@contextlib.contextmanager
def claimed(
    manifest: Path,
    settings: Document,
    shown: Path,
    *,
    anew: bool = False,
    about: Document | None = None,
) -> Iterator[None]:
    """The manifest's name says what kind of run it is; `shown` is the folder that was named.

    To claim it `anew` is to forget the settings of an earlier run. `about` is for the report, and
    may differ in a run that takes the folder up.
    """
    folder, kind = manifest.parent, manifest.stem
    with writing(shown):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(folder / LOCK).acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"{shown}: another {kind} is running in this folder") from None
    with lock:
        if anew or not manifest.exists():
            record = {"format_version": FORMAT_VERSION, "settings": settings}
            write_json(manifest, record | ({"about": about} if about else {}))
        stored = read_json(manifest)
        old = stored.get("settings")
        if stored.get("format_version") != FORMAT_VERSION or not isinstance(old, dict):
            raise InputError(f"{manifest}: is damaged, or was written by a newer ucjax")
        if changed := [key for key in old | settings if old.get(key) != settings.get(key)]:
            raise InputError(
                f"{shown}: holds a {kind} that differs in its {', '.join(changed)}; "
                f"repeat that {kind}'s command, or choose another --out"
            )
        for scratch in folder.glob(SCRATCH_PATTERN):
            scratch.unlink()
        yield

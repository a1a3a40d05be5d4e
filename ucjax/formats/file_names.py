"""File names for users' text."""

import re
import unicodedata
from collections.abc import Iterable

MOST_BYTES = 120
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.I)  # reserved on Windows


def json_file_names(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Distinct names that stay inside their folder, even on a file system that ignores case.

    `reserved` has the stems, in lower case, of the folder's other JSON files.
    """
    files, taken = [], set(reserved)
    for row, name in enumerate(names, 1):
        stem = re.sub(r"^[. -]|[^\w .-]", lambda match: _escaped(match[0]), name)
        key = unicodedata.normalize("NFKC", stem).casefold()
        if key in taken or len(stem.encode()) > MOST_BYTES or _DEVICE.fullmatch(stem):
            # No other stem holds a tilde.
            stem = f"{row}~{stem.encode()[:MOST_BYTES].decode(errors='ignore')}"
        taken.add(key)
        files.append(f"{stem}.json")
    return files


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode())

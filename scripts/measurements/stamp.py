"""What a row was measured on: the solver's source, and the machine with its libraries."""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
import re
from pathlib import Path
from typing import NamedTuple

_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


class Stamp(NamedTuple):
    source: str  # a digest
    machine: str
    libraries: str


def stamp_of(root: Path) -> Stamp:
    jax, highs = map(importlib.metadata.version, ("jax", "highspy"))
    count = len(usable_cores())
    return Stamp(
        source=_source_digest(root / "ucjax"),
        machine=f"{count} core{'s' * (count > 1)} of {_processor()}",
        libraries=f"Python {platform.python_version()}, JAX {jax} and HiGHS {highs}",
    )


def version_of(root: Path) -> str:
    """Of this checkout, which need not be the installed one."""
    return str(re.findall(r'__version__ = "(.*)"', (root / "ucjax/__init__.py").read_text())[0])


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _source_digest(package: Path) -> str:
    """Comments, docstrings, the version and the reports change no figure, and are left out."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in ("__init__.py", "report"):
            digest.update(_code_digest(path.read_bytes()))
    return digest.hexdigest()[:16]


@functools.cache
def _code_digest(source: bytes) -> bytes:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
            del node.body[0]
    return hashlib.sha256(ast.dump(tree).encode()).digest()


def _processor() -> str:
    """With its family and model, since a virtual machine gives several generations one name."""
    with contextlib.suppress(OSError, IndexError):
        text = Path("/proc/cpuinfo").read_text()
        name, family, model = (
            re.findall(rf"^{key}\s*: (.*)", text, re.M)[0]
            for key in ("model name", "cpu family", "model")
        )
        return f"{name} (family {family}, model {model})"
    return platform.processor() or platform.machine()

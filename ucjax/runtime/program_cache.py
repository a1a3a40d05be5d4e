"""Compiled programs on disk, so that a second run of a command neither traces nor compiles.

The cache only ever saves time: whatever goes wrong with it, the program is compiled instead.
Loading a program runs it, so only a folder that others cannot write to is used.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

from ucjax.formats.output_file import write_bytes
from ucjax.model.errors import InputError

VARIABLE = "UCJAX_CACHE_DIR"
MOST_BYTES = 512 * 2**20  # beyond which the programs used longest ago are removed
_ENDING = ".ucjax-program"


def default_folder() -> Path | None:
    """None if the variable is set, and empty."""
    chosen = os.environ.get(VARIABLE, platformdirs.user_cache_dir("ucjax"))
    return Path(chosen) if chosen else None


class CacheEntry:
    """`purpose` must tell apart all that differs between programs, but their arguments' shapes."""

    def __init__(
        self, folder: Path | None, purpose: object, arguments: Any, devices: Sequence[jax.Device]
    ) -> None:
        leaves, tree = jax.tree.flatten(arguments)
        hardware = [
            (device.id, device.device_kind, device.client.platform_version) for device in devices
        ]
        facts = (purpose, str(tree), [str(jax.typeof(x)) for x in leaves], hardware, _settings())
        self.key = hashlib.sha256(repr(facts).encode()).hexdigest()
        self._folder, self._devices = folder, devices

    def load(self) -> list[Compiled] | None:
        try:
            file = self._file()
            if not _is_private(file):
                return None
            # zlib's checksum finds any damage before a byte of it is trusted.
            stored = pickle.loads(zlib.decompress(file.read_bytes()))
            # JAX finds LAPACK only when it lowers a call to it, and a loaded program would crash.
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
            load: Any = serialize_executable.deserialize_and_load
            programs = [load(*x, self._devices[0].client, self._devices) for x in stored]
        except Exception:
            return None
        with contextlib.suppress(OSError):
            file.touch()
        return programs

    def pack(self, program: Compiled) -> Any:
        """For `store`. XLA cannot save a program once it has run."""
        if self._folder is not None:
            with contextlib.suppress(ValueError, RuntimeError):
                return serialize_executable.serialize(program)
        return None

    def store(self, packed: Sequence[Any]) -> None:
        if None in packed:
            return
        with contextlib.suppress(OSError, InputError, pickle.PicklingError):
            file, stored = self._file(create=True), pickle.dumps(packed)
            write_bytes(file, zlib.compress(stored, 1))
            file.chmod(0o600)
            total = 0
            for old in sorted(file.parent.glob(f"*{_ENDING}"), key=os.path.getmtime, reverse=True):
                if (total := total + old.stat().st_size) > MOST_BYTES:
                    old.unlink()

    def _file(self, *, create: bool = False) -> Path:
        if self._folder is None:
            raise FileNotFoundError
        if create:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(self._folder):
            raise PermissionError
        return self._folder / f"{_build()[:16]}-{self.key[:32]}{_ENDING}"


def _is_private(path: Path) -> bool:
    status = path.stat()
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _settings() -> object:
    """Of JAX, as far as they can change a program."""
    return sorted((name, str(x)) for name, x in jax.config.values.items()), os.environ.get(
        "XLA_FLAGS"
    )


@functools.cache
def _build() -> str:
    """The code that is traced, the compiler, and the processor that it compiles for."""
    from importlib.metadata import version

    tools = (sys.version, jax.__version__, jaxlib.__version__, version("optax"), platform.machine())
    digest = hashlib.sha256(repr((tools, _processor())).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    """A home folder may be shared between machines whose instruction sets differ."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as facts:
        return next(line for line in facts if line.startswith(("flags", "Features")))
    return platform.node()

"""Compiled programs on disk, so that a second process neither traces nor compiles.

The cache only ever saves time: whatever goes wrong with it, the program is compiled instead.
Loading a program runs it, so only a folder that others cannot write to is used.
"""

import contextlib
import copy
import copyreg
import functools
import hashlib
import os
import pickle
import platform
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import optax
import platformdirs
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout
from jax.stages import Compiled

from ucjax.formats.output_file import write_bytes

VARIABLE = "UCJAX_CACHE_DIR"
MOST_BYTES = 512 * 2**20  # beyond which the programs used longest ago are removed
_ENDING = ".ucjax-program"
# No program is traced from these packages, so a change to them keeps the cache.
_NEVER_TRACED = {"audit", "cli", "data", "formats", "proof", "report", "results"}
# Settings of JAX that change no program. The devices are in the key by themselves.
_HARMLESS = (
    *("jax_default_device", "jax_platforms"),
    *("jax_traceback_in_locations_limit", "jax_log_compiles"),
)

# JAX 0.12 keeps this marker in each array's type, and compares it by identity. With the copy that
# pickle would make, the results of a loaded program could not be differentiated.
if copy.copy(Layout.AUTO) != Layout.AUTO:
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


def default_folder() -> Path | None:
    """None if the variable is set, and empty."""
    chosen = os.environ.get(VARIABLE, platformdirs.user_cache_dir("ucjax"))
    return Path(chosen) if chosen else None


class Stored(NamedTuple):
    out_info: Any  # the shapes of the program's results
    executable: Any  # as JAX serialises it

    @property
    def calls_lapack(self) -> bool:
        return b"lapack" in self.executable[0]


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


class CacheEntry:
    """`purpose` must tell apart all that differs between programs, but their arguments' shapes."""

    def __init__(
        self, folder: Path | None, purpose: object, arguments: Any, devices: Sequence[jax.Device]
    ) -> None:
        leaves, tree = jax.tree.flatten(arguments)
        hardware = [
            (device.id, device.device_kind, device.client.platform_version) for device in devices
        ]
        facts = (
            purpose,
            str(tree),
            [(x.shape, str(x.dtype)) for x in leaves],
            hardware,
            jax_settings(),
        )
        self.key = hashlib.sha256(repr(facts).encode()).hexdigest()
        self._folder, self._devices = folder, devices

    def read(self) -> Stored | None:
        try:
            file = self._file()
            if not _is_private(file):
                return None
            # zlib's checksum finds any damage before a byte of it is trusted.
            stored = Stored(*pickle.loads(zlib.decompress(file.read_bytes())))
        except Exception:
            return None
        with contextlib.suppress(OSError):
            file.touch()
        return stored

    def load(self, stored: Stored) -> Compiled | None:
        """The slow half of reading, which leaves Python free for other threads."""
        load: Any = serialize_executable.deserialize_and_load
        try:
            program: Compiled = load(*stored.executable, self._devices[0].client, self._devices)
        except Exception:
            return None
        return program

    def store(self, program: Compiled) -> None:
        """XLA cannot save a program once it has run."""
        with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
            file = self._file(create=True)
            stored = pickle.dumps(
                (shapes_of(program.out_info), serialize_executable.serialize(program))
            )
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


def jax_settings() -> str:
    """As far as they can change a program."""
    values = sorted(item for item in jax.config.values.items() if item[0] not in _HARMLESS)
    return repr((values, os.environ.get("XLA_FLAGS")))


@functools.cache
def find_lapack() -> None:
    """JAX finds LAPACK only when it lowers a call to it, and a loaded program would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


@functools.cache
def _build() -> str:
    """The code that is traced, the compiler, and the processor that it compiles for."""
    tools = (
        sys.version,
        jax.__version__,
        jaxlib.__version__,
        optax.__version__,
        platform.machine(),
    )
    digest = hashlib.sha256(repr((tools, _processor())).encode())
    package = Path(__file__).parents[1]
    for source in sorted(package.rglob("*.py")):
        if source.relative_to(package).parts[0] not in _NEVER_TRACED:
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    """A home folder may be shared between machines whose instruction sets differ."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as facts:
        return next(line for line in facts if line.startswith(("flags", "Features")))
    return platform.node()

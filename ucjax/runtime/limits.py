"""The memory and the cores that this process may use, in a container or under `ulimit` too."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

OWN_PROCESS = Path("/proc/self")
# What Python and JAX take before any case: a little under what a ten-unit solve needs on one core.
OWN_BYTES = 300 * 2**20
OWN_ADDRESSES = 750 * 2**20


class Limit(NamedTuple):
    size: float  # in bytes
    name: str
    taken: int = 0  # whatever the case

    @property
    def free(self) -> float:
        return self.size - self.taken

    def __str__(self) -> str:
        return f"{self.name} is {in_gib(self.size)}"


def in_gib(size: float) -> str:
    return f"{size / 2**30:,.2f} GiB"


def host_limit() -> Limit:
    """The tightest."""
    import psutil

    machine = Limit(psutil.virtual_memory().total, "this machine's memory", OWN_BYTES)
    return min([machine, *_container_limits(), *process_limits()], key=lambda limit: limit.free)


def process_limits() -> list[Limit]:
    """Windows has none, and macOS does not hold a process to them."""
    if sys.platform != "linux":
        return []
    import resource

    kinds = (
        (resource.RLIMIT_AS, "the limit on address space (ulimit -v)", OWN_ADDRESSES),
        (resource.RLIMIT_DATA, "the limit on data (ulimit -d)", OWN_BYTES),
    )
    return [
        Limit(size, name, taken)
        for kind, name, taken in kinds
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # version 2; version 1
        with contextlib.suppress(ValueError):  # no quota
            quota, period = map(int, " ".join(_text(group / name) for name in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def _container_limits() -> Iterator[Limit]:
    for group in _control_groups("memory"):
        for file in (group / "memory.max", group / "memory.limit_in_bytes"):  # version 2; version 1
            if (size := _text(file).strip()).isdecimal():
                yield Limit(int(size), f"the container's memory limit ({file})", OWN_BYTES)
        # Version 1 also tells of the groups above, which a container cannot see.
        file = group / "memory.stat"
        if above := re.search(r"^hierarchical_memory_limit (\d+)", _text(file), re.MULTILINE):
            yield Limit(int(above[1]), f"the container's memory limit ({file})", OWN_BYTES)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those around it, from the outermost inward.

    Dask and joblib read only the outermost, and so miss the limit of a Slurm job or a systemd unit.
    """
    memberships = [line.split(":", 2) for line in _text(OWN_PROCESS / "cgroup").splitlines()]
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$",
        _text(OWN_PROCESS / "mountinfo"),
        re.MULTILINE,
    )
    for root, mount, kind, options in mounts:
        if kind == "cgroup" and controller not in options.split(","):
            continue
        listed_as = controller if kind == "cgroup" else ""
        for _, controllers, path in memberships:
            group, top = PurePosixPath(path), _unescaped(root)
            if listed_as in controllers.split(",") and group.is_relative_to(top):
                parts = group.relative_to(top).parts
                yield from (Path(_unescaped(mount), *parts[:n]) for n in range(len(parts) + 1))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""

"""Compile a whole program for a process that runs it once, as the commands do."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
from jax.stages import Compiled

from ucjax.model.case import Case
from ucjax.runtime.program_cache import CacheEntry

# On JAX 0.10 each of these takes about a third off the compile time. They can only be given for a
# whole program, so `ucjax.solve`, which may be part of one, does without.
_FEWER_PASSES = ("xla_backend_optimization_level", 1)
_PLAINER_KERNELS = ("xla_cpu_use_fusion_emitters", False)  # slow the price search by half
LARGE_CASE = 15_000  # units x periods, from which that costs more than it saves


@dataclasses.dataclass(frozen=True)
class _Wanted:
    key: str
    make: Callable[[], Compiled] = dataclasses.field(compare=False)


def compiled(
    purpose: object,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    case: Case,
    devices: Sequence[jax.Device],
    cache: Path | None,
    **placement: Any,
) -> Compiled:
    """From this process, or else from the `cache` folder, or else anew. See `CacheEntry`."""
    entry = CacheEntry(cache, purpose, arguments, devices)

    def make() -> Compiled:
        if (programs := entry.load()) is None:
            lowered = jax.jit(function, **placement).lower(*arguments)
            programs = [lowered.compile(quick_options(case, devices[0].platform))]
            entry.store([entry.pack(programs[0])])
        return programs[0]

    return _recent(_Wanted(entry.key, make))


@functools.lru_cache(maxsize=8)
def _recent(wanted: _Wanted) -> Compiled:
    return wanted.make()


def quick_options(case: Case, platform: str, *, searches_prices: bool = True) -> dict[str, Any]:
    """For `Lowered.compile`."""
    if platform != "cpu" or jax.config.read("jax_disable_most_optimizations"):
        return {}
    is_large = len(case.thermal.on_t0) * len(case.demand) > LARGE_CASE
    wanted = [_FEWER_PASSES] if is_large and searches_prices else [_FEWER_PASSES, _PLAINER_KERNELS]
    return {name: value for name, value in wanted if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """XLA drops options between releases, and refuses those that it does not know."""
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True

"""Compiled programs: from this process, or else from the cache on disk, or else made anew."""

import collections
import contextlib
import enum
import functools
import logging
import math
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
from jax.stages import Compiled, Lowered

from ucjax.model.grid import ShiftFactors
from ucjax.runtime.blas import one_blas_thread
from ucjax.runtime.garbage import without_collection
from ucjax.runtime.program_cache import (
    CacheEntry,
    default_folder,
    find_lapack,
    jax_settings,
    shapes_of,
)

MOST_KEPT = 96  # programs in memory; a solve takes about seven
LOG = logging.getLogger("ucjax")
# Each of these sends XLA through the whole program again, and does next to nothing for a small one.
PASSES_FOR_LARGE_ARRAYS = (
    "simplify-while-loops",
    "tree_reduction_rewriter",
    "cpu-parallel-task-assigner",
)
# These take a quarter of the time that a network's deeply nested loops need to compile.
PASSES_ON_LOOPS = ("simplify-while-loops", "while-loop-invariant-code-motion")


class Optimisation(enum.Enum):
    """XLA's options on a CPU. They can only be given for a whole program, so a traced call of
    `ucjax.solve`, which may be part of one, does without."""

    # Compiles in a quarter of the time of `PLAIN`, and runs about six times slower.
    NONE = (
        ("xla_backend_optimization_level", 0),
        ("xla_cpu_use_fusion_emitters", False),
        ("xla_cpu_parallel_codegen_split_count", 1),  # the programs compile side by side
        ("xla_disable_hlo_passes", ",".join(PASSES_FOR_LARGE_ARRAYS)),
    )
    # On JAX 0.10 each of these options takes about a third off the compile time.
    PLAIN = (("xla_backend_optimization_level", 1), ("xla_cpu_use_fusion_emitters", False))
    NESTED = (*PLAIN, ("xla_disable_hlo_passes", ",".join(PASSES_ON_LOOPS)))
    # The newer emitters make the price search of a large case half as fast again.
    FUSED = (("xla_backend_optimization_level", 1),)


class Program:
    """It loads or compiles in the background, while the caller begins the next one."""

    def __init__(
        self,
        entry: CacheEntry,
        lower: Callable[[], Lowered],
        options: dict[str, Any],
        *,
        has_network: bool = False,
    ) -> None:
        self._has_network = has_network
        self._entry, self._lower, self._options = entry, lower, options
        self._pending: Future[Compiled | None]
        stored = entry.read()
        self._needs_lapack = stored is not None and stored.calls_lapack
        if stored is None:
            self._begin_compiling()
        else:
            self.out_info = stored.out_info  # the shapes of its results
            self._pending = _in_background(entry.load, stored)

    def __call__(self, *arguments: Any) -> Any:
        executable = self.wait()
        if not self._has_network:
            return executable(*arguments)
        with one_blas_thread():
            return jax.block_until_ready(executable(*arguments))

    def wait(self) -> Compiled:
        if self._needs_lapack:  # slow, so the price search is best begun without it
            find_lapack()
        # Loading can fail, and so can compiling, as for a lack of memory that may have passed.
        if self._pending.exception() is not None or self._pending.result() is None:
            self._begin_compiling()
        executable = self._pending.result()
        assert executable is not None
        return executable

    def _begin_compiling(self) -> None:
        with without_collection():
            lowered = self._lower()
        self.out_info = lowered.out_info
        self._pending = _in_background(self._compile, lowered)

    def _compile(self, lowered: Lowered) -> Compiled:
        with _outside_jax_cache():
            try:
                executable = lowered.compile(self._options)
            except jax.errors.JaxRuntimeError:
                executable = lowered.compile(known_options(self._options))
        self._entry.store(executable)
        return executable


_kept = collections.OrderedDict[Hashable, Program]()
_lock = threading.RLock()


def program(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    devices: Sequence[jax.Device],
    optimisation: Optimisation = Optimisation.PLAIN,
    *,
    on_compile: Callable[[], None] = lambda: None,
    in_shardings: Any = None,
    **static: Hashable,
) -> Program:
    """For `function(*arguments, **static)`, which must be a module's own function.

    Only the shapes and types of the arguments are read. Each static value must have a `repr` that
    tells it apart. Without `in_shardings`, the one device must be JAX's default.
    """
    leaves, tree = jax.tree.flatten(arguments)
    options = compiler_options(optimisation, devices[0])
    purpose = (function.__module__, function.__name__, *options.items(), *static.items())
    key = (purpose, tree, *((x.shape, x.dtype) for x in leaves), *devices, jax_settings())
    with _lock:
        if (found := _kept.pop(key, None)) is None:
            shapes = shapes_of(arguments)
            placement = {} if in_shardings is None else {"in_shardings": in_shardings}

            def lower() -> Lowered:
                LOG.info("compiling %s for a new shape of case", function.__name__.strip("_"))
                on_compile()
                return jax.jit(functools.partial(function, **static), **placement).lower(*shapes)

            entry = CacheEntry(default_folder(), purpose, shapes, devices)
            found = Program(entry, lower, options, has_network=_has_network(arguments))
        _kept[key] = found
        while len(_kept) > MOST_KEPT:
            _kept.popitem(last=False)
    return found


def compiler_options(optimisation: Optimisation, device: jax.Device) -> dict[str, Any]:
    if device.platform != "cpu" or jax.config.read("jax_disable_most_optimizations"):
        return {}
    return dict(optimisation.value)


def _has_network(arguments: tuple[Any, ...]) -> bool:
    def is_network(part: Any) -> bool:
        return isinstance(part, ShiftFactors)

    return any(map(is_network, jax.tree.leaves(arguments, is_leaf=is_network)))


def _in_background(
    work: Callable[[Any], Compiled | None], argument: Any
) -> Future[Compiled | None]:
    pool = ThreadPoolExecutor(1, "ucjax-program")
    pending = pool.submit(work, argument)
    pool.shutdown(wait=False)
    return pending


def _outside_jax_cache() -> contextlib.AbstractContextManager[object]:
    """A program that came from JAX's own disk cache would be stored without its kernels.

    Only a private name of JAX sets this for one thread, so its absence must do no harm.
    """
    config = sys.modules.get("jax._src.config")
    least_seconds = getattr(config, "persistent_cache_min_compile_time_secs", None)
    return least_seconds(math.inf) if callable(least_seconds) else contextlib.nullcontext()


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """XLA drops options between releases, and refuses those that it does not know."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True

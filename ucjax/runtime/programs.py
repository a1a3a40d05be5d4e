"""Compiled programs: from this process, or else from the cache on disk, or else made anew."""

import collections
import contextlib
import enum
import functools
import gc
import logging
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.stages import Compiled, Lowered

from ucjax.runtime.program_cache import CacheEntry, default_folder, jax_settings

MOST_KEPT = 64  # programs in memory; a solve takes about five
LOG = logging.getLogger("ucjax")


class Optimisation(enum.Enum):
    """XLA's options on a CPU. They can only be given for a whole program, so a traced call of
    `ucjax.solve`, which may be part of one, does without."""

    # Compiles in two fifths of the time of `PLAIN`, and runs three to six times slower.
    NONE = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
    # On JAX 0.10 each of these options takes about a third off the compile time.
    PLAIN = (("xla_backend_optimization_level", 1), ("xla_cpu_use_fusion_emitters", False))
    # The newer emitters make the price search of a large case half as fast again.
    FUSED = (("xla_backend_optimization_level", 1),)


class Program:
    """It compiles in the background, while the caller traces the next one or runs the last."""

    def __init__(self, out_info: Any, executable: Callable[[], Compiled]) -> None:
        self.out_info = out_info  # the shapes of its results
        self.wait = executable

    def __call__(self, *arguments: Any) -> Any:
        return self.wait()(*arguments)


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
    shapes = tuple((x.shape, x.dtype) for x in leaves)
    purpose = (function.__module__, function.__name__, optimisation, *static.items())
    key = (purpose, tree, shapes, tuple(devices), jax_settings())
    with _lock:
        if key not in _kept:
            arguments = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*x) for x in shapes])
            entry = CacheEntry(default_folder(), purpose, arguments, devices)
            if (loaded := entry.load()) is not None:
                _kept[key] = Program(loaded.out_info, lambda: loaded)
            else:
                LOG.info("compiling %s for a new shape of case", function.__name__.strip("_"))
                on_compile()
                placement = {} if in_shardings is None else {"in_shardings": in_shardings}
                with _without_collection():
                    jitted = jax.jit(functools.partial(function, **static), **placement)
                    lowered = jitted.lower(*arguments)
                _kept[key] = _begin(lowered, compiler_options(optimisation, devices[0]), entry, key)
        _kept.move_to_end(key)
        while len(_kept) > MOST_KEPT:
            _kept.popitem(last=False)
        return _kept[key]


def compiler_options(optimisation: Optimisation, device: jax.Device) -> dict[str, Any]:
    if device.platform != "cpu" or jax.config.read("jax_disable_most_optimizations"):
        return {}
    return dict(optimisation.value)


def _begin(lowered: Lowered, options: dict[str, Any], entry: CacheEntry, key: Hashable) -> Program:
    def compile_and_store() -> Compiled:
        # Kept out of JAX's own disk cache, by a setting for this thread alone: a program that came
        # from there would be stored without its kernels, and fail in the next process.
        with persistent_cache_min_compile_time_secs(math.inf):
            try:
                executable = lowered.compile(options)
            except jax.errors.JaxRuntimeError:
                executable = lowered.compile(known_options(options))
        entry.store(executable)
        return executable

    def wait() -> Compiled:
        try:
            return pending.result()
        except Exception:  # such as a lack of memory, which a later call may not meet
            with _lock:
                _kept.pop(key, None)
            raise

    pool = ThreadPoolExecutor(1, "ucjax-compile")
    pending = pool.submit(compile_and_store)
    pool.shutdown(wait=False)
    return Program(lowered.out_info, wait)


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


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Tracing makes many objects and frees few, so a search for garbage only delays it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

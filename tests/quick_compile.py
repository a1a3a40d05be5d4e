"""Most of the suite's time is compilation. Real systems are solved with the defaults."""

import contextlib
import os

import jax

from ucjax.runtime.programs import PASSES_ON_LOOPS

QUICK_FLAGS = "--xla_backend_optimization_level=1"
QUICK_FLAGS += f" --xla_disable_hlo_passes={','.join(PASSES_ON_LOOPS)}"
if jax.__version_info__ < (0, 11):
    QUICK_FLAGS += " --xla_cpu_use_fusion_emitters=false"
    QUICK_FLAGS += " --xla_cpu_parallel_codegen_split_count=1"  # no core is free for the parts

# For a traced solve that must meet the passes on loops, as it does in a user's program.
ALL_PASSES = {"xla_disable_hlo_passes": ""}

# For a process whose cases are so small that it need not run fast.
UNOPTIMISED = {"XLA_FLAGS": QUICK_FLAGS, "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}


def with_usual_allocator():
    """The environment, without the allocator that `.ci/run` gives the tests."""
    chosen = ("LD_PRELOAD", "PYTHONMALLOC")
    return {name: value for name, value in os.environ.items() if name not in chosen}


@contextlib.contextmanager
def optimising():
    """For programs that run for longer than they compile, as a whole search with fleets does."""
    jax.config.update("jax_disable_most_optimizations", False)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", True)

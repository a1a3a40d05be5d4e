import gc
import os
from pathlib import Path
from unittest import mock

import jax
import pytest
from hypothesis import settings
from quick_compile import QUICK_FLAGS, optimising

# Compiled programs outlive a run, apart from the user's. Tests that need an empty cache make one.
CACHE = Path(__file__).parents[1] / ".test_cache"
CACHE.mkdir(0o700, exist_ok=True)
CACHE.chmod(0o700)  # or the library would pass it over
os.environ["UCJAX_CACHE_DIR"] = str(CACHE / "programs")
jax.config.update("jax_compilation_cache_dir", str(CACHE / "traced"))
jax.config.update("jax_compilation_cache_max_size", 2**30)  # which also locks it for each worker
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

jax.config.update("jax_enable_x64", True)
# Small cases spend nearly all their time compiling. Tests of real cases ask for `optimised`.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)  # as the first command would set it
# Each worker has one core, so a second thread of XLA's would only add handovers.
for_xla = {"XLA_FLAGS": QUICK_FLAGS, "PJRT_NPROC": "1"}
with mock.patch.dict(os.environ, {**for_xla, **os.environ}):
    jax.jit(lambda: 0)()  # XLA reads them now; processes that tests start do not get them
gc.set_threshold(100_000)  # tracing makes millions of objects that live on

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# The files that take minutes, by the start of their names. Begun late, one leaves a worker idle.
LONGEST = (
    *(
        "small_cases",
        "network.",
        "reserves.",
        "stochastic",
        "quality",
        "docs",
        "shared_programs",
        "batch",
    ),
    *("budgets", "proof.", "library", "gradients", "operator_model", "learning", "coupling"),
    *("regret", "smooth", "search_parts", "sweep", "sessions", "rolling", "cli", "accelerator"),
)


def pytest_collection_modifyitems(items):
    def place(item):
        name = item.path.name.removeprefix("test_")
        return next((i for i, x in enumerate(LONGEST) if name.startswith(x)), len(LONGEST))

    items.sort(key=place)


@pytest.fixture
def optimised():
    with optimising():
        yield

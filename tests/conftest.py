import gc
import os

import jax
import pytest
from hypothesis import settings
from quick_compile import QUICK_FLAGS

jax.config.update("jax_enable_x64", True)
# Small cases spend nearly all their time compiling. Tests of real cases ask for `optimised`.
jax.config.update("jax_disable_most_optimizations", True)
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = QUICK_FLAGS
    jax.jit(lambda: 0)()  # XLA reads its flags now; processes that tests start do not get them
    del os.environ["XLA_FLAGS"]
gc.set_threshold(100_000)  # tracing makes millions of objects that live on

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory, worker_id):
    """Apart from the user's, and shared by the workers of this run."""
    mine = tmp_path_factory.getbasetemp()
    folder = (mine if worker_id == "master" else mine.parent) / "programs"
    os.environ["UCJAX_CACHE_DIR"] = str(folder)
    return str(folder)


@pytest.fixture
def optimised():
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)

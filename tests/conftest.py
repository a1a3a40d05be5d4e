import os

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
# Small cases spend nearly all their time compiling. Tests of real cases ask for `optimised`.
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version_info__ < (0, 11) and "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"
    jax.jit(lambda: 0)()  # XLA reads its flags now; processes that tests start do not get them
    del os.environ["XLA_FLAGS"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_program_cache(tmp_path_factory):
    os.environ["UCJAX_CACHE_DIR"] = str(tmp_path_factory.mktemp("programs"))


@pytest.fixture
def optimised():
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)

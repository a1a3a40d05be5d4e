import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
# Small cases spend nearly all their time compiling. Tests of real cases ask for `optimised`.
jax.config.update("jax_disable_most_optimizations", True)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def optimised():
    """Compile as a user's program does."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)

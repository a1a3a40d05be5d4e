"""A seed, from a whole number or from a JAX key."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ucjax.model.errors import InputError
from ucjax.model.traced import numpy_for

MIXER = 0x9E3779B1  # 2**32 over the golden ratio: odd, so multiplying by it loses nothing


def seed_of(seed: Any) -> Any:
    """[] uint32. `jax.random.key(n)` gives n."""
    if is_key(seed):
        words = jax.random.key_data(seed) if _is_typed_key(seed) else seed
        if words.ndim > 1:
            raise InputError(f"seed holds {len(words)} keys; expected one. For many, use jax.vmap")
        numpy = numpy_for(words)
        weights = np.array([pow(MIXER, i, 2**32) for i in range(len(words))][::-1], np.uint32)
        return numpy.asarray((numpy.asarray(words) * weights).sum(dtype=np.uint32))
    seed = numpy_for(seed).asarray(seed)
    if seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
        raise InputError(f"seed is {seed}; expected a whole number or a JAX key")
    return seed.astype(np.uint32)


def plain_seed(seed: Any) -> Any:
    """For a call that is never traced: a key becomes a whole number, and any other stays."""
    return int(seed_of(seed)) if is_key(seed) else seed


def is_key(seed: Any) -> bool:
    """Of `jax.random.key`, or of the older `jax.random.PRNGKey`."""
    is_old = getattr(seed, "dtype", None) == np.uint32 and seed.shape[-1:] in ((2,), (4,))
    return _is_typed_key(seed) or is_old


def _is_typed_key(seed: Any) -> bool:
    return hasattr(seed, "dtype") and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)

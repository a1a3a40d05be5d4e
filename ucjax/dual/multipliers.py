"""Between the public `Multipliers` and the solver's `Prices`."""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.lagrangian import AssetPrices, Prices, admissible
from ucjax.model.errors import InputError
from ucjax.model.solution import Multipliers


def published(prices: Prices) -> Multipliers:
    up, down = jax.tree.map(jnp.transpose, prices.assets.ramps or (None, None))
    energy, reserve = prices.system
    stored = prices.assets.stored.T
    return Multipliers(energy=energy, reserve=reserve, ramp_up=up, ramp_down=down, stored=stored)


def adopted(given: Multipliers, otherwise: Prices) -> Prices:
    """The nearest admissible prices. What is left out, or not finite, comes from `otherwise`."""

    def pick(name: str, default: Array) -> Array:
        if (value := getattr(given, name)) is None:
            return default
        if jnp.shape(value) != default.T.shape:
            raise InputError(
                f"multipliers.{name} has the shape {jnp.shape(value)}; expected {default.T.shape}"
            )
        value = jnp.asarray(value, default.dtype).T
        return jnp.where(jnp.isfinite(value), value, default)

    (energy, reserve), (ramps, stored) = otherwise
    if ramps is not None:
        ramps = (pick("ramp_up", ramps[0]), pick("ramp_down", ramps[1]))
    system = jnp.stack([pick("energy", energy), pick("reserve", reserve)])
    return admissible(Prices(system, AssetPrices(ramps, pick("stored", stored))))

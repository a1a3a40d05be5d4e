"""What a unit holds of the reserve products at given prices, and how that moves its output (R4)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucjax.model.providers import Holding
from ucjax.numerics.arrays import summed
from ucjax.numerics.loops import computed_once


class Ladder(NamedTuple):
    """Products that share some room, which the best paid fill first. Each field is [K, T, N]."""

    price: Array  # 0 or more
    most: Array  # 0 where it does not pay
    ahead: Array  # the room that better paid ones take

    def filled(self, room: Array) -> Array:
        """[K, ..., T, N] from [..., T, N]."""
        most, ahead = (jnp.expand_dims(x, range(1, room.ndim - 1)) for x in (self.most, self.ahead))
        left = room - ahead
        # `where`, since `clip` would halve the gradient wherever a product is exactly full.
        return jnp.where(left >= most, most, jnp.where(left > 0, left, 0))

    def value(self, room: Array) -> Array:
        return summed(jnp.expand_dims(self.price, range(1, room.ndim - 1)) * self.filled(room))


class Ladders(NamedTuple):
    up: Ladder  # its prices are beyond that of plain reserve
    down: Ladder
    least: Array  # [T', N] the p' from which down reserve counts
    offline: Array | None  # [ups, T, N] that a unit holds while it is off
    offline_value: Array | None  # [T, N]

    def gain(self, above: Array, ceiling: Array) -> Array:
        """What a running unit earns from the products, less what it would earn while off."""
        value = self.up.value(ceiling - above) + self.down.value(above - self.least)
        return value if self.offline_value is None else value - self.offline_value

    def held(self, on: Array, above: Array, headroom: Array) -> tuple[Array, Array]:
        """The total [T, Q] of each product; and the up reserve [T, N] of the running units."""
        up, down = self.up.filled(headroom), self.down.filled(on * (above - self.least))
        with_offline = up if self.offline is None else jnp.where(on, up, self.offline)
        return jnp.concatenate([with_offline, down]).sum(2).T, summed(up)


def ladders_of(holding: Holding, earned: Array, forgone: Array) -> Ladders:
    """Products earn [T, Q]. A running unit's up reserve also forgoes so much [T, N]."""
    up, down = jnp.split(earned.T[..., None], [len(holding.up)])
    offline = offline_value = None
    if holding.offline is not None:
        waiting, room = _ladder(up, holding.offline), holding.offline.max(0)
        offline, offline_value = waiting.filled(room), waiting.value(room)
    ladders: Ladders = computed_once(
        Ladders(
            up=_ladder(up - forgone, holding.up),
            down=_ladder(down, holding.down),
            least=holding.least,
            offline=offline,
            offline_value=offline_value,
        )
    )
    return ladders


def _ladder(price: Array, most: Array) -> Ladder:
    price, most = jnp.broadcast_arrays(jnp.maximum(price, 0), jnp.where(price > 0, most, 0))
    place, ahead = np.arange(len(price))[:, None, None], jnp.zeros_like(most)
    for number, (other, taken) in enumerate(zip(price, most, strict=True)):
        ahead += jnp.where(jnp.where(number < place, other >= price, other > price), taken, 0)
    return Ladder(price, most, ahead)
